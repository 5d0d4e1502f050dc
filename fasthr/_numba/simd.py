"""Real and complex SIMD vectors for kernels, with `+`, `-` and `*`. Scalars broadcast.

LLVM's own vectoriser gives up on the short, register-blocked loops that matter here. These vectors are plain
LLVM vectors, which it maps to whatever the processor has.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from fasthr._numba.adapter import cgutils, processor, templates
from fasthr._numba.board import WORD
from fasthr._numba.memory import BufferType, element_pointer


def _strip() -> int:
    """FASTHR_STRIP lets any processor test both widths."""
    width = os.environ.get("FASTHR_STRIP") or ("32" if "+avx512f" in processor()[1] else "8")
    if width not in ("8", "32"):
        raise ValueError(f"FASTHR_STRIP must be 8 or 32, not {width!r}")
    return int(width)


# Lanes of float64. A strip is as wide as leaves two complex accumulators in registers.
LANES = 8
STRIP = _strip()
SINGLE_LANES = 16

_FUSE = ["contract", "nsz"]
_INDEX = ir.IntType(32)
Parts = list[Any]  # the LLVM values [real] or [real, imaginary]


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int, parts: int) -> None:
        self.dtype, self.lanes, self.parts = dtype, lanes, parts
        super().__init__(f"Vector({dtype}, {lanes}, {parts})")

    @property
    def part_type(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.dtype == types.float64 else ir.FloatType(), self.lanes)

    def with_parts(self, parts: int) -> "VectorType":
        return VectorType(self.dtype, self.lanes, parts)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.part_type, kind.parts))


def _shuffle(builder: Any, vector: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _splat(builder: Any, scalar: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, _INDEX(0))
    return _shuffle(builder, one, [0] * lanes)


def _convert(builder: Any, value: Any, wanted: Any) -> Any:
    if value.type == wanted:
        return value
    widens = isinstance(getattr(wanted, "element", wanted), ir.DoubleType)
    return builder.fpext(value, wanted) if widens else builder.fptrunc(value, wanted)


def _count_parts(kind: Any) -> int:
    return kind.parts if isinstance(kind, VectorType) else 1 + isinstance(kind, types.Complex)


def _unpack(context: Any, builder: Any, kind: Any, value: Any, like: VectorType) -> Parts:
    """The parts of a vector, or of a scalar spread over the lanes of `like`."""
    if isinstance(kind, VectorType):
        return list(cgutils.unpack_tuple(builder, value, kind.parts))
    if isinstance(kind, types.Complex):
        scalars = cgutils.unpack_tuple(builder, value, 2)
    else:
        scalars = [context.cast(builder, value, kind, like.dtype)]
    return [_splat(builder, _convert(builder, s, like.part_type.element), like.lanes) for s in scalars]


def _lanewise(result: VectorType, compute: Callable[..., Parts]) -> Callable[..., Any]:
    """A lowering that hands `compute` the parts of each argument."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [
            _unpack(context, builder, *pair, result) for pair in zip(signature.args, args, strict=True)
        ]
        return cgutils.pack_array(builder, compute(builder, *operands))

    return build


def _common_type(*kinds: Any) -> VectorType | None:
    vectors = [kind for kind in kinds if isinstance(kind, VectorType)]
    return vectors[0].with_parts(max(map(_count_parts, kinds))) if vectors else None


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    sums = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(part) for part in a]


def _multiply_add(builder: Any, a: Parts, b: Parts, total: Parts) -> Parts:
    """`total + a * b` as a chain that LLVM fuses into one FMA per product."""
    result = dict(enumerate(total))
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            product, part = builder.fmul(x, y, flags=_FUSE), (i + j) % 2
            join = builder.fsub if i and j else builder.fadd
            result[part] = join(result[part], product, flags=_FUSE) if part in result else product
    return [result[part] for part in sorted(result)]


def _define_operator(functions: tuple[Any, ...], compute: Callable[..., Parts]) -> None:
    def resolve(self: Any, args: Any, keywords: Any) -> Any:
        result = _common_type(*args)
        return None if result is None else result(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _lanewise(signature.return_type, compute)(context, builder, signature, args)

    for function in functions:
        templates.infer_global(function)(
            type("VectorOperator", (templates.AbstractTemplate,), {"generic": resolve})
        )
        for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(function, *operands)(lower)


_define_operator((operator.add, operator.iadd), _add)
_define_operator((operator.sub, operator.isub), lambda builder, a, b: _add(builder, a, _negate(builder, b)))
_define_operator((operator.mul, operator.imul), lambda builder, a, b: _multiply_add(builder, a, b, []))


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, total: Any) -> Any:
    """`total + a * b`."""
    result: Any = _common_type(a, b, total)
    return result(a, b, total), _lanewise(result, _multiply_add)


@intrinsic
def accumulate(typing_context: Any, a: Any, b: Any, total: Any) -> Any:
    """`fma` for a loop's only running sum of strips.

    A narrow strip is too few registers to keep the processor busy while each product waits for the sum.
    """

    def apart(builder: Any, x: Parts, y: Parts, sums: Parts) -> Parts:
        return _add(builder, sums, _multiply_add(builder, x, y, []))

    result: Any = _common_type(a, b, total)
    return result(a, b, total), _lanewise(result, apart if STRIP == LANES else _multiply_add)


@intrinsic
def conj(typing_context: Any, a: VectorType) -> Any:
    return a(a), _lanewise(a, lambda builder, x: [x[0], builder.fneg(x[1])])


@intrinsic
def times_i(typing_context: Any, a: VectorType) -> Any:
    def compute(builder: Any, x: Parts) -> Parts:
        return [builder.fneg(x[1]) if a.parts == 2 else a.part_type(None), x[0]]

    return a.with_parts(2)(a), _lanewise(a, compute)


@intrinsic
def pairs_times_i(typing_context: Any, a: VectorType) -> Any:
    """For real lanes that hold (real, imaginary) in turn."""

    def compute(builder: Any, x: Parts) -> Parts:
        signs = a.part_type([1.0 if lane & 1 else -1.0 for lane in range(a.lanes)])
        return [builder.fmul(signs, _shuffle(builder, x[0], (lane ^ 1 for lane in range(a.lanes))))]

    return a(a), _lanewise(a, compute)


@intrinsic
def real_part(typing_context: Any, a: VectorType) -> Any:
    """Still complex, with the imaginary part set to 0."""
    return a(a), _lanewise(a, lambda builder, x: [x[0], a.part_type(None)])


@intrinsic
def real_of(typing_context: Any, a: VectorType) -> Any:
    return a.with_parts(1)(a), _lanewise(a, lambda builder, x: x[:1])


@intrinsic
def abs2(typing_context: Any, a: VectorType) -> Any:
    def compute(builder: Any, x: Parts) -> Parts:
        return _multiply_add(builder, x[1:], x[1:], _multiply_add(builder, x[:1], x[:1], []))

    return a.with_parts(1)(a), _lanewise(a, compute)


@intrinsic
def sqrt(typing_context: Any, a: VectorType) -> Any:
    def compute(builder: Any, x: Parts) -> Parts:
        name, kind = f"llvm.sqrt.v{a.lanes}f{a.dtype.bitwidth}", ir.FunctionType(a.part_type, [a.part_type])
        return [builder.call(cgutils.get_or_insert_function(builder.module, kind, name), x)]

    return a(a), _lanewise(a, compute)


@intrinsic
def zero_like(typing_context: Any, a: VectorType) -> Any:
    return a(a), _lanewise(a, lambda builder, x: [a.part_type(None)] * a.parts)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@intrinsic
def maximum(typing_context: Any, a: VectorType, b: VectorType) -> Any:
    return a(a, b), _lanewise(a, lambda builder, x, y: [_larger(builder, x[0], y[0])])


@intrinsic
def keep_first(typing_context: Any, a: VectorType, count: Any) -> Any:
    """Zero in every lane from `count` on."""

    def compute(builder: Any, x: Parts, limit: Parts) -> Parts:
        kept = builder.fcmp_ordered("<", a.part_type([float(lane) for lane in range(a.lanes)]), limit[0])
        return [builder.select(kept, part, a.part_type(None)) for part in x]

    return a(a, types.int64), _lanewise(a, compute)


@intrinsic(prefer_literal=True)
def butterfly(typing_context: Any, a: VectorType, distance: Any) -> Any:
    """For each pair of lanes `distance` apart: their sum in the first, their difference in the second."""
    bit = distance.literal_value

    def compute(builder: Any, x: Parts, unused: Parts) -> Parts:
        signs = a.part_type([-1.0 if lane & bit else 1.0 for lane in range(a.lanes)])
        partners = [_shuffle(builder, part, (lane ^ bit for lane in range(a.lanes))) for part in x]
        return _multiply_add(builder, [signs], x, partners)

    return a(a, distance), _lanewise(a, compute)


def _reduction(a: VectorType, join: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalars = []
        for part in cgutils.unpack_tuple(builder, args[0], a.parts):
            while (half := part.type.count // 2) > 0:
                part = join(
                    builder,
                    _shuffle(builder, part, range(half)),
                    _shuffle(builder, part, range(half, 2 * half)),
                )
            scalars.append(_convert(builder, builder.extract_element(part, _INDEX(0)), ir.DoubleType()))
        return scalars[0] if a.parts == 1 else cgutils.make_anonymous_struct(builder, scalars)

    return (types.float64 if a.parts == 1 else types.complex128)(a), build


@intrinsic
def lane_sum(typing_context: Any, a: VectorType) -> Any:
    return _reduction(a, lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def lane_max(typing_context: Any, a: VectorType) -> Any:
    return _reduction(a, _larger)


def _part_pointers(context: Any, builder: Any, buffer: BufferType, args: Any, lanes: int) -> Parts:
    """Planes are indexed by (row, column) and give two parts; other buffers give one."""
    indices = [args[1]] if buffer.ndim == 1 else list(cgutils.unpack_tuple(builder, args[1], 2))
    places = [[indices[0], WORD(part), indices[1]] for part in (0, 1)] if buffer.ndim == 3 else [indices]
    stored = VectorType(buffer.dtype, lanes, 1).part_type.as_pointer()
    return [
        builder.bitcast(element_pointer(context, builder, buffer, args[0], p, lanes), stored) for p in places
    ]


def _place_type(buffer: BufferType) -> Any:
    return types.int64 if buffer.ndim == 1 else types.UniTuple(types.int64, 2)


def _loader(lanes: Callable[[BufferType], int]) -> Any:
    def load(typing_context: Any, buffer: BufferType, place: Any) -> Any:
        result = VectorType(buffer.dtype, lanes(buffer), 2 if buffer.ndim == 3 else 1)

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointers = _part_pointers(context, builder, buffer, args, result.lanes)
            parts = [builder.load(pointer, align=4) for pointer in pointers]
            return cgutils.pack_array(builder, parts)

        return result(buffer, _place_type(buffer)), build

    return intrinsic(load)


def _scaled_lanes(lanes: int, buffer: BufferType) -> int:
    return int(lanes * 64 // buffer.dtype.bitwidth)


# Each takes (buffer, place): one 64-byte vector, one strip, and SINGLE_LANES lanes in either precision.
load = _loader(lambda buffer: _scaled_lanes(LANES, buffer))
load_strip = _loader(lambda buffer: _scaled_lanes(STRIP, buffer))
load_wide = _loader(lambda buffer: SINGLE_LANES)


@intrinsic
def strip_lanes(typing_context: Any, buffer: BufferType) -> Any:
    return types.int64(buffer), lambda context, builder, signature, args: WORD(_scaled_lanes(STRIP, buffer))


@intrinsic
def store(typing_context: Any, buffer: BufferType, place: Any, vector: VectorType) -> Any:
    buffer.require_mutable()

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[2], vector.parts)
        for part, pointer in zip(
            parts, _part_pointers(context, builder, buffer, args, vector.lanes), strict=True
        ):
            builder.store(_convert(builder, part, pointer.type.pointee), pointer, align=4)
        return context.get_dummy_value()

    return types.void(buffer, _place_type(buffer), vector), build


@intrinsic
def prefetch(typing_context: Any, planes: BufferType, row: Any, column: Any) -> Any:
    """Ask for both parts of one element to be brought to the second-level cache. It may lie out of bounds."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for part in (0, 1):
            pointer = element_pointer(
                context, builder, planes, args[0], [args[1], WORD(part), args[2]], run=0
            )
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), *map(_INDEX, (0, 2, 1))])
        return context.get_dummy_value()

    return types.void(planes, types.int64, types.int64), build


@intrinsic
def load_interleaved(typing_context: Any, address: Any, index: Any, dtype: Any) -> Any:
    """LANES complex numbers from the caller's array of (real, imaginary) pairs of `dtype`."""
    result, pairs = VectorType(dtype.dtype, LANES, 2), VectorType(dtype.dtype, 2 * LANES, 1).part_type

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.add(args[0], builder.mul(args[1], WORD(dtype.dtype.bitwidth // 4)))
        both = builder.load(builder.inttoptr(start, pairs.as_pointer()), align=1)
        return cgutils.pack_array(
            builder, [_shuffle(builder, both, range(part, 2 * LANES, 2)) for part in (0, 1)]
        )

    return result(types.int64, types.int64, dtype), build


@intrinsic
def get(typing_context: Any, planes: BufferType, row: Any, column: Any) -> Any:
    """One complex element of `planes`, in their precision."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = ([args[1], WORD(part), args[2]] for part in (0, 1))
        parts = [builder.load(element_pointer(context, builder, planes, args[0], place)) for place in places]
        return cgutils.make_anonymous_struct(builder, parts)

    result = types.complex128 if planes.dtype == types.float64 else types.complex64
    return result(planes, types.int64, types.int64), build


@intrinsic
def put(typing_context: Any, planes: BufferType, row: Any, column: Any, value: Any) -> Any:
    planes.require_mutable()

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for part, scalar in enumerate(cgutils.unpack_tuple(builder, args[3], 2)):
            pointer = element_pointer(context, builder, planes, args[0], [args[1], WORD(part), args[2]])
            builder.store(_convert(builder, scalar, pointer.type.pointee), pointer)
        return context.get_dummy_value()

    return types.void(planes, types.int64, types.int64, types.complex128), build
