"""The smoother's backward pass, which is also reverse mode through the filter.

With E = [I, -K], and N the curvature of the later log-likelihood in the predicted state,

    weight(t) = E' N E + diag(0, inv(F))      N(t-1) = M' weight(t) M
    pull(t)   = E' r   + [0, inv(F) v]        r(t-1) = M' pull(t)

The smoothed noise is its covariance times `pull` (Durbin and Koopman 2012, section 4.5).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack
from dsgesens.numerics.elementwise import copy
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.kalman import Filtered
from dsgesens.statespace.system import System


class Backward(NamedTuple):
    """The log-likelihood's gradient with respect to a system's arrays, and the weights."""

    transition: Stack
    noise: Stack
    intercept: Matrix  # also the pulls
    weights: Stack  # by period if kept


@kernel
def _backward(
    sources: Indices,
    transition: Stack,
    phases: Indices,
    predictions: Stack,
    whiteners: Stack,
    gains: Stack,
    transition_adjoint: Stack,
    noise_adjoint: Stack,
    pulls: Matrix,
    weights: Stack,
) -> None:
    periods, m, n, copied = len(phases), gains.shape[1], transition.shape[2], len(sources)
    gain_rows, gain_columns = np.empty((m, n + 1)), np.empty((n, m))  # [K' inv(F) v], and K
    back, smoothed = np.empty((n, n + m)), np.empty((periods, n))
    state_pull = np.zeros((1, n))
    weights[(periods - 1) % len(weights)].fill(0.0)
    for t in range(periods - 1, -1, -1):
        phase, whitener, weight = phases[t], whiteners[t], weights[t % len(weights)]
        dense, prediction = transition[phase], predictions[t]
        multiply(gain_rows, whitener.T, gains[t])
        copy(gain_columns, gain_rows[:, :n].T)
        for i in range(n):
            for j in range(m):
                gain_columns[i, j] = -gain_columns[i, j]
        multiply(weight[:n, n:], weight[:n, :n], gain_columns)
        multiply(weight[n:], gain_columns.T, weight[:n])
        multiply_add(weight[n:, n:], weight[n:, n:], 1.0, whitener.T, whitener)
        total = noise_adjoint[phase]
        for i in range(n + m):
            for j in range(n + m):
                total[i, j] -= 0.5 * weight[i, j]

        pull = pulls[t : t + 1]
        multiply(pull[:, n:], state_pull, gain_columns)
        for i in range(m):
            pull[0, n + i] += gain_rows[i, n]
        for i in range(n):
            pull[0, i] = state_pull[0, i]
        multiply(state_pull, pull[:, copied:], dense)
        multiply(back, dense.T, weight[copied:])
        for i in range(copied):
            if sources[i] >= 0:
                source = np.uint64(sources[i])
                state_pull[0, source] += pull[0, i]
                for j in range(n + m):
                    back[source, j] += weight[i, j]
        multiply_add(smoothed[t : t + 1], prediction[n:], 1.0, state_pull, prediction[:n])
        adjoint = transition_adjoint[phase]
        multiply_add(adjoint, adjoint, -1.0, back[:, copied:].T, prediction[:n])

        if t > 0:
            earlier = weights[(t - 1) % len(weights)]
            multiply(earlier[:n, :n], back[:, copied:], dense)
            for i in range(n):
                for j in range(copied):
                    if sources[j] >= 0:
                        earlier[i, np.uint64(sources[j])] += back[i, j]

    first = 0
    for t in range(1, periods + 1):  # the outer products, a run of equal phases at a time
        if t == periods or phases[t] != phases[first]:
            run, adjoint = pulls[first:t], transition_adjoint[phases[first]]
            multiply_add(adjoint, adjoint, 1.0, run[:, copied:].T, smoothed[first:t])
            total = noise_adjoint[phases[first]]
            multiply_add(total, total, 0.5, run.T, run)
            first = t


def backward_pass(system: System, filtered: Filtered, keep_weights: bool = False) -> Backward:
    """Reverse mode through the filter, over the system's periods. `filtered` may run longer."""
    periods, size = system.intercept.shape
    result = Backward(
        np.zeros(system.transition.shape),
        np.zeros(system.noise.shape),
        np.empty((periods, size)),
        np.empty((periods if keep_weights else 1, size, size)),
    )
    law = system.sources, system.transition, system.phases
    _, predictions, whiteners, gains = filtered
    _backward(*law, predictions, whiteners, gains, *result)
    return result


def system_gradient(system: System, filtered: Filtered, presample: int) -> Backward:
    """Gradient of the log-likelihood of the periods after the presample."""
    whole = backward_pass(system, filtered)
    if presample:
        head = backward_pass(system.head(presample), filtered)
        whole.transition[:] -= head.transition
        whole.noise[:] -= head.noise
        whole.intercept[:presample] -= head.intercept
    return whole
