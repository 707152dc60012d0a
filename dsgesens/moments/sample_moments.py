"""Means and autocovariances of time series, and the covariance of those estimates."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import IndexTable, Matrix, Vector

_MOST_PERSISTENT = 0.97  # Andrews and Monahan's cap, which keeps recolouring finite


def products(count: int, lags: int) -> IndexTable:
    """Rows of (lag, i, j) for each distinct Cov(y_i(t), y_j(t - lag))."""
    every = np.indices((lags + 1, count, count)).reshape(3, -1).T
    return np.asarray(every[(every[:, 0] > 0) | (every[:, 1] <= every[:, 2])], np.int64)


def contributions(values: Matrix, lags: int, means: bool) -> Matrix:
    """(periods, moments): each moment is the mean of its column, where that is not NaN."""
    deviations = values - np.nanmean(values, axis=0)
    padded = np.vstack([np.full((lags, values.shape[1]), np.nan), deviations])
    columns = [
        deviations[:, i] * padded[lags - lag : len(padded) - lag, j]
        for lag, i, j in products(values.shape[1], lags)
    ]
    return np.column_stack([values, *columns] if means else columns)


def mean_covariance(terms: Matrix, bandwidth: int | None) -> Matrix:
    """Of the columns' means: Newey and West's estimator, after removing an AR(1) from each.

    A missing term counts as its column's mean, and the others are scaled up to make good.
    """
    periods, seen = len(terms), ~np.isnan(terms)
    centred = np.where(seen, terms - np.nanmean(terms, axis=0), 0.0) / seen.mean(axis=0)
    persistence = _autocorrelation(centred)
    white = centred[1:] - persistence * centred[:-1]
    if bandwidth is None:
        bandwidth = int(4 * (periods / 100) ** (2 / 9))
    total = white.T @ white
    for lag in range(1, min(bandwidth, len(white) - 1) + 1):
        cross = (1 - lag / (bandwidth + 1)) * white[lag:].T @ white[:-lag]
        total += cross + cross.T
    return np.asarray(total / np.outer(1 - persistence, 1 - persistence) / len(white) / periods)


def _autocorrelation(centred: Matrix) -> Vector:
    squares = np.sum(centred[:-1] ** 2, axis=0)
    slopes = np.sum(centred[1:] * centred[:-1], axis=0) / np.where(squares > 0, squares, 1.0)
    return np.asarray(np.clip(slopes, -_MOST_PERSISTENT, _MOST_PERSISTENT))
