"""The Kalman filter, with missing values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack, Vector
from dsgesens.numerics.elementwise import copy
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.steps import copy_columns, copy_rows, whiten
from dsgesens.statespace.system import System


class SingularForecast(ArithmeticError):
    """Some combination of a period's observations is known from the past without error."""

    def __init__(self, period: int, observables: list[int]) -> None:
        super().__init__(period, observables)
        self.period, self.observables = period, observables


class Filtered(NamedTuple):
    """The filter's results by period, for a forecast error v: F = Var(v), G = Cov(x(t+1), v)."""

    loglikelihoods: Vector
    predictions: Stack  # [covariance; mean] of x(t) given the past, (n + 1, n); may hold just one
    whiteners: Stack  # L, with L'L = inv(F)
    gains: Stack  # L [G' v], (m, n + 1)


@kernel
def _filter(
    sources: Indices,
    transition: Stack,
    noise: Stack,
    phases: Indices,
    intercept: Matrix,
    data: Matrix,
    loglikelihoods: Vector,
    predictions: Stack,
    whiteners: Stack,
    gains: Stack,
) -> int:
    """Returns -1, or the period whose F is singular; `whiteners` then has that F."""
    (periods, m), n, copied = data.shape, transition.shape[2], len(sources)
    transposed = np.empty((n, n + m - copied))
    ahead, joint = np.empty((n + 1, n + m)), np.empty((n + m, n + m))
    raw, largest = np.empty((m, n + 1)), np.zeros(m)
    predictions[0].fill(0.0)
    for t in range(periods):
        phase, current = phases[t], predictions[t % len(predictions)]
        if t == 0 or phase != phases[t - 1]:
            copy(transposed, transition[phase].T)
        copy_columns(ahead, sources, current)
        multiply(ahead[:, copied:], current, transposed)
        copy_rows(joint, sources, ahead)
        for i in range(copied):
            for j in range(n + m):
                joint[i, j] += noise[phase, i, j]
        multiply_add(joint[copied:], noise[phase, copied:], 1.0, transition[phase], ahead[:n])

        whitener, gain = whiteners[t], gains[t]
        total = whiten(joint, data[t], largest, whitener)
        if np.isnan(total):
            copy(whitener, joint[n:, n:])
            return t
        for i in range(m):
            for j in range(n):
                raw[i, j] = joint[n + i, j]
            error = data[t, i] - intercept[t, n + i] - ahead[n, n + i]
            raw[i, n] = 0.0 if np.isnan(data[t, i]) else error
        multiply(gain, whitener, raw)
        for i in range(m):
            total += gain[i, n] ** 2
        loglikelihoods[t] = -0.5 * total

        if t + 1 < periods:
            following = predictions[(t + 1) % len(predictions)]
            multiply_add(following[:n], joint[:n, :n], -1.0, gain[:, :n].T, gain[:, :n])
            multiply_add(following[n:], ahead[n:, :n], 1.0, gain[:, n:].T, gain[:, :n])
            for j in range(n):
                following[n, j] += intercept[t, j]
            # No observation corrects an asymmetric error, so a repeated unit root would inflate it.
            for i in range(n if t % 8 == 0 or phase != phases[t + 1] else 0):
                for j in range(i):
                    following[i, j] = following[j, i] = 0.5 * (following[i, j] + following[j, i])
    return -1


def kalman_filter(system: System, keep_predictions: bool = True) -> Filtered:
    """Each period's log-density is -(m log(2 pi) + log det F + v' inv(F) v) / 2 for m values."""
    (periods, m), n = system.data.shape, system.transition.shape[2]
    result = Filtered(
        np.empty(periods),
        np.empty((periods if keep_predictions else 1, n + 1, n)),
        np.empty((periods, m, m)),
        np.empty((periods, m, n + 1)),
    )
    failed = _filter(*system, *result)
    if failed >= 0:
        present = np.flatnonzero(~np.isnan(system.data[failed]))
        covariance = result.whiteners[failed][np.ix_(present, present)]
        earlier = np.abs(result.whiteners[:failed]).max(axis=1, initial=0)[:, present]
        raise SingularForecast(failed, present[_predictable(covariance, earlier)].tolist())
    return result


def _predictable(covariance: Matrix, earlier_precisions: Matrix) -> Indices:
    """The forecast errors in a combination that has no variance."""
    variances = np.diag(covariance)
    if not np.isfinite(covariance).all():
        return np.arange(len(variances))
    vanished = (variances <= 0) | (
        (variances * earlier_precisions**2 < 1e-10) & (earlier_precisions > 0)
    ).any(axis=0)
    if vanished.any():
        return np.flatnonzero(vanished)
    spread, directions = np.linalg.eigh(covariance / np.sqrt(np.outer(variances, variances)))
    flat = directions[:, spread <= max(spread[0], 1e-10)]
    return np.flatnonzero(np.abs(flat).max(axis=1) > 1e-5)
