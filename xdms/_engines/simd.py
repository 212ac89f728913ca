"""A number for each of `WIDTH` cells, as one value that numba keeps in vector registers.

A recursion along time cannot be vectorised, but many cells can run it side by side. Written on
`Vector`, a kernel reads like the code for one cell. Arithmetic works with `Vector` and with
numbers. The functions to use are listed at the end, and exist only within compiled code.

For a permutation of 499 shuffles of 2,000 cells and 200 steps, the whole test took 0.16 s of CPU
time. It took 0.89 s with the same kernels on one cell at a time, and 2.4 s with NumPy. Plain loops
across cells, written for that simplest case alone, took 0.18 s for the part that takes about 0.11 s
here.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

#: Two of the widest registers, so that one chain of operations hides the latency of the other.
WIDTH = 16
#: In annotations.
Vector = Any

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
#: LLVM's flags that let it fuse a product with a sum, and take all values to be finite.
_FUSE = ("contract", "nsz", "nnan", "ninf")


class _VectorType(types.Type):
    """The type that numba gives a `Vector`."""

    def __init__(self) -> None:
        super().__init__("simd_vector")


_SIMD = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to hold a `Vector` as one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pick(builder: Any, vector: Any, places: list[int]) -> Any:
    """Emit a vector of the elements at `places`."""
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a vector with a number in every place. A vector stays as it is."""
    if kind == _SIMD:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
    return _pick(builder, first, [0] * WIDTH)


def _on_vectors(operation: Callable[..., Any], result: Any = _SIMD) -> Callable[..., Any]:
    """Return the typing of an intrinsic that spreads any numbers among its arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return operation(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return lambda *kinds: (result(*kinds), generate)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of a row, where the first two arguments are an array and a row number."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _is_rows(array: Any) -> bool:
    """Return whether a numba type is that of a C-contiguous array of float64."""
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def _load(_typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_SIMD(array, row), generate) if _is_rows(array) else None


@intrinsic
def _store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], signature.args[2])
        builder.store(vector, _row(context, builder, signature, values), align=8)

    return (types.void(array, row, value), generate) if _is_rows(array) else None


@intrinsic
def _full(_typing: Any, value: Any) -> Any:
    return _on_vectors(lambda _, vector: vector)(value)


@intrinsic
def _where_above(_typing: Any, value: Any, limit: Any, above: Any, other: Any) -> Any:
    def choose(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return _on_vectors(choose)(value, limit, above, other)


@intrinsic
def _larger(_typing: Any, one: Any, other: Any) -> Any:
    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _on_vectors(choose)(one, other)


@intrinsic
def _smaller(_typing: Any, one: Any, other: Any) -> Any:
    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), a, b)

    return _on_vectors(choose)(one, other)


@intrinsic
def _total(_typing: Any, value: Any) -> Any:
    def fold(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low, high = (_pick(builder, vector, [*range(at, at + half)]) for at in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, _INDEX(0))

    return _on_vectors(fold, types.float64)(value)


@intrinsic
def _root(_typing: Any, value: Any) -> Any:
    def call(builder: Any, vector: Any) -> Any:
        name, module = f"llvm.sqrt.v{WIDTH}f64", builder.module
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(module.globals.get(name) or ir.Function(module, kind, name), [vector])

    return _on_vectors(call)(value)


def _define(name: str, instruction: str) -> None:
    """Make an arithmetic operator, and its in-place form, emit an LLVM `instruction`."""

    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        return _on_vectors(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=_FUSE))(
            a, b
        )

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _SIMD in (a, b) else None  # type: ignore[call-arg]

    for operation in (name, f"i{name}"):
        overload(getattr(operator, operation), inline="always", strict=False)(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_name, _instruction)

#: ``load(array, row)``, from a C-contiguous float64 array whose last axis has length `WIDTH`.
#: Rows are counted across all other axes, and are not checked.
load: Callable[..., Vector] = _load
#: ``store(array, row, value)``, likewise.
store: Callable[..., None] = _store
#: ``full(number)``: the same for every cell.
full: Callable[..., Vector] = _full
#: ``where_above(value, limit, above, other)``: `above` where value > limit, and else `other`.
where_above: Callable[..., Vector] = _where_above
#: ``larger(one, other)`` and ``smaller(one, other)``, for each cell.
larger: Callable[..., Vector] = _larger
smaller: Callable[..., Vector] = _smaller
#: ``total(value)``: the sum over the cells.
total: Callable[..., float] = _total
#: ``root(value)``: the square root.
root: Callable[..., Vector] = _root
