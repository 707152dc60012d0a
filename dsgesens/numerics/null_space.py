"""The flat directions of a positive semi-definite matrix.

Everything is decided on the matrix scaled to a unit diagonal, so units play no part.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from dsgesens.arrays import Indices, Mask, Matrix, Vector

FLAT = 1e-10  # smaller eigenvalues are zero; rounding alone reaches about 1e-13
NEARLY_FLAT = 1e-8


def unit_diagonal(matrix: Matrix) -> tuple[Matrix, Vector]:
    """The scaled matrix, and the scales. A zero on the diagonal stays zero."""
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales = np.where(scales > 0, scales, 1.0)
    return matrix / scales / scales[:, None], scales


def flat_directions(information: Matrix, below: float = FLAT) -> Matrix:
    """Columns that span the null space, with exact zeros for the parameters that take no part."""
    spread, directions = np.linalg.eigh(unit_diagonal(information)[0])
    flat = spread < below
    if not flat.any():
        return directions[:, :0]
    # Perturbation theory: how large a component the matrix's own error could have produced.
    error = max(np.abs(spread[flat]).max(), 1e-15)
    noise = 30 * error * np.linalg.norm(directions[:, ~flat] / spread[~flat], axis=1)
    null = directions[:, flat]
    null[np.linalg.norm(null, axis=1) < np.clip(noise, 1e-7, 1e-2)] = 0.0
    return np.asarray(null)


def involved(null: Matrix) -> Mask:
    return np.asarray(null.any(axis=1))


def redundant(null: Matrix, preferred: Mask) -> Indices:
    """One parameter for each flat direction, whose fixing identifies the rest."""
    if not null.size:
        return np.zeros(0, np.int64)
    weighted = null.T * np.where(preferred, 1.0, 1e-4)
    return np.asarray(scipy.linalg.qr(weighted, pivoting=True)[2][: null.shape[1]], np.int64)
