"""Small colour pictures of frames, as a player would show them under a given set of colour tags."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch

from torchvqa.ops.color import NEUTRAL, Affine, rgb_to_ycbcr, ycbcr_to_rgb
from torchvqa.ops.facts import Curve
from torchvqa.ops.light import BETWEEN_PRIMARIES, to_light, tone_map
from torchvqa.video.pairing.thumbnails import cell_means
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.formats import PRIMARIES_TAGS, FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader

SIDE = 64

# By H.273's number: each SDR curve's name, and about the gamma that a display then applies.
_SDR_CURVES = {
    **dict.fromkeys((1, 6, 7, 11, 12, 14, 15), ("bt709", 2.4)),
    **{4: ("gamma 2.2", 2.2), 5: ("gamma 2.8", 2.8), 8: ("linear", 1.0), 13: ("srgb", 2.2)},
    **{9: ("log", 4.5), 10: ("log 316", 5.5), 17: ("smpte428", 2.6)},
}
_GAMMAS = dict(_SDR_CURVES.values())
_USUAL_PRIMARIES = ("bt709", "bt470bg", "smpte170m")
_USUAL_CURVES = ("bt709", "srgb", "gamma 2.2", "gamma 2.8")


class Labels(NamedTuple):
    """What a file's colour tags say, by name. RGB has no matrix."""

    primaries: str
    curve: str
    matrix: str | None
    range: str

    @classmethod
    def of(cls, own: FrameFormat, partner: FrameFormat, coding: Coding) -> Self:
        """A missing tag is taken to be the partner's, if that is one of the usual ones for SDR."""
        primaries, other_primaries = own.facts.primaries, PRIMARIES_TAGS.get(partner.primaries_tag)
        is_open = own.primaries_tag not in PRIMARIES_TAGS and not own.facts.is_hdr
        if is_open and other_primaries in _USUAL_PRIMARIES:
            primaries = other_primaries
        curve, other_curve = (
            each.facts.curve if each.facts.is_hdr else _SDR_CURVES.get(each.curve_tag, [""])[0]
            for each in (own, partner)
        )
        if (recoding := coding.rendering.recoding) and recoding.before == "linear":
            curve = "linear"
        # Pictures are nearly all sRGB, and are encoded as video without a change of curve.
        if not curve or (own.holds_rgb and curve in _USUAL_CURVES):
            curve = other_curve if other_curve in _USUAL_CURVES else curve or "bt709"
        if own.holds_rgb:
            return cls(primaries, curve, None, "full")
        matrix = own.facts.matrix if coding.facts.matrix == "bt2020" else coding.facts.matrix
        return cls(primaries, curve, matrix, own.facts.range)

    @property
    def is_hdr(self) -> bool:
        return self.curve in ("pq", "hlg")

    def differences(self, other: Self) -> dict[str, tuple[str | None, str | None]]:
        """By the kind of tag, these labels' and the other's, where they differ."""
        pairs = zip(self._fields, self, other, strict=True)
        return {key: (own, theirs) for key, own, theirs in pairs if own != theirs}

    def alternatives(self, other: Self) -> Iterator[Self]:
        """These labels, and then each mix of them with the other file's."""
        choices: list[list[Any]] = [
            list(dict.fromkeys(pair)) for pair in zip(self, other, strict=True)
        ]
        if self.matrix is None:
            choices[2:] = [None], ["full"]
        elif other.matrix is None:
            choices[2] = [*dict.fromkeys((self.matrix, "bt601", "bt709"))]
            choices[3] = [*dict.fromkeys((self.range, "limited", "full"))]
        return (type(self)(*mix) for mix in product(*choices))


class CodeThumbnails:
    """Gives a frame's Y, Cb and Cr, or its R, G and B, as coded, in ``(3, SIDE, SIDE)``."""

    def __init__(self, first: FrameFormat) -> None:
        self._turn = first.turn
        signals: tuple[Any, ...] = ("rgb",) if first.holds_rgb else ("luma", "chroma")
        self._readers = [PixelReader(first, signal, coded_luma=True) for signal in signals]

    def __call__(self, frame: Frame) -> np.ndarray:
        planes = [
            self._turn.apply(cell_means(plane, side=SIDE, rows_a_cell=4)) / reader.peak
            for reader in self._readers
            for plane in reader.planes(frame)
        ]
        return np.stack([planes[0], *planes[-2:]])


def shown(codes: np.ndarray, labels: Labels, display: Labels) -> np.ndarray:
    """Y, Cb and Cr in 8-bit levels, with chroma about 0, on a display for the ``display`` labels.

    HDR is tone-mapped, since its codes have so little chroma that a loss would pass for noise.
    """
    neutral = NEUTRAL if labels.range == "full" else None
    rgb = codes if labels.matrix is None else _mixed(codes, ycbcr_to_rgb(labels.matrix, neutral))
    primaries, curve = ("bt709", "bt709") if display.is_hdr or labels.is_hdr else display[:2]
    if labels.is_hdr:
        hdr = cast(Curve, labels.curve)
        light = to_light(torch.from_numpy(rgb), curve=hdr, primaries=labels.primaries)
        rgb = tone_map(light).numpy()
    elif labels[:2] != (primaries, curve):
        linear = np.sign(rgb) * np.abs(rgb) ** _GAMMAS[labels.curve]
        linear = _mixed(linear, BETWEEN_PRIMARIES[labels.primaries, primaries])
        rgb = linear.clip(0, 1) ** (1 / _GAMMAS[curve])
    return 255 * _mixed(rgb, [(*row[:3], 0) for row in rgb_to_ycbcr(display.matrix or "bt709")])


def _mixed(planes: np.ndarray, rows: Affine) -> np.ndarray:
    """`ops.color.mixed`, in NumPy, which is quicker on pictures this small."""
    matrix = np.array(rows)
    return np.einsum("ij,jhw->ihw", matrix[:, :3], planes) + matrix[:, 3, None, None]
