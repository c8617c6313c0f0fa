"""The power spectrum of a whole region, and its sums over rings and Gabor filters.

Spectra hold the half plane of a real FFT. ``spacing`` is the distance between rows and between
columns in pixels, so ``(2, 1)`` for a field of interlaced video; frequencies are in cycles a pixel.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from torchvqa.ops.statistics.pooling import sum_by_index
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul

Pair = tuple[float, float]
Shape = tuple[int, int]


def power_spectrum(planes: Tensor) -> Tensor:
    """Of ``(..., H, W)``, less its mean and under a Hann window. White noise gives its variance."""
    return _power(fourier_parts(windowed(planes)))


def windowed(planes: Tensor) -> Tensor:
    down, across = (constant(hann, planes, side) for side in planes.shape[-2:])
    return (planes - planes.mean((-2, -1), keepdim=True)) * (down[:, None] * across)


def fourier_parts(planes: Tensor) -> Tensor:
    """The real FFT, with each bin's real and imaginary part side by side in its row."""
    return torch.view_as_real(torch.fft.rfft2(planes)).flatten(-2)


def parts_with_power(power: Tensor) -> Tensor:
    return torch.stack([power.sqrt(), torch.zeros_like(power)], dim=-1).flatten(-2)


def _power(parts: Tensor) -> Tensor:
    real, imaginary = parts.unflatten(-1, (-1, 2)).unbind(-1)
    return torch.addcmul(real * real, imaginary, imaginary)


def hann(length: int, device: torch.device) -> Tensor:
    """Scaled so that its squares sum to 1."""
    angles = (torch.arange(length, dtype=torch.float32, device=device) + 0.5) * (math.pi / length)
    return angles.sin().square() / math.sqrt(3 * length / 8)


def ring_sums(parts: Tensor, tables: Sequence[Tensor], *, rings: int) -> Tensor:
    """From ``(N, H, W)`` `fourier_parts` and `ring_tables`, the mean power in each ring."""
    weighted = (_power(parts) * tables[1]).flatten(1)
    return sum_by_index(weighted, tables[0].flatten(), rings)


def radial_spectrum(plane: Tensor) -> Tensor:
    """The mean power of one ``(H, W)`` plane around each of the `ring_frequencies`."""
    layout = (plane.shape[0], plane.shape[1]), (1, 1)
    tables, count = constant(ring_tables, plane, *layout), _ring_layout(*layout)[1]
    return ring_sums(fourier_parts(windowed(plane[None])), tables, rings=count + 2)[0, 1:-1]


def filter_sums(parts: Tensor, tables: Sequence[Tensor]) -> Tensor:
    """The power of ``(N, H, W)`` `fourier_parts`, summed under each of ``K`` filters.

    The tables are a gain for each bin; the filters as ``(H, K, bins)``; and their `nonzero_spans`.
    """
    by_row = (_power(parts) * tables[0]).transpose(0, 1)
    return matmul(by_row, tables[1].to(parts).mT).sum(0)


def nonzero_spans(filters: Tensor) -> Tensor:
    """Along the last axis, the first index that is not zero, and one past the last."""
    is_set, length = (filters != 0).byte(), filters.shape[-1]
    return torch.stack(
        [is_set.argmax(-1), (length - is_set.flip(-1).argmax(-1)) * is_set.amax(-1)], -1
    )


def frequencies(shape: Shape, spacing: Pair, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each bin's vertical frequency, as a column, and its horizontal one, as a row."""
    height, width = shape
    rows = (torch.arange(height, device=device) + height // 2) % height - height // 2
    columns = torch.arange(width // 2 + 1, device=device)
    return rows[:, None] / (height * spacing[0]), columns / (width * spacing[1])


def _multiplicity(width: int, device: torch.device) -> Tensor:
    """How many bins of the whole plane each column of the half plane stands for."""
    columns = torch.arange(width // 2 + 1, device=device)
    return 2.0 - (2 * columns % width == 0).float()


def ring_frequencies(shape: Shape, spacing: Pair, device: torch.device) -> Tensor:
    """Evenly spaced, from above 0 up to 0.5 cycles a pixel or the highest that is sampled."""
    extent, count = _ring_layout(shape, spacing)
    return torch.arange(1, count + 1, device=device) / extent


def _ring_layout(shape: Shape, spacing: Pair) -> tuple[float, int]:
    # Rings as wide as the coarser axis's bins are never empty.
    extent = min(shape[0] * spacing[0], shape[1] * spacing[1])
    return extent, int(extent * 0.5 / max(1, min(spacing)))


def ring_tables(shape: Shape, spacing: Pair, device: torch.device) -> list[Tensor]:
    """Each bin's ring, and its share of it. There is a ring on each side of `ring_frequencies`."""
    extent, count = _ring_layout(shape, spacing)
    radius = torch.hypot(*frequencies(shape, spacing, device)) * extent
    ring = (radius + 0.501).long().clamp_max(count + 1).flatten()  # No bin sits on a border.
    weight = _multiplicity(shape[1], device).expand_as(radius).flatten()
    sizes = weight.new_zeros(count + 2).scatter_add(0, ring, weight)  # Whole, and so exact.
    return [ring.view_as(radius), (weight / sizes[ring]).view_as(radius)]


def gabor_bank(
    shape: Shape,
    spacing: Pair,
    wavelengths: Sequence[float],
    orientations: int,
    spread: float,
    ellipticity: float,
    device: torch.device,
) -> Tensor:
    """Weights ``(scales × orientations, H, W // 2 + 1)`` that sum a spectrum to Gabor energies.

    An energy is the mean squared response to the complex filter of the thesis's eq. 3.1, with
    ``σ = spread × λ``, ``γ = ellipticity`` and a peak gain of 1. Orientation 0 varies along rows.
    """
    down, across = frequencies(shape, spacing, device)
    angles = torch.arange(orientations, device=device)[:, None, None] * (math.pi / orientations)
    along = across * angles.cos() + down * angles.sin()
    aside = ((down * angles.cos() - across * angles.sin()) / ellipticity).square()
    filters = []
    for wavelength in wavelengths:
        decay = -((math.tau * spread * wavelength) ** 2)
        # A bin and its mirror image have the same power, and meet the filter at opposite places.
        distances = [(along + side / wavelength).square() + aside for side in (1, -1)]
        lobes = [(decay * distance).clamp_min(-60).exp() for distance in distances]
        filters.append(lobes[0] + lobes[1])
    return torch.cat(filters) * (_multiplicity(shape[1], device) / (2 * math.prod(shape)))


def noise_spectrum(patches: Tensor, *, tile: int = 32) -> Tensor:
    """The mean `power_spectrum` of overlapping tiles of flat ``(..., H, W)`` patches."""
    rows, columns = (min(tile, side // 2 * 2) for side in patches.shape[-2:])
    tiles = patches.unfold(-2, rows, rows // 2).unfold(-2, columns, columns // 2)
    return power_spectrum(tiles).flatten(0, -3).mean(0)


def resample_spectrum(spectrum: Tensor, shape: Shape) -> Tensor:
    """Interpolate a `noise_spectrum` to the bins of a region of another size."""
    closed = torch.cat([spectrum, spectrum[:1]])  # Vertical frequencies 0 to 1, which is 0 again.
    down, across = frequencies(shape, (1, 1), spectrum.device)
    grid = torch.stack(torch.broadcast_tensors(across * 4 - 1, down % 1 * 2 - 1), dim=-1)
    return grid_sample(closed[None, None], grid[None].to(closed), align_corners=True)[0, 0]
