"""Standard input and other pipes, and telling raw video from a container by its first bytes."""

import io
import os
import re
import sys
from pathlib import Path
from typing import BinaryIO

import av

from torchvqa.errors import VideoError
from torchvqa.video.options import MOST_PIXELS

_SNIFFED_BYTES = 1 << 16
# How y4m, Matroska, NUT, MP4, FLV, AVI, Ogg, IVF, PNG and GIF begin.
_SIGNATURES = re.compile(
    rb"YUV4MPEG2|\x1aE\xdf\xa3|nut/multimedia|\0...(ftyp|styp|moov|moof)|FLV\x01|RIFF....AVI "
    rb"|OggS\0|DKIF\0|\x89PNG\r\n|GIF8[79]a",
    re.DOTALL,
)
# MPEG streams and JPEG begin with bytes that pixels can have too, so FFmpeg has to confirm them.
_WEAK_SIGNATURES = re.compile(rb"G|\0\0\0?\x01|\xff\xd8\xff")
_CONFIRMED = {
    "format_whitelist": "mpegts,mpeg,mpegvideo,h264,hevc,mjpeg,jpeg_pipe",
    "max_pixels": str(MOST_PIXELS),
}


def is_standard_input(name: str) -> bool:
    return name == "-" and not os.path.lexists(name)


def can_reopen(name: str) -> bool:
    """False for standard input and for pipes, which give their bytes once."""
    return not is_standard_input(name) and not Path(name).is_fifo()


def is_descriptor(name: str) -> bool:
    """Whether the name stands for an open file, as the shell's ``<(command)`` does."""
    return is_standard_input(name) or bool(
        re.fullmatch(r"/dev/stdin|/(dev|proc/self)/fd/\d+", name)
    )


def standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise VideoError("-: nothing is piped to standard input")
    return sys.stdin.buffer


class SniffedInput:
    """A file or pipe whose first bytes have been looked at, and are still there to be read.

    Attributes:
        is_headerless: Whether there are bytes, and they are not those of a known container.
    """

    def __init__(self, name: str) -> None:
        self._is_ours = not is_standard_input(name)
        self._file = Path(name).open("rb") if self._is_ours else standard_input()  # noqa: SIM115
        try:
            self._start = self._file.read(_SNIFFED_BYTES)
            self.is_headerless = bool(self._start) and not _is_container(self._start)
        except BaseException:
            self.close()
            raise

    def read(self, size: int) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        return data or self._file.read(size)

    def close(self) -> None:
        """Standard input stays open, since it belongs to the program."""
        if self._is_ours:
            self._file.close()


def _is_container(start: bytes) -> bool:
    if _SIGNATURES.match(start):
        return True
    if not _WEAK_SIGNATURES.match(start):
        return False
    try:
        with av.open(io.BytesIO(start), "r", options=_CONFIRMED) as container:
            return any(s.codec_context and s.codec_context.width for s in container.streams.video)
    except (av.FFmpegError, UnicodeError):
        return False
