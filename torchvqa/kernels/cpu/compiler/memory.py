"""Loading and storing `Lanes` along an array's last axis, which must be dense.

One index may be a tuple, and the value is then a tuple too: ``load(array, (0, 1, 2), x)`` gives
three rows. A negative index does not count from the end. With ``NUMBA_BOUNDSCHECK=1``, the first
and the last lane are checked.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchvqa.kernels.cpu.compiler.lanes import FLOAT, INT, Value, Vector, repeat, width_of
from torchvqa.kernels.cpu.vectors import LANES


def _addresses(
    context: Any, builder: Any, kinds: Any, values: list[Value], item: Any
) -> Iterator[Value]:
    """Pointers to an ``item``, from an array and its indices."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    shape, axes = cgutils.unpack_tuple(builder, array.shape), []
    for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True):
        is_tuple = isinstance(kind, types.BaseTuple)
        parts = (cgutils.unpack_tuple(builder, value), kind) if is_tuple else ([value], [kind])
        axes.append([context.cast(builder, *part, types.intp) for part in zip(*parts, strict=True)])
    if len(axes) != len(shape):
        raise TypeError(f"{kinds[0]} needs {len(shape)} indices")
    count = context.get_abi_sizeof(item) * 8 // kinds[0].dtype.bitwidth
    for index in product(*axes):
        if context.enable_boundscheck:
            end = builder.add(index[-1], index[-1].type(count - 1))
            for at, side in zip([*index, end], [*shape, shape[-1]], strict=True):
                with builder.if_then(builder.icmp_unsigned(">=", at, side), likely=False):
                    context.call_conv.return_user_exc(builder, IndexError, ("out of bounds",))
        pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
        yield builder.bitcast(pointer, item.as_pointer())


def _loader(number: Any, width: int = LANES, *, single: bool = False) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        item, found = number if single else ir.VectorType(number, width), []
        for pointer in _addresses(context, builder, signature.args, values, item):
            value = builder.load(pointer, align=1)
            if number != FLOAT:
                value = builder.uitofp(value, FLOAT if single else ir.VectorType(FLOAT, width))
            found.append(repeat(builder, value, width) if single else value)
        is_one = isinstance(signature.return_type, Vector)
        return found[0] if is_one else cgutils.pack_array(builder, found)

    def load(context: Any, array: Any, *index: Any) -> Any:
        counts = [len(kind) for kind in index if isinstance(kind, types.BaseTuple)]
        result = types.UniTuple(Vector(width), *counts) if counts else Vector(width)
        return result(array, types.StarArgTuple.from_types(index)), emit

    return intrinsic(load)


def _store(context: Any, value: Any, array: Any, *index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        is_one, is_float = isinstance(value, Vector), array.dtype == types.float32
        vectors = [values[0]] if is_one else cgutils.unpack_tuple(builder, values[0])
        item = ir.VectorType(FLOAT if is_float else INT, width_of([value]))
        pointers = _addresses(context, builder, signature.args[1:], values[1:], item)
        for vector, pointer in zip(vectors, pointers, strict=True):
            builder.store(vector if is_float else builder.fptosi(vector, item), pointer, 1)
        return context.get_dummy_value()

    return types.none(value, array, types.StarArgTuple.from_types(index)), emit


# ``load(array, *index)``. Those in the singular put one value in every lane. Bytes and 16-bit words
# become floats.
load, load_one = _loader(FLOAT), _loader(FLOAT, single=True)
load8, load_one8 = _loader(FLOAT, 8), _loader(FLOAT, 8, single=True)
load_bytes8 = _loader(ir.IntType(8), 8)
load_bytes, load_byte = _loader(ir.IntType(8)), _loader(ir.IntType(8), single=True)
load_words, load_word = _loader(ir.IntType(16)), _loader(ir.IntType(16), single=True)
# ``store(lanes, array, *index)``, to an array of float32 or of 32-bit integers.
store: Callable[..., None] = intrinsic(_store)
