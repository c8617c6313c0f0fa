"""Loops over tuples that are always unrolled, so that a filter's taps or a block stay in registers.

A tuple's length is part of its type, so a kernel is compiled for each length that it is given.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchvqa.kernels.cpu.compiler.lanes import Value, Vector, arithmetic, repeat, width_of

_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic
_add, _multiply = arithmetic("fadd"), arithmetic("fmul")


@_intrinsic
def steps(context: Any, start: Any, step: Any, like: Any) -> Any:
    """``start``, ``start + step`` and so on: as many as the tuple ``like`` is long."""

    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        first, gap, _ = values
        found = [builder.add(first, builder.mul(gap, gap.type(i))) for i in range(len(like))]
        return cgutils.pack_array(builder, found)

    return types.UniTuple(types.intp, len(like))(types.intp, types.intp, like), emit


@_intrinsic
def ring_rows(context: Any, top: Any, like: Any) -> Any:
    """Where the rows from ``top``, which is not negative, lie in a ring as long as ``like``."""

    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        number, count = values[0].type, len(like)
        rows = [builder.add(values[0], number(i)) for i in range(count)]
        return cgutils.pack_array(builder, [builder.urem(row, number(count)) for row in rows])

    return types.UniTuple(types.intp, len(like))(types.intp, like), emit


@_intrinsic
def each(context: Any, function: Any, *arguments: Any) -> Any:
    """Call a function on the tuples' items in turn. Other arguments go to every call."""
    count = next(len(kind) for kind in arguments if isinstance(kind, types.UniTuple))
    kinds = [kind.dtype if isinstance(kind, types.UniTuple) else kind for kind in arguments]
    inner = context.resolve_function_type(function, tuple(kinds), {})

    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        given, call = (
            cgutils.unpack_tuple(builder, values[1]),
            context.get_function(function, inner),
        )
        columns = [
            cgutils.unpack_tuple(builder, value) if kind is not item else [value] * count
            for value, kind, item in zip(given, arguments, kinds, strict=True)
        ]
        cast = partial(context.cast, builder)
        rows = (list(map(cast, row, kinds, inner.args)) for row in zip(*columns, strict=True))
        return cgutils.pack_array(builder, [call(builder, row) for row in rows])

    result = types.UniTuple(inner.return_type, count)
    return result(function, types.StarArgTuple.from_types(arguments)), emit


def _vectors(context: Any, builder: Any, width: int, kind: Any, value: Value) -> list[Value]:
    return [
        item
        if isinstance(its, Vector)
        else repeat(builder, context.cast(builder, item, its, types.f4), width)
        for item, its in zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
    ]


def _sum_of(terms: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        tuples = map(
            partial(_vectors, context, builder, width_of(signature.args)), signature.args, values
        )
        # A long sum is two chains, so that each addition need not wait for the last.
        sums: list[Value] = []
        for index, term in enumerate(terms(builder, *tuples)):
            chain = index % (2 if len(signature.args[0]) > 8 else 1)
            sums[chain : chain + 1] = [
                _add(builder, sums[chain], term) if chain < len(sums) else term
            ]
        return reduce(partial(_add, builder), sums)

    return _intrinsic(
        lambda context, first, second: (Vector(width_of((first, second)))(first, second), emit)
    )


def _folded_products(builder: Any, values: list[Value], taps: list[Value]) -> Any:
    half = len(taps) // 2
    yield from (_multiply(builder, values[half], taps[half]) for _ in range(len(taps) % 2))
    for i in range(half):
        yield _multiply(builder, _add(builder, values[i], values[-1 - i]), taps[i])


@_intrinsic
def filtered_along(context: Any, values: Any, taps: Any) -> Any:
    """`filtered` at each place where the taps fit. The sums take turns, and so do not wait."""
    count, width = len(values) - len(taps) + 1, values.dtype.width

    def emit(context: Any, builder: Any, signature: Any, given: list[Value]) -> Value:
        items, weights = map(partial(_vectors, context, builder, width), signature.args, given)
        chains = [
            _folded_products(builder, items[i : i + len(taps)], weights) for i in range(count)
        ]
        sums = [next(chain) for chain in chains]
        for _ in range((len(taps) - 1) // 2):
            sums = [
                _add(builder, own, next(chain)) for own, chain in zip(sums, chains, strict=True)
            ]
        return cgutils.pack_array(builder, sums)

    return types.UniTuple(values.dtype, count)(values, taps), emit


# The sum of the products of two tuples. `filtered` is the same for symmetric taps, and quicker.
dot = _sum_of(lambda builder, first, second: map(partial(_multiply, builder), first, second))
filtered = _sum_of(_folded_products)
