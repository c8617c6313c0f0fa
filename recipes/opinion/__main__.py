"""Remake the head of ``opinion``: ``python -m recipes.opinion MOS.csv FOLDER...``.

Fits the head to the table's scores of photographs and to ladders of damage made from the footage in
the folders. Then prints its agreement with people and with the ladders of held-out contents.
"""

import argparse
from functools import partial
from pathlib import Path

from safetensors.torch import save_file

from recipes.blind.split import split_contents
from recipes.opinion.card import print_cross_validation, print_ladders
from recipes.opinion.fitting import fit_head
from recipes.opinion.measuring import measure_ladders, measure_photographs
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.evaluation import read_scores
from torchvqa.metrics.opinion.metric import LABEL

_NOTICE = "Fitted on the LIVE In the Wild database (Ghadiyaram and Bovik, UT Austin); see NOTICE"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="photographs beside it, and their MOS of 0 to 100")
    parser.add_argument("folders", nargs="+", type=Path, help="of clean videos and photographs")
    parser.add_argument("--output", type=Path, default=WEIGHTS / "opinion.safetensors")
    parser.add_argument("--keep", type=Path, help="keep the ladders and features in this folder")
    arguments = parser.parse_args()
    table, parts, keep = (
        read_scores(arguments.table),
        split_contents(arguments.folders),
        arguments.keep,
    )
    if keep:
        keep.mkdir(parents=True, exist_ok=True)

    photographs = measure_photographs([table.path.parent / name for name in table.videos], keep)
    ladders = measure_ladders(parts["train"] + parts["tune"], keep, is_test=False)
    fit = partial(fit_head, ladders=ladders)
    head = fit(photographs, table.scores)
    save_file(head, arguments.output, {"label": LABEL, "notice": _NOTICE})
    print_cross_validation(photographs, table.scores, fit)
    if parts["test"]:
        print_ladders(head, measure_ladders(parts["test"], keep, is_test=True))


if __name__ == "__main__":
    main()
