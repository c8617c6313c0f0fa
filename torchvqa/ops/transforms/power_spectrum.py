"""The power spectrum of a whole region, and its sums over rings and Gabor filters.

Spectra hold the half plane of a real FFT. ``spacing`` is the distance between rows and between
columns in pixels, so ``(2, 1)`` for a field of interlaced video; frequencies are in cycles a pixel.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from torchvqa.runtime.constants import constant

Pair = tuple[float, float]
Shape = tuple[int, int]


def power_spectrum(planes: Tensor) -> Tensor:
    """Of ``(..., H, W)``, less its mean and under a Hann window. White noise gives its variance."""
    window = constant(_window, planes, (planes.shape[-2], planes.shape[-1]))
    spectrum = torch.fft.rfft2((planes - planes.mean((-2, -1), keepdim=True)) * window)
    real, imaginary = torch.view_as_real(spectrum).unbind(-1)
    return torch.addcmul(real * real, imaginary, imaginary)


def _window(shape: Shape, device: torch.device) -> Tensor:
    down, across = (
        torch.sin((torch.arange(n, device=device) + 0.5) * (math.pi / n)).square()
        / math.sqrt(3 * n / 8)
        for n in shape
    )
    return down[:, None] * across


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


def ring_means(power: Tensor, shape: Shape, spacing: Pair) -> Tensor:
    """The radial spectrum: the mean power around each of the `ring_frequencies`."""
    ring, share = constant(_rings, power, shape, spacing)
    weighted = power.flatten(-2) * share
    sums = weighted.new_zeros(*weighted.shape[:-1], _ring_layout(shape, spacing)[1] + 2)
    return sums.scatter_add(-1, ring.expand_as(weighted), weighted)[..., 1:-1]


def ring_frequencies(shape: Shape, spacing: Pair, device: torch.device) -> Tensor:
    """Evenly spaced, from above 0 up to 0.5 cycles a pixel or the highest that is sampled."""
    extent, count = _ring_layout(shape, spacing)
    return torch.arange(1, count + 1, device=device) / extent


def _ring_layout(shape: Shape, spacing: Pair) -> tuple[float, int]:
    # Rings as wide as the coarser axis's bins are never empty.
    extent = min(shape[0] * spacing[0], shape[1] * spacing[1])
    return extent, int(extent * 0.5 / max(1, min(spacing)))


def _rings(shape: Shape, spacing: Pair, device: torch.device) -> tuple[Tensor, Tensor]:
    extent, count = _ring_layout(shape, spacing)
    radius = torch.hypot(*frequencies(shape, spacing, device)) * extent
    ring = (radius + 0.501).long().clamp_max(count + 1).flatten()  # No bin sits on a border.
    weight = _multiplicity(shape[1], device).expand_as(radius).flatten()
    sizes = weight.new_zeros(count + 2).scatter_add(0, ring, weight)
    return ring, weight / sizes.take(ring)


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
