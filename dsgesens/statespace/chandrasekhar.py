"""The likelihood of a complete, stationary sample by the Chandrasekhar recursions.

The state covariance changes by a matrix of rank m each period, W S W'. Carrying W and S in its
place costs n*n*m where the Kalman filter costs n**3, and the result is as exact. With
[G' F] the covariance of the forecast error with z, and B' the observables' rows of M W,

    S(t) = S(t-1) - C(t-1)' inv(F) C(t-1)      C = B' S
    W(t+1) = (the states' rows of M W) - G inv(F) B'      [G' F](t+1) = [G' F] + C (M W)'
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack
from dsgesens.numerics.elementwise import add, copy
from dsgesens.numerics.jit import kernel, subroutine
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.steps import copy_columns, whiten

# The recursions subtract from the unconditional variance and never forget its rounding error.
# So they give up when a forecast variance falls below this share of it.
_LEAST_SHARE = 1e-5


@subroutine
def _has_settled(changes: Matrix, first: Matrix) -> bool:
    for j in range(len(first)):
        for i in range(len(changes)):
            if changes[i, j] ** 2 > 1e-40 * abs(first[j, j]):
                return False
    return True


@kernel
def _forward(
    sources: Indices,
    transition: Matrix,
    first: Matrix,
    deviations: Matrix,
    presample: int,
    factors: Stack,
    aheads: Stack,
    middles: Stack,
    whiteners: Stack,
    white_gains: Stack,
) -> tuple[float, int]:
    """The log-likelihood, and how many periods W moved in. The stacks are filled, if not empty."""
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
    total, constant, moving = 0.0, 0.0, 0  # `moving` rows start at this one
    unsettled = periods
    for t in range(periods):
        if moving == 0:
            constant = whiten(joint, deviations[t], largest, whitener)
            for i in range(m):
                if not whitener[i, i] ** 2 * largest[i] * _LEAST_SHARE < 1.0:
                    return np.nan, t
            multiply(white_gain, whitener, joint[:, :n])
            if t == 0:
                copy(factor[:m], white_gain)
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
        if len(factors):
            copy(factors[t], factor)
            copy(aheads[t], ahead)
            copy(middles[t], middle)
            copy(whiteners[t], whitener)
            copy(white_gains[t], white_gain)
        rows = factor[moving:]
        multiply_add(rows, ahead[moving:, :n], -1.0, white_ahead[:, moving:].T, white_gain)

        if moving == 0:
            multiply(cross, ahead[:m, n:].T, middle)
            multiply_add(joint, joint, 1.0, cross, ahead[:m])
            # Once the changes are far below rounding, only the mean is left to update.
            if t % 8 == 7 and _has_settled(ahead[:m], first):
                moving, unsettled = m, t + 1
    return -0.5 * total, unsettled


@subroutine
def _add_symmetric_part(out: Matrix, source: Matrix) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] += 0.5 * (source[i, j] + source[j, i])


@kernel
def _reverse(
    sources: Indices,
    transition: Matrix,
    presample: int,
    unsettled: int,
    factors: Stack,
    aheads: Stack,
    middles: Stack,
    whiteners: Stack,
    white_gains: Stack,
    on_transition: Matrix,
    on_joint: Matrix,
    on_means: Matrix,
) -> None:
    """Reverse mode through `_forward`. Each `on_` is an adjoint, and those given start at zero."""
    (periods, m), n, copied = on_means.shape, transition.shape[1], len(sources)
    on_factor, on_ahead = np.zeros((m + 1, n)), np.empty((m + 1, n + m))
    on_middle, on_cross, on_variance = np.zeros((m, m)), np.zeros((m, m)), np.empty((m, m))
    precision, gain, transposed = np.empty((m, m)), np.empty((n, m)), np.empty((n + m, m))
    weighted, through_gain = np.empty((m + 1, m)), np.empty((m + 1, m))
    cross, solved, work = np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    for t in range(periods - 1, -1, -1):
        ahead, whitener, moving = aheads[t], whiteners[t], 0 if t < unsettled else m
        if t <= unsettled or t == periods - 1:
            multiply(precision, whitener.T, whitener)
            multiply(gain, white_gains[t].T, whitener)

        on_ahead.fill(0.0)
        if moving == 0:  # the update of [G' F]
            copy(transposed, ahead[:m].T)
            multiply_add(on_cross, on_cross, 1.0, on_joint, transposed)
            multiply(cross, transposed[n:], middles[t])
            multiply(on_ahead[:m], cross.T, on_joint)
            copy(work, on_cross.T)
            multiply_add(on_ahead[:m, n:], on_ahead[:m, n:], 1.0, middles[t], work)
            multiply(work, ahead[:m, n:], on_cross)
            _add_symmetric_part(on_middle, work)

        # The update of W and of the mean, and the period's term.
        multiply(weighted, ahead[:, n:], precision)
        multiply(through_gain, on_factor, gain)
        multiply_add(on_joint[:, :n], on_joint[:, :n], -1.0, weighted.T, on_factor)
        multiply(on_variance, weighted.T, through_gain)
        add(on_ahead[:, :n], 1.0, on_factor)
        add(on_ahead[:, n:], -1.0, through_gain)
        for i in range(m):
            if t >= presample:
                on_ahead[m, n + i] -= weighted[m, i]
                for j in range(m):
                    on_variance[i, j] += 0.5 * (weighted[m, i] * weighted[m, j] - precision[i, j])
            on_means[t, i] = on_ahead[m, n + i]

        on_dense = on_ahead[moving:, copied:]
        multiply_add(on_transition, on_transition, 1.0, on_dense.T, factors[t, moving:])
        multiply(on_factor[moving:], on_dense, transition)
        for j in range(copied):
            if sources[j] >= 0:
                for k in range(moving, m + 1):
                    on_factor[k, np.uint64(sources[j])] += on_ahead[k, j]

        if moving == 0:  # the update of S; at first W' = L G' and S = -inv(L F L'), for any fixed L
            if t > 0:
                multiply(cross, aheads[t - 1, :m, n:].T, middles[t - 1])
                multiply(solved, precision, cross)
            else:
                copy(solved, whitener.T)
                multiply_add(on_joint[:, :n], on_joint[:, :n], 1.0, solved, on_factor[:m])
            multiply(work, solved, on_middle)
            copy(cross, work.T)
            multiply_add(on_variance, on_variance, 1.0, solved, cross)
            on_cross.fill(0.0)
            add(on_cross, -2.0, work)
        _add_symmetric_part(on_joint[:, n:], on_variance)


def _stacks(periods: int, n: int, m: int) -> tuple[Stack, Stack, Stack, Stack, Stack]:
    return (
        np.empty((periods, m + 1, n)),
        np.empty((periods, m + 1, n + m)),
        np.empty((periods, m, m)),
        np.empty((periods, m, m)),
        np.empty((periods, m, n)),
    )


_NOT_KEPT = _stacks(0, 0, 0)


def chandrasekhar(
    sources: Indices, transition: Matrix, first: Matrix, deviations: Matrix, presample: int
) -> float:
    """Log-likelihood of the deviations from the means; NaN if the Kalman filter must decide.

    `first` is the unconditional covariance of z, and `transition` the dense rows of M.
    """
    return _forward(sources, transition, first, deviations, presample, *_NOT_KEPT)[0]


def gradient_pays(states: int, observables: int) -> bool:
    """With fewer states, reverse mode through the Kalman filter was measured to be faster."""
    return states >= max(10, 2 * observables)


def chandrasekhar_gradient(
    sources: Indices, transition: Matrix, first: Matrix, deviations: Matrix, presample: int
) -> tuple[float, Matrix, Matrix, Matrix] | None:
    """That value, and its gradient in `transition`, `first` and the means; None for its NaN.

    The noise counts through `first` alone, which must stay the unconditional covariance.
    """
    (periods, m), n = deviations.shape, transition.shape[1]
    kept = _stacks(periods, n, m)
    value, unsettled = _forward(sources, transition, first, deviations, presample, *kept)
    if not np.isfinite(value):
        return None
    on_transition, on_first = np.zeros(transition.shape), np.zeros(first.shape)
    on_means = np.empty(deviations.shape)
    _reverse(
        sources, transition, presample, unsettled, *kept, on_transition, on_first[n:], on_means
    )
    return value, on_transition, 0.5 * (on_first + on_first.T), on_means
