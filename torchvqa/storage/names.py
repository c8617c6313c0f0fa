"""From what a user gave, such as a path, a URL or bytes, to a name that readers can open."""

import os
import re
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

from torchvqa.storage.addresses import is_url, shown
from torchvqa.storage.locations import Held, Location, Place
from torchvqa.storage.remote import Remote
from torchvqa.storage.shards import Member, Shard

_SHARD = re.compile(r"\.(tar|tgz|tar\.(gz|xz|bz2))(\?[^#]*)?(#|\Z)", re.IGNORECASE)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


Input = str | os.PathLike[str] | bytes | bytearray | memoryview | Readable


def located(given: Input) -> str:
    """A local path as plain text, and anything else as a `Location`."""
    if isinstance(given, Location):
        return given
    if isinstance(given, bytes | bytearray | memoryview):
        return Held("<bytes>", given)
    if not isinstance(given, str):
        if hasattr(given, "read"):
            return Held(_name_of(given), given)
        if not isinstance(given, os.PathLike):
            kind = type(given).__name__
            raise TypeError(f"a video must be a path, a URL, bytes or an open file, got {kind}")
        given = os.fspath(given)
    shard, entry = split_member(given := _without_file_scheme(given))
    if shard is None or (not is_url(given) and _is_other_file(given, entry)):
        return Remote(given) if is_url(given) else given
    whole = Shard(Remote(shard) if is_url(shard) else shard)
    return whole if entry is None else Member(whole, entry)


def readable(given: Input) -> str:
    """The same, to be read now. A `Location` that was given keeps what it has fetched."""
    found = located(given)
    return found.fresh() if isinstance(found, Location) and found is not given else found


def place(name: str | os.PathLike[str]) -> Place:
    """Of a table or an output, which is never taken for a shard."""
    if not isinstance(name, str) or isinstance(name, Location):
        return name if isinstance(name, Location) else Path(name)
    return Remote(name) if is_url(name := _without_file_scheme(name)) else Path(name)


def split_member(name: str) -> tuple[str | None, str | None]:
    """The shard that a name leads to, and the member that it goes on to."""
    if (found := _SHARD.search(name)) is None:
        return None, None
    return (name[: found.end() - 1], name[found.end() :]) if found[4] else (name, None)


def described(name: str | None) -> Any:
    """For another machine, as JSON. It has the URL's secrets, so it must never be shown."""
    if isinstance(name, Member):
        return {"in": described(name.shard), "at": [name.entry, name.offset, name.count_in_shard]}
    if isinstance(name, Shard):
        return {"shard": described(name.file), "finished": [*name.finished]}
    return name.address if isinstance(name, Remote) else name


def from_description(description: Any) -> Any:
    if not isinstance(description, dict):
        return description and located(description)
    if "in" in description:
        return Member(from_description(description["in"]), *description["at"])
    file = description["shard"]
    return Shard(Remote(file) if is_url(file) else file, frozenset(description["finished"]))


def _without_file_scheme(name: str) -> str:
    if not name.startswith("file://"):
        return name
    return name[7:] if os.path.lexists(name[7:]) else unquote(name[7:])


def _is_other_file(name: str, entry: str | None) -> bool:
    return os.path.isdir(name) if entry is None else os.path.lexists(name)  # noqa: PTH112


def _name_of(file: object) -> str:
    names = (getattr(file, key, None) for key in ("name", "path"))
    name = next((each for each in names if each and isinstance(each, str)), "<file>")
    return shown(name) if is_url(name) else name
