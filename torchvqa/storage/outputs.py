"""Writing to a path or to a URL through local files."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from torchvqa.errors import FetchError
from torchvqa.files import cache_folder, exclusive
from torchvqa.storage.addresses import is_web
from torchvqa.storage.locations import Location, Place
from torchvqa.storage.mirror import Mirror, upload
from torchvqa.storage.remote import Remote


def check_writable(output: Location) -> None:
    if is_web(output):
        raise FetchError(f"cannot write {output}: an output must be in a store, such as s3://")


@contextmanager
def written(output: Place) -> Iterator[Path]:
    """A local path to write one whole file to. For a URL it is uploaded afterwards."""
    if isinstance(output, Path):
        yield output
        return
    assert isinstance(output, Remote)
    with TemporaryDirectory(prefix="torchvqa-") as folder:
        yield (path := Path(folder, f"output{output.suffix}"))
        upload(path, output)


class GrowingFiles:
    """An output that rows are added to, and the files beside it. These are local ones."""

    def __init__(self, files: list[Place]) -> None:
        self._files, self.existed = files, False

    def local(self, file: Place) -> Path:
        return Path(file)

    @contextmanager
    def locked(self, *, resumes: bool) -> Iterator[None]:
        """Refuse a second run on the same output, before either reads it."""
        output = Path(self._files[0])
        with ExitStack() as locks:
            if output.parent.is_dir():
                self.existed = output.is_file()
                locks.enter_context(exclusive(output))
            yield

    def start(self) -> None:
        """From now on the files only grow, unless they are passed to `replaced`."""

    def replaced(self, file: Place) -> None:
        """It was written anew."""

    def check(self) -> None:
        """Raise if the run must not go on."""

    def finish(self) -> None:
        """The files are closed."""


class _RemoteFiles(GrowingFiles):
    def __init__(self, files: list[Remote]) -> None:
        super().__init__([*files])
        self._mirror = Mirror(files)

    def local(self, file: Place) -> Path:
        return self._mirror.local(str(file))

    @contextmanager
    def locked(self, *, resumes: bool) -> Iterator[None]:
        """Only on this machine. A run on another one takes the output over, as `Mirror` says."""
        output = self._files[0]
        assert isinstance(output, Remote)
        check_writable(output)
        with ExitStack() as held:
            lock = cache_folder("locks") / hashlib.sha256(ascii(output).encode()).hexdigest()
            try:
                lock.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(exclusive(lock))
            except BlockingIOError as error:
                raise BlockingIOError(error.errno, error.strerror, str(output)) from None
            except OSError:
                pass  # The cache may be read-only.
            held.enter_context(self._mirror)
            self.existed = output.fresh().is_file()
            if self.existed and resumes:
                self._mirror.pull(joins=True)
            yield

    def start(self) -> None:
        self._mirror.start()

    def replaced(self, file: Place) -> None:
        self._mirror.replaced(str(file))

    def check(self) -> None:
        self._mirror.check()

    def finish(self) -> None:
        self._mirror.finish()


def growing(files: list[Place]) -> GrowingFiles:
    """The first is the output."""
    remote = [file for file in files if isinstance(file, Remote)]
    return _RemoteFiles(remote) if remote else GrowingFiles(files)
