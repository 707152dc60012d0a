"""A solver that MATLAB code calls, as a loop on the tape.

The loop starts after n nodes for the unknowns x, which start at the code's guess. It ends at a
`roots` instruction. Just before that lie the residuals F (m nodes), their Jacobian J (m * n),
inv(J) (n * m), the search's workspace, and its `SETTINGS`. The result is x - inv(J) F. As x and
inv(J) count as constants, the tape's derivative of that is -inv(J) dF: the implicit one.
"""

from __future__ import annotations

import math

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.numerics.jit import kernel, subroutine
from dsgesens.numerics.root_finding import FAILED, SOLVED, least_squares_solution, next_point

# n, m and the length of the workspace; the method; the far end of a bracket; and whether the
# equations' code would still take the branches of their formulas.
SETTINGS = 6


@subroutine
def _invert(jacobian: Vector, m: int, inverse: Vector) -> bool:
    found = least_squares_solution(jacobian, np.eye(m), 0.0).reshape(len(inverse))
    for k in range(len(inverse)):
        inverse[k] = found[k]
    return math.isfinite(inverse.sum())


@kernel
def solver_step(values: Vector, first: int, end: int) -> int:
    """Move the unknowns, and give the last node that is done. Without a root, inv(J) is NaN."""
    top = end - SETTINGS
    n, m, length = int(values[top]), int(values[top + 1]), int(values[top + 2])
    start = top - length - 2 * m * n - m
    x, residuals = values[first : first + n], values[start : start + m]
    jacobian = values[start + m : start + m + m * n]
    inverse, work = values[start + m + m * n : top - length], values[top - length : top]
    is_first, status = work[0] == 0, FAILED
    if is_first and np.abs(residuals).max() < 1e-10 and not _invert(jacobian, m, inverse):
        inverse[:] = 0.0  # equations with no formula are constants here, solved where traced
        return end
    if values[top + 5] == 1:
        status = next_point(int(values[top + 3]), x, residuals, jacobian, values[top + 4], work)
    if status != SOLVED and status != FAILED:
        return first + n - 1
    work[0] = 0.0  # an enclosing solver may come by again
    if status == FAILED or not _invert(jacobian, m, inverse):
        inverse[:] = np.nan
    return end
