"""Finding a square of dead leaves, whoever printed it and whatever is behind it.

Such a square changes in every direction all over, and is set in a margin that does not. Edges,
rails and stripes change in one direction only, and noise averages away at this scale.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.camera.fields import Box, Field
from torchvqa.camera.likeness import is_made_of_discs
from torchvqa.camera.registration import register
from torchvqa.ops.filters.resampling import block_means
from torchvqa.ops.filters.separable import correlate
from torchvqa.ops.transforms.power_spectrum import radial_spectrum

_SIDES = (20, 22, 24, 26, 28, 31, 34, 37)  # An octave of sides, in cells of 2×2 samples.
_QUIET = 0.15  # In 8-bit levels. Less change than this is none.
# Of the square's least busy ninth, over its busiest margin.
_LEAST_CONTRAST, _SURE_CONTRAST = math.log(1.6), math.log(2.5)
_SLOPES = (-4.5, -1.0)  # Of the spectrum: about -1.9 for the chart, and steeper under blur.
_CANDIDATES = 3


def find_square(frame: Field, least: float, most: float = math.inf, *, seed: int = 0) -> Box | None:
    """The clearest texture square with a side in this range, if there is one.

    A doubtful one counts only if it is the chart of this seed.
    """
    if min(frame.size) < least:
        return None
    found: list[tuple[float, Box]] = []
    picture = frame.pooled(least / _SIDES[0] / 2).resampled(least / _SIDES[0] / 2)
    while min(picture.values.shape) > 2 * _SIDES[0] + 8 and picture.spacing[0] * 40 < most:
        found += _best_squares(picture)
        picture = picture.pooled(2 * picture.spacing[0])
    for contrast, rough in sorted(found, reverse=True)[:_CANDIDATES]:
        box = _fit_edges(frame, rough, 64) if contrast >= _LEAST_CONTRAST else None
        if box is None or not _looks_like_leaves(frame, box):
            continue
        box = _fit_edges(frame, box, 160) or box  # Blur can leave nothing at the finer scale.
        is_clear = contrast >= _SURE_CONTRAST and min(box[2:]) > 0.88 * box.side
        if is_clear and is_made_of_discs(frame, box):
            return box
        if pose := register(frame, box, seed):
            return pose.box
    return None


def has_texture(frame: Field, box: Box) -> bool:
    """Whether a box changes in every direction, as far as the search would ask of it."""
    busy = _busyness(frame.crop(box).resampled(min(box[2:]) / 48).values)
    return float(busy.median()) > math.log(2 * _QUIET)


def _busyness(levels: Tensor) -> Tensor:
    """The logarithm of the slope in the direction where it is least, around each sample."""
    padded = pad(levels[None], (1, 1, 1, 1), mode="replicate")[0]
    down = correlate(padded.diff(dim=0), (0.5, 0.5), dim=1)
    across = correlate(padded.diff(dim=1), (0.5, 0.5), dim=0)
    products = torch.stack([down * down, across * across, down * across])
    yy, xx, xy = correlate(correlate(products, (0.5, 0.5), dim=1), (0.5, 0.5), dim=2)
    least = (yy + xx) / 2 - torch.hypot((yy - xx) / 2, xy)
    return least.clamp_min_(0).add_(_QUIET**2).log_().mul_(0.5)


def _best_squares(picture: Field) -> Iterator[tuple[float, Box]]:
    """For each side, the greatest contrast and its square."""
    cells, cell = block_means(_busyness(picture.values), 2, 2), 2 * picture.spacing[0]
    sums = pad((cells - cells.mean()).cumsum(0).cumsum(1), (1, 0, 1, 0))

    def means(rows: int, columns: int) -> Tensor:
        tall = sums[rows:] - sums[:-rows]
        return (tall[:, columns:] - tall[:, :-columns]) / (rows * columns)

    for side in _SIDES:
        # The margin is one cell wide, and one cell away to allow for blur and tilt.
        rows, columns = (length - side - 3 for length in cells.shape)
        if min(rows, columns) < 1:
            return
        third = side // 3
        ninths, starts = means(third, third), (2, 2 + (side - third) // 2, 2 + side - third)
        by_row = torch.stack([ninths[at : at + rows] for at in starts]).amin(0)
        inside = torch.stack([by_row[:, at : at + columns] for at in starts]).amin(0)
        wide, tall = means(1, side)[:, 2 : 2 + columns], means(side, 1)[2 : 2 + rows]
        margins = [wide[:rows], wide[side + 3 :], tall[:, :columns], tall[:, side + 3 :]]
        contrast, index = (inside - torch.stack(margins).amax(0)).flatten().max(0)
        top, left = divmod(int(index), columns)
        yield float(contrast), Box((top + 2) * cell, (left + 2) * cell, side * cell, side * cell)


def _fit_edges(frame: Field, box: Box, samples: int) -> Box | None:
    """Move each side to where the texture ends. None if it does not end along a straight line."""
    area = frame.crop(box.scaled(1.5)).resampled(max(box.side / samples, *frame.spacing))
    busy, step = _busyness(area.values), area.spacing[0]
    starts = [round((box[axis] - area.origin[axis]) / step) for axis in (0, 1)]
    lengths = [round(length / step) for length in box[2:]]
    edges = []
    for axis, far in product((0, 1), (False, True)):
        side, across = lengths[axis], lengths[1 - axis]
        lines = busy.movedim(axis, 0).narrow(1, starts[1 - axis] + across // 10, across * 4 // 5)
        middle = starts[axis] + side // 2
        outward = (lines[middle:] if far else lines[:middle].flip(0))[: side * 2 // 3]
        profile = outward.mean(1)
        inside, margin = profile[: side // 3].median(), profile[side // 3 :].min()
        excess = profile.clamp_max(inside) - (inside + margin) / 2
        count = int(excess.cumsum(0).argmax()) + 1
        tilt = max(2, side // 10)
        if count + 1 >= len(outward) or count <= tilt:
            return None
        # In three of four parts of the side, the texture gives way to the margin close by.
        drops = [
            float(
                part[count - tilt : count].mean(1).max()
                - part[count - tilt // 2 : count + tilt].mean(1).min()
            )
            for part in outward.chunk(4, 1)
        ]
        if sorted(drops)[1] < _LEAST_CONTRAST:
            return None
        reach = count - 1  # The texture's edge makes the line outside it busy too.
        edges.append(area.origin[axis] + step * (middle + reach if far else middle - reach))
    fitted = Box(edges[0], edges[2], edges[1] - edges[0], edges[3] - edges[2])
    return fitted if min(fitted[2:]) > 0.8 * fitted.side else None


def _looks_like_leaves(frame: Field, box: Box) -> bool:
    """Alike all over, unlike a picture or an icon; and with a power law, unlike noise or a grid."""
    inner = box.scaled(0.8)
    samples = min(64, int(min(inner[2:])))
    levels = frame.crop(inner).resampled(min(inner[2:]) / samples).values
    quarter = samples // 4
    slopes = torch.stack([levels.diff(dim=0)[:, 1:], levels.diff(dim=1)[1:]]).square().flatten(1)
    rings = radial_spectrum(levels)
    powers = rings.add(1e-9).log().numpy()[2:-2]
    frequencies = np.log(np.arange(len(powers)) + 3)
    line = np.polynomial.Polynomial.fit(frequencies, powers, 1).convert()
    # Each limit is about half as much again as the most that charts gave, sharp or blurred.
    return bool(
        block_means(_busyness(levels), quarter, quarter).std() < 0.36
        and block_means(levels, quarter, quarter).var() < 0.5 * levels.var()
        and (slopes.square().mean(1) < 10 * slopes.mean(1).square()).all()
        and _SLOPES[0] < line.coef[1] < _SLOPES[1]
        and np.std(powers - line(frequencies)) < 0.65
    )
