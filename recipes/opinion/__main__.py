"""Remake the head of ``opinion``: ``python -m recipes.opinion PHOTOS.csv VIDEOS.csv FOLDER...``.

Fits the head to people's scores of photographs and of videos, and to damage done to the footage in
the folders. Then prints its agreement with people, and with the damage of held-out contents.

It has to run again whenever ``blind``, ``motion`` or ``glitch`` changes.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file

from recipes.blind.split import split_contents
from recipes.footage import LOSSLESS, PHOTOS
from recipes.opinion import card, timing
from recipes.opinion.fitting import fit_ceiling, fit_head
from recipes.opinion.measuring import joined, measure_ladders, measure_photographs, measure_stills
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.evaluation import read_scores
from torchvqa.metrics.opinion.metric import LABELS

_NOTICE = (
    "Fitted on the LIVE In the Wild database (Ghadiyaram and Bovik, UT Austin) and on KoNViD-1k "
    "(Hosu et al., University of Konstanz); see NOTICE"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help="a table of their MOS, from 0 to 100")
    parser.add_argument("videos", type=Path, help="a table of their MOS, from 1 to 5")
    parser.add_argument("folders", nargs="+", type=Path, help="of clean videos and photographs")
    parser.add_argument("--output", type=Path, default=WEIGHTS / "opinion.safetensors")
    parser.add_argument("--keep", type=Path, help="keep the ladders and features in this folder")
    arguments = parser.parse_args()
    parts, keep = split_contents(arguments.folders), arguments.keep
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    (pictures, mos), (films, video_mos) = map(_table, (arguments.photographs, arguments.videos))
    contents = parts["train"] + parts["tune"]

    photographs = measure_photographs(pictures, keep)
    ladders = measure_ladders(contents, keep, is_test=False)
    stills = joined(
        [
            measure_stills(contents, keep, (3, 3, 1, 1)),
            measure_stills(pictures[::6], keep, (2, 2, 0, 0)),
        ]
    )

    def fit(photographs: np.ndarray, mos: np.ndarray) -> dict[str, torch.Tensor]:
        head = fit_head(photographs, mos, ladders)
        return head | {"ceiling": fit_ceiling(photographs, stills, ladders, head["centre"])}

    head = fit(photographs, mos)
    moving = [path for path in contents if path.suffix.lower() not in PHOTOS | LOSSLESS]
    head["costs"] = timing.fit_costs(timing.measure_orders(moving + films[::2], keep))
    videos = timing.videos_of(head, timing.measure_videos(films, keep))
    head["video"] = timing.fit_scale(videos, (video_mos - 1) * 25)
    save_file(head, arguments.output, {"label": LABELS["video"], "notice": _NOTICE})

    card.print_videos(videos, (video_mos - 1) * 25)
    if parts["test"]:
        card.print_ladders(head, measure_ladders(parts["test"], keep, is_test=True))
        card.print_stills(head, measure_stills(parts["test"], keep, (5, 5, 0, 2)))
    card.print_cross_validation(photographs, mos, fit)


def _table(path: Path) -> tuple[list[Path], np.ndarray]:
    table = read_scores(path)
    return [table.path.parent / name for name in table.videos], table.scores


if __name__ == "__main__":
    main()
