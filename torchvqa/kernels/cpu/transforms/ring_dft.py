"""The ring of each block's DFT. A unit is a row of blocks, and each lane has a block of its own.

Cosines are even about a block's first sample and sines are odd, so samples are taken in pairs.
"""

from collections.abc import Sequence
from operator import add, sub

import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import (
    EACH_LANE,
    EIGHT,
    LANES,
    as_columns,
    dot,
    each,
    load,
    load8,
    load_one,
    steps,
    store,
)

_HALF = tuple(range(16))


def block_spectra(planes: Tensor, tables: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    basis, terms, signs = (table.contiguous().numpy() for table in tables)
    if basis.shape[1] != 32:
        raise ValueError(f"the kernel is for blocks of 32×32, got {basis.shape[1]}")
    count, rows, columns = len(planes), planes.shape[1] // 32, planes.shape[2] // 32
    parts, sums = empty(count, len(signs), rows * columns), empty(count, rows * columns)
    arguments = as_planes(planes), basis, terms, signs, parts, sums
    _spectra.run(*arguments, units=count * rows, pixels=planes.numel() // 2)
    return torch.from_numpy(parts).unflatten(1, (2, -1)), torch.from_numpy(sums)


@inlined
def _transform(samples: Array, row: int, basis: Array, out: Array, first: int, place: int) -> None:
    """From a row of 32 vectors, to a vector for each wave, down a column of ``out``."""
    waves, zero = len(basis) // 2, load(samples, row, 0)
    ahead = load(samples, row, steps(LANES, LANES, _HALF[1:]))
    behind = load(samples, row, steps(31 * LANES, -LANES, _HALF[1:]))
    even = (*each(add, ahead, behind), load(samples, row, 16 * LANES))
    for wave in range(waves):
        found = dot(even, load_one(basis, wave, steps(1, 1, _HALF))) + zero
        store(found, out, first + wave, place * LANES)
    odd = each(sub, ahead, behind)
    for wave in range(waves, 2 * waves):
        store(dot(odd, load_one(basis, wave, _HALF[1:])), out, first + wave, place * LANES)


@Kernel
def _spectra(
    planes: Planes,
    basis: Array,
    terms: Array,
    signs: Array,
    parts: Array,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    rows, columns, waves = planes[2] // 32, planes[3] // 32, len(basis)
    groups = (columns + LANES - 1) // LANES
    line, samples = new_buffer(1, (groups * LANES + 1) * 32), new_buffer(1, 32 * LANES)
    across, both = new_buffer(groups * waves, 32 * LANES), new_buffer(waves, waves * LANES)
    for unit in range(start, stop):
        plane, strip = divmod(unit, rows)
        for y in range(32):
            read_row(planes, plane, 32 * strip + y, line, 0, 0)
            for group in range(groups):
                for x in range(0, 32, 8):
                    places = steps(group * LANES * 32 + x, 32, EACH_LANE)
                    store(
                        as_columns(load8(line, 0, places)),
                        samples,
                        0,
                        steps(x * LANES, LANES, EIGHT),
                    )
                _transform(samples, 0, basis, across, group * waves, y)
        for group in range(groups):
            for wave in range(waves):
                _transform(across, group * waves + wave, basis, both, 0, wave)
            first, used = strip * columns + group * LANES, min(LANES, columns - group * LANES)
            for lane in range(used):
                sums[plane, first + lane] = both[0, lane]
            for part in range(len(signs)):
                (a, b), (c, d) = divmod(terms[0, part], waves), divmod(terms[1, part], waves)
                found = load(both, a, b * LANES) + load(both, c, d * LANES) * signs[part, 0]
                if used == LANES:
                    store(found, parts, plane, part, first)
                    continue
                store(found, samples, 0, 0)
                for lane in range(used):
                    parts[plane, part, first + lane] = samples[0, lane]
