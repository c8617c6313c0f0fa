"""Checks of shapes and options, with errors that say what to do. None reads a tensor's values."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real

from torch import Tensor

DataRange = Sequence[float] | None


def as_batch(video: Tensor, role: str) -> Tensor:
    """Give one clip or a batch of clips as ``(B, T, C, H, W)``."""
    if not isinstance(video, Tensor):
        raise TypeError(
            f"the {role} must be a tensor, got {type(video).__name__}; "
            "use torch.from_numpy for an array and torchvqa.score for a file"
        )
    shape = tuple(video.shape)
    if video.ndim not in (4, 5):
        raise ValueError(f"the {role} must be (T, C, H, W) or (B, T, C, H, W), got {shape}")
    # Frames 1 or 3 pixels high exist, but a last axis that short is nearly always the channels.
    if shape[-3] not in (1, 3):
        single = video.ndim == 4
        hint = ""
        if shape[-1] in (1, 3):
            order = "0, 3, 1, 2" if single else "0, 1, 4, 2, 3"
            hint = f"; for channels last, pass {role}.permute({order})"
        elif shape[-4] in (1, 3):
            hint = f"; for channels before time, pass {role}.transpose(-4, -3)"
        raise ValueError(f"the {role} must have 1 or 3 channels, got shape {shape}{hint}")
    if video.ndim == 5 and shape[0] == 0:
        raise ValueError(f"the {role} is an empty batch, of shape {shape}")
    if type(video).__module__.startswith("torchvision."):
        video = video.as_subclass(Tensor)  # Or its results could come out as videos.
    return video if video.ndim == 5 else video[None]


def checked_range(data_range: DataRange) -> tuple[float, float] | None:
    """The option ``data_range`` as two floats, or None if it is the usual 0 to 1."""
    if data_range is None:
        return None
    ends: Sequence[object] = data_range if isinstance(data_range, Sequence) else ()
    numbers = [float(end) for end in ends if isinstance(end, Real) and math.isfinite(end)]
    if not (len(ends) == len(numbers) == 2 and numbers[0] < numbers[1]):
        raise ValueError(
            f"data_range must be (low, high), such as (-1, 1) or (0, 255), got {data_range!r}"
        )
    return None if numbers == [0, 1] else (numbers[0], numbers[1])


def check_choice(option: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        raise ValueError(f"{option} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def check_positive(**options: object) -> None:
    for option, value in options.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{option} must be a positive number, got {value!r}")


def check_between(option: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{option} must be a number from {low} to {high}, got {value!r}")


def check_count(option: str, value: object, least: int, *, odd: bool = False) -> None:
    if not isinstance(value, Integral) or int(value) < least or (odd and int(value) % 2 == 0):
        kind = "an odd" if odd else "a whole"
        raise ValueError(f"{option} must be {kind} number of at least {least}, got {value!r}")
