"""The joint covariance of several outcomes' age profiles, each fitted to its own rows of a table.

A profile's error is response @ X'Wu, so each kind of covariance is a model of Var(X'Wu).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.lifecycle.age_profiles.regression import Regression, cross_product


def clustered(outcomes: Sequence[Regression], clusters: Indices) -> Matrix:
    """The sandwich, times G/(G - 1) (N - 1)/(N - K). With a cluster for each row, that is HC1."""
    scores = []
    for each in outcomes:
        own, rows = clusters[each.used], len(each.weights)
        groups = np.count_nonzero(np.bincount(own))
        factor = np.sqrt(groups / (groups - 1) * (rows - 1) / each.spare_rows)
        amounts = factor * each.weights * each.residuals
        scores.append(_summed(each, amounts, own, int(clusters.max()) + 1))
    return _sandwich(outcomes, scores, np.ones((len(outcomes), len(outcomes))))


def classical(outcomes: Sequence[Regression]) -> Matrix:
    """Each row's errors have one covariance across the outcomes, divided by the row's weight."""
    errors = np.zeros((len(outcomes), len(outcomes[0].used)))
    for row, each in zip(errors, outcomes, strict=True):
        row[each.used] = np.sqrt(each.weights) * each.residuals
    deviations = np.sqrt((errors**2).sum(axis=1) / [each.spare_rows for each in outcomes])
    shared = errors**2 @ np.array([each.used for each in outcomes]).T  # on the rows of both
    sizes = np.sqrt(shared * shared.T)
    correlations = errors @ errors.T / np.where(sizes > 0, sizes, 1.0)
    scores = [_by_row(each, np.sqrt(each.weights)) for each in outcomes]
    return _sandwich(outcomes, scores, correlations * np.outer(deviations, deviations))


def from_standard_errors(outcomes: Sequence[Regression], errors: Sequence[Vector]) -> Matrix:
    """Each used row has a known standard error, and is independent of all else."""
    pairs = zip(outcomes, errors, strict=True)
    scores = [_by_row(each, each.weights * error) for each, error in pairs]
    return _sandwich(outcomes, scores, np.eye(len(outcomes)))


def _by_row(outcome: Regression, amounts: Vector) -> sparse.csr_array:
    return _summed(outcome, amounts, np.flatnonzero(outcome.used), len(outcome.used))


def _summed(outcome: Regression, amounts: Vector, groups: Indices, count: int) -> sparse.csr_array:
    """Rows of the design times their amounts, added up within groups."""
    adding = sparse.csr_array((amounts, (groups, np.arange(len(groups)))), (count, len(groups)))
    return adding @ outcome.design


def _sandwich(
    outcomes: Sequence[Regression], scores: Sequence[sparse.csr_array], scales: Matrix
) -> Matrix:
    responses = [each.response for each in outcomes]
    blocks = [[np.empty(0)] * len(outcomes) for _ in outcomes]
    for i, j in combinations_with_replacement(range(len(outcomes)), 2):
        middle = scales[i, j] * cross_product(scores[i], scores[j])
        blocks[i][j] = responses[i] @ middle @ responses[j].T
        blocks[j][i] = blocks[i][j].T
    matrix = np.block(blocks)
    return (matrix + matrix.T) / 2
