"""The figures of the model card."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.stats import pearsonr, spearmanr

from recipes.opinion.ladders import TEST_LADDERS
from recipes.opinion.measuring import Measured
from torchvqa.cli.terminal import print_table
from torchvqa.metrics.opinion.head import OpinionHead

Tensors = dict[str, torch.Tensor]

_FOLDS = 20


def scores_of(head: Tensors, vectors: np.ndarray) -> np.ndarray:
    return 100 * OpinionHead(head)(torch.from_numpy(vectors)).sigmoid().numpy()


def print_cross_validation(
    photographs: np.ndarray, mos: np.ndarray, fit: Callable[[np.ndarray, np.ndarray], Tensors]
) -> None:
    """``fit`` chooses its kernel anew for each fold, from the other folds alone."""
    folds, scores = np.random.default_rng(1).permutation(len(mos)) % _FOLDS, np.empty(len(mos))
    for test in (folds == fold for fold in range(min(_FOLDS, len(mos)))):
        scores[test] = scores_of(fit(photographs[~test], mos[~test]), photographs[test, 0])
    print(
        f"{len(mos)} photographs, held out: SROCC {spearmanr(scores, mos).statistic:.4f}, PLCC "
        f"{pearsonr(scores, mos).statistic:.4f}, RMSE {np.sqrt(np.mean((scores - mos) ** 2)):.2f}"
    )


def print_ladders(head: Tensors, ladders: Measured) -> None:
    """By size and damage, the share of pairs of one content in which more damage scores less."""
    scores = scores_of(head, ladders.vectors)
    sizes, contents, kinds, steps, twins = (
        np.array([each[key] for each in ladders.facts])
        for key in ("size", "content", "kind", "step", "twin")
    )
    steps, lines = np.where(kinds == "clean", -1, steps), []
    for size in sorted(set(sizes)):
        own, cells = (sizes == size) & (twins == ""), []
        for kind in TEST_LADDERS:
            rows = own & np.isin(kinds, (kind, "clean"))
            pairs = (contents[rows, None] == contents[rows]) & (steps[rows, None] < steps[rows])
            cells.append((scores[rows, None] > scores[rows])[pairs].mean())
        coded = np.flatnonzero(own & (kinds == "h264"))
        cells.append(spearmanr(scores[coded], [ladders.facts[r]["vmaf"] for r in coded]).statistic)
        clean = np.median(scores[own & (kinds == "clean")])
        lines.append([f"{size}p", *(f"{cell:.3f}" for cell in cells), f"{clean:.0f}"])
    print(f"{len(set(contents))} contents")
    print_table(["in order", *TEST_LADDERS, "SROCC with VMAF", "clean, median"], lines)
