"""Buffers and structs that Python and kernels share, each passed as one pointer.

A tuple of NumPy arrays would cost microseconds to pass and most of the compile time. In Python a buffer is a
NumPy array; in a kernel it offers `buffer[i, j]` and nothing else.
"""

import math
import operator
from typing import Annotated, Any, ClassVar, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import DTypeLike

WORD = ir.IntType(64)
_CACHE_LINE = 64


class BufferType(types.Type):
    """Points to the words (address, *shape)."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Buffer({dtype}, {ndim})")


class StructType(types.Type):
    """Points to one word per field."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


@register_model(BufferType)
@register_model(StructType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, WORD.as_pointer())


class Buffer(np.ndarray[Any, Any]):
    """A C-ordered array that kernels accept."""

    _descriptor: np.ndarray
    _as_parameter_: int


Ints = Annotated[Buffer, BufferType(types.int64, 1)]
Ints2 = Annotated[Buffer, BufferType(types.int64, 2)]
Ints3 = Annotated[Buffer, BufferType(types.int64, 3)]
Floats = Annotated[Buffer, BufferType(types.float64, 1)]
Floats2 = Annotated[Buffer, BufferType(types.float64, 2)]
Floats3 = Annotated[Buffer, BufferType(types.float64, 3)]
Singles = Annotated[Buffer, BufferType(types.float32, 1)]
Singles2 = Annotated[Buffer, BufferType(types.float32, 2)]
Complexes = Annotated[Buffer, BufferType(types.complex128, 1)]
Complexes2 = Annotated[Buffer, BufferType(types.complex128, 2)]
Complexes3 = Annotated[Buffer, BufferType(types.complex128, 3)]
# A complex matrix as [row, 0 or 1, column]: real and imaginary parts apart, which is what vectorises.
Planes = Floats3
SinglePlanes = Annotated[Buffer, BufferType(types.float32, 3)]


def share(array: np.ndarray) -> Buffer:
    """A C-ordered `array` as a buffer, without a copy."""
    buffer = array.view(Buffer)
    buffer._descriptor = np.array([array.ctypes.data, *array.shape], np.int64)
    buffer._as_parameter_ = buffer._descriptor.ctypes.data
    return buffer


def zeros(*shape: int, dtype: DTypeLike = np.float64) -> Buffer:
    """A new buffer that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -block.ctypes.data % _CACHE_LINE
    return share(block[start : start + size].view(dtype).reshape(shape))


def filled(values: Any, dtype: DTypeLike = np.int64) -> Buffer:
    return share(np.array(values, dtype, order="C"))


def numba_type(hint: Any) -> Any:
    """The compiled type of an annotation. Booleans travel as integers."""
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    plain = {int: types.int64, bool: types.int64, float: types.float64, type(None): types.void}
    return plain.get(hint) or hint.compiled_type


class Struct:
    """Subclasses declare fields by annotation: numbers, buffers and other structs. Numbers start at 0."""

    compiled_type: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        fields = {name: numba_type(hints[name]) for name in cls.__annotations__}
        cls.compiled_type = StructType(cls.__name__, fields)
        for position, (name, kind) in enumerate(fields.items()):
            setattr(cls, name, _field(position, kind))

    def __init__(self, **fields: Any) -> None:
        words = np.zeros(len(self.compiled_type.fields), np.int64)
        self._ints: Any = memoryview(words)  # type: ignore[arg-type]
        self._floats: Any = memoryview(words.view(np.float64))  # type: ignore[arg-type]
        self._children: dict[int, Any] = {}
        self._as_parameter_ = words.ctypes.data
        for name, value in fields.items():
            setattr(self, name, value)

    def touch(self) -> None:
        """Make the system supply every page now, and not in the first frame."""
        for child in self._children.values():
            if isinstance(child, Struct):
                child.touch()
            else:
                child.reshape(-1).view(np.uint8)[::4096] |= 0


def _field(position: int, kind: Any) -> property:
    def set_int(self: Struct, value: int) -> None:
        self._ints[position] = int(value)

    def set_float(self: Struct, value: float) -> None:
        self._floats[position] = float(value)

    def set_child(self: Struct, child: Any) -> None:
        self._children[position] = child
        self._ints[position] = child._as_parameter_

    if kind == types.int64:
        return property(lambda self: self._ints[position], set_int)
    if kind == types.float64:
        return property(lambda self: self._floats[position], set_float)
    return property(lambda self: self._children[position], set_child)


def _load_constant(builder: Any, pointer: Any) -> Any:
    """A load that LLVM may hoist out of loops: addresses and shapes never change during a kernel."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _field_pointer(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    word = builder.gep(value, [WORD(list(struct.fields).index(name))])
    return builder.bitcast(word, context.get_value_type(struct.fields[name]).as_pointer())


@templates.infer_getattr
class _StructFields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields.get(name)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    pointer = _field_pointer(context, builder, struct, value, name)
    is_number = isinstance(struct.fields[name], types.Number)
    return builder.load(pointer) if is_number else _load_constant(builder, pointer)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, args[1], given, struct.fields[name])
    builder.store(value, _field_pointer(context, builder, struct, args[0], name))


def element_pointer(
    context: Any, builder: Any, kind: BufferType, buffer: Any, indices: Any, run: int = 1
) -> Any:
    """The address of `run` elements from `indices` on. Checked only under NUMBA_BOUNDSCHECK=1."""
    offset = WORD(0)
    for axis, index in enumerate(indices):
        length = _load_constant(builder, builder.gep(buffer, [WORD(1 + axis)]))
        if numba.config.BOUNDSCHECK and run:
            last = builder.add(index, WORD(run - 1 if axis == kind.ndim - 1 else 0))
            outside = builder.or_(
                builder.icmp_signed("<", index, WORD(0)), builder.icmp_signed(">=", last, length)
            )
            with builder.if_then(outside, likely=False):
                context.call_conv.return_user_exc(builder, IndexError, (builder.function.name,))
        offset = builder.add(builder.mul(offset, length, flags=["nsw"]), index, flags=["nsw"])
    start = builder.inttoptr(_load_constant(builder, buffer), context.get_data_type(kind.dtype).as_pointer())
    return builder.gep(start, [offset], inbounds=run > 0)


def _index_type(buffer: BufferType) -> Any:
    return types.int64 if buffer.ndim == 1 else types.UniTuple(types.int64, buffer.ndim)


def _item_pointer(context: Any, builder: Any, kind: BufferType, args: Any) -> Any:
    indices = [args[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, args[1])
    return element_pointer(context, builder, kind, args[0], indices)


@templates.infer_global(operator.getitem)
class _GetItem(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], BufferType):
            return args[0].dtype(args[0], _index_type(args[0]))
        return None


@templates.infer_global(operator.setitem)
class _SetItem(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], BufferType):
            return types.void(args[0], _index_type(args[0]), args[0].dtype)
        return None


@lower_builtin(operator.getitem, BufferType, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_item_pointer(context, builder, signature.args[0], args))


@lower_builtin(operator.setitem, BufferType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _item_pointer(context, builder, signature.args[0], args))
    return context.get_dummy_value()


@intrinsic
def as_single(typing_context: Any, buffer: BufferType) -> Any:
    """A buffer declared as float64 that was allocated as float32."""
    return BufferType(types.float32, buffer.ndim)(buffer), lambda context, builder, signature, args: args[0]


@intrinsic
def address_of(typing_context: Any, buffer: BufferType, indices: Any) -> Any:
    """The address of one element, for LAPACK."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(_item_pointer(context, builder, buffer, args), WORD)

    return types.int64(buffer, _index_type(buffer)), build


@intrinsic
def peek(typing_context: Any, address: Any, index: Any, dtype: Any) -> Any:
    """Element `index` of the caller's array of `dtype` at `address`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.inttoptr(args[0], context.get_data_type(dtype.dtype).as_pointer())
        return builder.load(builder.gep(start, [args[1]]), align=1)

    return dtype.dtype(types.int64, types.int64, dtype), build
