"""Matrix products for kernels, into storage that the caller owns.

Operands may be slices or transposes. `out` and `addend` need contiguous rows, and may be the same
array; `out` must not overlap a factor. A second factor with contiguous rows is the fast case.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsgesens.numerics.fortran import NO, TRANSPOSE, dgemm
from dsgesens.numerics.jit import c_function
from dsgesens.numerics.tiles import LANES, OVERLAPS, WIDEST, panel

_DEEPEST_TILED = 400  # beyond this a panel leaves the cache, and packing pays
_PANEL = max(LANES, 1) * WIDEST
_one, _two, _three, _widest = panel(8, 1), panel(4, 2), panel(4, 3), panel(4, WIDEST)
_SYMBOL = "dsgesens_multiply"


@intrinsic
def _doubles_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(address), generate


@c_function
def _multiply(
    rows: int, columns: int, depth: int, scale: float,
    a: int, a_row: int, a_column: int,
    b: int, b_row: int, b_column: int,
    c: int, c_row: int, out: int, out_row: int,
) -> None:  # fmt: skip
    if rows == 0 or columns == 0:
        return
    b_by_rows = b_column == 1 or columns == 1
    if LANES and b_by_rows and depth <= _DEEPEST_TILED:
        first = 0
        while first < columns:
            width, skip = min(_PANEL, columns - first), 8 * first
            if OVERLAPS and 0 < columns - first - _PANEL <= LANES:
                width -= LANES  # leaves two vectors for the last panel, which then needs no mask
            first += width
            job = (
                rows, width, depth, scale, a, a_row, a_column, b + skip, b_row,
                c + skip if c else 0, c_row, out + skip, out_row,
            )  # fmt: skip
            if width <= LANES:
                _one(job)
            elif width <= 2 * LANES:
                _two(job)
            elif width <= 3 * LANES:
                _three(job)
            else:
                _widest(job)
        return
    if c and c != out:
        source, target = _doubles_at(c), _doubles_at(out)
        for i in range(rows):
            for j in range(columns):
                target[i * out_row + j] = source[i * c_row + j]
    # BLAS is column-major, so ask it for the transpose: out' = b' a'.
    a_by_rows = a_column == 1 or depth <= 1
    dgemm((
        NO if b_by_rows else TRANSPOSE, NO if a_by_rows else TRANSPOSE, columns, rows, depth, scale,
        np.uint64(b), max(b_row, columns) if b_by_rows else max(b_column, depth, 1),
        np.uint64(a), max(a_row, depth, 1) if a_by_rows else max(a_column, rows),
        1.0 if c else 0.0, np.uint64(out), max(out_row, columns),
    ))  # fmt: skip


binding.add_symbol(_SYMBOL, _multiply.address)


def _emit_call(context: Any, builder: Any, scale: Any, operands: list[tuple[Any, Any]]) -> None:
    """Call `_multiply` on (out, a, b) or (out, a, b, addend), each with its Numba type."""
    index = context.get_value_type(numba.int64)
    shapes, places = [], []
    for kind, value in operands:
        array = context.make_array(kind)(context, builder, value)
        strides = [builder.ashr(s, index(3)) for s in cgutils.unpack_tuple(builder, array.strides)]
        shapes.append(cgutils.unpack_tuple(builder, array.shape))
        places.append([builder.ptrtoint(array.data, index), *strides])
    out, a, b, addend = [*places, [index(0), index(0)]][:4]
    arguments = [*shapes[0], shapes[1][1], scale, *a, *b, *addend[:2], *out[:2]]
    prototype = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), arguments)


@intrinsic
def multiply(typing_context: Any, out: Any, a: Any, b: Any) -> Any:
    """out = a @ b"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        operands = list(zip(signature.args, values, strict=True))
        _emit_call(context, builder, ir.DoubleType()(1.0), operands)

    return types.void(out, a, b), generate


@intrinsic
def multiply_add(typing_context: Any, out: Any, addend: Any, scale: Any, a: Any, b: Any) -> Any:
    """out = addend + scale * a @ b"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        operands = [(signature.args[i], values[i]) for i in (0, 3, 4, 1)]
        _emit_call(context, builder, values[2], operands)

    return types.void(out, addend, types.float64, a, b), generate
