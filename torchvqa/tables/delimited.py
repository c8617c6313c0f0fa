"""Reading CSV and similar text, whatever encoding and delimiter it was saved with."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from itertools import islice

from torchvqa.storage.locations import Place
from torchvqa.tables.text_table import TextTable, column_key, is_number

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 30
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)

_Row = tuple[int, list[str]]  # A line number and its cells.


def read_text(path: Place, encoding: str | None) -> tuple[str, list[str]]:
    """A file's text, and a note if its encoding had to be assumed."""
    data = path.read_bytes()
    if data.startswith(_WORKBOOKS):
        raise ValueError(f"{path} is a workbook or an archive; save the sheet as CSV")
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if declared is None and data[:200].count(0) > len(data[:200]) // 4:
        declared = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text, notes = data.decode(declared or "utf-8"), []
    except LookupError as error:
        raise ValueError(
            f"unknown encoding {encoding!r}; try cp1252, cp1251 or shift_jis"
        ) from error
    except UnicodeError as error:
        if declared is not None:
            raise ValueError(f"{path} is not valid {declared}: {error}") from error
        if not data.decode(errors="ignore").isascii():
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(
                f"{path}, line {line}: not UTF-8, although other parts look like it; "
                "mend that line or pass --encoding"
            ) from error
        text = data.decode("cp1252", errors="surrogateescape")
        notes = [f"{path} is not UTF-8, so it was read as Windows-1252; if not, pass --encoding"]
    if "\0" in text:
        raise ValueError(f"{path} is not a text table: it holds NUL characters")
    return text, notes


def parse_delimited(path: Place, text: str, known: Collection[str]) -> TextTable:
    """Find the delimiter and the header: the early row with the most ``known`` column keys.

    A file with no header gets the column names 1, 2, 3 and so on.
    """
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?\n', text)
    text = "\n" + text[declared.end() :] if declared else text

    def likeness(row: list[str]) -> tuple[int, int]:
        keys = {column_key(cell) for cell in row if cell}
        return len(keys.intersection(known)), len(keys) - sum(map(is_number, row))

    guesses = [
        (likeness(cells), -position, _steadiness(rows[position:]), delimiter)
        for delimiter in (declared[1] if declared else _DELIMITERS)
        for rows in [_rows(path, text, delimiter, limit=_HEADER_WITHIN)]
        for position, (_, cells) in enumerate(rows)
    ]
    if not guesses:
        raise ValueError(f"{path} is empty")
    (matches, _), position, _, delimiter = max(guesses)
    start = -position
    if not matches:
        # Decimal commas can pass for delimiters, so the others come first.
        delimiter = declared[1] if declared else next((d for d in ";\t," if d in text), " ")
    rows = _rows(path, text, delimiter)
    if not rows:
        raise ValueError(f"{path} is empty")
    if not matches:
        widths = [sum(map(bool, cells)) for _, cells in rows[:_HEADER_WITHIN]]
        start = widths.index(max(widths))
    header = rows[start][1]
    if matches or not any(map(is_number, header)):
        rows = rows[start + 1 :]
    else:
        header = [str(i + 1) for i in range(len(header))]

    notes = []
    if rows and _SUMMARY.fullmatch(next(filter(None, rows[-1][1]))):
        notes.append(f"{path}, line {rows.pop()[0]}: skipped, as it sums up the rows above")
    if not rows:
        raise ValueError(f"{path} has a header but no rows")
    for line, cells in rows:
        if any(cells[len(header) :]):
            hint = (
                "; numbers with decimal commas need quotes or semicolons"
                if delimiter == ","
                else ""
            )
            raise ValueError(f"{path}, line {line}: more cells than the header has{hint}")
    return TextTable(
        path,
        header,
        [(cells + [""] * len(header))[: len(header)] for _, cells in rows],
        [f"line {line}" for line, _ in rows],
        usual_decimal="." if delimiter in ", |" else None,
        notes=notes,
    )


def _rows(path: Place, text: str, delimiter: str, *, limit: int | None = None) -> list[_Row]:
    """The rows that are neither empty nor a comment."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    kept = (row for row in rows if any(row[1]) and not _is_comment(row[1]))
    try:
        return list(islice(kept, limit))
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: {error}; is a quote left open?"
        ) from error


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") and not any(map(is_number, cells[1:]))


def _steadiness(rows: list[_Row]) -> int:
    """How many rows are as wide as the first."""
    return sum(len(cells) == len(rows[0][1]) for _, cells in rows)
