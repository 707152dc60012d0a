"""The probability that a correlated normal lies within a box.

SciPy's takes long to import, does not repeat in every release, and gives 0 for a small mass.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from dsgesens.arrays import Matrix, Vector

_POINTS = 4096
_NEGLIGIBLE = 1e-10


def log_mass_within(covariance: Matrix, lower: Vector, upper: Vector) -> float:
    """log P(lower < x < upper) for x ~ N(0, covariance), to about 0.01 (Genz 1992).

    Each variable is drawn within its bounds, given the earlier ones. The mass is the mean product
    of the probabilities of doing so.
    """
    scales = np.sqrt(np.diag(covariance))
    lower, upper = lower / scales, upper / scales
    outside = special.ndtr(lower) + special.ndtr(-upper)
    order = np.argsort(-outside)[: np.count_nonzero(outside > _NEGLIGIBLE)]
    if not len(order):
        return 0.0
    # As a Cholesky factor, which rounding could deny to a correlation near 1.
    spread, axes = np.linalg.eigh((covariance / scales / scales[:, None])[np.ix_(order, order)])
    root = np.linalg.qr((axes * np.sqrt(spread.clip(1e-16))).T).R.T
    root *= np.sign(np.diag(root))
    random, strata = np.random.default_rng(0), (np.arange(_POINTS) + 0.5) / _POINTS
    draws, logs = np.zeros((_POINTS, len(order))), np.zeros(_POINTS)
    for k, place in enumerate(order):
        mean = draws[:, :k] @ root[k, :k]
        low, high = (special.ndtr((end[place] - mean) / root[k, k]) for end in (lower, upper))
        with np.errstate(divide="ignore"):
            logs += np.log(high - low)
        shares = low + random.permutation(strata) * (high - low)
        draws[:, k] = special.ndtri(shares.clip(1e-300, 1 - 1e-16))
    return float(special.logsumexp(logs) - np.log(_POINTS))
