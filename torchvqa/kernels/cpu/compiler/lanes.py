"""Vectors of float32 as types for Numba, and what kernels do with them in registers.

An operation has the width of its operands. The one liberty taken is the fused multiply-add, so NaN
stays NaN.
"""

import inspect
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from torchvqa.kernels.cpu.vectors import LANES

Value: TypeAlias = Any  # One of LLVM's.
_Function = Callable[..., Any]

FLOAT, INT = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    """Either the floats, or the mask that comparing them gives."""

    def __init__(self, width: int, is_mask: bool = False) -> None:
        self.width, self.is_mask = width, is_mask
        super().__init__(f"torchvqa.{'mask' if is_mask else 'lanes'}{width}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        item = ir.IntType(1) if kind.is_mask else FLOAT
        super().__init__(manager, kind, ir.VectorType(item, kind.width))


def width_of(kinds: Any) -> int:
    """That of the vectors among these types and in their tuples; 0 if there is none."""
    widths = {
        width_of(k) if isinstance(k, types.BaseTuple) else getattr(k, "width", 0) for k in kinds
    }
    if len(widths - {0}) > 1:
        raise TypeError("vectors of two widths cannot be mixed")
    return max(widths, default=0)


def filled(like: Value, values: Any, item: Any = FLOAT) -> Value:
    return ir.Constant(ir.VectorType(item, like.type.count), values)


def pick(builder: Any, first: Value, second: Value, order: Iterable[int]) -> Value:
    places = list(order)
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(INT, len(places)), places)
    )


def repeat(builder: Any, number: Value, width: int) -> Value:
    single = builder.insert_element(ir.Constant(ir.VectorType(FLOAT, width), None), number, INT(0))
    return pick(builder, single, single, [0] * width)


def _call(builder: Any, name: str, *values: Value) -> Value:
    vector = values[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(values)), f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define(
    emit: _Function, result: Any = Vector, *, of: _Function | None = None, width: int = 0
) -> _Function:
    """Make ``emit(builder, *vectors)`` callable in kernels: as itself, or as an operator.

    ``result`` is a type, or gives one from the width.
    """

    def typer(*given: Any) -> Any:
        if of and not any(isinstance(kind, Vector) for kind in given):
            return None
        return result if isinstance(result, types.Type) else result(width_of(given) or width)

    def lower(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        count = width_of(signature.args) or width
        vectors = [
            repeat(builder, context.cast(builder, value, kind, types.float32), count)
            if isinstance(kind, types.Number)
            else value
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    operands = list(inspect.signature(emit).parameters.values())[1:]
    typer.__signature__ = inspect.Signature(operands)  # type: ignore[attr-defined]
    type_callable(of or emit)(lambda context: typer)
    pairs = [(Vector, types.Any), (types.Number, Vector)] if len(operands) == 2 else [(Vector,)]
    for kinds in pairs if of else [(types.Any,) * len(operands)]:
        lower_builtin(of or emit, *kinds)(lower)
    return emit


def arithmetic(name: str) -> _Function:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> _Function:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _mask(width: int) -> Vector:
    return Vector(width, is_mask=True)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(arithmetic(_code), of=getattr(operator, _prefix + _name))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(_comparison(_code), _mask, of=getattr(operator, _name))
_define(lambda builder, a, b: builder.and_(a, b), _mask, of=operator.and_)
_define(lambda builder, a: builder.fneg(a), of=operator.neg)
_define(lambda builder, a: _call(builder, "fabs", a), of=abs)


def _chosen(sign: str) -> _Function:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _shuffle(source: Callable[[int, int], int]) -> _Function:
    """``source(lane, width)`` is a place in the two vectors, end to end."""

    def emit(builder: Any, a: Value, b: Value) -> Value:
        return pick(builder, a, b, (source(i, a.type.count) for i in range(a.type.count)))

    return _define(emit)


def _folded(combine: _Function) -> _Function:
    def emit(builder: Any, a: Value) -> Value:
        while (count := a.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            a = combine(builder, *(pick(builder, a, a, half) for half in halves))
        return builder.extract_element(a, INT(0))

    return _define(emit, types.float32)


def _counted(width: int) -> Value:
    return ir.Constant(ir.VectorType(FLOAT, width), [float(i) for i in range(width)])


def _within(builder: Any, values: Value, room: Value) -> Value:
    """Zero in all but the first ``room`` lanes."""
    fits = builder.fcmp_ordered("<", _counted(values.type.count), room)
    return builder.select(fits, values, filled(values, 0.0))


def _in_steps(builder: Any, a: Value, steps: Value) -> Value:
    """Round half up to multiples of ``1 / steps``, a power of two."""
    scaled = arithmetic("fadd")(builder, arithmetic("fmul")(builder, a, steps), filled(a, 0.5))
    return builder.fmul(_call(builder, "floor", scaled), builder.fdiv(filled(a, 1.0), steps))


splat, splat8 = (_define(lambda builder, number: number, width=n) for n in (LANES, 8))
counting = _define(lambda builder: _counted(LANES), width=LANES)
counting8 = _define(lambda builder: _counted(8), width=8)
where = _define(lambda builder, mask, a, b: builder.select(mask, a, b))
within, in_steps = _define(_within), _define(_in_steps)
sqrt = _define(lambda builder, a: _call(builder, "sqrt", a))
rounded = _define(lambda builder, a: _call(builder, "rint", a))
power = _define(lambda builder, a, b: _call(builder, "pow", a, b))  # Lane by lane, so it is slow.
# Where either is NaN, these give their second argument.
lesser, greater = _define(_chosen("<")), _define(_chosen(">"))
# One number from all the lanes.
total, least = _folded(arithmetic("fadd")), _folded(_chosen("<"))
# Of two vectors end to end; and the two halves of two vectors whose lanes take turns.
evens, odds = _shuffle(lambda i, n: 2 * i), _shuffle(lambda i, n: 2 * i + 1)
zip_low = _shuffle(lambda i, n: i // 2 + i % 2 * n)
zip_high = _shuffle(lambda i, n: (n + i) // 2 + i % 2 * n)


def _first_set(builder: Any, mask: Value) -> Value:
    """The first lane where a mask holds, or the number of lanes."""
    bits = builder.cttz(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(1)(0))
    return builder.zext(bits, ir.IntType(64))


# The orders that x86 and ARM do in one instruction: within each half, and then of whole halves.
_BY_ONES = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
_BY_TWOS = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
_BY_FOURS = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)


def _pick_by_eights(builder: Any, a: Value, b: Value, order: tuple[int, ...]) -> Value:
    width = a.type.count
    places = (start + i % 8 + i // 8 * width for start in range(0, width, 8) for i in order)
    return pick(builder, a, b, places)


def transpose(builder: Any, rows: list[Value]) -> list[Value]:
    """Of eight vectors. With 16 lanes, they are two 8×8 blocks side by side."""
    by = _pick_by_eights
    rows = [by(builder, rows[i], rows[i + 1], o) for i in (0, 2, 4, 6) for o in _BY_ONES]
    rows = [by(builder, rows[i], rows[i + 2], o) for i in (0, 1, 4, 5) for o in _BY_TWOS]
    return [by(builder, rows[i], rows[i + 4], o) for o in _BY_FOURS for i in range(4)]


def _totals(builder: Any, block: Value) -> Value:
    """The sums of eight vectors, as one vector; with 16 lanes, those of each half apart."""
    rows = cgutils.unpack_tuple(builder, block)
    for orders in (_BY_ONES, _BY_TWOS, _BY_FOURS):
        pairs = zip(rows[::2], rows[1::2], strict=True)
        rows = [
            builder.fadd(*(_pick_by_eights(builder, *pair, o) for o in orders)) for pair in pairs
        ]
    return rows[0]


def _bits(builder: Any, a: Value) -> Value:
    return builder.bitcast(a, ir.VectorType(INT, a.type.count))


def _exponent(builder: Any, a: Value) -> Value:
    """Of a positive, normal float: the whole part of its logarithm to base 2."""
    biased = builder.lshr(_bits(builder, a), filled(a, 23, INT))
    return builder.sitofp(builder.sub(biased, filled(a, 127, INT)), a.type)


def _mantissa(builder: Any, a: Value) -> Value:
    """What is left, from 1 up to 2."""
    fraction = builder.and_(_bits(builder, a), filled(a, 0x007FFFFF, INT))
    return builder.bitcast(builder.or_(fraction, filled(a, 0x3F800000, INT)), a.type)


def _power_of_two(builder: Any, a: Value) -> Value:
    """Of a whole number from -126 to 127."""
    bias = filled(a, 127, INT)
    biased = builder.add(builder.fptosi(a, bias.type), bias)
    return builder.bitcast(builder.shl(biased, filled(a, 23, INT)), a.type)


def _joined(builder: Any, first: Value, second: Value) -> Value:
    """Two vectors of eight as one of `LANES`. If only the first fits, the second costs nothing."""
    return pick(builder, first, second, range(LANES))


def _halves(builder: Any, a: Value) -> Value:
    """The first eight lanes and the last eight."""
    parts = range(8), range(LANES - 8, LANES)
    return cgutils.pack_array(builder, [pick(builder, a, a, part) for part in parts])


joined, halves = _define(_joined, Vector(LANES)), _define(_halves, types.UniTuple(Vector(8), 2))
first_set = _define(_first_set, types.int64)
totals = _define(_totals)
exponent, mantissa = _define(_exponent), _define(_mantissa)
power_of_two = _define(_power_of_two)
