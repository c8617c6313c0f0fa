"""Local copies of growing files in a store, where nothing can be appended to an object.

While a run lasts, what it adds goes up each second as pages of a megabyte, into ``OUTPUT.parts/``.
A file is its object with those pages laid over it. At the end the objects are uploaded whole.

A store has no locks. ``OUTPUT.parts/owner`` names the run whose pages count: the latest one to
start. An earlier one that is still alive sees that, and stops.
"""

import shutil
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, Self

from torchvqa.errors import FetchError
from torchvqa.storage.addresses import is_web
from torchvqa.storage.remote import Remote
from torchvqa.storage.stores import MissingError, request

_PAGE = 1 << 20
_SECONDS = 1.0


def upload(path: Path, file: Remote) -> None:
    def put(system: Any, key: str) -> None:
        if "/" in key.strip("/") and not system.async_impl:  # An object store has no folders.
            system.makedirs(system._parent(key), exist_ok=True)
        system.put_file(str(path), key)

    try:
        request(file.address, put)
    except MissingError:
        raise FetchError(f"cannot write {file}: there is no such bucket or folder") from None


class Mirror:
    """Use it as a context manager. The first file is the output."""

    def __init__(self, files: list[Remote]) -> None:
        self._files = {str(file): file for file in files}
        self._parts, self._run = files[0].with_name(f"{files[0].name}.parts"), uuid.uuid4().hex
        self._sent: dict[str, tuple[int, int, int] | None] = {}  # Inode, time and size.
        self._stopped, self._turn = threading.Event(), threading.Lock()
        self._is_owner = self._is_overtaken = self._is_needed = False

    def __enter__(self) -> Self:
        self._folder = Path(mkdtemp(prefix="torchvqa-"))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped.set()
        with self._turn:
            if not self._is_needed:
                shutil.rmtree(self._folder, ignore_errors=True)

    def local(self, name: str) -> Path:
        return self._folder / self._files[name].name

    def pull(self, *, joins: bool = False) -> None:
        """Download the files. ``joins`` also uploads each one that had pages, as one object."""
        owner = "" if is_web(self._parts) else self._owner()
        pages = self._parts.children() if owner else []
        for name, file in reversed(self._files.items()):
            path, start = self.local(name), f"{owner}.{file.name}."
            if not (file := file.fresh()).is_file():
                continue
            offsets = {page.name.removeprefix(start): page for page in pages}
            own = sorted((int(at), page) for at, page in offsets.items() if at.isdigit())
            with file.open() as content, path.open("wb") as copy:
                shutil.copyfileobj(content, copy)
                for offset, page in own:
                    if offset <= copy.seek(0, 2):
                        copy.seek(offset)
                        copy.write(_content(page))
            if own and joins:
                upload(path, file)
            self._sent[name] = self._state(name)

    def start(self) -> None:
        self._put(self._parts / "owner", self._run.encode())
        self._is_owner = True
        self._push()
        threading.Thread(target=self._follow, name="torchvqa-fetch-up", daemon=True).start()

    def replaced(self, name: str) -> None:
        """If this fails, the pages of the other files still hold every row."""
        with self._turn, suppress(FetchError):
            self._sent[name] = None  # It gets no pages.
            self._check_owner()
            upload(self.local(name), self._files[name])

    def check(self) -> None:
        if self._is_overtaken:
            raise FetchError(f"{next(iter(self._files))}: another run has begun to write to it")

    def finish(self) -> None:
        self._stopped.set()
        with self._turn:
            if not self._is_owner:
                return
            try:
                self._check_owner()
                self._push()
            except FetchError as error:
                self._is_needed = True
                raise FetchError(f"{error}; this run's rows are in {self._folder}") from None
            with suppress(FetchError):
                request(self._parts.address, lambda system, key: system.rm(key, recursive=True))

    def _follow(self) -> None:
        while not (self._stopped.wait(_SECONDS) or self._is_overtaken):
            with self._turn, suppress(FetchError, OSError):  # The next turn tries again.
                if not self._stopped.is_set():
                    self._send_pages()

    def _send_pages(self) -> None:
        """The output's go last, so that no row is ahead of what belongs to it."""
        states = {name: self._state(name) for name in self._files}
        for name, now in reversed(states.items()):
            then = self._sent.get(name)
            if not (now and then) or now[0] != then[0] or now == then:
                continue
            self._check_owner()
            with self.local(name).open("rb") as file:
                for offset in range(then[2] // _PAGE * _PAGE, now[2], _PAGE):
                    file.seek(offset)
                    page = self._parts / f"{self._run}.{self._files[name].name}.{offset}"
                    self._put(page, file.read(min(_PAGE, now[2] - offset)))
            self._sent[name] = now

    def _push(self) -> None:
        for name, file in self._files.items():
            now, then = self._state(name), self._sent.get(name)
            if now and (now != then or self._stopped.is_set()):
                upload(self.local(name), file)
            elif then and not now:
                request(file.address, lambda system, key: system.rm_file(key))
            self._sent[name] = now

    def _state(self, name: str) -> tuple[int, int, int] | None:
        with suppress(FileNotFoundError):
            status = self.local(name).stat()
            return status.st_ino, status.st_mtime_ns, status.st_size
        return None

    def _put(self, file: Remote, data: bytes) -> None:
        (path := self._folder / ".page").write_bytes(data)
        upload(path, file)

    def _owner(self) -> str:
        return _content(self._parts / "owner").decode(errors="replace")

    def _check_owner(self) -> None:
        self._is_overtaken = self._is_overtaken or self._owner() != self._run
        self.check()


def _content(file: Remote) -> bytes:
    with suppress(MissingError):
        return request(file.address, lambda system, key: system.cat_file(key))
    return b""
