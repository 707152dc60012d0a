"""Exact expected information of a finite sample, at a cost linear in its length.

    I[i,j] = sum over t of  tr(inv(F) dF_i inv(F) dF_j) / 2 + E[dv_i' inv(F) dv_j]

The derivative of the predicted state a follows the closed-loop filter, the same for every
parameter, and is driven by E dM a + dK v. So the backward weights sum all later effects of each
such impulse, and no covariance between two parameters' derivatives is needed. Each parameter
carries just X = Cov(da, a) and Q, with dP = Q + Q'.
"""

from __future__ import annotations

import os
import sys

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack, Stacks
from dsgesens.errors import DsgesensError
from dsgesens.numerics.elementwise import copy
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.backward import backward_pass
from dsgesens.statespace.kalman import Filtered, kalman_filter
from dsgesens.statespace.start import Started
from dsgesens.statespace.steps import copy_columns, copy_rows


@kernel
def _covariance_term(
    sources: Indices,
    transition: Stack,
    phases: Indices,
    predictions: Stack,
    whiteners: Stack,
    gains: Stack,
    weights: Stack,
    transition_tangent: Stacks,
    half_noise_tangent: Stacks,
    half: Matrix,
) -> None:
    """Adds to `half` a matrix whose sum with its transpose is the term."""
    count, _, q, n = transition_tangent.shape
    m, copied = gains.shape[1], len(sources)
    carried = np.zeros((count, n, 2 * n))  # [Q X]
    shared = np.zeros((n, 2 * n))  # [P Var(a)]
    transposed, gain, whitener_t = np.empty((n, q)), np.empty((m, n)), np.empty((m, m))
    direct, ahead = np.empty((q, 2 * n)), np.empty((n + m, 2 * n))
    joint, moved = np.empty((n + m, n + m)), np.empty((n, n))
    column, row, small = np.empty((n, m)), np.empty((m, n)), np.empty((m, m))
    # A period's contribution is the inner product of `changes[j]` with `effects[i]`.
    split, size = q * n, q * n + m * n
    changes, effects = np.empty((count, size + m * m)), np.empty((count, size + m * m))
    effect_m = np.empty((q, n))
    change_k, effect_k, change_f = np.empty((m, n)), np.empty((m, n)), np.empty((m, m))
    for t in range(len(phases)):
        phase, whitener, weight = phases[t], whiteners[t], weights[t]
        dense, white_gain = transition[phase], gains[t, :, :n]
        copy(transposed, dense.T)
        copy(whitener_t, whitener.T)
        copy(shared[:, :n], predictions[t, :n])
        multiply(gain, whitener_t, white_gain)
        for p in range(count):
            own, tangent = carried[p], transition_tangent[p, phase]
            noise = half_noise_tangent[p, phase]
            # ahead = M [Q X] + dM [P Var(a)]
            multiply(direct, tangent, shared)
            copy_rows(ahead, sources, own)
            multiply_add(ahead[copied:], direct, 1.0, dense, own)
            multiply(effect_m, weight[copied:], ahead[:, n:])
            multiply_add(effect_m, effect_m, -0.5, weight[copied:, copied:], direct[:, n:])

            # joint + joint' is the derivative of the covariance of z.
            for i in range(n + m):
                for j in range(copied):
                    source = ahead[i, np.uint64(sources[j])] if sources[j] >= 0 else 0.0
                    joint[i, j] = noise[i, j] + source
            multiply_add(joint[:, copied:], noise[:, copied:], 1.0, ahead[:, :n], transposed)
            multiply_add(column, joint[:n, n:], -1.0, gain.T, joint[n:, n:])
            multiply_add(row, joint[n:, :n], -1.0, joint[n:, n:], gain)
            multiply_add(own[:, :n], joint[:n, :n], -1.0, gain.T, joint[n:, :n])
            multiply_add(own[:, :n], own[:, :n], -1.0, column, gain)
            for i in range(m):
                for j in range(n):
                    row[i, j] += column[j, i]  # now F dK'
                for j in range(m):
                    change_f[i, j] = joint[n + i, n + j] + joint[n + j, n + i]
            multiply(change_k, whitener, row)
            multiply(effect_k, change_k, weight[:n, :n])
            multiply(small, whitener, change_f)
            multiply(change_f, small, whitener_t)

            multiply_add(moved, ahead[:n, n:], -1.0, gain.T, ahead[n:, n:])
            for i in range(n):
                for j in range(copied):
                    own[i, n + j] = moved[i, np.uint64(sources[j])] if sources[j] >= 0 else 0.0
            multiply(own[:, n + copied :], moved, transposed[:, : n - copied])
            multiply_add(own[:, n:], own[:, n:], 1.0, row.T, gain)

            for i in range(q):
                for j in range(n):
                    at = np.uint64(i * n + j)
                    changes[p, at], effects[p, at] = tangent[i, j], effect_m[i, j]
            for i in range(m):
                for j in range(n):
                    at = np.uint64(split + i * n + j)
                    changes[p, at], effects[p, at] = change_k[i, j], 0.5 * effect_k[i, j]
                for j in range(m):
                    at = np.uint64(size + i * m + j)
                    changes[p, at], effects[p, at] = change_f[i, j], 0.25 * change_f[i, j]
        multiply_add(half, half, 1.0, effects, changes.T)

        # Var(a) moves on to T Var(a) T' + K F K'.
        copy_rows(ahead, sources, shared)
        multiply(ahead[copied:n, n:], dense[: n - copied], shared[:, n:])
        copy(moved, ahead[:n, n:])
        copy_columns(joint[:n], sources, moved)
        multiply(joint[:n, copied:n], moved, transposed[:, : n - copied])
        multiply_add(shared[:, n:], joint[:n, :n], 1.0, white_gain.T, white_gain)


def covariance_term(started: Started, filtered: Filtered, periods: int) -> Matrix:
    """What the covariances of the first `periods` periods contribute."""
    system = started.system.head(periods)
    half = np.zeros((len(started.transition),) * 2)
    if periods:
        _covariance_term(
            system.sources,
            system.transition,
            system.phases,
            filtered.predictions,
            filtered.whiteners,
            filtered.gains,
            backward_pass(system, filtered, keep_weights=True).weights,
            started.transition,
            0.5 * started.noise,
            half,
        )
    return half + half.T


def mean_term(started: Started, filtered: Filtered, presample: int) -> Matrix:
    """dmu' inv(V) dmu: the filter run on the derivatives of the sample's mean."""
    system, count = started.system, len(started.transition)
    n, copied = system.transition.shape[2], len(system.sources)
    transposed = [system.whole_transition(phase).T for phase in range(len(system.transition))]
    mean, tangent, term = np.zeros(n), np.zeros((count, n)), np.zeros((count, count))
    for t, phase in enumerate(system.phases):
        ahead = tangent @ transposed[phase] + started.intercept[:, t]
        if started.absorptions:  # only these give the states a mean
            ahead[:, copied:] += started.transition[:, phase] @ mean
            mean = mean @ transposed[phase][:, :n] + system.intercept[t, :n]
        white = ahead[:, n:] @ filtered.whiteners[t].T
        tangent = ahead[:, :n] - white @ filtered.gains[t, :, :n]
        if t >= presample:
            term += white @ white.T
    return term


def physical_memory() -> float:
    """In bytes. Windows refuses to allocate too much; others would end the process much later."""
    if sys.platform == "win32":
        return np.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _check_memory(periods: int, states: int) -> None:
    each = 16 * (states + 1) ** 2  # a period's prediction and its weights
    if periods * each > physical_memory():
        raise DsgesensError(
            f"The information of {periods:,} periods needs {periods * each / 1e9:,.0f} GB for "
            f"this model's {states:,} states. This machine has room for at most "
            f"{physical_memory() // each:,} periods."
        )


def exact_information(started: Started, presample: int = 0, means: bool = True) -> Matrix:
    """Information in the periods after the presample. Of the data, only the gaps matter.

    It is conditional on any absorbed observations, which then give the others a mean too.
    """
    _check_memory(len(started.system.data), started.system.transition.shape[2])
    started = started.in_levels()
    filtered = kalman_filter(started.system)
    whole = covariance_term(started, filtered, len(started.system.data))
    head = covariance_term(started, filtered, presample)
    return whole - head + (mean_term(started, filtered, presample) if means else 0.0)
