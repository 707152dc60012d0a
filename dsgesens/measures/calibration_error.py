"""What errors in the calibrated values add to the variance of estimates and other quantities.

`gradients` has a row for each quantity: its total derivative in each calibrated value.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector


def variance_contributions(gradients: Matrix, covariance: Matrix) -> Matrix:
    """g_j (C g)_j, which add up to g'Cg. One is negative where errors offset each other."""
    relevant = np.where(np.diag(covariance) > 0, gradients, 0.0)
    return np.asarray(relevant * (relevant @ covariance))


def added_deviations(gradients: Matrix, covariance: Matrix) -> Vector:
    return np.sqrt(np.maximum(variance_contributions(gradients, covariance).sum(axis=1), 0.0))


def worst_deviations(gradients: Matrix, covariance: Matrix) -> Vector:
    """The largest over all correlations: the sum of |g_j| sd_j."""
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(np.abs(np.where(deviations > 0, gradients, 0.0)) @ deviations)
