"""SSIM's local moments, a row at a time. Three kernels share them.

A ring keeps the last rows of ``s = x + y`` and ``d = x - y``, row ``r`` at ``r % len(taps)``, with
eight values of ``s`` and then eight of ``d``. It is filtered down into four rows of sums, and those
are filtered across where they are used.
"""

from operator import mul

from torchvqa.kernels.cpu.building import inlined, routine
from torchvqa.kernels.cpu.rows import Array
from torchvqa.kernels.cpu.vectors import LANES, Lanes, each, filtered, load, ring_rows, steps, store

Taps = tuple[float, ...]


@routine
def feed(rows: Array, first: int, second: int, width: int, ring: Array, slot: int) -> None:
    """Put two rows of a buffer into the ring."""
    for x in range(0, width, LANES):
        a, b = load(rows, first, x), load(rows, second, x)
        store(a + b, ring, slot, 2 * x)
        store(a - b, ring, slot, 2 * x + LANES)


@routine
def filter_down(ring: Array, top: int, taps: Taps, width: int, sums: Array) -> None:
    """The weighted sums of ``s``, ``d``, ``s²`` and ``d²`` over the rows from ``top``."""
    rows = ring_rows(top, taps)
    for x in range(0, width, LANES):
        s = load(ring, rows, 2 * x)
        store(filtered(s, taps), sums, 0, x)
        store(filtered(each(mul, s, s), taps), sums, 2, x)
        d = load(ring, rows, 2 * x + LANES)
        store(filtered(d, taps), sums, 1, x)
        store(filtered(each(mul, d, d), taps), sums, 3, x)


@inlined
def structure_at(sums: Array, x: int, taps: Taps, c2: float) -> tuple[Lanes, ...]:
    """The contrast-structure term, its divisor, and the means of ``s`` and ``d``."""
    columns = steps(x, 1, taps)
    s, d = filtered(load(sums, 0, columns), taps), filtered(load(sums, 1, columns), taps)
    spread_d = filtered(load(sums, 3, columns), taps) - d * d
    spread = filtered(load(sums, 2, columns), taps) - s * s + spread_d + 2 * c2
    return 1 - 2 * spread_d / spread, spread, s, d


@inlined
def luminance_of(s: Lanes, d: Lanes, c1: float) -> tuple[Lanes, Lanes]:
    """The luminance term and its divisor."""
    level = s * s + d * d + 2 * c1
    return 1 - 2 * d * d / level, level
