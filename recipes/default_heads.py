"""Remake the shipped heads: ``python -m recipes.default_heads FOLDER...``.

Encodes the footage in the folders, labels each encode with libvmaf, fits the heads, and prints
their agreement with the labels on contents that were held out. docs/model-cards.md has the results.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import torchvqa
from recipes.labelled_encodes import Row, labelled_encodes
from torchvqa.cli.terminal import print_table
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.evaluation import agreement, source_splits
from torchvqa.heads import Provenance, save_head
from torchvqa.heads.storage import KINDS

_FOLDS = 10
_DAMAGES = ("h264", "h265", "mpeg2", "vp9", "av1", "rescaled")
_VMAF = ("vmaf", "VMAF (a proxy label, not MOS)")
# Each file's metric, the label's key in a row, and the label in words.
_HEADS = {
    "dct": ("dct", *_VMAF),
    "laplacian": ("laplacian", *_VMAF),
    "aligned": ("aligned", *_VMAF),
    "bliinds": ("bliinds", *_VMAF),
    "bliinds_frame": ("bliinds", "ms_ssim", "MS-SSIM of each frame (a proxy label, not MOS)"),
}


def remake(stem: str, rows: list[Row], folder: Path) -> list[str]:
    """Save one head, and return its line of the model card."""
    name, target, label = _HEADS[stem]
    metric = torchvqa.create(name, head="none")
    features = [np.column_stack([row[stem][key] for key in metric.feature_names]) for row in rows]
    x, y = np.concatenate(features), np.hstack([row[target] for row in rows])
    sources, damages, heights = (
        np.repeat([row[key] for row in rows], [len(part) for part in features])
        for key in ("source", "damage", "height")
    )
    kind = KINDS[metric.head_kind]

    head = kind(x.shape[1]).fit(x, y, sources)
    head.provenance = Provenance(name, metric.options, metric.feature_names, label)
    save_head(head, folder / f"{stem}.safetensors")

    held_out = np.empty(len(y))
    for test in source_splits(sources, "leave-one-out", most=_FOLDS):
        held_out[test] = kind(x.shape[1]).fit(x[~test], y[~test], sources[~test])(x[test])
    overall = agreement(held_out, y, form=None)
    # Pairs of H.264 encodes of one clip, the first of which has the higher label.
    clips = np.char.add(sources, heights.astype(str))
    h264 = damages == "h264"
    pairs = (clips[:, None] == clips) & h264[:, None] & h264 & (y[:, None] > y)
    within = (held_out[:, None] > held_out)[pairs].mean()
    by_damage = [spearmanr(held_out[damages == d], y[damages == d]).statistic for d in _DAMAGES]
    figures = (overall.srocc, overall.plcc, overall.rmse, *by_damage, within)
    return [stem, *(f"{figure:.3g}" if figure > 1 else f"{figure:.3f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="of videos and photographs")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    parser.add_argument("--rows", type=Path, help="keep the labelled features in this JSON file")
    arguments = parser.parse_args()
    rows = labelled_encodes(arguments.folders, arguments.rows)
    lines = [remake(stem, rows, arguments.output) for stem in _HEADS]
    print(f"{len(rows)} encodes of {len({row['source'] for row in rows})} contents")
    print_table(["head", "SROCC", "PLCC", "RMSE", *_DAMAGES, "pairs in order"], lines)


if __name__ == "__main__":
    main()
