"""Decoding on a GPU or another device, where this build of PyAV offers it."""

from functools import cache

import av
from av.codec.hwaccel import HWAccel, hwdevices_available


def check_hwaccel(request: str) -> None:
    """A request is a kind of device, and may name one after a colon, as in ``cuda:1``."""
    offered = hwdevices_available()
    if not isinstance(request, str) or request.partition(":")[0] not in offered:
        raise ValueError(
            f"hwaccel must be one that this PyAV offers ({', '.join(offered) or 'it has none'}), "
            f"got {request!r}"
        )


def accelerator(request: str | None) -> HWAccel | None:
    """What to open a file with; None if the device cannot be had."""
    return _settings(request) if request and _opens(request) else None


def _settings(request: str) -> HWAccel:
    kind, _, device = request.partition(":")
    return HWAccel(kind, device or None, allow_software_fallback=True)


@cache
def _opens(request: str) -> bool:
    """Tried apart from the file, since a pipe could not be opened a second time."""
    try:
        av.CodecContext.create("h264", "r", hwaccel=_settings(request))
    except (av.FFmpegError, ValueError):
        return False
    return True
