"""Loops over small matrices, for kernels. They compile much faster than Numba's slice syntax."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.numerics.jit import subroutine


@subroutine
def copy(out: Matrix, source: Matrix) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@subroutine
def add(out: Matrix, scale: float, source: Matrix) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += scale * source[i, j]


@subroutine
def squared_norm(matrix: Matrix) -> float:
    """Sum of squares of a contiguous matrix. NaN and overflow carry through, unlike in a max."""
    flat = matrix.reshape(matrix.size)
    whole = flat.size - flat.size % 4
    first = second = third = fourth = 0.0  # four sums hide the latency of one
    for i in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
        first += flat[i] ** 2
        second += flat[i + np.uint64(1)] ** 2
        third += flat[i + np.uint64(2)] ** 2
        fourth += flat[i + np.uint64(3)] ** 2
    for j in range(whole, flat.size):
        first += flat[j] ** 2
    return first + second + third + fourth
