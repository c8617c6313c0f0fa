"""The figures of the model card."""

import numpy as np
import torch
from scipy.stats import spearmanr

from recipes.blind.trials import LADDERS, RIVALS, Trial
from torchvqa.cli.terminal import print_table
from torchvqa.heads import LinearSVR
from torchvqa.metrics.blind.metric import Blind
from torchvqa.metrics.blind.network import KINDS

_VISIBLE = 85  # A label below this is damage that can be named.
_TIE = 1  # Labels closer than this have no order.


@torch.no_grad()
def print_card(metric: Blind, trials: list[Trial]) -> None:
    measured = [metric.features(torch.from_numpy(trial.frames)[:, None]) for trial in trials]
    features = np.array([[float(value) for value in each.values()] for each in measured])
    score, named = features[:, 0], np.array(KINDS)[features[:, 1:].argmax(1)]
    sets, contents = (
        np.array([trial.facts[key] for trial in trials]) for key in ("set", "content")
    )

    def column(key: str, rows: np.ndarray) -> np.ndarray:
        return np.array([trials[row].facts[key] for row in np.flatnonzero(rows)])

    print(f"{len(trials)} clips of {len(set(contents))} contents")
    lines = []
    for kind, key in (("h264", "vmaf"), ("mixed", "label")):
        rows = sets == kind
        truth, rivals = column(key, rows), [column(rival, rows) for rival in RIVALS]
        alone = [score[rows], *(rival[:, 0] for rival in rivals)]
        joined = [
            _with_a_head(np.column_stack([score[rows], *more]), truth, contents[rows])
            for more in ([r[:, 1:]] for r in rivals)
        ]
        figures = [f"{spearmanr(x, truth).statistic:.3f}" for x in alone + joined]
        lines.append(
            [f"{kind} against {key}", *figures, f"{np.abs(score[rows] - truth).mean():.1f}"]
        )
    print_table(["SROCC", "blind", *RIVALS, *(f"blind + {r}" for r in RIVALS), "mean error"], lines)

    lines, right = [], []
    for ladder, (kind, _) in LADDERS.items():
        rows = sets == ladder
        label, own = column("label", rows), contents[rows]
        pairs = (own[:, None] == own) & (label[:, None] > label + _TIE)
        ordered = (score[rows][:, None] > score[rows])[pairs]
        hits = named[rows][label < _VISIBLE] == kind
        right += hits.tolist() if kind else []
        lines.append(
            [
                ladder,
                f"{ordered.mean():.3f}",
                str(len(ordered)),
                f"{hits.mean():.3f}" if kind else "-",
                str(len(hits)),
            ]
        )
    print_table(
        ["damage", "in order", "pairs", "named", "clips"],
        [*lines, ["all", "", "", f"{np.mean(right):.3f}", str(len(right))]],
    )

    looks = dict.fromkeys(trial.facts["set"] for trial in trials if "label" not in trial.facts)
    lines = [
        [look, *(f"{f(score[sets == look]):.1f}" for f in (np.median, np.min))] for look in looks
    ]
    print_table(["clean", "median score", "least"], lines)


def _with_a_head(x: np.ndarray, y: np.ndarray, contents: np.ndarray) -> np.ndarray:
    """Each content predicted by a linear head that was fitted on the others."""
    predicted = np.empty(len(y))
    for test in (contents == content for content in set(contents)):
        predicted[test] = LinearSVR(x.shape[1]).fit(x[~test], y[~test])(x[test])
    return predicted
