"""The vectors of `simd.py`, as Numba types and LLVM instructions. Kernels import them from there."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils, registry, types
from numba.extending import lower_builtin, models, register_model, type_callable

from recon_core.compute.simd import WIDEST, WIDTH

_FLAGS = ("contract", "nsz")


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's decorator, whose own annotation misleads type checkers."""
    return numba.extending.intrinsic(function)


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        self.is_complex = dtype == types.complex64
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType(), self.width * (2 if self.is_complex else 1))


class _LaneView(types.Type):
    def __init__(self, array: Any, width: int = WIDTH) -> None:
        self.array, self.vector = array, _Vector(array.dtype, width)
        super().__init__(f"Lanes({array}, {width})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


@register_model(_LaneView)
class _LaneViewModel(models.StructModel):
    def __init__(self, manager: Any, view: _LaneView) -> None:
        members = [("data", types.CPointer(view.array.dtype)), ("shape", types.UniTuple(types.intp, view.array.ndim))]
        super().__init__(manager, view, members)


_REAL = _Vector(types.float32)
# Numba's cache is kept by processor, so a kernel never meets another width than it was compiled for.
_HAS_WIDE_REGISTERS = "+avx512f" in registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")
_WIDE = _Vector(types.float32, WIDEST if _HAS_WIDE_REGISTERS else WIDTH)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    return _view_of(array, WIDTH)


@intrinsic
def wide_lanes(_: Any, array: Any) -> Any:
    return _view_of(array, _WIDE.width) if array.dtype == types.float32 else None


@intrinsic
def wide_width(_: Any) -> Any:
    return types.intp(), lambda context, *_: context.get_constant(types.intp, _WIDE.width)


def _view_of(array: Any, width: int) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        view.data, view.shape = source.data, source.shape
        return view._getvalue()

    return (_LaneView(array, width)(array), build) if array.layout == "C" else None


@intrinsic
def wide_registers(_: Any, rows: Any) -> Any:
    """A view [row] of a constant number of fresh wide vectors. With constant indices they stay in registers."""
    if not isinstance(rows, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, _: Any) -> Any:
        memory = cgutils.alloca_once(builder, ir.ArrayType(_WIDE.llvm, rows.literal_value))
        view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        view.data = builder.bitcast(memory, ir.FloatType().as_pointer())
        shape = rows.literal_value, _WIDE.width
        view.shape = context.get_constant_generic(builder, types.UniTuple(types.intp, 2), shape)
        return view._getvalue()

    return _LaneView(types.Array(types.float32, 2, "C"), _WIDE.width)(rows), build


def _address(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
    view = cgutils.create_struct_proxy(kinds[0])(context, builder, args[0])
    if hasattr(kinds[1], "types"):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), kinds[1].types, strict=True))
    else:
        given = [(args[1], kinds[1])]
    offset = context.get_constant(types.intp, 0)
    for axis, extent in enumerate(cgutils.unpack_tuple(builder, view.shape)):
        offset = builder.mul(offset, extent)
        if axis < len(given):
            offset = builder.add(offset, context.cast(builder, *given[axis], types.intp))
    return builder.bitcast(builder.gep(view.data, [offset]), kinds[0].vector.llvm.as_pointer())


@type_callable(operator.getitem)
def _type_load(_: Any) -> Any:
    return lambda view, index: view.vector if isinstance(view, _LaneView) else None


@type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda view, index, value: types.none if isinstance(view, _LaneView) else None


@lower_builtin(operator.getitem, _LaneView, types.Any)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, args), align=4)


@lower_builtin(operator.setitem, _LaneView, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _spread(context, builder, args[2], signature.args[2], signature.args[0].vector)
    builder.store(value, _address(context, builder, signature.args, args), align=4)
    return context.get_dummy_value()


def _shuffle(builder: Any, vector: Any, pick: Callable[[int], int], count: int) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), count), [pick(i) for i in range(count)])
    return builder.shuffle_vector(vector, vector, order)


def _spread(context: Any, builder: Any, value: Any, kind: Any, target: _Vector) -> Any:
    """`value` in the shape of `target`. A real number stands in both parts of a complex one, as a factor needs."""
    count = target.llvm.count
    if isinstance(kind, _Vector):
        return value if kind == target else _shuffle(builder, value, lambda i: i // 2, count)
    if isinstance(kind, types.Complex):
        parts = cgutils.unpack_tuple(builder, context.cast(builder, value, kind, types.complex64), 2)
    else:
        parts = [context.cast(builder, value, kind, types.float32)]
    vector = ir.Constant(target.llvm, None)
    for place, number in enumerate(parts):
        vector = builder.insert_element(vector, number, ir.IntType(32)(place))
    return _shuffle(builder, vector, lambda i: i % len(parts), count)


def _is_complex(kind: Any) -> bool:
    return isinstance(kind, types.Complex) or (isinstance(kind, _Vector) and kind.is_complex)


def _signs(even: float, odd: float) -> Any:
    return ir.Constant(ir.VectorType(ir.FloatType(), 2 * WIDTH), [even, odd] * WIDTH)


def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    """The work on `right` alone moves out of a loop in which `right` is constant."""
    real = _shuffle(builder, right, lambda i: i & ~1, 2 * WIDTH)
    imaginary = builder.fmul(_shuffle(builder, right, lambda i: i | 1, 2 * WIDTH), _signs(-1.0, 1.0))
    swapped = _shuffle(builder, left, lambda i: i ^ 1, 2 * WIDTH)
    products = builder.fmul(left, real, flags=_FLAGS), builder.fmul(swapped, imaginary, flags=_FLAGS)
    return builder.fadd(*products, flags=_FLAGS)


def _define(operation: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> _Vector | None:
        widths = {kind.width for kind in (left, right) if isinstance(kind, _Vector)}
        if len(widths) != 1:
            return None
        mixed = _is_complex(left) != _is_complex(right)
        if (mixed and instruction in ("fadd", "fsub")) or (instruction == "fdiv" and _is_complex(right)):
            return None
        return _Vector(types.complex64 if _is_complex(left) or _is_complex(right) else types.float32, *widths)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        left, right = (_spread(context, builder, value, kind, signature.return_type) for value, kind in pairs)
        if instruction == "fmul" and all(map(_is_complex, signature.args)):
            return _complex_product(builder, left, right)
        return getattr(builder, instruction)(left, right, flags=_FLAGS)

    type_callable(operation)(lambda _: result)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(build)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), "f" + _name[-3:])


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """A vector with `number` in every lane."""
    vector = _Vector(types.complex64 if _is_complex(number) else types.float32)
    return vector(number), lambda context, builder, _, args: _spread(context, builder, args[0], number, vector)


@intrinsic
def wide_fill(_: Any, number: Any) -> Any:
    return _WIDE(number), lambda context, builder, _, args: _spread(context, builder, args[0], number, _WIDE)


@intrinsic
def conj(_: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, _, args: builder.fmul(args[0], _signs(1.0, -1.0))


@intrinsic
def times_i(_: Any, vector: Any, factor: Any) -> Any:
    """`vector * 1j * factor` for a real scalar `factor`, at half the cost of a complex product."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        signed = builder.fmul(_spread(context, builder, args[1], factor, vector), _signs(-1.0, 1.0))
        return builder.fmul(_shuffle(builder, args[0], lambda i: i ^ 1, 2 * WIDTH), signed, flags=_FLAGS)

    return vector(vector, factor), build


@intrinsic
def parts(_: Any, vector: Any) -> Any:
    """The real and the imaginary part."""
    pair = types.UniTuple(_REAL, 2)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        real = _shuffle(builder, args[0], lambda i: 2 * i, WIDTH)
        return context.make_tuple(builder, pair, [real, _shuffle(builder, args[0], lambda i: 2 * i + 1, WIDTH)])

    return pair(vector), build


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(vector.llvm, [vector.llvm])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{vector.width}f32"), args)

    return None if vector.is_complex else (vector(vector), build)


@intrinsic
def larger(_: Any, vector: Any, other: Any) -> Any:
    """The larger of the two in each lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bound = _spread(context, builder, args[1], other, vector)
        return builder.select(builder.fcmp_ordered("<", args[0], bound), bound, args[0])

    return None if vector.is_complex else (vector(vector, other), build)


@intrinsic
def transpose(_: Any, source: Any, read_at: Any, target: Any, write_at: Any) -> Any:
    """Read vectors at eight flat offsets (a tuple) of `source`, and write their transpose at eight of `target`."""
    element = ir.DoubleType() if source.dtype == types.complex64 else ir.FloatType()

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def addresses(kind: Any, array: Any, offsets: Any) -> list[Any]:
            data = context.make_array(kind)(context, builder, array).data
            pointer = ir.VectorType(element, WIDTH).as_pointer()
            return [builder.bitcast(builder.gep(data, [at]), pointer) for at in cgutils.unpack_tuple(builder, offsets)]

        vectors = [builder.load(address, align=4) for address in addresses(source, args[0], args[1])]
        for step in (4, 2, 1):  # swap ever smaller blocks across the diagonal
            low = [i + WIDTH - step if i & step else i for i in range(WIDTH)]
            high = [i + WIDTH if i & step else i + step for i in range(WIDTH)]
            orders = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order) for order in (low, high)]
            vectors = [
                builder.shuffle_vector(vectors[i & ~step], vectors[i | step], orders[bool(i & step)])
                for i in range(WIDTH)
            ]
        for vector, address in zip(vectors, addresses(target, args[2], args[3]), strict=True):
            builder.store(vector, address, align=4)
        return context.get_dummy_value()

    offsets = types.UniTuple(types.intp, WIDTH)
    return types.none(source, offsets, target, offsets), build


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return bits(bits), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def bits_within(_: Any, array: Any, start: Any, bound: Any) -> Any:
    """For 64 numbers of a flat int32 array, a bit each: whether it does not exceed the bound."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind, data = ir.VectorType(ir.IntType(32), 64), context.make_array(array)(context, builder, args[0]).data
        numbers = builder.load(builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer()), align=4)
        first = builder.insert_element(ir.Constant(kind, None), args[2], ir.IntType(32)(0))
        within = builder.icmp_signed("<=", numbers, _shuffle(builder, first, lambda _: 0, 64))
        return builder.bitcast(within, ir.IntType(64))

    return types.int64(array, types.intp, types.int32), build
