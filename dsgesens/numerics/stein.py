"""Stein and Lyapunov equations, by doubling."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.numerics.elementwise import copy, squared_norm
from dsgesens.numerics.jit import kernel, subroutine
from dsgesens.numerics.products import multiply, multiply_add

_MOST_DOUBLINGS = 40
_NEGLIGIBLE = 1e-18
# The powers of a matrix with a repeated root near the unit circle grow, and squaring them cancels
# what has grown. At this growth of `round_trips` the relative error is about 1e-8.
_MOST_GROWTH = 1e5


@subroutine
def round_trips(matrix: Matrix) -> float:
    """The trace of the square if nothing cancelled. It is free of units, and at most the squared
    norm. That of a triangular matrix's powers does not grow."""
    total = 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            total += abs(matrix[i, j] * matrix[j, i])
    return total


@subroutine
def _has_grown(power: Matrix, size: float, matrix: Matrix) -> bool:
    return size > _MOST_GROWTH and round_trips(power) > _MOST_GROWTH * (1 + round_trips(matrix))


@kernel
def solve_stein(left: Matrix, right: Matrix, constants: Stack) -> int:
    """X = C + left @ X @ right for each C of `constants`, which the solutions overwrite.

    Returns the number of doublings, which sum 2**doublings terms. It is -1 if the series diverges
    or loses its accuracy, which triangular matrices do not.
    """
    a, b = left.copy(), right.copy()
    a_squared, b_squared = np.empty_like(a), np.empty_like(b)
    half = np.empty((a.shape[0], b.shape[0]))
    for doublings in range(_MOST_DOUBLINGS):
        a_size, b_size = squared_norm(a), squared_norm(b)
        size = np.sqrt(a_size) * np.sqrt(b_size)
        # The first powers may be small by their units alone, as those of a shift register are.
        if size < _NEGLIGIBLE and 2**doublings >= 4 * min(len(a), len(b)):
            return doublings
        if not size < 1e100 or _has_grown(a, a_size, left) or _has_grown(b, b_size, right):
            break
        for x in constants:
            multiply(half, a, x)
            multiply_add(x, x, 1.0, half, b)
        multiply(a_squared, a, a)
        multiply(b_squared, b, b)
        a, a_squared, b, b_squared = a_squared, a, b_squared, b
    return -1


@kernel
def solve_lyapunov(transition: Matrix, constants: Stack) -> int:
    """X = C + transition @ X @ transition' for each C. In place, as `solve_stein` is."""
    transposed = np.empty_like(transition)
    copy(transposed, transition.T)
    return solve_stein(transition, transposed, constants)
