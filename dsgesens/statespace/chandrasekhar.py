"""The likelihood of a complete, stationary sample by the Chandrasekhar recursions.

The state covariance changes by a matrix of rank m each period, W S W'. Carrying W and S in its
place costs n*n*m where the Kalman filter costs n**3, and the result is as exact.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix
from dsgesens.numerics.elementwise import copy, squared_norm
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.steps import copy_columns, whiten

# The recursions subtract from the unconditional variance and never forget its rounding error.
# So they give up when a forecast variance falls below this share of it.
_LEAST_SHARE = 1e-5


@kernel
def chandrasekhar(
    sources: Indices, transition: Matrix, first: Matrix, deviations: Matrix, presample: int
) -> float:
    """Log-likelihood of the deviations from the means; NaN if the Kalman filter must decide.

    `first` is the unconditional covariance of z, and `transition` the dense rows of M.
    """
    (periods, m), n, copied = deviations.shape, transition.shape[1], len(sources)
    transposed = np.empty((n, n + m - copied))
    copy(transposed, transition.T)
    joint = first[n:].copy()  # [G' F]
    whitener, largest = np.empty((m, m)), np.zeros(m)
    # The state's mean rides along as the last row of W'.
    factor, ahead = np.zeros((m + 1, n)), np.empty((m + 1, n + m))
    middle, cross = np.zeros((m, m)), np.zeros((m, m))
    white_gain, white_cross = np.empty((m, n)), np.empty((m, m))
    white_ahead = np.empty((m, m + 1))
    total, constant, start_size, moving = 0.0, 0.0, 0.0, 0  # `moving` rows start at this one
    for t in range(periods):
        if moving == 0:
            constant = whiten(joint, deviations[t], largest, whitener)
            for i in range(m):
                if not whitener[i, i] ** 2 * largest[i] * _LEAST_SHARE < 1.0:
                    return np.nan
            multiply(white_gain, whitener, joint[:, :n])
            if t == 0:
                copy(factor[:m], white_gain)
                start_size = squared_norm(white_gain)
                for i in range(m):
                    middle[i, i] = -1.0
            multiply(white_cross, whitener, cross)
            multiply_add(middle, middle, -1.0, white_cross.T, white_cross)

        copy_columns(ahead, sources, factor)
        multiply(ahead[moving:, copied:], factor[moving:], transposed)
        for i in range(m):
            ahead[m, n + i] -= deviations[t, i]
        for k in range(moving, m + 1):
            for i in range(m):
                white = 0.0
                for j in range(i + 1):
                    white += whitener[i, j] * ahead[k, n + j]
                white_ahead[i, k] = white
        if t >= presample:
            total += constant
            for i in range(m):
                total += white_ahead[i, m] ** 2
        rows = factor[moving:]
        multiply_add(rows, ahead[moving:, :n], -1.0, white_ahead[:, moving:].T, white_gain)

        if moving == 0:
            multiply(cross, ahead[:m, n:].T, middle)
            multiply_add(joint, joint, 1.0, cross, ahead[:m])
            # Once the changes are far below rounding, only the mean is left to update.
            if t % 8 == 7 and squared_norm(ahead[:m]) <= 1e-40 * start_size:
                moving = m
    return -0.5 * total
