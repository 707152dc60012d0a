"""Measures from draws, with their Monte Carlo standard errors. Draws are (chains, draws, k)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.measures.curvature import Curvature, inverse_if_definite

_BLOCKS = 40


def with_error(statistic: Callable[[Matrix], Matrix], draws: Stack) -> tuple[Matrix, Matrix]:
    """The statistic of the pooled draws, and its standard error by a jackknife over blocks.

    Blocks of consecutive draws carry the autocorrelation, provided that the chains mix well.
    """
    pooled = draws.reshape(-1, draws.shape[2])
    blocks = np.array_split(np.arange(len(pooled)), min(_BLOCKS, len(pooled)))
    repeats = np.array([statistic(np.delete(pooled, block, axis=0)) for block in blocks])
    return statistic(pooled), np.sqrt(len(blocks) - 1) * repeats.std(axis=0)


def sensitivity(
    quantities: Stack, scores: Stack, direct: Stack | None = None
) -> tuple[Matrix, Matrix]:
    """dE[f]/dgamma = Cov(f, dlog L/dgamma) + E[df/dgamma], if the support does not move.

    `direct` holds df/dgamma for each pair of a quantity and a calibrated parameter.
    """
    rows, columns = quantities.shape[2], scores.shape[2]

    def statistic(sample: Matrix) -> Matrix:
        values, slopes, own = np.split(sample, [rows, rows + columns], axis=1)
        total = (
            (values - values.mean(axis=0)).T @ (slopes - slopes.mean(axis=0)) / (len(sample) - 1)
        )
        return np.asarray(total + (own.mean(axis=0).reshape(rows, columns) if own.size else 0.0))

    parts = [quantities, scores] if direct is None else [quantities, scores, direct]
    return with_error(statistic, np.concatenate(parts, axis=2))


def gains(restricted: Stack, unrestricted: Stack) -> tuple[Matrix, Matrix]:
    """Percent fall in the standard deviations, between two independent runs."""
    (after, after_error), (before, before_error) = (
        with_error(lambda sample: sample.std(axis=0, ddof=1), draws)
        for draws in (restricted, unrestricted[:, :, : restricted.shape[2]])
    )
    ratio = after / before
    return 100 * (1 - ratio), 100 * ratio * np.hypot(after_error / after, before_error / before)


def partitioned(
    measure: Callable[[Curvature], Matrix], unrestricted: Stack, estimated_count: int
) -> tuple[Matrix, Matrix]:
    """An asymptotic measure, with the inverse covariance of the draws as its curvature."""

    def statistic(sample: Matrix) -> Matrix:
        precision = inverse_if_definite(np.cov(sample.T))
        identity = np.eye(len(precision))  # priors identify everything
        return measure(Curvature(precision, identity, estimated_count))

    return with_error(statistic, unrestricted)
