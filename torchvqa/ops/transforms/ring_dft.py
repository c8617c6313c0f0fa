"""The Fourier transform of small blocks, computed only at a ring of frequencies."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchvqa.runtime.precision import matmul, matmul_each


class RingDFT(nn.Module):
    """The unnormalised 2-D DFT of every block, where ``inner <= |frequency| <= outer``.

    A real picture's spectrum is conjugate-symmetric, so one bin of each pair is kept. `bins` lists
    their signed ``(vertical, horizontal)`` frequencies, from the inside of the ring outward.
    Two thin matrix products do this in a fraction of the time of a whole FFT.
    """

    basis: Tensor
    terms: Tensor
    signs: Tensor

    def __init__(self, size: int, inner: float, outer: float) -> None:
        super().__init__()
        self.size = size
        reach = int(outer)
        half_plane = [
            (v, h) for v in range(reach + 1) for h in range(-reach, reach + 1) if v > 0 or h > 0
        ]
        ring = [point for point in half_plane if inner <= math.hypot(*point) <= outer]
        self.bins = sorted(ring, key=lambda point: math.hypot(*point))
        self.radii = [math.hypot(*point) for point in self.bins]

        waves = [(wave, k) for wave in (math.cos, math.sin) for k in range(reach + 1)]
        basis = [[wave(math.tau * k * n / size) for n in range(size)] for wave, k in waves]
        # The products give cos·cos, cos·sin, sin·cos and sin·sin sums. By the angle-sum formulas
        # each real or imaginary part is one of those plus or minus another.
        sin, stride = reach + 1, len(waves)
        real = [(v * stride + abs(h), (sin + v) * stride + sin + abs(h)) for v, h in self.bins]
        imaginary = [((sin + v) * stride + abs(h), v * stride + sin + abs(h)) for v, h in self.bins]
        signs = [[side * math.copysign(1, h)] for side in (-1, 1) for _, h in self.bins]
        self.register_buffer("basis", torch.tensor(basis, dtype=torch.float32), persistent=False)
        self.register_buffer("terms", torch.tensor(real + imaginary).T, persistent=False)
        self.register_buffer("signs", torch.tensor(signs, dtype=torch.float32), persistent=False)

    def forward(self, planes: Tensor) -> Tensor:
        """``(..., H, W) -> (..., 2, bins, blocks)``: cosine sums and sine sums, blocks by rows."""
        parts = block_spectra(planes.reshape(-1, *planes.shape[-2:]), self.tables(planes))[0]
        return parts.view(*planes.shape[:-2], *parts.shape[1:])

    def tables(self, like: Tensor) -> list[Tensor]:
        """For `block_spectra`."""
        return [table.to(like.device) for table in (self.basis, self.terms, self.signs)]

    def of_patches(self, patches: Tensor) -> Tensor:
        """``(..., N, size, size) -> (..., 2, bins, N)``."""
        return self(patches.flatten(-3, -2))


def block_spectra(planes: Tensor, tables: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The `RingDFT` of ``(N, H, W)``, and the sum of each block."""
    basis, terms, signs = tables[0].to(planes), tables[1], tables[2].to(planes)
    waves, size = basis.shape
    rows, columns = planes.shape[1] // size, planes.shape[2] // size
    bands = planes[:, : rows * size, : columns * size].reshape(-1, size, columns * size)
    down = matmul_each(basis, bands)
    both = matmul(down.view(-1, size), basis.T).view(-1, rows, waves, columns, waves)
    sums = both.permute(0, 2, 4, 1, 3).reshape(-1, waves * waves, rows * columns)
    first, second = (sums.index_select(1, term) for term in terms)
    return torch.addcmul(first, second, signs).unflatten(1, (2, -1)), sums[:, 0]


def power(parts: Tensor) -> Tensor:
    """Squared magnitudes of a `RingDFT`: ``(..., 2, bins, N) -> (..., bins, N)``."""
    real, imaginary = parts.unbind(-3)
    return torch.addcmul(real.square(), imaginary, imaginary)


def cube_power(before: Tensor, middle: Tensor, after: Tensor, *, moving_bins: int) -> Tensor:
    """The periodogram of three-frame cubes, from each frame's `RingDFT`.

    Returns ``(..., bins + 2 * moving_bins, N)``: every bin at temporal frequency 0, then the first
    ``moving_bins`` at frequency 1, then the same at frequency 2.
    """
    outer = before + after
    still = power(outer + middle)
    inner = (..., slice(moving_bins), slice(None))
    even_cos, even_sin = torch.add(middle[inner], outer[inner], alpha=-0.5).unbind(-3)
    odd_cos, odd_sin = ((after[inner] - before[inner]) * math.sqrt(0.75)).unbind(-3)
    forward = (even_cos - odd_sin).square() + (even_sin + odd_cos).square()
    backward = (even_cos + odd_sin).square() + (even_sin - odd_cos).square()
    return torch.cat([still, forward, backward], dim=-2)
