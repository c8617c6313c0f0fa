"""Telling another maker's dead leaves from a natural texture that has a like spectrum."""

import numpy as np
from scipy import ndimage, signal

from torchvqa.camera.fields import Box, Field
from torchvqa.ops.color import BLACK

_SAMPLES = 128
_RADII = range(4, 17)  # Of the discs that are sought, in samples.
_DISCS = 3
_HARMONICS = (1, 2, 3)  # More make the match more particular about an edge's direction.


def is_made_of_discs(frame: Field, box: Box) -> bool:
    """Whether a box shows discs. The more contrast it has, the rounder they must be.

    A chart is printed in middle greys, and the blur that spoils its discs lowers its contrast too.
    Photographs of grass, sand, leaves and buildings had a `_roundness` of up to 2.2, but those
    above 1.9 had several times a chart's contrast. Charts had 2.1 or more, or 1.8 when smeared.
    """
    # In a large picture of a fine chart, only a closer look resolves any discs.
    views = [box.scaled(0.8), box.scaled(0.25)][: 1 + (min(box[2:]) / 4 >= _SAMPLES)]
    for view in views:
        levels = frame.crop(view).resampled(min(view[2:]) / _SAMPLES).values.double().numpy()
        contrast = levels.std() / max(levels.mean() - 255 * BLACK, 1)
        if _roundness(levels) >= 1.75 + 1.4 * min(contrast, 0.4):
            return True
    return False


def _roundness(levels: np.ndarray) -> float:
    """How well the edges run along a circle, for the few circles where they do so best."""
    down, across = (ndimage.gaussian_filter(levels, 0.8, order=order) for order in ((1, 0), (0, 1)))
    power, angles = down**2 + across**2, np.arctan2(down, across)
    weights = power / (power + np.median(power) / 10 + 1e-9)
    # Each angle is doubled, so that a light disc and a dark one count alike.
    edges = [weights * np.exp(2j * harmonic * angles) for harmonic in _HARMONICS]
    matches = []
    for radius in _RADII:
        y, x = np.mgrid[-radius - 1 : radius + 2, -radius - 1 : radius + 2]
        ring = (1 - abs(np.hypot(y, x) - radius)).clip(min=0)
        along = sum(
            signal.fftconvolve(field, ring * np.exp(-2j * harmonic * np.arctan2(y, x)), "same").real
            for harmonic, field in zip(_HARMONICS, edges, strict=True)
        )
        # With this factor, chance gives every radius about the same.
        matches.append(along / ring.sum() * (radius / len(_HARMONICS)) ** 0.5)
    best = np.max(matches, axis=0)
    return float(np.sort(best[best == ndimage.maximum_filter(best, 7)])[-_DISCS:].mean())
