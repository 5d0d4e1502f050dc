"""Buffers and structs that Python and kernels share, each passed as one pointer.

A tuple of NumPy arrays would cost microseconds to pass and most of the compile time. In Python a buffer is a
NumPy array; in a kernel it offers `buffer[i, j]` and nothing else.
"""

import ctypes
import functools
import math
import operator
from typing import Annotated, Any, ClassVar, TypeVar, get_type_hints

import numba
import numpy as np
from numba import TypingError, types
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import DTypeLike

from fasthr._numba.adapter import Conversion, cgutils, return_index_error, templates
from fasthr._numba.board import OUT_OF_RANGE, WORD, pointer_to

_CACHE_LINE = 64


class _PointerType(types.Type):
    """One that may be written through serves wherever a read-only one is asked for."""

    def __init__(self, name: str, mutable: bool) -> None:
        super().__init__(name if mutable else f"Read[{name}]")
        self.mutable = mutable

    def read_only(self) -> "_PointerType":
        raise NotImplementedError

    def can_convert_to(self, typing_context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.read_only() else None

    def require_mutable(self) -> None:
        if not self.mutable:
            raise TypingError(f"a kernel writes to its {self} argument")


class BufferType(_PointerType):
    """Points to the words (address, *shape)."""

    def __init__(self, dtype: Any, ndim: int, mutable: bool = True) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Buffer({dtype}, {ndim})", mutable)

    def read_only(self) -> "BufferType":
        return BufferType(self.dtype, self.ndim, False)


class StructType(_PointerType):
    """Points to one word per field."""

    def __init__(self, title: str, fields: dict[str, Any], mutable: bool = True) -> None:
        self.title, self.fields = title, fields
        super().__init__(title, mutable)

    def read_only(self) -> "StructType":
        return _read_only_struct(self) if self.mutable else self


@functools.cache
def _read_only_struct(kind: StructType) -> StructType:
    return StructType(kind.title, {name: _read_only(field) for name, field in kind.fields.items()}, False)


def _read_only(kind: Any) -> Any:
    return kind.read_only() if isinstance(kind, _PointerType) else kind


@lower_cast(_PointerType, _PointerType)
def _give_up_writing(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return value


@register_model(BufferType)
@register_model(StructType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, WORD.as_pointer())


@unbox(_PointerType)
def _from_address(kind: Any, address: Any, c: Any) -> Any:
    """How a parallel kernel takes one from Python."""
    return NativeValue(c.builder.inttoptr(c.unbox(types.int64, address).value, WORD.as_pointer()))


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

# `Read[Struct]` or `Read[Buffer]`: a kernel that writes to it, or to anything in it, does not compile.
_READ_ONLY = "read-only"
_Shared = TypeVar("_Shared")
Read = Annotated[_Shared, _READ_ONLY]


_DATA_OFFSET = object.__basicsize__  # NumPy's C interface keeps the pointer right after the object's header


def data_address(array: np.ndarray) -> int:
    """`array.ctypes.data`, which takes a tenth of a small fit's time."""
    return ctypes.c_int64.from_address(id(array) + _DATA_OFFSET).value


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
        first = hint.__metadata__[0]
        kind = first if isinstance(first, BufferType) else numba_type(hint.__origin__)
        return kind.read_only() if _READ_ONLY in hint.__metadata__ else kind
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

    @property
    def nbytes(self) -> int:
        """Of all its buffers, whether or not the system has supplied their pages yet."""
        return sum(child.nbytes for child in self._children.values())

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
    struct.require_mutable()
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
                name = context.insert_const_string(builder.module, builder.function.name)
                builder.store(builder.ptrtoint(name, WORD), pointer_to(builder, WORD(OUT_OF_RANGE)))
                return_index_error(context, builder)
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
    signature.args[0].require_mutable()
    builder.store(args[2], _item_pointer(context, builder, signature.args[0], args))
    return context.get_dummy_value()


@intrinsic
def as_single(typing_context: Any, buffer: BufferType) -> Any:
    """A buffer declared as float64 that was allocated as float32."""
    single = BufferType(types.float32, buffer.ndim, buffer.mutable)
    return single(buffer), lambda context, builder, signature, args: args[0]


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


@intrinsic
def poke(typing_context: Any, address: Any, index: Any, word: Any) -> Any:
    """Set 64-bit word `index` from `address` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], builder.gep(builder.inttoptr(args[0], WORD.as_pointer()), [args[1]]))
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), build
