"""The clustered sandwich at an optimum, kept as each cluster's influence on the estimates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.estimation.contributions.search import Summit
from dsgesens.measures.curvature import inverse_if_definite
from dsgesens.numerics.null_space import flat_directions, involved, redundant
from dsgesens.numerics.optimiser import Bounds

_IRREGULAR = 1.5  # ratio between the standard errors from the Hessian and from the information


def on_bounds(summit: Summit, box: Bounds) -> Mask:
    x = summit.expansion.x
    return np.asarray(((x <= box.lower) | (x >= box.upper))[summit.expansion.places])


@dataclass(frozen=True)
class Spread:
    influence: Matrix  # of each cluster on each estimate; NaN where there is no standard error
    at_bounds: Mask
    unidentified: Mask
    redundant: Indices  # holding these identifies the rest
    irregular: Mask  # the Hessian and the information disagree on its precision
    is_maximum: bool

    @property
    def standard_errors(self) -> Vector:
        return np.where(self.unidentified, np.inf, np.linalg.norm(self.influence, axis=0))


def spread_at(summit: Summit, box: Bounds, clusters: Indices | None, is_nuisance: Mask) -> Spread:
    """The bread is the Hessian. J'J would do for a model that is right, which is in doubt here."""
    found, at_bounds = summit.expansion, on_bounds(summit, box)
    free, unidentified = np.flatnonzero(~at_bounds), np.zeros(len(at_bounds), np.bool_)
    null: Matrix = np.zeros((0, 0))
    if len(free):
        null = flat_directions(found.subset(free).information(len(free)).expected)
    unidentified[free] = involved(null)
    held = free[redundant(null, is_nuisance[free])]
    kept, scores = np.setdiff1d(free, held), found.scores(clusters)
    influence, is_maximum = np.full(scores.shape, np.nan), True
    irregular = np.zeros_like(at_bounds)
    if len(kept):
        part = found.subset(kept)
        inverse = inverse_if_definite(part.observed(summit.evaluate, box))
        influence[:, kept], is_maximum = scores[:, kept] @ inverse, not np.isnan(inverse).any()
        expected = inverse_if_definite(part.information(len(kept)).matrix)
        ratios = np.sqrt(np.diag(inverse) / np.diag(expected))
        irregular[kept] = np.maximum(ratios, 1 / ratios) > _IRREGULAR
    influence[:, unidentified] = np.nan
    return Spread(influence, at_bounds, unidentified, held, irregular & ~unidentified, is_maximum)
