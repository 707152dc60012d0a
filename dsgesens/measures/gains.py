"""Correlations, and information gains: the percent fall in a standard deviation.

They are Figure 5 and eq. 2.9 of Iskrev (2019).
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.measures.curvature import Curvature, covariance, deviations_of
from dsgesens.numerics.null_space import FLAT, unit_diagonal


def _normalised(matrix: Matrix) -> Matrix:
    with np.errstate(invalid="ignore", divide="ignore"):
        scales = np.sqrt(np.diag(matrix))
        ratios = matrix / scales / scales[:, None]
    # An observed Hessian need not be definite in a pair, which then has no correlation.
    return np.where(np.abs(ratios) > 1 + 1e-9, np.nan, ratios)


def marginal_correlations(curvature: Curvature) -> Matrix:
    """The correlations in inv(H), with all parameters free. NaN for one that is not identified."""
    return _normalised(covariance(curvature, curvature.everything))


def conditional_correlations(curvature: Curvature) -> Matrix:
    """The correlation of each pair given all the rest: -H_ij / sqrt(H_ii H_jj)."""
    correlations = 0.0 - _normalised(curvature.matrix)
    np.fill_diagonal(correlations, -np.diag(correlations))
    return correlations


def gain(before: Vector, after: Vector, least: float = 0.0) -> Vector:
    """The percent fall in a standard deviation: 100 (1 - after / before).

    It is 100 where only the fixing identifies the parameter, and NaN where even that does not.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.maximum(100 * (1 - after / before), least))


def total_gains(curvature: Curvature, gradient: Matrix | None = None) -> Vector:
    """From fixing all the calibrated parameters together. `gradient` is as for `deviations_of`."""
    unrestricted = deviations_of(curvature, curvature.everything, gradient)
    return gain(unrestricted, deviations_of(curvature, curvature.estimated, gradient))


def gains_from_each(curvature: Curvature, gradient: Matrix | None = None) -> Matrix:
    """From fixing one calibrated parameter, with all the others free (Figure 2)."""
    unrestricted = deviations_of(curvature, curvature.everything, gradient)
    gains = np.empty((len(unrestricted), len(curvature.calibrated)))
    for column, fixed in enumerate(curvature.calibrated):
        restricted = deviations_of(curvature, np.delete(curvature.everything, fixed), gradient)
        gains[:, column] = gain(unrestricted, restricted)
    return gains


def pairwise_gains(curvature: Curvature) -> Matrix:
    """Gains from fixing one of a pair, with all other parameters known (Figure A2).

    Each is 100 (1 - sqrt(1 - r**2)), where r is the pair's conditional correlation.
    """
    block = np.ix_(curvature.estimated, curvature.calibrated)
    with np.errstate(invalid="ignore"):
        gains = 100 * (1 - np.sqrt(1 - conditional_correlations(curvature)[block] ** 2))
    gains[1 - np.abs(unit_diagonal(curvature.expected)[0][block]) < FLAT] = 100.0
    gains[:, np.diag(curvature.expected)[curvature.calibrated] == 0] = 0.0
    return np.asarray(gains)
