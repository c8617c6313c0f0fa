"""Compiling a kernel to object code that runs without Numba.

A second, small object goes with Numba's. It unpacks the arguments from an array of 64-bit words,
and stands in for the two functions of Numba's runtime that allocate and free a buffer.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import count
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable, typeof_impl

from torchvqa.kernels.cpu.compiler import blocks, lanes, memory, tuples
from torchvqa.kernels.cpu.compiler.lanes import Value
from torchvqa.kernels.cpu.vectors import Primitive

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_njit: Callable[..., Any] = numba.njit
_jitable: Callable[..., Any] = register_jitable
_MODULES = {"blocks": blocks, "lanes": lanes, "memory": memory, "tuples": tuples}
_SCALARS = {"?": types.boolean, "q": types.int64, "f": types.float32, "d": types.float64}
_WORD, _POINTER = ir.IntType(64), ir.IntType(8).as_pointer()
_ALLOCATE, _FREE = "NRT_MemInfo_alloc_aligned", "NRT_MemInfo_call_dtor"
_HEADER = 64  # Bytes for a buffer's record, and those that its data is aligned to.


@typeof_impl.register(Primitive)
def _type_of(primitive: Primitive, context: Any) -> Any:
    typing = import_module("numba.core.registry").cpu_target.typing_context
    return typing.resolve_value_type(getattr(_MODULES[primitive.module], primitive.name))


def declare(helpers: list[tuple[Callable[..., Any], bool]]) -> None:
    """Let kernels call these functions, each inlined or not. It empties the list."""
    while helpers:
        function, is_inlined = helpers.pop()
        _jitable(forceinline=is_inlined, **_OPTIONS)(function)


def compiled(
    function: Callable[..., Any], kinds: tuple[Any, ...], machine: Any
) -> tuple[list[bytes], list[str]]:
    """The two objects, and any symbols that only a process with Numba in it has."""
    arguments = (*map(_type, kinds), types.int64, types.int64)
    with global_compiler_lock:
        dispatcher = _njit(function, no_cpython_wrapper=True, **_OPTIONS)
        dispatcher.compile(arguments)
        result = dispatcher.overloads[arguments]
        code = result.library.serialize_using_object_code()[2][0]
        whole = binding.parse_assembly(result.library.get_llvm_str())
        used = [s.name for s in (*whole.functions, *whole.global_variables) if s.is_declaration]
        foreign = [n for n in used if n.startswith(("NRT", "numba", "Py", "_Py"))]
        foreign = [name for name in foreign if name not in (_ALLOCATE, _FREE)]
        module = result.target_context.create_module("entry")
        _define_entry(module, result, arguments)
        if not foreign:
            _define_allocator(module)
        return [code, machine.emit_object(binding.parse_assembly(str(module)))], foreign


def _type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([*map(_type, kind)])
    if kind is None or kind in _SCALARS:
        return _SCALARS.get(kind, types.none)
    layout, axes, dtype = kind.split()
    return types.Array(numba.from_dtype(np.dtype(dtype)), int(axes), layout)


def _define_entry(module: Any, result: Any, arguments: tuple[Any, ...]) -> None:
    """``entry(words, start, stop)``, which gives 0 unless the kernel raised an error."""
    context, kind = (
        result.target_context,
        ir.FunctionType(lanes.INT, [_WORD.as_pointer(), _WORD, _WORD]),
    )
    entry = ir.Function(module, kind, "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [_WORD(index)])) for index in count())
    values = [_unpacked(context, builder, each, words) for each in arguments[:-2]]
    callee = context.declare_function(module, result.fndesc)
    status, _ = context.call_conv.call_function(
        builder, callee, result.signature.return_type, arguments, [*values, *entry.args[1:]]
    )
    builder.ret(builder.zext(status.is_error, lanes.INT))


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Value]) -> Value:
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.BaseTuple):
        items = [_unpacked(context, builder, each, words) for each in cast(Any, kind)]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.Float):
        wide = builder.bitcast(next(words), ir.DoubleType())
        return wide if kind == types.float64 else builder.fptrunc(wide, lanes.FLOAT)
    if not isinstance(kind, types.Array):
        return builder.trunc(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _define_allocator(module: Any) -> None:
    """A record has Numba's layout: the count of references first, and the data's address fourth."""
    malloc = ir.Function(module, ir.FunctionType(_POINTER, [_WORD]), "malloc")
    allocate = ir.Function(module, ir.FunctionType(_POINTER, [_WORD, lanes.INT]), _ALLOCATE)
    builder = ir.IRBuilder(allocate.append_basic_block())
    record = builder.call(malloc, [builder.add(allocate.args[0], _WORD(2 * _HEADER))])
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, record)):
        fields = builder.bitcast(record, _WORD.as_pointer())
        past = builder.add(builder.ptrtoint(record, _WORD), _WORD(2 * _HEADER - 1))
        builder.store(_WORD(1), fields)
        builder.store(builder.and_(past, _WORD(-_HEADER)), builder.gep(fields, [_WORD(3)]))
    builder.ret(record)

    freeing = ir.FunctionType(ir.VoidType(), [_POINTER])
    release = ir.Function(module, freeing, _FREE)
    builder = ir.IRBuilder(release.append_basic_block())
    builder.call(ir.Function(module, freeing, "free"), release.args)
    builder.ret_void()
