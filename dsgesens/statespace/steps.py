"""The pieces of a filter step that the kernels share."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.numerics.jit import subroutine

LOG_TWO_PI = float(np.log(2 * np.pi))
# A forecast error counts as exactly predictable if its variance, given the others of its period,
# is below these shares of its own variance or of the largest that it has had.
_GIVEN_OTHERS, _GIVEN_PAST = 1e-11, 1e-14


@subroutine
def copy_rows(out: Matrix, sources: Indices, matrix: Matrix) -> None:
    """The first rows of M @ matrix."""
    for i in range(len(sources)):
        source = max(sources[i], 0)
        weight = 1.0 if sources[i] >= 0 else 0.0
        for j in range(out.shape[1]):
            out[i, j] = weight * matrix[source, j]


@subroutine
def copy_columns(out: Matrix, sources: Indices, matrix: Matrix) -> None:
    """The first columns of matrix @ M', for as many rows as `out` has."""
    for i in range(out.shape[0]):
        for j in range(len(sources)):
            out[i, j] = matrix[i, np.uint64(sources[j])] if sources[j] >= 0 else 0.0


@subroutine
def whiten(joint: Matrix, observed: Vector, largest: Vector, whitener: Matrix) -> float:
    """Inverse Cholesky factor of F, the last square block of `joint`, into `whitener`.

    Rows and columns of missing values are zero. Returns log det F plus the Gaussian constants, or
    NaN if F is singular. `largest` tracks the largest variances seen.
    """
    size = np.uint64(len(observed))
    top, left = np.uint64(joint.shape[0]) - size, np.uint64(joint.shape[1]) - size
    one = np.uint64(1)
    total, product = 0.0, 1.0
    for i in range(size):
        for j in range(size):
            whitener[i, j] = 0.0
        if np.isnan(observed[i]):
            continue
        # Regress error i on the whitened earlier ones, and whiten what is left.
        variance = rest = joint[top + i, left + i]
        for k in range(i):
            loading = 0.0
            for j in range(k + one):
                loading += whitener[k, j] * joint[top + i, left + j]
            rest -= loading * loading
            for j in range(k + one):
                whitener[i, j] -= loading * whitener[k, j]
        largest[i] = max(largest[i], variance)
        if not rest > max(_GIVEN_OTHERS * variance, _GIVEN_PAST * largest[i]):
            return np.nan
        scale = 1.0 / np.sqrt(rest)
        for j in range(i):
            whitener[i, j] *= scale
        whitener[i, i] = scale
        total, product = total + LOG_TWO_PI, product * rest
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)
