"""Turning a file's samples into another signal: another matrix, or light in a common encoding."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import av
import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.color import VIDEO_RANGE, mixed, ycbcr_coding
from torchvqa.ops.light import luminance, pu21, to_light, tone_mapped
from torchvqa.video.reading import tags

Form = Literal["luma", "rgb", "chroma"]
Light = Literal["pu21", "tonemap"]
Finish = Callable[[Tensor], Tensor]

_ROWS = {"luma": slice(0, 1), "chroma": slice(1, 3), "rgb": slice(0, 3)}


class Rendering(NamedTuple):
    """How a file's samples are understood, and what is made of them. The default is as coded.

    Attributes:
        matrix: Read YUV by this matrix, in place of its own.
        to_matrix: Give the luma and chroma of this one.
        light: Convert to light, and encode that in this way.
        clips: Cut floats off at 0 and 1.
    """

    matrix: int | None = None
    to_matrix: int | None = None
    light: Light | None = None
    clips: bool = False

    def changes_matrix(self, first: av.VideoFrame) -> bool:
        own = (not tags.is_rgb(first) and self.matrix) or tags.matrix_of(first)
        return self.to_matrix not in (None, own) and not tags.is_grey(first)


def light_asked_for(first: av.VideoFrame, hdr: str) -> Light | None:
    """By `Reading.hdr`. SDR is encoded with PU21 too, but needs no tone map."""
    if hdr == "pu21":
        return "pu21"
    return "tonemap" if hdr == "tonemap" and tags.curve_of(first) != "SDR" else None


def finisher(
    first: av.VideoFrame, rendering: Rendering, form: Form, *, peak: float, full_range: bool
) -> Finish:
    """From R, G and B or Y, Cb and Cr, as codes over ``peak``, to this form of the signal.

    Chroma does not depend on luma, so for it the planes may also be just Cb and Cr.

    Args:
        full_range: Give luma and chroma that span 0 to 1, rather than video range.
    """
    matrix = rendering.matrix or tags.matrix_of(first)
    to_matrix = tags.MATRIX_TAGS["bt709"] if rendering.light else rendering.to_matrix or matrix
    full = (1.0, 0.0, 1.0, (peak + 1) / 2 / peak if peak > 1 else 0.5)
    decode = encode = np.eye(4)
    if not tags.is_rgb(first) and not tags.is_float(first):
        levels = full if tags.is_full_range(first) else VIDEO_RANGE
        decode = np.linalg.inv(ycbcr_coding(tags.WEIGHTS[matrix], levels))
    if form != "rgb":
        encode = ycbcr_coding(tags.WEIGHTS[to_matrix], full if full_range else VIDEO_RANGE)
    if rendering.light is None:
        is_bounded = form == "rgb" and not tags.is_float(first)
        return partial(_affine, (encode @ decode)[_ROWS[form]], bounded=is_bounded)
    shown = partial(to_light, curve=tags.curve_of(first), wide=tags.has_wide_primaries(first))

    def through_light(planes: Tensor) -> Tensor:
        light = shown(_affine(decode[:3], planes))
        if rendering.light == "tonemap":
            signal = tone_mapped(light)
        else:
            signal = pu21(luminance(light)).expand_as(light) if form == "luma" else pu21(light)
        return _affine(encode[_ROWS[form]], signal)

    # A frame at a time, since each step makes a copy.
    return lambda planes: torch.cat([through_light(frame) for frame in planes.split(1)])


def _affine(rows: np.ndarray, planes: Tensor, *, bounded: bool = False) -> Tensor:
    weights, offsets = rows[:, 3 - planes.shape[1] : 3].round(12), rows[:, 3].round(12)
    if not (np.array_equal(weights, np.eye(planes.shape[1])) and not offsets.any()):
        planes = mixed(planes, weights, offsets)
    return planes.clamp_(0, 1) if bounded else planes
