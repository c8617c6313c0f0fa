"""Agreement with people: ``python -m benchmarks.agreement SET...``.

A set is a table of scores, in quotes with any options of ``torchvqa evaluate`` that it needs. Every
metric that applies is run on its videos, beside BRISQUE and libvmaf. If the options name columns,
with ``-p`` or ``--features``, those are judged and no video is read. Prints Markdown.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

import torchvqa
from torchvqa.evaluation import read_scores
from torchvqa.metrics import Metric
from torchvqa.tables.locating import Locator

# Three detect faults, and the others need a chart.
_NOT_QUALITY = {"glitch", "motion", "picture", "tpr", "phtd", "petd"}
_REFITTED = ("opinion", "blind", "dct", "laplacian", "bliinds", "vbliinds", "aligned")
_COLUMNS = {"-p", "--predictions", "--lower-is-better", "--features"}


def runs(words: list[str], is_unseen: bool) -> list[list[str]]:
    """The options of each ``evaluate`` that one set gets."""
    if _COLUMNS & set(words):
        return [[]]
    options = argparse.ArgumentParser()
    options.add_argument("--root", type=Path)
    options.add_argument("--column", action="append", default=[])
    given = options.parse_known_args(words[1:])[0]
    table = read_scores(words[0], columns=dict(entry.split("=", 1) for entry in given.column))
    first = Locator(given.root or table.path.parent).find(table.videos[0])
    is_still = first.suffix.lower() in {".bmp", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}

    def applies(metric: Metric) -> bool:
        has_inputs = table.references is not None or not metric.needs_reference
        return has_inputs and not (is_still and metric.min_frames > 1)

    known = (name for name in torchvqa.list_metrics() if name not in _NOT_QUALITY)
    names = [name for name in known if applies(torchvqa.create(name))]
    as_shipped = [name for name in names if name != "opinion" or is_unseen]
    as_shipped += ["libvmaf"] * (table.references is not None)
    refitted = [*(name for name in _REFITTED if name in names), "benchmarks.brisque:Brisque"]
    return [
        ["-m", ",".join(as_shipped)],
        ["-m", ",".join(refitted), "--refit", "--protocol", "leave-one-out", "--splits", "10"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=shlex.split)
    parser.add_argument(
        "--unseen",
        action="store_true",
        help="opinion learned from none of these sets, so its shipped head may be judged too",
    )
    arguments = parser.parse_args()
    print("| set | metric | rows | SROCC | 95% interval | PLCC | 95% interval |")
    print("|---" * 7 + "|")
    for words in arguments.sets:
        for options in runs(words, arguments.unseen):
            command = [sys.executable, "-m", "torchvqa", "evaluate", *words, *options]
            output = subprocess.check_output([*command, "--format", "jsonl"])
            for record in map(json.loads, output.splitlines()):
                if record["distortion"] is None:
                    cells = [Path(words[0]).name, record["name"], str(record["rows"])]
                    for key in ("srocc", "plcc"):
                        value, low, high = (record[key + end] for end in ("", "_low", "_high"))
                        cells += (
                            ["-", "-"]
                            if low is None
                            else [f"{value:.2f}", f"{low:.2f} to {high:.2f}"]
                        )
                    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
