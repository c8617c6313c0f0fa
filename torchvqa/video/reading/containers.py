"""Opening a file or a pipe with PyAV, and turning each failure into a clear error."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from torchvqa.errors import VideoError
from torchvqa.filenames import suffix_of
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.storage.locations import Location, path_of
from torchvqa.storage.names import Readable
from torchvqa.storage.patience import patience, stalled
from torchvqa.video.options import MOST_PIXELS
from torchvqa.video.reading.hardware import accelerator, sharing_context
from torchvqa.video.reading.pipes import can_reopen, is_standard_input, standard_input
from torchvqa.video.reading.raw import RawLayout
from torchvqa.video.reading.streams.playlists import is_concat_list, kind_of_playlist

# FFmpeg draws text files as pictures of a terminal.
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}
# These would open other files than the one that was named.
_LISTS = {
    "hls",
    "concat",
    "dash",
    "imf",
    "sdp",
    "rtsp",
    "avisynth",
    "vapoursynth",
    "vobsub",
    "lavfi",
}
# The limit also binds the decoders that probe.
_OPTIONS = {"protocol_whitelist": "file", "pattern_type": "none", "max_pixels": str(MOST_PIXELS)}
_OPTIONS["format_whitelist"] = ",".join(sorted(av.formats_available - _LISTS))
# PyAV 18 refuses a file whose tags are not UTF-8 unless it is told otherwise. PyAV 19 never does.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
_HEIF_BRANDS = ("avif", "avis", "heic", "heix", "hevc", "mif1", "msf1")
_LOG_SETTINGS = ForkSafeLock()


def open_container(
    name: str,
    raw: RawLayout | None = None,
    hwaccel: str | None = None,
    pipe: Readable | None = None,
    *,
    keeps_frames: bool = False,
) -> InputContainer:
    """Open the named file, or read it from ``pipe`` if it is open already, as a `Location` is."""
    path, options, form = Path(name), dict(_OPTIONS), None
    if raw is not None:
        check_frame_size(name, *raw.size)
        form = "rawvideo"
        options |= {"video_size": "{}x{}".format(*raw.size), "pixel_format": raw.pix_fmt}
        options["framerate"] = str(raw.fps or 25)
    start = partial(
        av.open,
        mode="r",
        format=form,
        options=options,
        hwaccel=accelerator(hwaccel, keeps_frames=keeps_frames),
        **_ANY_TAGS,
    )
    with naming_faults(name), sharing_context(hwaccel, keeps_frames=keeps_frames):
        if isinstance(name, Location):
            if name.stamp().size == 0:
                raise VideoError(f"{name}: the file is empty")
            options["protocol_whitelist"] = "none"
            return start(pipe)
        if pipe is not None or is_standard_input(name):
            return start(pipe or standard_input())
        if path.is_dir():
            raise VideoError(f"{name}: is a folder, and not one of numbered images")
        if path.stat().st_size == 0 and path.is_file():
            raise VideoError(f"{name}: the file is empty")
        if path.is_char_device() or path.is_socket():
            raise VideoError(f"{name}: is a device or a socket, not a video file")
        options["format_whitelist"] += ",concat" * is_concat_list(name)
        # The prefix keeps a name with a colon from being read as a URL.
        return start(f"file:{path.absolute()}", timeout=patience())


@contextmanager
def naming_faults(name: str) -> Iterator[None]:
    """Turn the errors of opening a file into a `VideoError` that says what is wrong with it."""
    try:
        yield
    except FileNotFoundError as error:
        cause = "no such file" if not Path(name).exists() else "a file that it refers to is missing"
        raise VideoError(f"{name}: {cause}") from error
    except PermissionError as error:
        raise VideoError(f"{name}: permission denied") from error
    except av.ExitError as error:
        raise stalled(name, patience()) from error
    except av.FFmpegError as error:
        cause = "not a video file, or its header is damaged"
        if not can_reopen(name):
            cause += (
                "; an MP4 can be piped only if its index comes first, and raw video needs --size"
            )
        raise undecodable(name, cause) from error
    except OSError as error:
        raise VideoError(f"{name}: {error.strerror}") from error


def video_stream(container: InputContainer, name: str, index: int) -> VideoStream:
    if container.format.name in _TEXT_FORMATS:
        raise VideoError(f"{name}: a text file, not a video")
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if is_heif(container):  # An animation comes after its still, and a picture among thumbnails.
        streams.sort(key=lambda s: (s.frames <= 1, not s.disposition & Disposition.default))
    if not streams:
        only_cover = ", only cover art" if container.streams.video else ""
        raise VideoError(f"{name}: the file has no video stream{only_cover}")
    if index >= len(streams):
        raise VideoError(
            f"{name}: there is no video stream {index}; it has 0 to {len(streams) - 1}"
        )
    if (context := streams[index].codec_context) is None:
        raise VideoError(f"{name}: there is no decoder for its video codec")
    check_frame_size(name, context.width, context.height)
    context.options = {"max_pixels": str(MOST_PIXELS)}
    return streams[index]


def is_heif(container: InputContainer) -> bool:
    """HEIC or AVIF."""
    return container.metadata.get("major_brand") in _HEIF_BRANDS


def check_frame_size(name: str, width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise _too_large(name, f" of {width}×{height}")


def undecodable(name: str, cause: str) -> VideoError:
    """The error for a file that gave no frame. FFmpeg tells of one too large only in its log."""
    if not can_reopen(name):
        return VideoError(f"{name}: {cause}")
    with suppress(OSError):
        if path_of(name).is_file() and (suffix := kind_of_playlist(path_of(name))):
            if isinstance(name, Location):
                cause = "it is a playlist, which is followed only as a local file"
            elif suffix != suffix_of(name):
                cause = f"it is a playlist, which is followed only if its name ends in {suffix}"
            return VideoError(f"{name}: {cause}")
    source: Any = f"file:{Path(name).absolute()}"
    if isinstance(name, Location):
        with name.open() as file:
            source = io.BytesIO(file.read(1 << 20))
    with _error_log() as lines, suppress(av.FFmpegError, OSError):
        av.open(source, "r", options=_OPTIONS, **_ANY_TAGS).close()
    sizes = (re.search(r"Picture size (\d+)x(\d+)", text) for *_, text in lines)
    for width, height in (map(int, found.groups()) for found in sizes if found):
        if (width + 63) * height > MOST_PIXELS:  # FFmpeg counts the padding of each row.
            return _too_large(name, f" of {width}×{height}")
    return VideoError(f"{name}: {cause}")


@contextmanager
def _error_log() -> Iterator[list[tuple[int, str, str]]]:
    """Collect FFmpeg's errors. Its log level is the whole process's, so threads take turns."""
    with _LOG_SETTINGS, av.logging.Capture() as lines:
        level, skips = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.ERROR if level is None else max(level, av.logging.ERROR))
        av.logging.set_skip_repeated(False)
        try:
            yield lines
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skips)


def _too_large(name: str, size: str) -> VideoError:
    return VideoError(
        f"{name}: its frames{size} are too large; the limit is 8192×8192 pixels in all"
    )
