"""How each estimate follows each calibrated value, and what errors in those values add.

`gradients` has a row for each quantity: its total derivative in each calibrated value.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.measures.curvature import Curvature, mapped, response


def sensitivity(curvature: Curvature, gradient: Matrix | None = None) -> Matrix:
    """Change in each estimate per unit change in each calibrated value.

    S = -inv(H11) H12 (Iskrev 2019, eq. 2.11). Only H11 has to be invertible.
    With the `gradient` (f1, f2) of functions in those two sets of parameters, it is f2 + f1 S.
    """
    return _following(curvature, curvature.estimated, curvature.calibrated, gradient)


def sensitivity_with_all_adjusting(curvature: Curvature, gradient: Matrix | None = None) -> Matrix:
    """The sensitivity to each calibrated value if all the others were estimated (Figure A1)."""
    columns = [
        _following(curvature, np.delete(curvature.everything, moved), np.array([moved]), gradient)
        for moved in curvature.calibrated
    ]
    return np.hstack(columns) if columns else sensitivity(curvature, gradient)


def _following(
    curvature: Curvature, free: Indices, moved: Indices, gradient: Matrix | None
) -> Matrix:
    found = response(curvature, free, moved)
    if gradient is None:
        return found[: curvature.estimated_count]
    return np.asarray(gradient[:, moved] + mapped(gradient[:, free], found))


def pairwise_sensitivity(curvature: Curvature) -> Matrix:
    """The sensitivity if only the one estimate adjusts: -H_ij / H_ii (Figure A3)."""
    rows = curvature.matrix[curvature.estimated]
    own = np.where(np.diag(rows) != 0, np.diag(rows), np.nan)
    return np.asarray(0.0 - rows[:, curvature.calibrated] / own[:, None])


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
