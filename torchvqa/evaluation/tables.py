"""A table of videos and their opinion scores, from any of the layouts that people have."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from torchvqa.evaluation import layouts
from torchvqa.evaluation.delimited import parse_delimited, read_text
from torchvqa.evaluation.locating import bare_name
from torchvqa.evaluation.sheet import Decimal, Sheet, column_key

# The headers of each role, as column keys. A later group is tried only if no earlier one is there.
ROLES = {
    "video": (
        "video videoname videofile videopath videolist file filename filepath path distorted",
        "name clip vid videoid flickrid",
    ),
    "score": ("mos dmos realignmentmos meanopinionscore", "score label subjectivescore rating"),
    "source": ("source src content sourcename contentname sourceid contentid",),
    "reference": ("reference ref referencevideo referencepath refvideo refpath",),
    "distortion": ("distortion distortiontype", "codec videocodec"),
}
_DMOS = re.compile(r"(?<![a-z])d[- _]?mos", re.IGNORECASE)


@dataclass(frozen=True)
class ScoreTable:
    """One entry for each row. An optional column that the table lacks is None.

    Attributes:
        scores: NaN where missing.
        sources: The content that a row shows; by default its reference.
        places: Where each row is in the file, for messages.
        faults: Why a row cannot be used, by its index.
        notes: What was assumed or skipped in reading.
    """

    path: Path
    score_name: str
    lower_is_better: bool
    scores: np.ndarray
    videos: list[str] | None
    sources: list[str] | None
    references: list[str] | None
    distortions: list[str] | None
    places: list[str]
    faults: dict[int, str]
    notes: list[str]
    _sheets: list[Sheet] = field(repr=False)
    _taken: set[str] = field(repr=False)  # The headers that have a role.

    def __len__(self) -> int:
        return len(self.scores)

    def columns(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Columns of numbers. A name with ``*`` gives every match that has no role."""
        found: dict[str, np.ndarray] = {}
        for name in names:
            matches = _named(self._sheets, name) or [
                (s, c)
                for s, sheet in enumerate(self._sheets)
                for c, header in enumerate(sheet.header)
                if header
                and header not in self._taken
                and fnmatchcase(header.lower(), name.lower())
            ]
            if not matches:
                raise ValueError(f"{self.path} has no column {name!r}; {_listing(self._sheets)}")
            for s, c in matches:
                found.setdefault(self._sheets[s].header[c], self._sheets[s].numbers(c))
        return found


def read_scores(
    path: str | os.PathLike[str],
    *,
    join: Sequence[str | os.PathLike[str]] = (),
    columns: Mapping[str, str] | None = None,
    lower_is_better: bool | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> ScoreTable:
    """Read delimited text, a MATLAB file, or a public database's own layout.

    Args:
        join: Files with more columns, matched by video if both name it and otherwise by order.
        columns: The header of a role (video, score, source, reference, distortion) where it is not
            a usual one. An empty header turns a role off.
        lower_is_better: By default, whether the score's header says DMOS.
        encoding: For text that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the numbers do not show it.

    Raises:
        ValueError: The file is ambiguous or malformed; the message says where and what to pass.
    """
    named = dict(columns or {})
    if unknown := named.keys() - ROLES.keys():
        raise ValueError(f"a column's role must be one of {', '.join(ROLES)}, got {min(unknown)!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be . or , got {decimal!r}")
    known = {key for groups in ROLES.values() for group in groups for key in group.split()}
    known |= {column_key(name) for name in named.values() if not name.isdigit()} - {""}
    main, *others = (_read_sheet(Path(file), known, encoding, decimal) for file in (path, *join))
    sheets = [main, *(_matched(other, main, named) for other in others)]

    roles = {role: place for role in ROLES if (place := find_role(sheets, role, named)) is not None}
    if "score" not in roles:
        raise ValueError(
            f"{main.path} has no score column; name it with --column score=NAME; {_listing(sheets)}"
        )
    texts = {role: sheets[s].texts(c) for role, (s, c) in roles.items()}
    score_sheet, score_column = sheets[roles["score"][0]], roles["score"][1]
    scores, score_name = score_sheet.numbers(score_column), score_sheet.header[score_column]
    faults = dict.fromkeys(
        np.flatnonzero(~np.isfinite(scores)).tolist(), f"{score_name} is missing"
    )
    sources = _categories(texts["source"]) if "source" in texts else texts.get("reference")
    if sources is not None and not any(sources):
        sources = None
    for row in (row for row, source in enumerate(sources or ()) if not source):
        faults.setdefault(row, "its source is missing, so it cannot be kept apart in splits")

    notes = [note for sheet in sheets for note in sheet.notes]
    if repeated := [v for v, count in Counter(texts.get("video", ())).items() if v and count > 1]:
        notes.append(f"{len(repeated)} videos have several rows, such as {repeated[0]}; all count")
    return ScoreTable(
        path=main.path,
        score_name=score_name,
        lower_is_better=bool(_DMOS.search(score_name))
        if lower_is_better is None
        else lower_is_better,
        scores=scores,
        videos=texts.get("video"),
        sources=sources,
        references=texts.get("reference"),
        distortions=_categories(texts["distortion"]) if "distortion" in texts else None,
        places=main.places,
        faults=faults,
        notes=notes,
        _sheets=sheets,
        _taken={sheets[s].header[c] for s, c in roles.values()},
    )


def _read_sheet(
    path: Path, known: Collection[str], encoding: str | None, decimal: Decimal | None
) -> Sheet:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    if path.suffix.lower() == ".mat":
        return layouts.read_matlab(path)
    if pair := layouts.live_pair(path):
        return layouts.parse_live(path, *(read_text(file, encoding)[0] for file in pair))
    text, notes = read_text(path, encoding)
    sheet = layouts.parse_list(path, text) or parse_delimited(path, text, known)
    return replace(sheet, decimal=sheet.decimal or decimal, notes=notes + sheet.notes)


def _named(sheets: Sequence[Sheet], name: str) -> list[tuple[int, int]]:
    """The column of that name in the first sheet that has it, as a list of one or none."""
    found = [(s, c) for s, sheet in enumerate(sheets) if (c := sheet.find(name)) is not None]
    return found[:1]


def find_role(
    sheets: Sequence[Sheet], role: str, named: Mapping[str, str]
) -> tuple[int, int] | None:
    if role in named:
        found = _named(sheets, named[role]) if named[role] else []
        if named[role] and not found:
            raise ValueError(f"{sheets[0].path} has no column {named[role]!r}; {_listing(sheets)}")
        return found[0] if found else None
    spoken_for = {column_key(name) for name in named.values()}
    for s, sheet in enumerate(sheets):
        for group in ROLES[role]:
            keys = set(group.split()) - spoken_for
            matches = [c for c, header in enumerate(sheet.header) if column_key(header) in keys]
            if len(matches) > 1:
                raise ValueError(
                    f"{sheet.path}: the {role} could be {sheet.header[matches[0]]!r} or "
                    f"{sheet.header[matches[1]]!r}; choose with --column {role}=NAME"
                )
            if matches:
                return s, matches[0]
    return None


def _matched(other: Sheet, main: Sheet, named: Mapping[str, str]) -> Sheet:
    """A joined sheet with its rows in the main one's order, and empty ones where it has none."""
    keys = []
    for sheet in (main, other):
        name = named.get("video", "")
        place = find_role([sheet], "video", {"video": name} if _named([sheet], name) else {})
        if place is not None:
            keys.append(sheet.texts(place[1]))
    if len(keys) < 2:
        if len(other.rows) != len(main.rows):
            raise ValueError(
                f"cannot join {other.path} ({len(other.rows)} rows) to {main.path} "
                f"({len(main.rows)} rows): they share no video column, and differ in length"
            )
        return other
    if not set(keys[0]) <= set(keys[1]) and len(set(map(bare_name, keys[0]))) == len(set(keys[0])):
        keys = [list(map(bare_name, names)) for names in keys]
    rows_of = Counter(keys[1])
    if twice := [key for key in keys[0] if rows_of[key] > 1]:
        raise ValueError(f"cannot join {other.path}: it has several rows for {twice[0]!r}")
    index = {key: row for row, key in enumerate(keys[1])}
    blank = [""] * len(other.header)
    unused = len(index.keys() - set(keys[0]))
    return replace(
        other,
        rows=[other.rows[index[key]] if key in index else blank for key in keys[0]],
        places=[other.places[index[key]] if key in index else "no line" for key in keys[0]],
        notes=other.notes + [f"{other.path}: {unused} rows match no video"] * bool(unused),
    )


def _categories(cells: list[str]) -> list[str]:
    """Names that differ only in case, spacing or Unicode form are one."""
    return [" ".join(unicodedata.normalize("NFKC", cell).casefold().split()) for cell in cells]


def _listing(sheets: Sequence[Sheet]) -> str:
    names = list(dict.fromkeys(name for sheet in sheets for name in sheet.header if name))
    return f"the columns are {', '.join(names[:20])}{', ...' * (len(names) > 20)}"
