"""SciPy's BLAS and LAPACK, callable from kernels.

A ctypes pointer would defeat Numba's cache. A symbol registered with LLVM does not.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_POINTER = ir.IntType(8).as_pointer()
# A Fortran character is passed as the integer whose first byte it is.
NO, TRANSPOSE, VECTORS = ord("N"), ord("T"), ord("V")


def routine(library: str, name: str) -> Any:
    """The routine as a function of one tuple of arguments, all passed by reference.

    An array, or an address cast to `numba.uint64`, is passed as it is. Output scalars need arrays.
    """
    symbol = f"dsgesens_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return builder.bitcast(context.make_array(kind)(context, builder, value).data, _POINTER)
        if kind == types.uint64:
            return builder.inttoptr(value, _POINTER)
        target = types.float64 if isinstance(kind, types.Float) else types.int32
        slot = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, target))
        return builder.bitcast(slot, _POINTER)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        pointers = [reference(context, builder, kind, value) for kind, value in pairs]
        prototype = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)

    def typer(typing_context: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    return intrinsic(typer)


dgemm = routine("blas", "dgemm")
dgges = routine("lapack", "dgges")
dtgsen = routine("lapack", "dtgsen")
