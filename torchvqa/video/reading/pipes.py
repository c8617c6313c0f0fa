"""Standard input and other pipes, and telling raw video from a container by its first bytes."""

import io
import os
import re
import select
import stat
import sys
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import av

from torchvqa.errors import VideoError
from torchvqa.storage.locations import Location
from torchvqa.storage.patience import patience, stalled
from torchvqa.video.options import MOST_PIXELS

_DESCRIPTOR = re.compile(r"/dev/stdin|/(dev|proc/self)/fd/\d+")
_FOR_A_WRITER = 60.0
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
    return name == "-" and not isinstance(name, Location) and not os.path.lexists(name)


def can_reopen(name: str) -> bool:
    """False for standard input and for pipes, which give their bytes once."""
    return isinstance(name, Location) or not (is_standard_input(name) or Path(name).is_fifo())


def is_descriptor(name: str) -> bool:
    """Whether the name stands for an open file, as the shell's ``<(command)`` does."""
    is_named = _DESCRIPTOR.fullmatch(name) and not isinstance(name, Location)
    return is_standard_input(name) or bool(is_named)


def can_stall(name: str) -> bool:
    """Whether it is a pipe or a socket, which `SniffedInput` waits for only so long."""
    if isinstance(name, Location):
        return False
    try:
        mode = os.fstat(standard_input().fileno()) if is_standard_input(name) else Path(name).stat()
    except (OSError, AttributeError):
        return False
    is_socket = stat.S_ISSOCK(mode.st_mode) and is_standard_input(name)
    return hasattr(select, "poll") and (stat.S_ISFIFO(mode.st_mode) or is_socket)


def standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise VideoError("-: nothing is piped to standard input")
    return sys.stdin.buffer


class SniffedInput:
    """A file or pipe whose first bytes have been looked at, and are still there to be read."""

    def __init__(self, name: str) -> None:
        self._is_ours = not is_standard_input(name)
        self._name, self._can_stall = name, can_stall(name)
        # Opening a named pipe in the usual way would wait for a writer.
        flags = getattr(os, "O_NONBLOCK", 0) if self._can_stall else 0
        self._file: Any
        if isinstance(name, Location):
            self._file = name.open()
        elif self._is_ours:
            self._file = io.FileIO(name, opener=lambda path, usual: os.open(path, usual | flags))
        else:
            self._file = standard_input()
        try:
            self._start = self._first_bytes()
        except BaseException:
            self.close()
            raise

    @cached_property
    def is_headerless(self) -> bool:
        """Whether there are bytes, and they are not those of a known container. Ask it first."""
        while len(self._start) < _SNIFFED_BYTES and (data := self._more(_SNIFFED_BYTES)):
            self._start += data
        return bool(self._start) and not _is_container(self._start)

    def read(self, size: int) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        return data or self._more(size)

    def _first_bytes(self) -> bytes:
        wait = min(_FOR_A_WRITER, patience())
        if not (self._is_ours and self._can_stall) or self._is_ready(wait):
            return self._more(_SNIFFED_BYTES)
        if (data := self._file.read(_SNIFFED_BYTES)) == b"":  # It is None if there is a writer.
            raise VideoError(f"{self._name}: nothing opened this pipe to write in {wait:g} s")
        return data or self._more(_SNIFFED_BYTES)

    def _more(self, size: int) -> bytes:
        if not self._can_stall:
            return bytes(self._file.read(size))
        while self._is_ready(patience()):
            if (data := getattr(self._file, "read1", self._file.read)(size)) is not None:
                return bytes(data)
        raise stalled(self._name, patience())

    def _is_ready(self, seconds: float) -> bool:
        watch = select.poll()
        watch.register(self._file, select.POLLIN)
        return bool(watch.poll(1000 * seconds))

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
