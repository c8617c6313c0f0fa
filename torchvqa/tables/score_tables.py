"""A table of videos and their opinion scores, from any of the layouts that people have."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np
import scipy

from torchvqa.storage.locations import Place
from torchvqa.storage.names import place
from torchvqa.tables import database_layouts, parquet
from torchvqa.tables.delimited import parse_delimited, read_text
from torchvqa.tables.locating import bare_name
from torchvqa.tables.text_table import Decimal, TextTable, column_key

# The headers of each role, as column keys. A later group is tried only if no earlier one is there.
ROLES = {
    "video": (
        "video videoname videofile videopath videolist file filename filepath path distorted",
        "name clip vid videoid flickrid",
        "image picture photo",
        "url uri videourl videouri contenturl",
    ),
    "score": ("mos dmos realignmentmos meanopinionscore", "score label subjectivescore rating"),
    "source": ("source src content sourcename contentname sourceid contentid",),
    "reference": ("reference ref referencevideo referencepath refvideo refpath",),
    "distortion": ("distortion distortiontype", "codec videocodec"),
}
# The same for what says how sure a score is. These stay open to `ScoreTable.columns`.
_SPREADS = {
    "interval": "ci ci95 mosci mosci95 dmosci confidenceinterval",
    "deviation": "std sd stdev stddev mosstd stdmos mossd dmosstd standarddeviation sos",
    "votes": "votes raters observers subjects ratings nvotes numvotes numratings nratings",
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
        intervals: Half the width of each score's 95% confidence interval.
    """

    path: Place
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
    _sheets: list[TextTable] = field(repr=False)
    _taken: set[str] = field(repr=False)  # The headers that have a role.
    intervals: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.scores)

    def columns(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Columns of numbers. A name with ``*`` gives every match that has no role."""
        found: dict[str, np.ndarray] = {}
        for name in names:
            matches = _named(self._sheets, name) or [
                (s, c)
                for s, text_table in enumerate(self._sheets)
                for c, header in enumerate(text_table.header)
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
    votes: int | None = None,
) -> ScoreTable:
    """Read delimited text, Parquet, a MATLAB file, or a public database's own layout.

    Args:
        join: Files with more columns, matched by video if both name it and otherwise by order.
        columns: The header of a role (video, score, source, reference, distortion, interval,
            deviation, votes) where it is not a usual one. An empty header turns a role off.
        lower_is_better: By default, whether the score's header says DMOS.
        encoding: For text that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the numbers do not show it.
        votes: How many people rated each video, for a table with only their standard deviation.

    Raises:
        ValueError: The file is ambiguous or malformed; the message says where and what to pass.
    """
    named = dict(columns or {})
    if unknown := named.keys() - {*ROLES, *_SPREADS}:
        allowed = ", ".join([*ROLES, *_SPREADS])
        raise ValueError(f"a column's role must be one of {allowed}, got {min(unknown)!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be . or , got {decimal!r}")
    known = {key for groups in ROLES.values() for group in groups for key in group.split()}
    known |= {column_key(name) for name in named.values() if not name.isdigit()} - {""}
    main, *others = (_read_sheet(place(file), known, encoding, decimal) for file in (path, *join))
    text_tables = [main, *(_matched(other, main, named) for other in others)]

    roles = {role: at for role in ROLES if (at := find_role(text_tables, role, named)) is not None}
    if "score" not in roles:
        raise ValueError(
            f"{main.path} has no score column; name it with --column score=NAME; "
            f"{_listing(text_tables)}"
        )
    texts = {role: text_tables[s].texts(c) for role, (s, c) in roles.items()}
    score_table, score_column = text_tables[roles["score"][0]], roles["score"][1]
    scores, score_name = score_table.numbers(score_column), score_table.header[score_column]
    faults = dict.fromkeys(
        np.flatnonzero(~np.isfinite(scores)).tolist(), f"{score_name} is missing"
    )
    sources = _categories(texts["source"]) if "source" in texts else texts.get("reference")
    if sources is not None and not any(sources):
        sources = None
    for row in (row for row, source in enumerate(sources or ()) if not source):
        faults.setdefault(row, "its source is missing, so it cannot be kept apart in splits")

    notes = [note for text_table in text_tables for note in text_table.notes]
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
        _sheets=text_tables,
        _taken={text_tables[s].header[c] for s, c in roles.values()},
        intervals=_intervals(text_tables, named, votes),
    )


def _intervals(
    text_tables: Sequence[TextTable], named: Mapping[str, str], votes: int | None
) -> np.ndarray | None:
    """As stated, or else Student's interval of a mean. A guessed column may be of no use."""
    found = {}
    for role, keys in _SPREADS.items():
        if role in named:
            if at := find_role(text_tables, role, named):
                found[role] = text_tables[at[0]].numbers(at[1])
            continue
        places = [
            (sheet, c)
            for sheet in text_tables
            for c, header in enumerate(sheet.header)
            if column_key(header) in keys.split()
        ]
        with suppress(ValueError):
            if len(places) == 1:
                found[role] = places[0][0].numbers(places[0][1])
    counts = found.get("votes") if votes is None else np.float64(votes)
    if "interval" in found:
        return np.where(found["interval"] >= 0, found["interval"], np.nan)
    if "deviation" not in found or counts is None:
        if votes is not None:
            raise ValueError(
                "votes needs a column of deviations; name it with --column deviation=NAME"
            )
        return None
    counts = np.where((counts > 1) & (found["deviation"] >= 0), counts, np.nan)
    return scipy.special.stdtrit(counts - 1, 0.975) * found["deviation"] / np.sqrt(counts)


def _read_sheet(
    path: Place, known: Collection[str], encoding: str | None, decimal: Decimal | None
) -> TextTable:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    if path.suffix.lower() == ".mat":
        return database_layouts.read_matlab(path)
    if parquet.is_parquet(path):
        return parquet.read_parquet(path)
    if pair := database_layouts.live_pair(path):
        return database_layouts.parse_live(path, *(read_text(file, encoding)[0] for file in pair))
    text, notes = read_text(path, encoding)
    text_table = database_layouts.parse_list(path, text) or parse_delimited(path, text, known)
    return replace(
        text_table, decimal=text_table.decimal or decimal, notes=notes + text_table.notes
    )


def _named(text_tables: Sequence[TextTable], name: str) -> list[tuple[int, int]]:
    """The column of that name in the first table that has it, as a list of one or none."""
    found = [
        (s, c)
        for s, text_table in enumerate(text_tables)
        if (c := text_table.find(name)) is not None
    ]
    return found[:1]


def find_role(
    text_tables: Sequence[TextTable], role: str, named: Mapping[str, str]
) -> tuple[int, int] | None:
    if role in named:
        found = _named(text_tables, named[role]) if named[role] else []
        if named[role] and not found:
            raise ValueError(
                f"{text_tables[0].path} has no column {named[role]!r}; {_listing(text_tables)}"
            )
        return found[0] if found else None
    spoken_for = {column_key(name) for name in named.values()}
    for s, text_table in enumerate(text_tables):
        if role == "distortion" and "format_version" in text_table.header:
            continue  # In our own results, the codec is only a fact of the file.
        for group in ROLES[role]:
            keys = set(group.split()) - spoken_for
            matches = [
                c for c, header in enumerate(text_table.header) if column_key(header) in keys
            ]
            if len(matches) > 1:
                raise ValueError(
                    f"{text_table.path}: the {role} could be {text_table.header[matches[0]]!r} or "
                    f"{text_table.header[matches[1]]!r}; choose with --column {role}=NAME"
                )
            if matches:
                return s, matches[0]
    return None


def _matched(other: TextTable, main: TextTable, named: Mapping[str, str]) -> TextTable:
    """A joined table with its rows in the main one's order, and empty ones where it has none."""
    keys = []
    for text_table in (main, other):
        name = named.get("video", "")
        at = find_role([text_table], "video", {"video": name} if _named([text_table], name) else {})
        if at is not None:
            keys.append(text_table.texts(at[1]))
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


def _listing(text_tables: Sequence[TextTable]) -> str:
    names = list(
        dict.fromkeys(name for text_table in text_tables for name in text_table.header if name)
    )
    return f"the columns are {', '.join(names[:20])}{', ...' * (len(names) > 20)}"
