"""Small colour pictures of frames, as a player would show them under a given set of colour tags."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

import av
import numpy as np
import torch

from torchvqa.ops.color import BT709, VIDEO_RANGE, rgb_to_xyz, ycbcr_coding
from torchvqa.ops.light import Curve, to_light, tone_mapped
from torchvqa.video.pairing.thumbnails import cell_means
from torchvqa.video.reading import tags
from torchvqa.video.reading.orientation import Orientation
from torchvqa.video.reading.pixels import PixelReader, chroma_size
from torchvqa.video.reading.rendering import Rendering

SIDE = 64

_ENCODING = ycbcr_coding(BT709, (*VIDEO_RANGE[:3], 0))[:3]
_FULL_RANGE = (1.0, 0.0, 1.0, 128 / 255)
# By H.273's number: each SDR curve's name, and about the gamma that a display then applies.
_SDR_CURVES = {
    **dict.fromkeys((1, 6, 7, 11, 12, 14, 15), ("BT.709", 2.4)),
    **{4: ("gamma 2.2", 2.2), 5: ("gamma 2.8", 2.8), 8: ("linear", 1.0), 13: ("sRGB", 2.2)},
    **{9: ("log", 4.5), 10: ("log 316", 5.5), 17: ("SMPTE 428", 2.6)},
}
_HDR_CURVES: dict[str, Curve] = {"PQ": "PQ", "HLG": "HLG"}
_GAMMAS = dict(_SDR_CURVES.values())
_PRIMARIES = dict(tags.PRIMARIES.values())
_WEIGHTS = {name: tags.WEIGHTS[tag] for tag, name in tags.MATRIX_NAMES.items()}
_USUAL_PRIMARIES = ("BT.709", "BT.470 BG", "SMPTE 170M")
_USUAL_CURVES = ("BT.709", "sRGB", "gamma 2.2", "gamma 2.8")


class Labels(NamedTuple):
    """What a file's colour tags say, by name. RGB has no matrix."""

    primaries: str
    curve: str
    matrix: str | None
    range: str

    @classmethod
    def of(cls, frame: av.VideoFrame, partner: av.VideoFrame, rendering: Rendering) -> Self:
        """A missing tag is taken to be the partner's, if that is one of the usual ones for SDR."""
        primaries, other_primaries = (
            tags.PRIMARIES.get(each.color_primaries, [""])[0] for each in (frame, partner)
        )
        curve, other_curve = (
            tags.hdr_curve(each) or _SDR_CURVES.get(each.color_trc, [""])[0]
            for each in (frame, partner)
        )
        if not primaries:
            primaries = other_primaries if other_primaries in _USUAL_PRIMARIES else "BT.709"
            primaries = "BT.2020" if tags.hdr_curve(frame) else primaries
        curve = curve or (other_curve if other_curve in _USUAL_CURVES else "BT.709")
        if tags.is_rgb(frame) or tags.is_float(frame):
            # Pictures are nearly all sRGB, and are encoded as video without a change of curve.
            curve = other_curve if {curve, other_curve} <= set(_USUAL_CURVES) else curve
            return cls(primaries, curve, None, "full")
        matrix = tags.stated_matrix(frame) or rendering.matrix or tags.matrix_of(frame)
        if not tags.stated_matrix(frame) and matrix == tags.MATRIX_TAGS["bt2020"]:
            matrix = tags.matrix_of(frame)
        span = "full" if tags.is_full_range(frame) else "limited"
        return cls(primaries, curve, tags.MATRIX_NAMES[matrix], span)

    @property
    def is_hdr(self) -> bool:
        return self.curve in _HDR_CURVES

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
            choices[2] = [*dict.fromkeys((self.matrix, "BT.601", "BT.709"))]
            choices[3] = [*dict.fromkeys((self.range, "limited", "full"))]
        return (type(self)(*mix) for mix in product(*choices))


class CodeThumbnails:
    """Gives a frame's Y, Cb and Cr, or its R, G and B, as coded, in ``(3, SIDE, SIDE)``."""

    def __init__(self, first: av.VideoFrame) -> None:
        self._turn = Orientation.of(first)
        if tags.is_rgb(first) or tags.is_float(first):
            self._readers = [PixelReader(first, rgb=True)]
        else:
            forms = None, chroma_size(first)
            self._readers = [PixelReader(first, chroma=form, coded_luma=True) for form in forms]

    def __call__(self, frame: av.VideoFrame) -> np.ndarray:
        planes = []
        for reader in self._readers:
            for plane in reader.planes(frame):
                wide = np.float32 if plane.dtype.kind == "f" else np.uint32
                cells = cell_means(plane, wide, side=SIDE, rows_a_cell=4)
                planes.append(self._turn.apply(cells) / reader.peak)
        return np.stack([planes[0], *planes[-2:]])


def shown(codes: np.ndarray, labels: Labels, display: Labels) -> np.ndarray:
    """Y, Cb and Cr in 8-bit levels, with chroma about 0, on a display for the ``display`` labels.

    HDR is tone-mapped, since its codes have so little chroma that a loss would pass for noise.
    """
    rgb = _affine(_decoding(labels.matrix, labels.range), codes)
    is_hdr = labels.is_hdr or display.is_hdr
    if is_hdr or labels[:2] != display[:2]:
        if curve := _HDR_CURVES.get(labels.curve):
            light = to_light(torch.from_numpy(rgb), curve, wide=True).numpy()
            light = _affine(_between(labels.primaries, "BT.2020"), light)
            rgb = tone_mapped(torch.from_numpy(light)).numpy()
        else:
            target = "BT.709" if is_hdr else display.primaries
            light = np.sign(rgb) * np.abs(rgb) ** _GAMMAS[labels.curve]
            light = _affine(_between(labels.primaries, target), light)
            rgb = light.clip(0, 1) ** (1 / _GAMMAS["BT.709" if is_hdr else display.curve])
    return 255 * _affine(_ENCODING, rgb)


@cache
def _decoding(matrix: str | None, span: str) -> np.ndarray:
    if matrix is None:
        return np.eye(3, 4)
    levels = _FULL_RANGE if span == "full" else VIDEO_RANGE
    return np.linalg.inv(ycbcr_coding(_WEIGHTS[matrix], levels))[:3]


@cache
def _between(source: str, target: str) -> np.ndarray:
    to_target = np.linalg.solve(rgb_to_xyz(_PRIMARIES[target]), rgb_to_xyz(_PRIMARIES[source]))
    return np.pad(to_target, ((0, 0), (0, 1)))


def _affine(rows: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jhw->ihw", rows[:, :3], planes) + rows[:, 3, None, None]
