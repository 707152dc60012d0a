"""Gaussian elimination that skips zeros, as most of a model's Jacobian is."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.numerics.jit import kernel

SINGULAR = 1e-12  # a pivot this small beside its column's entries counts as zero


@kernel
def eliminate(matrix: Matrix, count: int) -> float:
    """Make the first `count` columns unit upper triangular by row operations, in place.

    Returns the smallest pivot relative to its column, with rows scaled to a largest entry of 1;
    0 if there is none. Entries below the diagonal are left as they were and mean nothing.
    """
    # Unsigned indices spare the loops Numba's check for negative ones, so that they vectorise.
    rows, width = np.uint64(matrix.shape[0]), np.uint64(matrix.shape[1])
    one, columns = np.uint64(1), np.uint64(count)
    weights, column_sizes = np.zeros(matrix.shape[0]), np.zeros(count)
    for i in range(rows):
        size = 0.0
        for j in range(columns):
            size = max(size, abs(matrix[i, j]))
        weights[i] = 1.0 / size if size > 0.0 else 0.0
        for j in range(columns):
            column_sizes[j] = max(column_sizes[j], abs(matrix[i, j]) * weights[i])
    smallest = 1.0
    for k in range(columns):
        best, size = k, 0.0
        for i in range(k, rows):
            if abs(matrix[i, k]) * weights[i] > size:
                best, size = i, abs(matrix[i, k]) * weights[i]
        if not 0.0 < size < np.inf:
            return 0.0
        smallest = min(smallest, size / column_sizes[k])
        inverse = 1.0 / matrix[best, k]
        weights[best] = weights[k]
        if best != k:
            for j in range(k, width):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        for j in range(k, width):
            matrix[k, j] *= inverse
        for i in range(k + one, rows):
            factor = matrix[i, k]
            if factor != 0.0:
                for j in range(k + one, width):
                    matrix[i, j] -= factor * matrix[k, j]
    return smallest


@kernel
def solve_in_place(augmented: Matrix) -> float:
    """Turn [A | B] into [. | inv(A) B]. Returns the smallest pivot, as `eliminate` does."""
    count, width = np.uint64(augmented.shape[0]), np.uint64(augmented.shape[1])
    smallest = eliminate(augmented, augmented.shape[0])
    if smallest > 0.0:
        for done in range(count):
            k = count - np.uint64(1) - done
            for i in range(k):
                factor = augmented[i, k]
                if factor != 0.0:
                    for j in range(count, width):
                        augmented[i, j] -= factor * augmented[k, j]
    return smallest
