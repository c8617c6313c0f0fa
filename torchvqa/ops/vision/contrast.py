"""ColorVideoVDP's bands: how visible a difference of contrast is, where other contrast masks it.

Levels are ``(N, 4, H, W)``, with the channels of `opponent`. There may be ``K`` videos for each
frame of the reference, as ``(K × N, 4, H, W)``. A table, ``(4, 32)``, has the base-2 logarithm of
the eye's sensitivity in one band, at luminances from `DARKEST` to `BRIGHTEST`.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.separable import blur, gaussian_taps
from torchvqa.ops.transforms.pyramid import Filter, expand, reduce

FILTER = Filter((0.05, 0.25, 0.4, 0.25, 0.05), repeats_edge=True)
DARKEST, BRIGHTEST, ENTRIES = 0.005, 10_000.0, 32
ENTRIES_AN_OCTAVE = (ENTRIES - 1) / math.log2(BRIGHTEST / DARKEST)
LEAST_BACKGROUND, MOST_CONTRAST = 0.01, 1000.0
EPSILON = 1e-5
GAINS = (1.0, 1.45, 1.0, 1.0)
SPREAD = gaussian_taps(13, 3.0)  # Of masking, in a band that is larger than its reach.
MASK_GAIN = 10**-0.7954971194267273
MASK_POWERS = (1.302622675895691, 2.8885908126831055, 3.6807713508605957, 3.588787317276001)
# For each channel, the base-2 logarithm of how strongly each of the four masks it.
_MASKING = (
    (-0.18950104713439941, 2.5655593872070312, 3.8118371963500977, -7.054771423339844),
    (-5.962151050567627, 0.34406712651252747, -1.0051705837249756, -5.527150630950928),
    (-4.31834602355957, -2.719646453857422, -0.5193376541137695, -3.5106418132781982),
    (-1.9321587085723877, -0.4970424771308899, -0.5653647780418396, -2.08804988861084),
)
MASKING = tuple(tuple(2**each for each in row) for row in _MASKING)
POWER, MOST_DIFFERENCE = 2.264355182647705, 10**2.5642454624176025


def soft_power(values: Tensor, power: float) -> Tensor:
    """The authors' power, which is 0 at 0 and has a finite slope there."""
    return (values + EPSILON) ** power - EPSILON**power


def coarser_level(planes: Tensor) -> Tensor:
    """Of ``(N, H, W)``."""
    return with_last_column(reduce(planes, FILTER), planes)


def with_last_column(coarser: Tensor, planes: Tensor) -> Tensor:
    """The authors' code ends each row as suits the parity of the height, and was fitted so."""
    if sign := planes.shape[1] % 2 - planes.shape[2] % 2:
        column = 0.2 * planes[..., -1:] + 0.05 * planes[..., -2:-1]
        coarser[..., -1:] += sign * reduce(column.expand(-1, -1, 2), FILTER)
    return coarser


def band_differences(
    video: Tensor,
    coarser: Tensor,
    reference: Tensor,
    coarser_reference: Tensor,
    table: Tensor,
    *,
    gain: float,
) -> list[Tensor]:
    """For each channel, ``(K × N, H, W)``, in the band between two levels."""
    ours, theirs = _contrasts(video, coarser), _contrasts(reference, coarser_reference)
    next(ours)
    is_spread, differences, maskers = min(video.shape[2:]) > len(SPREAD) // 2, [], []
    for channel, sensitivity in enumerate(_sensitivities(table, next(theirs))):
        sensitivity = sensitivity * (gain * GAINS[channel])
        a, b = next(ours).unflatten(0, (-1, len(reference))), next(theirs)
        differences.append(soft_power((a - b).abs() * sensitivity, POWER).flatten(0, 1))
        masker = (torch.minimum(a.abs(), b.abs()) * sensitivity).flatten(0, 1)
        if is_spread:
            masker = blur(pad(masker, (len(SPREAD) // 2,) * 4, mode="reflect"), SPREAD)
        maskers.append(soft_power(MASK_GAIN * masker, MASK_POWERS[channel]))
    for channel, weights in enumerate(MASKING):
        mask = 1 + differences[channel] / MOST_DIFFERENCE
        for masker, weight in zip(maskers, weights, strict=True):
            mask.add_(masker, alpha=weight)
        differences[channel] = differences[channel] / mask
    return differences


def band_errors(
    video: Tensor,
    coarser: Tensor,
    reference: Tensor,
    coarser_reference: Tensor,
    table: Tensor,
    *,
    gain: float,
) -> Tensor:
    """`mean_squares` of `band_differences`."""
    levels = video, coarser, reference, coarser_reference
    return mean_squares(band_differences(*levels, table, gain=gain))


def base_differences(video: Tensor, reference: Tensor, table: Tensor) -> list[Tensor]:
    """As `band_differences`, for the last level, which nothing masks."""
    ours, theirs = (
        each[:, :1].clamp_min(LEAST_BACKGROUND).mean((2, 3), keepdim=True)
        for each in (video, reference)
    )
    a, b = (video / ours).clamp_max(MOST_CONTRAST), (reference / theirs).clamp_max(MOST_CONTRAST)
    gaps = (a.unflatten(0, (-1, len(b))) - b).abs().unbind(2)
    sensitivities = _sensitivities(table, theirs[:, 0])
    return [(gap * each).flatten(0, 1) for gap, each in zip(gaps, sensitivities, strict=True)]


def mean_squares(differences: list[Tensor]) -> Tensor:
    """``(K × N, 4)``, by `soft_power`."""
    return torch.stack([(d * (d + 2 * EPSILON)).mean(2).mean(1) for d in differences], 1)


def _contrasts(level: Tensor, coarser: Tensor) -> Iterator[Tensor]:
    """The luminance that contrast is relative to, and then each channel's contrast."""
    for channel in range(4):
        low = expand(coarser[:, channel], [level.shape[2:]], FILTER)
        if not channel:
            yield (background := low.clamp_min(LEAST_BACKGROUND))
        yield ((level[:, channel] - low) / background).clamp_max(MOST_CONTRAST)


def _sensitivities(table: Tensor, luminance: Tensor) -> Iterator[Tensor]:
    place = ((luminance / DARKEST).log2() * ENTRIES_AN_OCTAVE).clamp(0, ENTRIES - 1)
    below = place.detach().nan_to_num(0).floor().clamp_max(ENTRIES - 2)
    index, share = below.long(), place - below
    return (torch.lerp(row[:-1][index], row[1:][index], share).exp2() for row in table)
