"""The contrast-aware multiscale banding index (Tandon, Afonso, Sole and Krasula, 2021).

Pictures are in whole 10-bit levels. A pixel shows a band if it lies in a flat area, and its window
holds many flat pixels both of its own level and of one that is up to four levels away.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.separable import blur
from torchvqa.ops.light import to_light
from torchvqa.ops.vmaf.fixed_point import in_levels, in_steps

STEPS = 4  # The greatest difference in level that counts as the edge of a band.
MASK_SIDE = 7
MOST_LEVEL = 1023
SCALE_WEIGHTS = (16, 8, 4, 2, 1)
WORST_SHARE = 0.6  # Of the pixels at each scale, which are averaged.

_BLACK, _WHITE = 64, 940
_VISIBLE_CONTRAST = 0.019
_DISPLAY = (0.01, 300.0)  # For SDR: its black and its white, in cd/m².
_MOST_WINDOW = 181  # Its counts still fit in 15 bits.


class Visibility(NamedTuple):
    """Which levels' steps a viewer can see.

    Attributes:
        brightest: For each size of step, the highest level at which it shows.
        darkest: Steps below about this level are too dark to show.
    """

    brightest: tuple[int, ...]
    darkest: int


def window_side(height: int, width: int, *, halves: bool) -> int:
    """About a degree of the view."""
    side = 65 * (width + height) // 375 // 16
    return min(max((side + halves) // (1 + halves) | 1, 3), _MOST_WINDOW)


def flat_enough(height: int, width: int) -> int:
    """A pixel is in a flat area if more than this many around it equal their neighbours."""
    size = max((width // 64) * (height // 64) - 1, 0).bit_length()
    return (MASK_SIDE**2 + 3 * (size - 11) - 1) // 2


@cache
def visibility(curve: str, least_light: float) -> Visibility:
    """On a display that follows BT.1886 or PQ. ``least_light`` is in cd/m²."""
    signal = [min(max(code - _BLACK, 0) / (_WHITE - _BLACK), 1) for code in range(_WHITE + 1)]
    if curve == "pq":
        grey = torch.tensor(signal, dtype=torch.float64, device="cpu").expand(3, 1, -1)
        light = to_light(grey, curve="pq", primaries="bt2020")[0, 0].tolist()
    else:
        black, white = (each ** (1 / 2.4) for each in _DISPLAY)
        light = [(black + (white - black) * value) ** 2.4 for value in signal]
    brightest = []
    for step in range(1, STEPS + 1):
        codes = range(_BLACK, _WHITE - step + 1)
        hidden = (c for c in codes if light[c + step] <= (1 + _VISIBLE_CONTRAST) * light[c])
        brightest.append(next(hidden, MOST_LEVEL + 1) - 1)
    darkest = next(code for code, value in enumerate(light) if value >= least_light)
    return Visibility(tuple(brightest), darkest)


def band_strengths(
    planes: Tensor,
    *,
    bits: int,
    undithers: bool,
    halves: bool,
    brightest: Sequence[int],
    darkest: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """At five scales, each half the last, how strongly each pixel of ``(N, H, W)`` shows a band.

    Args:
        bits: What the planes are rounded to, which is 10 at most.
        undithers: First average each 2×2 square, as the eye does with dither.
        halves: Leave out the finest scale.
    """
    height, width = planes.shape[1:]
    levels = in_steps(in_levels(planes.detach()), 2 ** (bits - 8)).mul_(4)
    levels = levels.nan_to_num_(0).clamp_(0, MOST_LEVEL)
    levels = undithered(levels).floor_() if undithers else levels
    right, below = neighbours(levels)
    is_flat = ((levels == right) & (levels == below)).to(planes.dtype)
    around = blur(pad(is_flat, (MASK_SIDE // 2,) * 4), (1,) * MASK_SIDE)
    mask, side = around > flat_enough(height, width), window_side(height, width, halves=halves)
    found = []
    for scale in range(len(SCALE_WEIGHTS)):
        if scale or halves:
            levels, mask = levels[:, ::2, ::2], mask[:, ::2, ::2]
        levels = _most_common(levels)
        strips = max(1, (max(brightest) + 32) // 32 >> 2 * (scale + halves))
        found.append(_strengths(levels, mask, side, strips, brightest, darkest))
    return found[0], found[1], found[2], found[3], found[4]


def worst_means(maps: Tensor, *, count: int) -> Tensor:
    """The mean of the ``count`` greatest values in each of ``(N, H, W)``."""
    return maps.flatten(1).topk(count, sorted=False).values.mean(1)


def neighbours(levels: Tensor) -> tuple[Tensor, Tensor]:
    """Each pixel's to its right and below it. At an edge, that is itself."""
    wider = pad(levels, (0, 1, 0, 1), "replicate")
    return wider[:, :-1, 1:], wider[:, 1:, :-1]


def undithered(levels: Tensor) -> Tensor:
    return blur(pad(levels, (0, 1, 0, 1), "replicate"), (0.5, 0.5))


def _most_common(levels: Tensor) -> Tensor:
    """Of three across and then three down, or else the least. The first and last rows stay."""

    def of_three(planes: Tensor, ends: Tensor, dim: int) -> Tensor:
        if (inner := planes.shape[dim] - 2) < 1:
            return ends
        a, b, c = (planes.narrow(dim, i, inner) for i in range(3))
        least = torch.minimum(torch.minimum(a, b), c)
        mode = torch.where((a == b) | (a == c), a, torch.where(b == c, b, least))
        return torch.cat([ends.narrow(dim, 0, 1), mode, ends.narrow(dim, inner + 1, 1)], dim)

    return of_three(of_three(levels, levels, 2), levels, 1)


def _strengths(
    levels: Tensor, mask: Tensor, side: int, strips: int, brightest: Sequence[int], darkest: int
) -> Tensor:
    top, height = max(brightest), levels.shape[1]
    # Each level has a layer, with room for a step both ways. The last takes all that do not count.
    layers = (levels + STEPS).masked_fill(~mask | (levels > top + STEPS), top + 2 * STEPS + 1)
    layers = pad(layers, (side // 2 + 1, side // 2) * 2, value=top + 2 * STEPS + 1).long()
    rows = -(-height // strips)
    found = []
    for y in range(0, height, rows):
        own = levels[:, y : y + rows]
        counts = _counts(layers[:, y : y + rows + side], own.clamp_max(top).long(), top)
        counts, strongest = counts.to(levels.dtype), torch.zeros_like(own)
        for step, limit in enumerate(brightest, 1):
            same = counts[:, STEPS]
            other = torch.maximum(counts[:, STEPS - step], counts[:, STEPS + step])
            is_hidden = (own > limit) | (own + STEPS + step <= darkest)
            strength = step * same * other / (same + other).clamp_min(1)
            strongest = torch.maximum(strongest, strength.masked_fill(is_hidden, 0))
        found.append(strongest)
    return torch.cat(found, 1) * mask


def _counts(layers: Tensor, levels: Tensor, top: int) -> Tensor:
    """``(N, 9, H, W)``: how many in each pixel's window have its level, and each level near it.

    The sums from the corner overflow, but their differences do not.
    """
    (count, height, width), (rows, columns) = layers.shape, levels.shape[1:]
    table = layers.new_zeros(count, top + 2 * STEPS + 2, height, width, dtype=torch.int16)
    table = table.scatter_(1, layers[:, None], 1).cumsum(2, dtype=torch.int16)
    table = table.cumsum(3, dtype=torch.int16)
    wanted = levels[:, None] + torch.arange(2 * STEPS + 1, device=levels.device)[:, None, None]
    a, b, c, d = (
        table[:, :, y : y + rows, x : x + columns].gather(1, wanted)
        for y in (0, height - rows)
        for x in (0, width - columns)
    )
    return d - b - c + a
