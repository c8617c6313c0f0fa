"""A table whose cells are still text, and parsing its columns as numbers."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from torchvqa.storage.locations import Place

Decimal = Literal[".", ","]

_MISSING = re.compile(
    r"|[-–—?.]|na|n/a|n\.a\.|nan|null|none|missing|[+-]?inf(inity)?|∞|#[a-z/0]+[!?]?"
)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def column_key(name: str) -> str:
    """A header without its case, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c.isalnum())


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lower()


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _NUMBER.values())


@dataclass
class TextTable:
    """A file's rows under its header.

    Attributes:
        places: Where each row is in the file, such as ``line 7``.
        decimal: The decimal mark, if the user or the format says.
        usual_decimal: The mark to assume when no number shows it; None if that would be a guess.
        notes: What was assumed or skipped in reading it.
    """

    path: Place
    header: list[str]
    rows: list[list[str]]
    places: list[str]
    decimal: Decimal | None = None
    usual_decimal: Decimal | None = "."
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> int | None:
        """The index of a column, by its exact name or else whatever the case and punctuation."""
        matches = [i for i, header in enumerate(self.header) if header == name]
        key = column_key(name)
        matches = matches or [i for i, h in enumerate(self.header) if key and column_key(h) == key]
        if len(matches) > 1:
            raise ValueError(f"{self.path}: {len(matches)} columns are named {name!r}; rename one")
        return matches[0] if matches else None

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> np.ndarray:
        """The column's values, with NaN for an empty cell, ``NA``, ``#DIV/0!`` and their like."""
        cells = [_tidy(cell) for cell in self.texts(column)]
        mark = self.decimal or self._mark_of(cells) or self._mark_of_sheet or self.usual_decimal
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            if _MISSING.fullmatch(cell):
                continue
            written = f"{self.header[column]} is {self.rows[row][column]!r}"
            where = f"{self.path}, {self.places[row]}: {written}"
            # In a comma-separated file, a quoted 1,234 may be either too.
            undecided = mark is None or (mark == "." and "," in cell and not self._decided(cells))
            if undecided and _EITHER_MARK.fullmatch(cell):
                raise ValueError(
                    f"{where}, whose mark may be a decimal or a thousands one; "
                    "pass --decimal . or --decimal ,"
                )
            if not _NUMBER[mark or "."].fullmatch(cell):
                mixed = f" with {mark!r} as the decimal mark" if is_number(cell) else ""
                raise ValueError(f"{where}, which is not a number{mixed}")
            values[row] = float(
                re.sub(r"[. ']" if mark == "," else r"[, ']", "", cell).replace(",", ".")
            )
        return values

    def _decided(self, cells: list[str]) -> bool:
        return bool(self.decimal or self._mark_of(cells) or self._mark_of_sheet)

    @cached_property
    def _mark_of_sheet(self) -> Decimal | None:
        return self._mark_of([_tidy(cell) for row in self.rows for cell in row])

    @staticmethod
    def _mark_of(cells: list[str]) -> Decimal | None:
        """The mark shown by the first cell that is a number under one mark only."""
        for cell in cells:
            point, comma = (bool(pattern.fullmatch(cell)) for pattern in _NUMBER.values())
            if point != comma:
                return "." if point else ","
        return None
