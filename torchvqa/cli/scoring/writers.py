"""Writing a run's rows in one format."""

import time
from collections.abc import Iterable
from itertools import takewhile
from typing import TYPE_CHECKING, TextIO

from torchvqa.cli import terminal
from torchvqa.text import number

if TYPE_CHECKING:
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record


def write_table(
    file: TextIO, records: Iterable["Record"], plan: "Plan", labels: list[str], *, is_brief: bool
) -> None:
    """In a brief table, only the faults say what is wrong."""
    wide = ["shots", *plan.detail_columns, *("damage", "spans") * is_brief]
    labels = [label for label in labels if label not in wide]
    labels += ["coverage"] * (plan.compares and "coverage" not in labels) + ["faults"]
    lines = (_line(record, labels) for record in records if record["status"] != "error")
    terminal.print_finished(["video", "frames", "size", *labels], lines, file=file)


def write_typeset(file: TextIO, records: Iterable["Record"], labels: list[str], style: str) -> None:
    """A table for a paper: the numbers alone, under names without the folder that all share."""
    from torchvqa.scoring.records import MEAN
    from torchvqa.tables.typeset import latex_table, markdown_table

    labels = [label for label in labels if label not in ("shots", "damage", "spans")]
    scored = [record for record in records if record["status"] != "error"]
    folders = [
        each["path"].rstrip("/").split("/")[:-1] for each in scored if each["status"] != MEAN
    ]
    shared = takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))
    folder = "".join(f"{parts[0]}/" for parts in shared)
    rows = [_line(record, labels) for record in scored]
    rows = [[name.removeprefix(folder), *cells] for name, _, _, *cells in rows]
    if rows and style == "latex":
        file.write(latex_table(["video", *labels], rows, summary=scored[-1]["status"] == MEAN))
    elif rows:
        file.write(markdown_table(["video", *labels], rows))


def write_log(file: TextIO, records: Iterable["Record"], plan: "Plan", *, as_xml: bool) -> None:
    from torchvqa.scoring.libvmaf_log import write_libvmaf_log

    start = time.monotonic()
    for record in list(records):
        if record["status"] != "error":
            seconds = time.monotonic() - start
            write_libvmaf_log(file, record, plan.metrics, seconds=seconds, as_xml=as_xml)


def _line(record: "Record", labels: list[str]) -> list[str]:
    from torchvqa.scoring.records import column_values, row_name
    from torchvqa.scoring.spans import spans_as_text

    values = {"coverage": record["coverage"]} | column_values(record)
    texts = {"damage": record["damage"], "spans": spans_as_text(record["spans"], most=2)}
    texts["faults"] = ",".join(record["faults"])
    scores = [texts[k] or "-" if k in texts else number(values.get(k)) for k in labels]
    size = [str(record["frames"]), f"{record['width']}x{record['height']}"]
    return [row_name(record), *(size if record["width"] else ["-", "-"]), *scores]
