"""Sample ranges, the matrices between RGB and YCbCr, sets of primaries, and the sRGB curve."""

from collections.abc import Sequence

import torch
from torch import Tensor

Affine = Sequence[
    Sequence[float]
]  # A row for each result: a weight for each channel, and an offset.

BLACK = 16 / 255
WHITE = 235 / 255
NEUTRAL = 128 / 255
CHROMA_SPAN = 224 / 255
CODE_PEAKS = {torch.uint8: 255, torch.uint16: 255 * 256}
BT709 = (0.2126, 0.7152, 0.0722)

# The weights of R, G and B in luma.
MATRICES = {
    "bt601": (0.299, 0.587, 0.114),
    "bt709": BT709,
    "bt2020": (0.2627, 0.6780, 0.0593),
    "fcc": (0.30, 0.59, 0.11),
    "smpte240m": (0.212, 0.701, 0.087),
}
_D65, _ILLUMINANT_C = (0.3127, 0.3290), (0.310, 0.316)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
# The chromaticities x and y of red, green, blue and white, from H.273.
PRIMARIES = {
    "bt709": (0.640, 0.330, 0.300, 0.600, 0.150, 0.060, *_D65),
    "bt2020": (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    "p3": (*_P3, *_D65),
    "dci_p3": (*_P3, 0.314, 0.351),
    "bt470m": (0.670, 0.330, 0.210, 0.710, 0.140, 0.080, *_ILLUMINANT_C),
    "bt470bg": (0.640, 0.330, 0.290, 0.600, 0.150, 0.060, *_D65),
    "smpte170m": (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65),
    "film": (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_ILLUMINANT_C),
    "xyz": (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3),
    "ebu3213": (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}


def to_float(video: Tensor) -> Tensor:
    """Give ``uint8``, ``uint16`` or floats as float32 in 0 to 1. Float64 stays float64.

    Example:
        >>> to_float(torch.tensor([0, 51, 255], dtype=torch.uint8))
        tensor([0.0000, 0.2000, 1.0000])
    """
    if video.dtype in CODE_PEAKS:
        return video.float().div_(torch.iinfo(video.dtype).max)
    if not video.is_floating_point():
        raise TypeError(
            "a video must be uint8 (0 to 255), uint16 (0 to 65535) or floating point (0 to 1), "
            f"got {video.dtype}"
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

    A range that goes beyond 255, such as that of 10 bits, holds for ``uint16`` too.

    Example:
        >>> to_unit_range(torch.tensor([-1.0, 0.0, 1.0]), (-1, 1))
        tensor([0.0000, 0.5000, 1.0000])
    """
    if data_range is not None and video.dtype == torch.uint16 and data_range[1] > 255:
        video = video.float()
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
    return mixed(video, rgb_to_ycbcr("bt709")[1:])


def rgb_to_ycbcr(matrix: str, neutral: float | None = None) -> Affine:
    """For limited range, or for full range whose chroma is ``neutral`` where there is no colour."""
    (kr, kg, kb), (span, black, swing, zero) = MATRICES[matrix], _levels(neutral)
    blue, red = swing / (2 - 2 * kb), swing / (2 - 2 * kr)
    return (
        (kr * span, kg * span, kb * span, black),
        (-kr * blue, -kg * blue, (1 - kb) * blue, zero),
        ((1 - kr) * red, -kg * red, -kb * red, zero),
    )


def ycbcr_to_rgb(matrix: str, neutral: float | None = None) -> Affine:
    """The inverse of `rgb_to_ycbcr`."""
    (kr, kg, kb), (span, black, swing, zero) = MATRICES[matrix], _levels(neutral)
    blue, red = (2 - 2 * kb) / swing, (2 - 2 * kr) / swing
    chroma = (0, red), (-blue * kb / kg, -red * kr / kg), (blue, 0)
    return [(1 / span, cb, cr, -black / span - (cb + cr) * zero) for cb, cr in chroma]


def _levels(neutral: float | None) -> tuple[float, float, float, float]:
    return (WHITE - BLACK, BLACK, CHROMA_SPAN, NEUTRAL) if neutral is None else (1, 0, 1, neutral)


def composed(second: Affine, first: Affine) -> Affine:
    """One map of three channels that does both."""
    return [
        [sum(row[k] * first[k][i] for k in range(3)) + row[3] * (i == 3) for i in range(4)]
        for row in second
    ]


def mixed(planes: Tensor, rows: Affine) -> Tensor:
    """A channel for each row, from the channels of ``(..., C, H, W)``."""
    result = planes.new_empty(*planes.shape[:-3], len(rows), *planes.shape[-2:])
    for index, (*weights, offset) in enumerate(rows):
        channel = result.select(-3, index).fill_(offset)
        for source, weight in enumerate(weights):
            if abs(weight) > 1e-12:
                channel.add_(planes.select(-3, source), alpha=weight)
    return result


def srgb_encode(light: Tensor) -> Tensor:
    """From linear light to the sRGB signal, both from 0 to 1."""
    curve = 1.055 * light.clamp_min(0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(light <= 0.0031308, 12.92 * light, curve)


def srgb_decode(signal: Tensor) -> Tensor:
    """The inverse of `srgb_encode`."""
    curve = ((signal.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4
    return torch.where(signal <= 0.04045, signal / 12.92, curve)
