"""The camera's response to light, read from the grey scale, and undoing it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import map_coordinates
from torch import Tensor

from torchvqa.camera.fields import Field
from torchvqa.camera.registration import Pose
from torchvqa.ops.color import BLACK, WHITE, srgb_decode
from torchvqa.synth.chart import GREY_SCALE, PATCHES

_TEXTURE = slice(5, 16)  # The patches whose greys the texture spans.
_LEAST_RISE = 0.25  # In 8-bit levels, from one patch to the next.
_LEAST_LINES = 4  # Across a patch.
_STEPS = 16  # Entries of the inverse table for each 8-bit level.


class GreyScaleError(Exception):
    """Why a picture's grey scale gives no OECF."""


@dataclass(frozen=True)
class Oecf:
    """The opto-electronic conversion function.

    Attributes:
        levels: The video-range luma, in 8-bit levels, of reflectances 0, 0.05, ... 1. None stands
            for the sRGB curve.
    """

    levels: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.levels is not None and (len(self.levels) != PATCHES or not _rises(self.levels)):
            raise ValueError(f"an OECF needs {PATCHES} levels that rise through the middle greys")

    def linearise(self, levels: Tensor) -> Tensor:
        """From luma in 8-bit levels to reflectance, or under sRGB, to something in proportion."""
        codes = torch.arange(255 * _STEPS + 1) / _STEPS
        if self.levels is None:
            table = srgb_decode((codes / 255 - BLACK) / (WHITE - BLACK))
        else:
            table = torch.from_numpy(_inverse(np.array(self.levels), codes.numpy())).float()
        return table.take((levels.float() * _STEPS).round_().clamp_(0, len(table) - 1).long())


def _rises(levels: Sequence[float]) -> bool:
    return bool((np.diff(levels[_TEXTURE]) > _LEAST_RISE).all())


def _inverse(levels: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Smooth between the patches, and straight beyond the last ones that are not clipped."""
    flat = np.flatnonzero(np.diff(levels) <= _LEAST_RISE)
    first = flat[flat < _TEXTURE.start].max(initial=-1) + 1
    known = slice(first, flat[flat >= _TEXTURE.start].min(initial=PATCHES) + 1)
    x, y = levels[known], np.linspace(0, 1, PATCHES)[known]
    inside = codes.astype(float).clip(x[0], x[-1])
    slopes = np.diff(y) / np.diff(x)
    return PchipInterpolator(x, y)(inside) + (codes - inside) * np.where(
        codes < x[0], *slopes[[0, -1]]
    )


def measure_oecf(views: Sequence[tuple[Field, Pose]]) -> Oecf:
    """The mean of the middle of each patch, over the fields that show them all."""
    down = (np.arange(PATCHES)[:, None, None] + np.linspace(0.35, 0.65, 4)[:, None]) / PATCHES
    across = (GREY_SCALE.left + GREY_SCALE.right) / 2 + np.linspace(-0.035, 0.035, 32)
    readings = []
    for field, pose in views:
        origin, spacing = (
            np.array(pair)[:, None, None, None] for pair in (field.origin, field.spacing)
        )
        if np.linalg.norm(pose.axes[:, 0] / field.spacing) < _LEAST_LINES * PATCHES:
            raise GreyScaleError("the grey scale's patches are too small to read")
        places = (pose.project(down, across) - origin) / spacing - 0.5
        if places.min() >= 0 and (places.max((1, 2, 3)) <= np.array(field.values.shape) - 1).all():
            samples = map_coordinates(field.values.numpy(), places, float, order=1)
            readings.append(samples.mean((1, 2)))
    if not readings:
        raise GreyScaleError("the grey scale is not in the picture")
    levels = tuple(np.mean(readings, axis=0).tolist())
    if not _rises(levels):
        raise GreyScaleError("the grey scale is missing, or its middle greys are clipped")
    return Oecf(levels)
