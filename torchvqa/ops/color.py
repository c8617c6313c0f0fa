"""Converting users' tensors to floats and to video-range luma, and the sRGB curve."""

import torch
from torch import Tensor

BLACK = 16 / 255
WHITE = 235 / 255
BT709 = (0.2126, 0.7152, 0.0722)


def to_float(video: Tensor) -> Tensor:
    """Give ``uint8`` or floats of any width as float32 in 0 to 1. Float64 stays float64.

    Example:
        >>> to_float(torch.tensor([0, 51, 255], dtype=torch.uint8))
        tensor([0.0000, 0.2000, 1.0000])
    """
    if video.dtype == torch.uint8:
        return video.float().div_(255)
    if not video.is_floating_point():
        raise TypeError(
            f"a video must be uint8 (0 to 255) or floating point (0 to 1), got {video.dtype}"
        )
    return video if video.dtype == torch.float64 else video.float()


def to_unit_range(video: Tensor, data_range: tuple[float, float] | None) -> Tensor:
    """`to_float` for floats that span ``(low, high)``. Bytes always span 0 to 255.

    Example:
        >>> to_unit_range(torch.tensor([-1.0, 0.0, 1.0]), (-1, 1))
        tensor([0.0000, 0.5000, 1.0000])
    """
    if data_range is None or not video.is_floating_point():
        return to_float(video)
    low, high = data_range
    return (to_float(video) - low).div_(high - low)


def to_luma(video: Tensor) -> Tensor:
    """Map float RGB ``(..., 3, H, W)`` to video-range BT.709 luma. One channel is luma already.

    Example:
        >>> to_luma(torch.ones(3, 1, 1)) * 255
        tensor([[[235.]]])
    """
    if video.shape[-3] == 1:
        return video
    red, green, blue = video.split(1, dim=-3)
    kr, kg, kb = (weight * (WHITE - BLACK) for weight in BT709)
    return (red * kr).add_(green, alpha=kg).add_(blue, alpha=kb).add_(BLACK)


def srgb_encode(light: Tensor) -> Tensor:
    """From linear light to the sRGB signal, both from 0 to 1."""
    curve = 1.055 * light.clamp_min(0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(light <= 0.0031308, 12.92 * light, curve)


def srgb_decode(signal: Tensor) -> Tensor:
    """The inverse of `srgb_encode`."""
    curve = ((signal.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4
    return torch.where(signal <= 0.04045, signal / 12.92, curve)
