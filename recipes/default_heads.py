"""Remake the shipped heads: ``python -m recipes.default_heads FOLDER...``.

Encodes the footage in the folders, labels each encode with VMAF, fits the heads, and prints their
agreement with the labels on contents that were held out. docs/model-cards.md has the results.

Each source gives itself, encodes by five codecs, and smaller encodes that are scaled back up. The
long set measures up to 30 frames of 2,091 encodes. The short set, for the heads of 0.1.0, measures
the last 3 of 10 frames of 1,254.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import torchvqa
from recipes.labelled_encodes import SHORT, WHOLE, Design, Row, labelled_encodes
from torchvqa.cli.terminal import print_table
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.evaluation import agreement, source_splits
from torchvqa.heads import MLP, Head, LinearSVR, LocalAlignment, Provenance, save_head

_FOLDS = 10
_DAMAGES = ("h264", "h265", "mpeg2", "vp9", "av1", "rescaled")
_LABELS = {
    "vmaf": "VMAF (a proxy label, not MOS)",
    "ms_ssim": "MS-SSIM of each frame (a proxy label, not MOS)",
}
_MORE_FEATURES = {
    "aligned": {"changes": True},
    "bliinds": {"variances": True},
}
_ON_LOGARITHMS = partial(MLP, logarithms=True)


@dataclass(frozen=True)
class Plan:
    """How one head is fitted.

    Attributes:
        features: Their key in a row, which starts with the metric's name.
        inputs: How many of them the head takes, from the first.
        only: The one kind of damage that it learns from, if not all.
    """

    features: str
    inputs: int
    head: Callable[[int], Head]
    design: Design = WHOLE
    label: str = "vmaf"
    only: str | None = None


PLANS = {
    "dct": Plan("dct", 6, partial(_ON_LOGARITHMS, decay=10)),
    "laplacian": Plan("laplacian", 6, partial(_ON_LOGARITHMS, decay=4), only="h264"),
    "aligned": Plan("aligned", 11, MLP),
    "bliinds": Plan("bliinds", 13, partial(_ON_LOGARITHMS, decay=3)),
    "bliinds_frame": Plan("bliinds_frame", 13, _ON_LOGARITHMS, label="ms_ssim"),
    "dct_paper": Plan("dct", 6, MLP, SHORT),
    "laplacian_paper": Plan("laplacian", 6, MLP, SHORT),
    "aligned_paper": Plan("aligned", 7, LocalAlignment, SHORT),
    "bliinds_paper": Plan("bliinds", 5, LinearSVR),
    "bliinds_0.1.0": Plan("bliinds", 9, LinearSVR, SHORT),
    "bliinds_frame_0.1.0": Plan("bliinds_frame", 9, LinearSVR, SHORT, "ms_ssim"),
}


def remake(stem: str, rows: list[Row], folder: Path, folds: int = _FOLDS) -> list[str]:
    """Save one head, and return its line of the model card."""
    plan = PLANS[stem]
    name = plan.features.partition("_")[0]
    metric = torchvqa.create(name, head="none", **_MORE_FEATURES.get(name, {}))
    names = metric.feature_names[: plan.inputs]
    features = [np.column_stack([row[plan.features][key] for key in names]) for row in rows]
    x, y = np.concatenate(features), np.hstack([row[plan.label] for row in rows])
    sources, damages, clips = (
        np.repeat([row[key] for row in rows], [len(part) for part in features])
        for key in ("source", "damage", "clip")
    )

    def fitted(chosen: np.ndarray) -> Head:
        chosen = chosen & (damages == plan.only) if plan.only else chosen
        return plan.head(plan.inputs).fit(x[chosen], y[chosen], sources[chosen])

    head = fitted(np.ones(len(y), dtype=bool))
    head.provenance = Provenance(name, metric.options, names, _LABELS[plan.label])
    save_head(head, folder / f"{stem}.safetensors")

    held_out = np.empty(len(y))
    for test in source_splits(sources, "leave-one-out", most=folds):
        held_out[test] = fitted(~test)(x[test])
    overall = agreement(held_out, y, form=None)
    # Pairs of H.264 encodes of one clip, the first of which has the higher label.
    h264 = damages == "h264"
    pairs = (clips[h264, None] == clips[h264]) & (y[h264, None] > y[h264])
    within = (held_out[h264, None] > held_out[h264])[pairs].mean()
    by_damage = [spearmanr(held_out[damages == d], y[damages == d]).statistic for d in _DAMAGES]
    figures = (overall.srocc, overall.plcc, overall.rmse, *by_damage, within)
    return [stem, *(f"{figure:.3g}" if figure > 1 else f"{figure:.3f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="of videos and photographs")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    parser.add_argument("--rows", type=Path, help="keep the labelled features in this folder")
    arguments = parser.parse_args()
    for name, design in (("whole", WHOLE), ("short", SHORT)):
        store = arguments.rows and arguments.rows / f"{name}.json"
        rows = labelled_encodes(arguments.folders, design, store)
        stems = [stem for stem, plan in PLANS.items() if plan.design == design]
        lines = [remake(stem, rows, arguments.output) for stem in stems]
        print(f"{len(rows)} encodes of {len({row['source'] for row in rows})} contents")
        print_table(["head", "SROCC", "PLCC", "RMSE", *_DAMAGES, "pairs in order"], lines)


if __name__ == "__main__":
    main()
