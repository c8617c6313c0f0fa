"""The columns of a user's table that go on into the results."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from torchvqa.tables.jobs import Job
from torchvqa.tables.parquet import as_json, storable
from torchvqa.text import listing

_CLASH = "table_"


def chosen_columns(
    wanted: Sequence[str], names: Sequence[str], inputs: Collection[str]
) -> list[str]:
    """``*`` matches any text, but never the name of one of the ``inputs``."""
    found = []
    for pattern in wanted:
        others = [n for n in names if n and n not in inputs and fnmatchcase(n, pattern)]
        if pattern not in names and not others and pattern != "*":
            raise ValueError(f"there is no column {pattern!r} to keep; there are {listing(names)}")
        found += [pattern] if pattern in names else others
    if twice := [name for name in found if names.count(name) > 1]:
        raise ValueError(f"several columns are named {twice[0]!r}; rename one")
    return list(dict.fromkeys(found))


def free_names(names: Sequence[str], own: Collection[str], labels: Collection[str]) -> list[str]:
    """Each as it is, or after ``table_`` if a result's own column or a metric's could have it."""
    taken, starts = {name.lower() for name in own}, tuple(f"{label.lower()}_" for label in labels)
    found = []
    for name in names:
        name = _CLASH * f"{name.lower()}_".startswith(starts) + name
        while name.lower() in taken:
            name = _CLASH + name
        taken.add(name.lower())
        found.append(name)
    return found


class KeptColumns:
    """Finds the table's row for each result.

    Args:
        columns: By name, a list of text or an Arrow array, with a value for each of the ``jobs``.
    """

    def __init__(self, columns: Mapping[str, Any], jobs: Sequence[Job], *, by_pair: bool) -> None:
        self.columns, self._by_pair = dict(columns), by_pair
        self._rows: dict[object, list[int]] = defaultdict(list)
        self._uses = Counter[object]()
        for number, job in enumerate(jobs):
            self._rows[self._key(*job)].append(number)

    def types(self) -> dict[str, Any]:
        import pyarrow as pa

        return {
            name: pa.string() if isinstance(values, list) else storable(values.type)
            for name, values in self.columns.items()
        }

    def of(
        self, path: str, reference: str | None, shard: str | None, shot: int | None
    ) -> dict[str, Any]:
        """A shard's videos all get its row. The rows of a video that is listed twice take turns."""
        key = self._key(path, reference)
        keys = (self._key(name, other) for name in (path, shard) for other in (reference, None))
        if not (rows := next(filter(None, map(self._rows.get, keys)), None)):
            return dict.fromkeys(self.columns)
        self._uses.update([key] * (len(rows) > 1 and not shot))
        number = rows[(self._uses[key] - 1) % len(rows)]
        return {
            name: values[number] if isinstance(values, list) else as_json(values[number].as_py())
            for name, values in self.columns.items()
        }

    def _key(self, path: str | None, reference: str | None) -> object:
        return (path, reference) if self._by_pair else path
