"""Laying the known chart over a picture of it."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, map_coordinates
from torch import Tensor

from torchvqa.camera.fields import Box, Field
from torchvqa.ops.filters.resampling import block_means
from torchvqa.synth.chart import Area
from torchvqa.synth.leaves import dead_leaves, leaves_window

_LEVELS = (24, 48, 96)  # Samples across the texture.
_TILTS = np.radians([-9, -4.5, 0, 4.5, 9])
_LEAST_MATCH = 0.5
_INSET = 0.08  # Blur mixes the margin into this much of the texture.


@dataclass(frozen=True)
class Pose:
    """A homography from the chart's ``(down, across)``, about its centre, to the picture's."""

    matrix: np.ndarray

    def project(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """From the chart's own units, 0 to 1 over the texture, to ``(2, ...)`` positions."""
        points = np.stack(np.broadcast_arrays(down - 0.5, across - 0.5, 1.0))
        projected = np.tensordot(self.matrix, points, 1)
        return projected[:2] / projected[2]

    def moved(self, down: float, across: float) -> "Pose":
        return Pose(np.array([[1, 0, down], [0, 1, across], [0, 0, 1]]) @ self.matrix)

    @property
    def axes(self) -> np.ndarray:
        """The chart's two unit vectors at its centre, as columns."""
        m = self.matrix / self.matrix[2, 2]
        return m[:2, :2] - np.outer(m[:2, 2], m[2, :2])

    @property
    def box(self) -> Box:
        """The texture, as if it were not tilted."""
        height, width = np.linalg.norm(self.axes, axis=1).tolist()
        return Box(0, 0, height, width).at(tuple(self.matrix[:2, 2] / self.matrix[2, 2]))

    def inner_box(self, area: Area) -> Box:
        """The largest upright box in a part of the sheet."""
        corners = self.project(
            np.array([[area.top], [area.bottom]]), np.array([area.left, area.right])
        )
        (top, bottom), (left, right) = np.sort(corners.reshape(2, 4))[:, 1:3].tolist()
        return Box(top, left, bottom - top, right - left)

    def upright(self, texture: Tensor) -> Tensor:
        """Turn or mirror a picture of the texture to the nearest way that it lies here."""
        axes = self.axes
        if abs(axes[0, 1]) > abs(axes[0, 0]):
            texture, axes = texture.T, axes[:, ::-1]
        return texture.flip([axis for axis in (0, 1) if axes[axis, axis] < 0])


def ideal_region(region: Field, texture: Box, pose: Pose | None, seed: int) -> Tensor:
    """The chart as a perfect camera would sample it in a region of a texture's box.

    A field's lines are as thin as a frame's, and there are half as many.
    """
    steps = [round(step / min(region.spacing)) for step in region.spacing]
    pitch = [distance / step for distance, step in zip(region.spacing, steps, strict=True)]
    sides = texture[2:] if pose else (texture.side, texture.side)
    shape = [length * step for length, step in zip(region.values.shape, steps, strict=True)]
    shares = [distance / side for distance, side in zip(pitch, sides, strict=True)]
    if pose and pose.upright(torch.empty(1, 2)).shape != (1, 2):
        shape, shares = shape[::-1], shares[::-1]
    top, left = (0.5 - count * share / 2 for count, share in zip(shape, shares, strict=True))
    ideal = leaves_window(
        (top, left), (shares[0], shares[1]), (shape[0], shape[1]), seed=seed, side=texture.side
    )
    return (pose.upright(ideal) if pose else ideal)[:: steps[0], :: steps[1]]


def register(field: Field, box: Box, seed: int) -> Pose | None:
    """How the chart of this seed lies near a box, or None if that is not what the box holds."""
    area = field.crop(box.scaled(1.3))
    levels = [_Level(area, box, samples, seed) for samples in _LEVELS]
    starts = sorted(_starts(box), key=levels[0].match, reverse=True)[:3]
    pose = max(map(levels[0].refine, starts), key=levels[0].match)
    for level in levels[1:]:
        pose = level.refine(pose)
    return pose if levels[1].match(pose) >= _LEAST_MATCH else None


def _starts(box: Box) -> list[Pose]:
    """Every quarter turn and mirroring, at several tilts."""
    poses = []
    for angle, mirror in product((np.arange(4)[:, None] * np.pi / 2 + _TILTS).flat, (1, -1)):
        cos, sin = np.cos(angle), np.sin(angle)
        turn = np.array([[cos, -sin * mirror, 0], [sin, cos * mirror, 0], [0, 0, 1]])
        poses.append(Pose(np.diag([box.height, box.width, 1]) @ turn).moved(*box.centre))
    return poses


class _Level:
    """The picture and the chart in one band of frequencies."""

    def __init__(self, area: Field, box: Box, samples: int, seed: int) -> None:
        self._field = area.resampled(box.side / samples)
        self._picture = self._field.values.double().numpy()
        pool = _LEVELS[-1] // samples
        centres = (np.arange(samples) + 0.5) / samples
        self._inner = slice(round(_INSET * samples), samples - round(_INSET * samples))
        self._grid = np.meshgrid(centres[self._inner], centres[self._inner], indexing="ij")
        self._chart = _band(
            block_means(_thumbnail(seed), pool, pool).numpy()[self._inner, self._inner]
        )
        # How each of a homography's eight terms changes the chart, beside a change of gain.
        y, x = (axis - 0.5 for axis in self._grid)
        dy, dx = np.gradient(self._chart, 1 / samples)
        radial = -(dy * y + dx * x)
        terms = [dy * y, dy * x, dy, dx * y, dx * x, dx, radial * y, radial * x, self._chart]
        self._solver = np.linalg.pinv(np.stack(terms).reshape(9, -1).T)

    def _seen(self, pose: Pose) -> np.ndarray:
        origin, step = np.array(self._field.origin)[:, None, None], self._field.spacing[0]
        places = (pose.project(*self._grid) - origin) / step - 0.5
        return _band(map_coordinates(self._picture, places, order=1, mode="nearest"))

    def match(self, pose: Pose) -> float:
        return float((self._seen(pose) * self._chart).sum())

    def refine(self, pose: Pose) -> Pose:
        """Gauss-Newton steps, inverse compositional."""
        for _ in range(10):
            *change, gain = self._solver @ self._seen(pose).ravel()
            step = np.append(change, 0).reshape(3, 3) / max(gain, 0.3)
            if np.abs(step).max() > 0.5:
                break
            pose = Pose(pose.matrix @ np.linalg.inv(np.eye(3) + step))
            if np.abs(step).max() < 3e-4:
                break
        return pose


@lru_cache(maxsize=2)
def _thumbnail(seed: int) -> Tensor:
    return dead_leaves(_LEVELS[-1], seed=seed)


def _band(picture: np.ndarray) -> np.ndarray:
    band = gaussian_filter(picture, 0.8) - gaussian_filter(picture, 3.0)
    return band / (np.linalg.norm(band) + 1e-12)
