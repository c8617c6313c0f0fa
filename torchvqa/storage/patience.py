"""How long a reader waits for its next bytes."""

import os

from torchvqa.errors import VideoError

_PATIENCE = "TORCHVQA_PATIENCE"


def patience() -> float:
    """In seconds."""
    try:
        if 0 < (seconds := float(os.environ.get(_PATIENCE, 600))) < 2e6:
            return seconds
    except ValueError:
        pass
    raise VideoError(f"{_PATIENCE} must be a number of seconds, over 0 and under two million")


def stalled(name: str, seconds: float, kind: type[VideoError] = VideoError) -> VideoError:
    return kind(f"{name}: it gave nothing for {seconds:g} s; {_PATIENCE} sets that limit")
