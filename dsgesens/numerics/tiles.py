"""LLVM code for one tile of a small matrix product, held in vector registers.

BLAS packs its operands before it multiplies, which at a DSGE model's sizes (5 to 100) takes
longer than the multiplication. These tiles read the operands where they lie. A row's last vector
is masked, or overlaps the one before. Processors without masked loads use BLAS throughout.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _lanes() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    present = features.split(",")
    return 8 if "+avx512f" in present else 4 if "+avx2" in present and "+fma" in present else 0


LANES = _lanes()  # doubles in a register; 0 where tiles are not used
WIDEST = 4 if LANES == 8 else 3  # vectors in a tile's row, so that its sums fit the registers
# AVX2's masked stores are slow on AMD's processors, and its mask takes a register from the sums.
OVERLAPS = LANES == 4

_WIDTH = max(LANES, 1)
_INDEX, _INT32, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR, _MASK = ir.VectorType(_DOUBLE, _WIDTH), ir.VectorType(ir.IntType(1), _WIDTH)
_ZERO = ir.Constant(_VECTOR, None)


class _Registers:
    """Vector loads, stores and arithmetic on the rows of one tile."""

    def __init__(self, builder: Any, vectors: int, columns: Any) -> None:
        self.builder = builder
        self.starts = [_INDEX(vector * _WIDTH) for vector in range(vectors)]
        self.whole = vectors if OVERLAPS and vectors > 1 else vectors - 1
        if self.whole == vectors:
            self.starts[-1] = builder.sub(columns, _INDEX(_WIDTH))
        lanes = ir.Constant(
            ir.VectorType(_INDEX, _WIDTH), [(vectors - 1) * _WIDTH + lane for lane in range(_WIDTH)]
        )
        self.mask = builder.icmp_signed("<", lanes, self.broadcast(columns))

    def broadcast(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, _WIDTH), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, _INT32(0))
        zeros = ir.Constant(ir.VectorType(_INT32, _WIDTH), None)
        return self.builder.shuffle_vector(first, empty, zeros)

    def row(self, address: Any, index: Any, stride: Any) -> Any:
        start = self.builder.inttoptr(address, _DOUBLE.as_pointer())
        return self.builder.gep(start, [self.builder.mul(index, stride)])

    def load(self, row: Any, vector: int) -> Any:
        pointer = self._pointer(row, vector)
        if vector < self.whole:
            return self.builder.load(pointer, align=8)
        name = f"masked.load.v{_WIDTH}f64.p0"
        return self._call(name, _VECTOR, [pointer, _INT32(8), self.mask, _ZERO])

    def store(self, value: Any, row: Any, vector: int) -> None:
        pointer = self._pointer(row, vector)
        if vector < self.whole:
            self.builder.store(value, pointer, align=8)
        else:
            name = f"masked.store.v{_WIDTH}f64.p0"
            self._call(name, ir.VoidType(), [value, pointer, _INT32(8), self.mask])

    def multiply_add(self, first: Any, second: Any, addend: Any) -> Any:
        return self._call(f"fmuladd.v{_WIDTH}f64", _VECTOR, [first, second, addend])

    def _pointer(self, row: Any, vector: int) -> Any:
        start = self.builder.gep(row, [self.starts[vector]])
        return self.builder.bitcast(start, _VECTOR.as_pointer())

    def _call(self, name: str, returns: Any, arguments: list[Any]) -> Any:
        prototype = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, prototype, f"llvm.{name}")
        return self.builder.call(function, arguments)


def panel(height: int, vectors: int) -> Any:
    """out = c + scale * a @ b on a panel `vectors` registers wide, in tiles of `height` rows.

    The function takes (rows, columns, depth, scale, a, a_row, a_column, b, b_row, c, c_row, out,
    out_row) as one tuple: addresses, and strides in doubles. An address of 0 leaves c out.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, columns, depth, scale, a, a_row, a_column, b, b_row, c, c_row, out, out_row = (
            cgutils.unpack_tuple(builder, arguments[0])
        )
        registers = _Registers(builder, vectors, columns)
        sums = [
            [cgutils.alloca_once(builder, _VECTOR) for _ in range(vectors)] for _ in range(height)
        ]
        has_addend = builder.icmp_signed("!=", c, _INDEX(0))
        last_row = builder.sub(rows, _INDEX(1))

        def clamped(index: Any) -> Any:
            # A short last tile repeats its final row, which is cheaper than a tile of its own.
            return builder.select(builder.icmp_signed("<", index, rows), index, last_row)

        with cgutils.for_range_slice(builder, _INDEX(0), rows, _INDEX(height)) as (top, _):
            indices = [clamped(builder.add(top, _INDEX(i))) for i in range(height)]
            left_rows = [registers.row(a, index, a_row) for index in indices]
            tile = [(i, j, sums[i][j]) for i in range(height) for j in range(vectors)]
            for _, _, slot in tile:
                builder.store(_ZERO, slot)
            with cgutils.for_range(builder, depth) as loop:
                right_row = registers.row(b, loop.index, b_row)
                right = [registers.load(right_row, j) for j in range(vectors)]
                offset = builder.mul(loop.index, a_column)
                for row, slots in zip(left_rows, sums, strict=True):
                    left = registers.broadcast(builder.load(builder.gep(row, [offset])))
                    for vector, slot in zip(right, slots, strict=True):
                        total = registers.multiply_add(left, vector, builder.load(slot))
                        builder.store(total, slot)
            factor = registers.broadcast(scale)
            for _, _, slot in tile:
                builder.store(builder.fmul(builder.load(slot), factor), slot)
            # Every load precedes every store, as c may be out and rows and columns may repeat.
            with builder.if_then(has_addend):
                for i, j, slot in tile:
                    addend = registers.load(registers.row(c, indices[i], c_row), j)
                    builder.store(builder.fadd(builder.load(slot), addend), slot)
            for i, j, slot in tile:
                registers.store(builder.load(slot), registers.row(out, indices[i], out_row), j)

    def typer(typing_context: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    return intrinsic(typer)
