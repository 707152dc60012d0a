"""How each estimate follows each calibrated value, and what errors in those values add.

`gradients` has a row for each quantity: its total derivative in each calibrated value.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.measures.curvature import Curvature, response, standard_deviations


def sensitivity(curvature: Curvature) -> Matrix:
    """Change in each estimate per unit change in each calibrated value.

    S = -inv(H11) H12 (Iskrev 2019, eq. 2.11). Only H11 has to be invertible.
    """
    return response(curvature, curvature.estimated, curvature.calibrated)


def sensitivity_with_all_adjusting(curvature: Curvature) -> Matrix:
    """The sensitivity to each calibrated value if all the others were estimated (Figure A1)."""
    result = np.empty((curvature.estimated_count, len(curvature.calibrated)))
    for column, moved in enumerate(curvature.calibrated):
        others = np.delete(curvature.everything, moved)
        result[:, column] = response(curvature, others, np.array([moved]))[curvature.estimated, 0]
    return result


def pairwise_sensitivity(curvature: Curvature) -> Matrix:
    """The sensitivity if only the one estimate adjusts: -H_ij / H_ii (Figure A3)."""
    rows = curvature.matrix[curvature.estimated]
    own = np.where(np.diag(rows) != 0, np.diag(rows), np.nan)
    return np.asarray(0.0 - rows[:, curvature.calibrated] / own[:, None])


def in_standard_deviations(raw: Matrix, curvature: Curvature) -> Matrix:
    """S_ij sd_j / sd_i, with the unrestricted model's sds. NaN where either is infinite."""
    deviations = standard_deviations(curvature, curvature.everything)
    return _rescaled(raw, np.where(np.isfinite(deviations), deviations, np.nan))


def as_elasticities(raw: Matrix, values: Vector) -> Matrix:
    """S_ij value_j / value_i. NaN where either value is 0, as a percent of it means nothing."""
    return _rescaled(raw, np.where(values != 0, values, np.nan))


def _rescaled(raw: Matrix, units: Vector) -> Matrix:
    return np.asarray(raw * units[len(raw) :] / units[: len(raw), None] + 0.0)


def variance_contributions(gradients: Matrix, covariance: Matrix) -> Matrix:
    """g_j (C g)_j, which add up to g'Cg. One is negative where errors offset each other."""
    relevant = np.where(np.diag(covariance) > 0, gradients, 0.0)
    return np.asarray(relevant * (relevant @ covariance))


def added_deviations(gradients: Matrix, covariance: Matrix) -> Vector:
    return np.sqrt(np.maximum(variance_contributions(gradients, covariance).sum(axis=1), 0.0))


def worst_deviations(gradients: Matrix, covariance: Matrix) -> Vector:
    """The largest added standard deviation under any correlations: the sum of |g_j| sd_j."""
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(np.abs(np.where(deviations > 0, gradients, 0.0)) @ deviations)
