"""Following the texture from field to field, and its speed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from scipy.signal import fftconvolve

from torchvqa.camera.fields import Box, Field, Pair

REGION = 0.8  # The share of the texture's side that is followed and measured.

_COARSE, _FINE = 48, 120  # Samples across the texture.
_LEAST_MATCH = 0.5
_LEAST_FIT = 0.7  # The correlation at which a predicted place needs no search.
_LAG = 0.2  # Seconds over which a velocity is taken.


class Tracker:
    """Finds again, to a small part of a pixel, what one field shows in a box."""

    def __init__(self, field: Field, box: Box) -> None:
        self._recent: list[Pair] = []
        self._learn(field, box)

    def locate(self, field: Field) -> Box | None:
        """Where the box is in the next field, or None if it is not wholly there."""
        centre = None
        if self._recent:
            onward = _add(self._recent[-1], _add(self._recent[-1], self._recent[0], -1))
            centre = self._exactly(field, onward, _LEAST_FIT)
        if centre is None and (guess := self._roughly(field)):
            centre = self._exactly(field, guess, 0)
        self._recent = [*self._recent[-1:], centre] if centre else []
        if centre is None:
            return None
        box = self._box.at(centre)
        if not box.inside(field.size, slack=0.02 * box.side):
            return None
        # A lens shows the chart in another shape elsewhere in the frame.
        if math.dist(centre, self._box.centre) > max(field.size) / 12:
            self._learn(field, box)
        return box

    def _learn(self, field: Field, box: Box) -> None:
        patch = field.crop(box.scaled(REGION))
        self._box, self._patch = box, patch.box
        self._offset = _add(box.centre, patch.box.centre, -1)
        self._coarse = _detail(patch.pooled(box.side / _COARSE))
        fine = patch.pooled(box.side / _FINE)
        template = _centred(fine)
        self._terms = np.stack([template, *np.gradient(template, *fine.spacing)]).reshape(3, -1)
        # Least squares for a gain and a shift each way.
        self._solver = np.linalg.pinv(np.einsum("ik,jk", self._terms, self._terms).astype(float))

    def _exactly(self, field: Field, centre: Pair, least_fit: float) -> Pair | None:
        for _ in range(5):
            place = self._patch.at(_add(centre, self._offset, -1))
            if not place.inside(field.size, slack=1):
                return None
            patch = field.crop(place)
            seen = _centred(patch.pooled(self._box.side / _FINE)).ravel()
            products = np.einsum("ik,k", self._terms, seen)
            gain, down, across = terms = self._solver @ products
            if not gain > 0.1:
                return None
            moved = (float(-down / gain), float(-across / gain))
            centre = _add(_add(patch.box.centre, self._offset), moved)
            if all(abs(shift) < step for shift, step in zip(moved, field.spacing, strict=True)):
                return centre if terms @ products >= least_fit**2 * np.square(seen).sum() else None
        return None

    def _roughly(self, field: Field) -> Pair | None:
        """The best normalised correlation over the whole field."""
        small = field.pooled(self._box.side / _COARSE)
        picture, template = _detail(small), self._coarse
        products = fftconvolve(picture, template[::-1, ::-1], mode="valid")
        local = fftconvolve(np.square(picture), np.ones_like(template), mode="valid").clip(0)
        energy = np.square(template).sum() + 1e-6
        match = products / np.sqrt((local + energy / 100) * energy)
        if not match.max() >= _LEAST_MATCH:
            return None
        top, left = divmod(int(match.argmax()), match.shape[1])
        corner = _add(small.origin, (top * small.spacing[0], left * small.spacing[1]))
        return _add(Box(*corner, *self._patch[2:]).centre, self._offset)


def _add(first: Pair, second: Pair, sign: float = 1) -> Pair:
    return first[0] + sign * second[0], first[1] + sign * second[1]


def _centred(field: Field) -> np.ndarray:
    smooth = gaussian_filter(field.values.numpy(), 1.0, radius=2)[2:-2, 2:-2]
    return smooth - smooth.mean()


def _detail(field: Field) -> np.ndarray:
    """Without the shading and the largest discs, which would match in too many places."""
    return uniform_filter(field.values.numpy(), 3) - uniform_filter(field.values.numpy(), 9)


class Position(NamedTuple):
    time: float
    parity: int
    row: float
    column: float


class Motion(NamedTuple):
    """In pixels a second. ``unsteadiness`` is the spread of the speed between its quartiles."""

    speed: float
    velocity: Pair
    unsteadiness: float


def measure_motion(positions: list[Position]) -> Motion | None:
    """The median speed over steps of a fifth of a second. None without two frames to compare.

    Only fields of one parity are compared, so which of the two came first does not matter.
    """
    steps = []
    for parity in (0, 1):
        track = np.array([p for p in positions if p.parity == parity]).reshape(-1, 4)
        if len(track) > 1 and (period := np.median(np.diff(track[:, 0]))) > 0:
            lag = max(1, min(round(_LAG / period), len(track) * 2 // 3))
            change = track[lag:] - track[:-lag]
            # A longer step spans a time when the chart was out of sight.
            direct = change[:, 0] <= 1.6 * max(lag * period, change[:, 0].min())
            steps.append(change[direct & (change[:, 0] > 0)])
    if not steps or not len(change := np.concatenate(steps)):
        return None
    velocities = change[:, 2:] / change[:, :1]
    speeds = np.hypot(*velocities.T)
    low, speed, high = np.quantile(speeds, (0.25, 0.5, 0.75))
    down, across = velocities[np.abs(speeds - speed).argmin()]
    return Motion(float(speed), (float(down), float(across)), float(high - low))
