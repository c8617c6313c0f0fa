"""The DCT of an 8×8 or 7×7 block that is held as a tuple of eight rows. 16 lanes hold two.

A spectrum is kept transposed: its rows are horizontal frequencies. A 7×7 block's last row and last
lane may hold anything finite, and those of its spectrum are zero.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchvqa.kernels.cpu.compiler.lanes import Value, Vector, arithmetic, filled, pick, transpose
from torchvqa.ops.transforms.dct import dct_waves

_add, _subtract, _multiply = map(arithmetic, ("fadd", "fsub", "fmul"))


def _mixed(builder: Any, rows: list[Value], weights: list[float]) -> Value:
    pairs = zip(rows, weights, strict=False)
    terms = (_multiply(builder, row, filled(row, w)) for row, w in pairs if abs(w) > 1e-9)
    return reduce(partial(_add, builder), terms)


def _down(builder: Any, rows: list[Value], size: int) -> list[Value]:
    """Even waves are symmetric and odd ones are not, so each needs only half of the rows."""
    pairs = [(rows[i], rows[size - 1 - i]) for i in range(size // 2)]
    halves = [[combine(builder, *pair) for pair in pairs] for combine in (_add, _subtract)]
    halves[0] += rows[size // 2 : (size + 1) // 2]
    found = [_mixed(builder, halves[k % 2], wave) for k, wave in enumerate(dct_waves(size))]
    return found + [filled(rows[0], None)] * (8 - size)


def _up(builder: Any, rows: list[Value], size: int) -> list[Value]:
    found = [filled(rows[0], None)] * 8
    for i in range((size + 1) // 2):
        weights = [wave[i] for wave in dct_waves(size)]
        found[i] = even = _mixed(builder, rows[::2], weights[::2])
        if i != size - 1 - i:
            odd = _mixed(builder, rows[1::2], weights[1::2])
            found[i], found[size - 1 - i] = _add(builder, even, odd), _subtract(builder, even, odd)
    return found


def _both_ways(one_way: Callable[..., list[Value]]) -> Callable[..., Any]:
    def transform(context: Any, block: Any, side: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
            rows = one_way(builder, cgutils.unpack_tuple(builder, values[0]), len(side))
            return cgutils.pack_array(
                builder, one_way(builder, transpose(builder, rows), len(side))
            )

        return block(block, side), emit

    return intrinsic(transform)


# ``dct(block, side)``, where ``side`` is a tuple as long as the block's side.
dct, inverse_dct = _both_ways(_down), _both_ways(_up)


@intrinsic
def as_columns(context: Any, entries: Any) -> Any:
    """From a vector of eight for each lane, to eight whole vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        rows = cgutils.unpack_tuple(builder, values[0])
        if len(rows) == 16:
            rows = [pick(builder, rows[i], rows[i + 8], range(16)) for i in range(8)]
        return cgutils.pack_array(builder, transpose(builder, rows))

    return types.UniTuple(Vector(len(entries)), 8)(entries), emit
