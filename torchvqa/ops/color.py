"""Converting users' tensors to floats and to video-range luma and chroma, and the sRGB curve."""

import numpy as np
import torch
from torch import Tensor

Weights = tuple[float, float, float]  # Of R, G and B in luma.
Levels = tuple[float, float, float, float]  # Luma's span and black, and chroma's span and zero.
Primaries = tuple[float, ...]  # The chromaticities x and y of red, green, blue and white.

BLACK = 16 / 255
WHITE = 235 / 255
NEUTRAL = 128 / 255
VIDEO_RANGE = (WHITE - BLACK, BLACK, 224 / 255, NEUTRAL)
CODE_PEAKS = {torch.uint8: 255, torch.uint16: 255 * 256}
BT709 = (0.2126, 0.7152, 0.0722)
BT2020 = (0.2627, 0.6780, 0.0593)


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


def from_codes(planes: Tensor) -> Tensor:
    """A decoder's integers as float32, and any other tensor as it is.

    Deeper video than 8 bits comes as uint16 with its bits at the top, so that 65280 stands for 1.
    """
    return planes.float().div_(CODE_PEAKS[planes.dtype]) if planes.dtype in CODE_PEAKS else planes


def float_type(planes: Tensor) -> torch.dtype:
    """The type that `from_codes` gives."""
    return torch.float32 if planes.dtype in CODE_PEAKS else planes.dtype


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


def to_chroma(video: Tensor) -> Tensor:
    """Cb and Cr ``(..., 2, H, W)`` to go with `to_luma`. Those of one channel are neutral.

    Example:
        >>> (to_chroma(torch.tensor([0.0, 0.0, 1.0]).view(3, 1, 1)) * 255).round().flatten()
        tensor([240., 118.])
    """
    if video.shape[-3] == 1:
        return torch.full_like(video, NEUTRAL).repeat_interleave(2, dim=-3)
    red, green, blue = video.split(1, dim=-3)
    grey = BT709[0] * red + BT709[1] * green + BT709[2] * blue
    pairs = (blue, BT709[2]), (red, BT709[0])
    differences = [(plane - grey) / (2 - 2 * weight) for plane, weight in pairs]
    return torch.cat(differences, dim=-3) * VIDEO_RANGE[2] + NEUTRAL


def ycbcr_coding(weights: Weights, levels: Levels) -> np.ndarray:
    """The matrix that takes ``(R, G, B, 1)`` to ``(Y, Cb, Cr, 1)``."""
    span, black, chroma_span, zero = levels
    cb, cr = ((np.eye(3)[i] - weights) * chroma_span / (2 - 2 * weights[i]) for i in (2, 0))
    return np.array([[*np.multiply(weights, span), black], [*cb, zero], [*cr, zero], [0, 0, 0, 1]])


def mixed(planes: Tensor, weights: np.ndarray, offsets: np.ndarray | None = None) -> Tensor:
    """A channel for each row of weights over the channels of ``(..., C, H, W)``. No gradient."""
    result = planes.new_empty(*planes.shape[:-3], len(weights), *planes.shape[-2:])
    for index, (channel, row) in enumerate(zip(result.unbind(-3), weights, strict=True)):
        channel.fill_(0.0 if offsets is None else float(offsets[index]))
        for plane, weight in zip(planes.unbind(-3), row.tolist(), strict=True):
            if weight:
                channel.add_(plane, alpha=weight)
    return result


def srgb_encode(light: Tensor) -> Tensor:
    """From linear light to the sRGB signal, both from 0 to 1."""
    curve = 1.055 * light.clamp_min(0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(light <= 0.0031308, 12.92 * light, curve)


def srgb_decode(signal: Tensor) -> Tensor:
    """The inverse of `srgb_encode`."""
    curve = ((signal.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4
    return torch.where(signal <= 0.04045, signal / 12.92, curve)


def rgb_to_xyz(primaries: Primaries) -> np.ndarray:
    """The matrix from linear RGB to CIE XYZ, with white at a luminance of 1.

    Example:
        >>> rgb_to_xyz((0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.329))[1].round(4)
        array([0.2126, 0.7152, 0.0722])
    """
    x, y = np.reshape(primaries, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    return xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3])
