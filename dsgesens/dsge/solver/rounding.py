"""What rounding does to a tape's values. Both measures change with the units as the values do."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import IndexTable, Indices, Vector
from dsgesens.dsge.solver.interpreter import Operation
from dsgesens.numerics.jit import kernel, subroutine

_CANCELLED = 1e-12


@subroutine
def uncancelled_sizes(code: IndexTable, values: Vector, stop: int, varying: Indices) -> Vector:
    """How large each node before `stop` would be if the terms with `varying` inputs did not cancel.

    The other nodes are taken as they are: along a long calculation, this bound would explode.
    """
    sizes, varies = np.empty(stop), np.zeros(stop, np.bool_)
    for k in varying:
        varies[k] = True
    for k in range(stop):
        operation, a, b, size = code[k, 0], code[k, 1], code[k, 2], abs(values[k])
        if varies[a] or varies[b]:
            varies[k] = True
            if operation == Operation.add or operation == Operation.copy:
                size = max(sizes[a], sizes[b])
            elif operation == Operation.multiply:
                size = max(sizes[a] * abs(values[b]), abs(values[a]) * sizes[b])
            elif operation == Operation.divide:
                size = sizes[a] / abs(values[b])
            elif operation == Operation.log:
                size = max(size, 1.0)
        sizes[k] = size
    return sizes


@kernel
def without_rounding(code: IndexTable, values: Vector, zeros: Indices) -> Vector:
    """The values, with 0 for the nodes `zeros`, for sums that cancel, and for their multiples."""
    clean = values.copy()
    for k in zeros:
        clean[k] = 0.0
    for k in range(len(values)):
        operation, a, b = code[k, 0], clean[code[k, 1]], clean[code[k, 2]]
        if operation == Operation.add:
            is_zero = abs(a + b) <= _CANCELLED * max(abs(a), abs(b))
        elif operation == Operation.multiply or operation == Operation.scale:
            is_zero = a == 0.0 or b == 0.0
        elif operation == Operation.copy or operation == Operation.divide:
            is_zero = a == 0.0
        elif operation == Operation.power:
            is_zero = a == 0.0 and b > 0.0
        else:
            is_zero = operation == Operation.log and abs(a - 1.0) <= 1e-3 * _CANCELLED
        if is_zero and np.isfinite(values[k]):
            clean[k] = 0.0
    return clean
