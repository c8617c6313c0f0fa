"""Decoding on a GPU or another device, where this build of PyAV offers it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import av
import numpy as np
import torch
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.video.codeccontext import VideoCodecContext

from torchvqa.video.reading.formats import Orientation
from torchvqa.video.reading.frames import Frame, converted

_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


def check_hwaccel(request: str) -> None:
    """A request is a kind of device, and may name one after a colon, as in ``cuda:1``."""
    offered = hwdevices_available()
    if not isinstance(request, str) or request.partition(":")[0] not in offered:
        raise ValueError(
            f"hwaccel must be one that this PyAV offers ({', '.join(offered) or 'it has none'}), "
            f"got {request!r}"
        )


def accelerator(request: str | None, *, keeps_frames: bool = False) -> HWAccel | None:
    """What to open a file with; None if the device cannot be had."""
    return _settings(request, keeps_frames) if request and _opens(request) else None


def _settings(request: str, keeps_frames: bool = False) -> HWAccel:
    kind, _, device = request.partition(":")
    # FFmpeg refuses a device's primary context once torch has started it with other flags.
    options: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"} if keeps_frames else {}
    return HWAccel(kind, device or None, True, options, is_hw_owned=keeps_frames)


@contextmanager
def sharing_context(request: str | None, *, keeps_frames: bool) -> Iterator[None]:
    """Around the opening of a file whose frames stay on a GPU: torch's context there is current."""
    if not (request and keeps_frames and _opens(request)):
        yield
        return
    device = torch.device(request)
    with torch.cuda.device(device):
        torch.zeros(1, device=device)  # A thread has no context until it runs something.
        yield


@cache
def _opens(request: str) -> bool:
    """Tried apart from the file, since a pipe could not be opened a second time."""
    try:
        av.CodecContext.create("h264", "r", hwaccel=_settings(request))
    except (av.FFmpegError, ValueError):
        return False
    return True


class HardwareDecoder:
    """Decodes a stream that was opened with `accelerator`, and says if software did the work.

    FFmpeg opens AV1 with libdav1d, which uses no device. So the first frame is decoded by that and
    by FFmpeg's own AV1 decoder, which uses nothing else and takes over if the two agree.
    """

    def __init__(
        self, context: VideoCodecContext, request: str, note: Callable[[str], None]
    ) -> None:
        self._context, self._request, self._note, self._name = context, request, note, context.name
        self._opening: list[Any] | None = [] if context.name == "libdav1d" else None
        self._has_noted = False

    def decode(self, packet: Any) -> list[av.VideoFrame]:
        frames = self._context.decode(packet)
        if self._opening is not None:
            self._opening.append(packet)
            if frames:
                frames, self._opening = self._on_device(self._opening, frames[0]) or frames, None
        # A decoder that uses the device has that as its format, and its frames have another.
        if not self._has_noted and any(
            not self._context.is_hwaccel
            or (frame.format.name == self._context.pix_fmt and frame.format.name != "cuda")
            for frame in frames
        ):
            self._has_noted, name = True, self._name.replace("libdav1d", "av1")
            self._note(
                f"it was decoded in software: no {self._request} device here decodes this {name}"
            )
        return frames

    def _on_device(self, packets: list[Any], first: av.VideoFrame) -> list[av.VideoFrame]:
        """The other decoder would not know of a turn that the container asks for."""
        settings = accelerator(self._request)
        if settings is None or Frame(first).format.turn != Orientation():
            return []
        with suppress(av.FFmpegError, ValueError):
            other: Any = av.CodecContext.create("av1", "r", hwaccel=settings)
            other.extradata, other.options = self._context.extradata, self._context.options
            for tag in _TAGS:
                setattr(other, tag, getattr(first, tag))
            frames = [frame for packet in packets for frame in other.decode(packet)]
            if frames and _look_alike(frames[0], first):
                self._context = other
                return frames
        return []


def _look_alike(a: av.VideoFrame, b: av.VideoFrame) -> bool:
    if any(getattr(a, name) != getattr(b, name) for name in ("width", "height", "pts", *_TAGS)):
        return False
    ours, theirs = (converted(each, format="gray").to_ndarray().astype(np.int16) for each in (a, b))
    return bool(np.abs(ours - theirs).mean() < 1)


def can_stay(frame: Frame, copy: Frame) -> bool:
    """Whether torch sees in a frame on a device what its copy on the host holds."""
    with suppress(RuntimeError, TypeError, ValueError, BufferError):
        pairs = zip(frame.planes, copy.planes, strict=True)
        return all(np.array_equal(seen.cpu().numpy(), held.numpy()) for seen, held in pairs)
    return False


def describe_decoders() -> str:
    def state(kind: str) -> str:
        # A kind that the decoder has no path for opens too, and is then not used.
        settings = accelerator(kind)
        is_used = settings and av.CodecContext.create("h264", "r", hwaccel=settings).is_hwaccel
        return f"{kind} ({'ready' if is_used else 'not usable'} for H.264)"

    return ", ".join(map(state, hwdevices_available())) or "this PyAV has none"
