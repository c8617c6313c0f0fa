"""A vector of eight float32 values, as a type for Numba kernels.

Numba's own vectoriser gives up on loops that touch many arrays, and cannot keep an 8×8 block in
registers. So the kernels state their vectors. LLVM turns each into the CPU's own instructions: one
AVX register, or two of NEON or SSE. Arithmetic and comparisons work as operators, and a number
stands for itself in every lane. The one liberty taken is the fused multiply-add, so NaN stays NaN.
"""

import inspect
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
Value: TypeAlias = Any  # One of LLVM's.
_Function = Callable[..., Any]

LANES = 8

_INT = ir.IntType(32)
FLOATS, INTS, _FLAGS = (ir.VectorType(t, LANES) for t in (ir.FloatType(), _INT, ir.IntType(1)))


class _Vector(types.Type):
    """Either the floats, or the mask that comparing them gives."""


LANES_TYPE, _MASK = _Vector("torchvqa.lanes"), _Vector("torchvqa.mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, FLOATS if kind == LANES_TYPE else _FLAGS)


def _pick(builder: Any, first: Value, second: Value, order: Iterable[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(INTS, list(order)))


def repeat(builder: Any, number: Value) -> Value:
    single = builder.insert_element(ir.Constant(FLOATS, None), number, _INT(0))
    return _pick(builder, single, single, [0] * LANES)


def _call(builder: Any, name: str, *values: Value) -> Value:
    kind = ir.FunctionType(FLOATS, [FLOATS] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32")
    return builder.call(function, values)


def _define(emit: _Function, result: Any = LANES_TYPE, *, of: _Function | None = None) -> _Function:
    """Make ``emit(builder, *vectors)`` callable in kernels: as itself, or as an operator."""

    def typer(*given: Any) -> Any:
        return result if of is None or any(isinstance(kind, _Vector) for kind in given) else None

    def lower(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        vectors = [
            repeat(builder, context.cast(builder, value, kind, types.float32))
            if isinstance(kind, types.Number)
            else value
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    operands = list(inspect.signature(emit).parameters.values())[1:]
    typer.__signature__ = inspect.Signature(operands)  # type: ignore[attr-defined]
    type_callable(of or emit)(lambda context: typer)
    pairs = [(_Vector, types.Any), (types.Number, _Vector)] if len(operands) == 2 else [(_Vector,)]
    for kinds in pairs if of else [(types.Any,) * len(operands)]:
        lower_builtin(of or emit, *kinds)(lower)
    return emit


def arithmetic(name: str) -> _Function:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> _Function:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(arithmetic(_code), of=getattr(operator, _prefix + _name))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(_comparison(_code), _MASK, of=getattr(operator, _name))
_define(lambda builder, a, b: builder.and_(a, b), _MASK, of=operator.and_)
_define(lambda builder, a: builder.fneg(a), of=operator.neg)
_define(lambda builder, a: _call(builder, "fabs", a), of=abs)


def _chosen(sign: str) -> _Function:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _shuffle(*order: int) -> _Function:
    return _define(lambda builder, a, b: _pick(builder, a, b, order))


def _folded(combine: _Function) -> _Function:
    def emit(builder: Any, a: Value) -> Value:
        for step in (4, 2, 1):
            a = combine(builder, a, _pick(builder, a, a, (i ^ step for i in range(LANES))))
        return builder.extract_element(a, _INT(0))

    return _define(emit, types.float32)


splat = _define(lambda builder, number: number)
counting = _define(lambda builder: ir.Constant(FLOATS, [float(i) for i in range(LANES)]))
where = _define(lambda builder, mask, a, b: builder.select(mask, a, b))
sqrt = _define(lambda builder, a: _call(builder, "sqrt", a))
rounded = _define(lambda builder, a: _call(builder, "rint", a))
power = _define(lambda builder, a, b: _call(builder, "pow", a, b))  # Lane by lane, so it is slow.


def _in_steps(builder: Any, a: Value, steps: Value) -> Value:
    """Round half up to multiples of ``1 / steps``, a power of two."""
    whole = _call(builder, "floor", builder.fadd(builder.fmul(a, steps), ir.Constant(FLOATS, 0.5)))
    return builder.fmul(whole, builder.fdiv(ir.Constant(FLOATS, 1.0), steps))


in_steps = _define(_in_steps)
# Where either is NaN, these give their second argument.
lesser, greater = _define(_chosen("<")), _define(_chosen(">"))
# One number from all the lanes.
total, least = _folded(arithmetic("fadd")), _folded(_chosen("<"))
# Of two vectors end to end; and the two halves of two vectors whose lanes take turns.
evens, odds = _shuffle(*range(0, 16, 2)), _shuffle(*range(1, 16, 2))
zip_low, zip_high = _shuffle(0, 8, 1, 9, 2, 10, 3, 11), _shuffle(4, 12, 5, 13, 6, 14, 7, 15)


def _first_set(builder: Any, mask: Value) -> Value:
    """The first lane where a mask holds, or 8."""
    bits = builder.cttz(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(1)(0))
    return builder.zext(bits, ir.IntType(64))


# The orders that x86 and ARM do in one instruction: within each half, and then of whole halves.
_BY_ONES = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
_BY_TWOS = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
_BY_FOURS = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)


def transpose(builder: Any, rows: list[Value]) -> list[Value]:
    """The instructions that transpose eight vectors."""
    rows = [_pick(builder, rows[i], rows[i + 1], o) for i in (0, 2, 4, 6) for o in _BY_ONES]
    rows = [_pick(builder, rows[i], rows[i + 2], o) for i in (0, 1, 4, 5) for o in _BY_TWOS]
    return [_pick(builder, rows[i], rows[i + 4], o) for o in _BY_FOURS for i in range(4)]


def _totals(builder: Any, block: Value) -> Value:
    """The `total` of each of a tuple of eight vectors, as one vector."""
    rows = cgutils.unpack_tuple(builder, block)
    for orders in (_BY_ONES, _BY_TWOS, _BY_FOURS):
        pairs = zip(rows[::2], rows[1::2], strict=True)
        rows = [builder.fadd(*(_pick(builder, a, b, order) for order in orders)) for a, b in pairs]
    return rows[0]


def _exponent(builder: Any, a: Value) -> Value:
    """Of a positive, normal float: the whole part of its logarithm to base 2."""
    biased = builder.lshr(builder.bitcast(a, INTS), ir.Constant(INTS, 23))
    return builder.sitofp(builder.sub(biased, ir.Constant(INTS, 127)), FLOATS)


def _mantissa(builder: Any, a: Value) -> Value:
    """What is left, from 1 up to 2."""
    fraction = builder.and_(builder.bitcast(a, INTS), ir.Constant(INTS, 0x007FFFFF))
    return builder.bitcast(builder.or_(fraction, ir.Constant(INTS, 0x3F800000)), FLOATS)


def _power_of_two(builder: Any, a: Value) -> Value:
    """Of a whole number from -126 to 127."""
    biased = builder.add(builder.fptosi(a, INTS), ir.Constant(INTS, 127))
    return builder.bitcast(builder.shl(biased, ir.Constant(INTS, 23)), FLOATS)


first_set = _define(_first_set, types.int64)
totals = _define(_totals)
exponent, mantissa = _define(_exponent), _define(_mantissa)
power_of_two = _define(_power_of_two)
