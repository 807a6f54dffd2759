"""Eight doubles at a time, for kernels whose rows are too short for automatic vectorisation.

These are LLVM's portable vectors: it splits them on processors with narrower registers.
Positions count elements from the start of a C-contiguous array of any shape. Like other
indices, they are checked only under NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LLVM_LANES = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("swingdesk.Vector")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR)
)


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(definition)
    return compiled


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        for position in (args[1], builder.add(args[1], args[1].type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, position, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), _LLVM_VECTOR.as_pointer())


def _holds_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@_operation
def load(typing: Any, array: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_VECTOR(array, types.intp), emit) if _holds_doubles(array) else None


@_operation
def load_single(typing: Any, array: Any, position: Any) -> Any:
    """From an array in single precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), LANES).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, args), singles)
        return builder.fpext(builder.load(address, align=4), _LLVM_VECTOR)

    holds = isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"
    return (_VECTOR(array, types.intp), emit) if holds else None


@_operation
def store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.none(array, types.intp, _VECTOR), emit) if _holds_doubles(array) else None


@_operation
def transpose(typing: Any, source: Any, at: Any, target: Any, to: Any) -> Any:
    """Copy a square of LANES rows and columns between two tables, turning rows into columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def addresses(first: int) -> list[Any]:
            kind, table, position = signature.args[first], args[first], args[first + 1]
            shape = context.make_array(kind)(context, builder, table).shape
            width = builder.extract_value(shape, 1)
            places = [
                builder.add(position, builder.mul(width, width.type(row))) for row in range(LANES)
            ]
            return [_address(context, builder, types.none(kind), (table, p)) for p in places]

        rows = [builder.load(address, align=8) for address in addresses(0)]
        for apart in (1, 2, 4):  # swap the corners of squares that double in size
            low = [LANES + n - apart if n & apart else n for n in range(LANES)]
            high = [LANES + n if n & apart else n + apart for n in range(LANES)]
            rows = [
                builder.shuffle_vector(
                    rows[n & ~apart], rows[n | apart], _LLVM_LANES(high if n & apart else low)
                )
                for n in range(LANES)
            ]
        for row, address in zip(rows, addresses(2), strict=True):
            builder.store(row, address, align=8)

    tables = all(_holds_doubles(table) and table.ndim == 2 for table in (source, target))
    return (types.none(source, types.intp, target, types.intp), emit) if tables else None


@_operation
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_LLVM_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _LLVM_LANES([0] * LANES))

    return _VECTOR(types.float64), emit


@_operation
def add(typing: Any, left: Any, right: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, args: builder.fadd(*args)


@_operation
def subtract(typing: Any, left: Any, right: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, args: builder.fsub(*args)


@_operation
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, args)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


@_operation
def maximum(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _VECTOR(_VECTOR, _VECTOR), emit


@_operation
def minimum(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _VECTOR(_VECTOR, _VECTOR), emit


@_operation
def shift(typing: Any, low: Any, high: Any) -> Any:
    """Lanes 1 to 7 of `low`, then lane 0 of `high`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(*args, _LLVM_LANES(list(range(1, LANES + 1))))

    return _VECTOR(_VECTOR, _VECTOR), emit


@_operation
def above(typing: Any, left: Any, right: Any) -> Any:
    """A byte whose bit n says whether left > right in lane n."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))

    return types.uint8(_VECTOR, _VECTOR), emit


@_operation
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit
