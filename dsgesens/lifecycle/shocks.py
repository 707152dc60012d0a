"""Discrete stand-ins for shocks: a row of values, and a row of their probabilities."""

from __future__ import annotations

from functools import cache

import numpy as np

from dsgesens.arrays import Matrix, Vector


@cache
def _hermite(count: int) -> tuple[Vector, Vector]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def lognormal(mean: float, deviation: float, count: int) -> Matrix:
    """exp(N(mean, deviation²)) on Gauss-Hermite nodes."""
    nodes, weights = _hermite(count if deviation else 1)
    return np.array([np.exp(mean + deviation * nodes), weights])


def even_lognormal(mean: float, deviation: float, count: int, reach: float = 6.0) -> Matrix:
    """The same on even steps to `reach` deviations, which suit a function with sharp bends."""
    nodes = np.linspace(-reach, reach, count) if deviation else np.zeros(1)
    density = np.exp(-(nodes**2) / 2)
    return np.array([np.exp(mean + deviation * nodes), density / density.sum()])


def with_zero(shock: Matrix, probability: float) -> Matrix:
    """The shock, but zero with this probability."""
    if probability == 0:
        return shock
    return np.array([np.append(shock[0], 0), np.append(shock[1] * (1 - probability), probability)])


def independent(first: Matrix, second: Matrix) -> Matrix:
    """Every pair of values of two shocks, in two rows, and a third of probabilities."""
    values = np.repeat(first[0], second.shape[1]), np.tile(second[0], first.shape[1])
    return np.array([*values, np.outer(first[1], second[1]).ravel()])
