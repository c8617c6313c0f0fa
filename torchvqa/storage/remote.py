"""A file or a folder behind a URL."""

from collections.abc import Callable
from typing import Any, BinaryIO, Self
from urllib.parse import unquote

from torchvqa.errors import FetchError
from torchvqa.filenames import has_placeholder, natural_key, series_among
from torchvqa.storage.addresses import is_web, shown, split_query
from torchvqa.storage.blocks import Blocks
from torchvqa.storage.locations import Location, Stamp, window
from torchvqa.storage.stores import MissingError, request, stamp_in


class Remote(Location):
    """Making one sends no request.

    Attributes:
        address: The URL with its secrets, which must reach no row and no message.
    """

    __slots__ = ("_blocks", "_images", "_stamp", "address")
    address: str
    _stamp: Stamp | None
    _blocks: Blocks | None
    _images: "list[Remote] | None"

    def __new__(cls, address: str, stamp: Stamp | None = None) -> Self:
        self = super().__new__(cls, shown(address))
        self.address, self._stamp, self._blocks, self._images = address, stamp, None, None
        return self

    @property
    def is_remote(self) -> bool:
        return True

    @property
    def name(self) -> str:
        last = split_query(self)[0].rstrip("/").rpartition("/")[2]
        return unquote(last) if is_web(self) else last

    @property
    def has_failed(self) -> bool:
        return bool(self._blocks and self._blocks.fault)

    @property
    def parent(self) -> "Remote":
        """It keeps the query, which may be the signature of a whole folder."""
        base, query = split_query(self.address)
        return Remote(base.rstrip("/").rpartition("/")[0] + "/" + query)

    def __truediv__(self, name: str) -> "Remote":
        base, query = split_query(self.address)
        if is_web(base):
            name = name.replace("%", "%25").replace("#", "%23").replace("?", "%3F")
        return Remote(f"{base.rstrip('/')}/{name}{query}")

    def with_name(self, name: str) -> "Remote":
        return self.parent / name

    def is_file(self) -> bool:
        try:
            return self._own_stamp().size is not None
        except MissingError:
            return False

    def is_dir(self) -> bool:
        """On the web, only if it ends in a slash."""
        if split_query(self)[0].endswith("/"):
            return True
        try:
            return not is_web(self) and self._own_stamp().size is None
        except MissingError:
            return False

    def open(self, mode: str = "rb") -> BinaryIO:
        if self.is_dir():
            raise FetchError(f"{self}: is a folder, and not one of numbered images")
        return window(self._bytes.read, self._bytes.stamp().size or 0)

    def stamp(self) -> Stamp:
        if images := self.images():
            sizes, times = zip(*(each.stamp() for each in images), strict=True)
            return Stamp(sum(filter(None, sizes)), max(filter(None, times), default=None))
        return self._own_stamp()

    def fresh(self) -> Self:
        found = type(self)(self.address, self._stamp)
        found._images, found._blocks = self._images, Blocks(self.address, self._stamp)
        return found

    def fetch(self) -> None:
        if not self.images():
            self._bytes.fetch_ends()

    def images(self) -> "list[Remote]":
        if self._images is None:
            is_pattern = has_placeholder(self.name) and not is_web(self) and not self.is_file()
            pattern = self.name if is_pattern else None
            files = self.parent.children() if pattern else self.children() if self.is_dir() else []
            by_name = {file.name: file for file in files}
            self._images = [by_name[name] for name in series_among(list(by_name), pattern)]
        return self._images

    def children(self) -> "list[Remote]":
        """The files in this folder."""
        return self._listed(lambda system, path: system.find(path, maxdepth=1, detail=True))

    def below(self) -> "list[Remote]":
        """The files in this folder, and in those below it."""
        return self._listed(lambda system, path: system.find(path, detail=True))

    def matches(self) -> "list[Remote]":
        """The files and folders that this pattern stands for."""
        return self._listed(lambda system, path: system.glob(path, detail=True))

    def _own_stamp(self) -> Stamp:
        if self._stamp is None:
            blocks = self._blocks or Blocks(self.address)
            self._stamp = blocks.stamp(with_bytes=self._blocks is not None)
        return self._stamp

    @property
    def _bytes(self) -> Blocks:
        self._blocks = self._blocks or Blocks(self.address, self._stamp)
        return self._blocks

    def _listed(self, listing: Callable[[Any, str], dict[str, Any]]) -> "list[Remote]":
        """In natural order, with this address's login and query."""
        base, query = split_query(self.address)

        def action(system: Any, path: str) -> list[Remote]:
            path = split_query(path)[0] if is_web(base) else path.rstrip("/")
            start = "" if is_web(base) else base.rstrip("/").removesuffix(path)
            system.invalidate_cache()
            return [
                Remote(start + name + query, _known_stamp(info))
                for name, info in listing(system, path).items()
                if name != path and not (is_web(base) and "?" in name)  # Links that sort an index.
                if not (name.endswith("/") and info["type"] == "file")  # S3's mark of a folder.
            ]

        try:
            return sorted(request(self.address, action), key=natural_key)
        except MissingError:
            return []


def _known_stamp(info: dict[str, Any]) -> Stamp | None:
    return stamp_in(info) if info["type"] == "file" and info.get("size") is not None else None
