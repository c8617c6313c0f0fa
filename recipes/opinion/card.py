"""The figures of the model card."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.stats import pearsonr, spearmanr

from recipes.opinion.ladders import TEST_LADDERS
from recipes.opinion.measuring import Measured
from recipes.opinion.timing import Video, fit_scale, video_scores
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
    _print_agreement("photographs", scores, mos)


def print_videos(videos: list[Video], mos: np.ndarray) -> None:
    """Each is scored on a scale that was fitted to the others."""
    scores = [
        video_scores(fit_scale(videos[:i] + videos[i + 1 :], np.delete(mos, i)), [video])[0]
        for i, video in enumerate(videos)
    ]
    _print_agreement("videos", np.array(scores), mos)


def print_stills(head: Tensors, stills: Measured) -> None:
    """Across contents and kinds, as in a laboratory's study, but against proxy labels."""
    rows = [row for row, each in enumerate(stills.facts) if each["kind"] != "clean"]
    scores = scores_of(head, stills.vectors[rows])
    for key in ("label", "ms_ssim"):
        agreement = spearmanr(scores, [stills.facts[row][key] for row in rows]).statistic
        print(f"{len(rows)} damaged stills: SROCC {agreement:.3f} with {key}")


def _print_agreement(what: str, scores: np.ndarray, mos: np.ndarray) -> None:
    """The intervals hold 95% of 1,000 bootstrap resamples."""

    def figures(rows: np.ndarray) -> list[float]:
        x, y = scores[rows], mos[rows]
        return [spearmanr(x, y).statistic, pearsonr(x, y).statistic, np.sqrt(np.mean((x - y) ** 2))]

    draws = np.random.default_rng(0).integers(len(mos), size=(1000, len(mos)))
    lows, highs = np.nanquantile([figures(rows) for rows in draws], (0.025, 0.975), axis=0)
    cells = zip(("SROCC", "PLCC", "RMSE"), figures(np.arange(len(mos))), lows, highs, strict=True)
    texts = (f"{name} {value:.3f} ({low:.2f} to {high:.2f})" for name, value, low, high in cells)
    print(f"{len(mos)} {what}, held out: {', '.join(texts)}")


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
