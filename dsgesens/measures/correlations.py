"""Correlations of the parameters in their asymptotic distribution (Iskrev 2019, Figure 5)."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.measures.curvature import Curvature, covariance


def _normalised(matrix: Matrix) -> Matrix:
    with np.errstate(invalid="ignore", divide="ignore"):
        scales = np.sqrt(np.diag(matrix))
        ratios = matrix / scales / scales[:, None]
    # An observed Hessian need not be definite in a pair, which then has no correlation.
    return np.where(np.abs(ratios) > 1 + 1e-9, np.nan, ratios)


def marginal_correlations(curvature: Curvature) -> Matrix:
    """With all parameters free. NaN for one that is not identified."""
    return _normalised(covariance(curvature, curvature.everything))


def conditional_correlations(curvature: Curvature) -> Matrix:
    """Of each pair given all the rest: minus the correlation of their scores."""
    correlations = 0.0 - _normalised(curvature.matrix)
    np.fill_diagonal(correlations, -np.diag(correlations))
    return correlations
