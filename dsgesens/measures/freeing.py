"""What would follow from estimating calibrated parameters too, judged without doing it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.measures.curvature import inverse_if_definite, mapped_deviations
from dsgesens.numerics.null_space import FLAT, flat_directions, involved, redundant


@dataclass(frozen=True)
class Sandwich:
    """The parts of the covariance inv(H) V inv(H), with the estimated parameters first."""

    curvature: Matrix  # H, as expected over samples
    covariance: Matrix  # V, of the slope g. It is H for a likelihood, or with optimal weights.
    information: Matrix  # decides what is identified

    def block(self, free: Indices) -> tuple[Matrix, Matrix]:
        return self.curvature[np.ix_(free, free)], self.covariance[np.ix_(free, free)]


@dataclass(frozen=True)
class ScoreTest:
    statistic: float  # NaN if there is nothing to test
    degrees: int
    p_value: float
    steps: Vector  # of the freed parameters; NaN for one that is not identified
    errors: Vector  # the standard errors of the one-step estimates


def identified_part(information: Matrix, count: int, freed: Indices) -> tuple[Indices, Mask]:
    """Which of `freed` to keep, so that none is redundant; and who is in a new flat direction.

    The first gives places in `freed`. The second covers the `count` estimates, then `freed`.
    """
    free = np.concatenate([np.arange(count), freed])
    null = flat_directions(information[np.ix_(free, free)])
    added = null.shape[1] - flat_directions(information[:count, :count]).shape[1]
    dropped = redundant(null[count:], np.ones(len(freed), np.bool_))[:added]
    return np.delete(np.arange(len(freed)), dropped), involved(null) & (added > 0)


def _estimates(criterion: Sandwich, count: int) -> tuple[Indices, Mask]:
    """The estimates to keep, so that none is redundant; and those that are not identified."""
    null = flat_directions(criterion.curvature[:count, :count])
    if not flat_directions(criterion.information[:count, :count]).size:
        null = null[:, :0]  # the curvature is only ill-conditioned
    return np.delete(np.arange(count), redundant(null, np.ones(count, np.bool_))), involved(null)


def errors_when_freed(criterion: Sandwich, count: int, freed: Indices) -> Vector:
    """The estimates' standard errors, from inv(H) V inv(H). Infinite for an unidentified one."""
    kept, unidentified = identified_part(criterion.information, count, freed)
    rows, lost = _estimates(criterion, count)
    curvature, spread = criterion.block(np.concatenate([rows, freed[kept]]))
    errors = np.zeros(count)
    errors[rows] = mapped_deviations(inverse_if_definite(curvature)[: len(rows)], spread)
    return np.where(unidentified[:count] | lost, np.inf, errors)


def score_test(criterion: Sandwich, slope: Vector, count: int, freed: Indices) -> ScoreTest:
    """Neyman's C(alpha) form: e' inv(var e) e, with e = g2 - H21 inv(H11) g1.

    It needs neither V = H nor g1 = 0. Flat directions are not tested.
    """
    kept, unidentified = identified_part(criterion.information, count, freed)
    steps, errors = np.full((2, len(freed)), np.nan)
    if not len(kept):
        return ScoreTest(np.nan, 0, np.nan, steps, errors)
    rows = _estimates(criterion, count)[0]
    free, n = np.concatenate([rows, freed[kept]]), len(rows)
    curvature, spread = criterion.block(free)
    through = curvature[n:, :n] @ inverse_if_definite(curvature[:n, :n])
    projection = np.hstack([-through, np.eye(len(kept))])
    newton = inverse_if_definite(projection @ curvature @ projection.T) @ projection
    steps[kept], errors[kept] = newton @ slope[free], mapped_deviations(newton, spread)
    steps[unidentified[count:]], errors[unidentified[count:]] = np.nan, np.nan

    # Each row is scaled by what its standard deviation would be if nothing cancelled.
    sizes = np.abs(projection) @ np.sqrt(np.diag(spread))
    projection /= np.where(sizes > 0, sizes, 1.0)[:, None]
    variances, directions = np.linalg.eigh(projection @ spread @ projection.T)
    varies = variances > FLAT / 1000
    if not varies.any():
        return ScoreTest(np.nan, 0, np.nan, steps, errors)
    scores = (directions.T @ projection @ slope[free])[varies]
    statistic, degrees = float(scores @ (scores / variances[varies])), int(varies.sum())
    return ScoreTest(statistic, degrees, float(chdtrc(degrees, statistic)), steps, errors)
