"""Stein and Lyapunov equations, by doubling."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.numerics.elementwise import copy, squared_norm
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add

_MOST_DOUBLINGS = 40
_NEGLIGIBLE = 1e-18


@kernel
def solve_stein(left: Matrix, right: Matrix, constants: Stack) -> int:
    """X = C + left @ X @ right for each C of `constants`, which the solutions overwrite.

    Returns the number of doublings, which sum 2**doublings terms; -1 if the series diverges.
    """
    a, b = left.copy(), right.copy()
    a_squared, b_squared = np.empty_like(a), np.empty_like(b)
    half = np.empty((a.shape[0], b.shape[0]))
    for doublings in range(_MOST_DOUBLINGS):
        a_size, b_size = np.sqrt(squared_norm(a)), np.sqrt(squared_norm(b))
        if a_size * b_size < _NEGLIGIBLE:
            return doublings
        if not a_size * b_size < 1e100:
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
