"""The joint covariance of several outcomes' age profiles, each fitted to its own rows of a table.

A profile's error is response @ X'Wu, so each kind of covariance is a model of Var(X'Wu).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.lifecycle.age_profiles.regression import Regression, cross_product


@dataclass(frozen=True)
class OutcomeFit:
    regression: Regression
    used: Mask  # over the table's rows
    weights: Vector  # of the used rows

    @property
    def spare_rows(self) -> int:
        return len(self.weights) - self.regression.rank


def clustered(outcomes: Sequence[OutcomeFit], clusters: Indices) -> Matrix:
    """The sandwich, times G/(G - 1) (N - 1)/(N - K). With a cluster for each row, that is HC1."""
    scores = []
    for each in outcomes:
        own, rows = clusters[each.used], len(each.weights)
        groups = np.count_nonzero(np.bincount(own))
        factor = np.sqrt(groups / (groups - 1) * (rows - 1) / each.spare_rows)
        amounts = factor * each.weights * each.regression.residuals
        scores.append(_summed(each, amounts, own, int(clusters.max()) + 1))
    return _sandwich(outcomes, scores, np.ones((len(outcomes), len(outcomes))))


def classical(outcomes: Sequence[OutcomeFit]) -> Matrix:
    """Each row's errors have one covariance across the outcomes, divided by the row's weight."""
    errors = np.zeros((len(outcomes), len(outcomes[0].used)))
    for row, each in zip(errors, outcomes, strict=True):
        row[each.used] = np.sqrt(each.weights) * each.regression.residuals
    deviations = np.sqrt((errors**2).sum(axis=1) / [each.spare_rows for each in outcomes])
    shared = errors**2 @ np.array([each.used for each in outcomes]).T  # on the rows of both
    sizes = np.sqrt(shared * shared.T)
    correlations = errors @ errors.T / np.where(sizes > 0, sizes, 1.0)
    scores = [_by_row(each, np.sqrt(each.weights)) for each in outcomes]
    return _sandwich(outcomes, scores, correlations * np.outer(deviations, deviations))


def from_standard_errors(outcomes: Sequence[OutcomeFit], errors: Sequence[Vector]) -> Matrix:
    """Each used row has a known standard error, and is independent of all else."""
    pairs = zip(outcomes, errors, strict=True)
    scores = [_by_row(each, each.weights * error) for each, error in pairs]
    return _sandwich(outcomes, scores, np.eye(len(outcomes)))


def _by_row(outcome: OutcomeFit, amounts: Vector) -> sparse.csr_array:
    return _summed(outcome, amounts, np.flatnonzero(outcome.used), len(outcome.used))


def _summed(outcome: OutcomeFit, amounts: Vector, groups: Indices, count: int) -> sparse.csr_array:
    """Rows of the design times their amounts, added up within groups."""
    adding = sparse.csr_array((amounts, (groups, np.arange(len(groups)))), (count, len(groups)))
    return adding @ outcome.regression.design


def _sandwich(
    outcomes: Sequence[OutcomeFit], scores: Sequence[sparse.csr_array], scales: Matrix
) -> Matrix:
    responses = [each.regression.response for each in outcomes]
    blocks = [[np.empty(0)] * len(outcomes) for _ in outcomes]
    for i, j in combinations_with_replacement(range(len(outcomes)), 2):
        middle = scales[i, j] * cross_product(scores[i], scores[j])
        blocks[i][j] = responses[i] @ middle @ responses[j].T
        blocks[j][i] = blocks[i][j].T
    matrix = np.block(blocks)
    return (matrix + matrix.T) / 2
