"""What has to be read off the picture when the chart, or its grey scale, is not known."""

import math

import numpy as np
import torch
from torch import Tensor

from torchvqa.camera.fields import Box, Field, Pair
from torchvqa.ops.transforms.power_spectrum import frequencies, power_spectrum
from torchvqa.runtime.precision import matmul

# In cycles across the region. Another maker's chart may lack the largest discs.
_OWN_BAND, _OTHER_BAND = (4, 10), (14, 35)
_HIGHEST = 0.05  # In cycles a pixel: coarse enough for a camera to keep.
_LONGEST_EXPOSURE = 1 / 50
_PATCH = 0.1  # A flat patch's side, as a share of the texture's.
_LEVEL_GAP = 30  # How far from the texture's mean a flat patch may lie, in 8-bit levels.


def relative_contrast(
    regions: Tensor, ideal: Tensor, spacing: Pair, velocity: Pair, *, is_stand_in: bool
) -> float:
    """The gain on ``(H, W)`` that gives it the coarse power of the ``(T, H, W)`` regions."""
    shape = (ideal.shape[0], ideal.shape[1])
    down, across = frequencies(shape, spacing, ideal.device)
    extent = min(length * step for length, step in zip(shape, spacing, strict=True))
    cycles = torch.hypot(down, across) * extent
    low, high = _OTHER_BAND if is_stand_in else _OWN_BAND
    shrink = min(1, max(_HIGHEST * extent, _OWN_BAND[1]) / high)
    band = (cycles >= low * shrink) & (cycles <= high * shrink)
    # Motion spares only what does not change along it. The factor evens out the power law.
    smear = (down * velocity[0] + across * velocity[1]).abs()[band] * _LONGEST_EXPOSURE
    weights = torch.softmax(-((smear / 0.25).square()), 0) * cycles[band].square()
    seen, known = (
        matmul(power_spectrum(planes)[..., band], weights) for planes in (regions, ideal)
    )
    return math.sqrt(seen.mean() / known)


def find_flat_patch(field: Field, texture: Box) -> Box | None:
    """The evenest place near the texture that is about as bright: noise varies with brightness."""
    level = float(field.crop(texture.scaled(0.8)).values.float().mean())
    side = max(_PATCH * texture.side, 8 * max(field.spacing))
    around = field.crop(texture.scaled(2.2)).resampled(side / 8)
    windows = around.values.unfold(0, 8, 1).unfold(1, 8, 1).numpy()
    gaps, spreads = np.abs(windows.mean((2, 3)) - level), windows.std((2, 3))
    cost = np.where(gaps <= _LEVEL_GAP, np.log(spreads + 0.2) + gaps / _LEVEL_GAP, np.inf)
    rows, columns = (
        np.abs(start + (np.arange(count) + 4) * side / 8 - centre) < (length + side) / 2
        for start, count, centre, length in zip(
            around.origin, cost.shape, texture.centre, texture[2:], strict=True
        )
    )
    cost[np.ix_(rows, columns)] = np.inf
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    contrast = float(field.crop(texture.scaled(0.8)).resampled(side / 8).values.std())
    if np.isinf(cost[row, column]) or spreads[row, column] > contrast / 4:
        return None
    return Box(
        around.origin[0] + int(row) * side / 8,
        around.origin[1] + int(column) * side / 8,
        side,
        side,
    )
