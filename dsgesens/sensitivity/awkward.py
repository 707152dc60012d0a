"""The few estimates that keep a fit from being an optimum, where the others are at one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsgesens.dsge.edge import blocked_estimates, is_on_edge_of_determinacy
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.estimation.objective import Objective
from dsgesens.measures.curvature import Curvature, covariance, standard_deviations

_NEAR_OPTIMUM = 0.05  # what a Newton step in the others may still gain
_NOISE = 0.05  # an upward curvature, as a share of the expected one, that is no saddle


def awkward_estimates(
    objective: Objective, rows: Sequence[str], curvature: Curvature
) -> dict[str, str]:
    """With the reason for each. It is empty unless the rest can be audited with these held."""
    if not isinstance(objective, DsgeLikelihood) or is_on_edge_of_determinacy(objective):
        return {}
    posterior = objective.posterior(rows)
    x, held = posterior.surface.values, dict[int, str]()
    for i in np.flatnonzero(blocked_estimates(posterior, x)):
        held[int(i)] = "the fit would improve with it, but the model fails or has a kink there"
    while len(held) <= max(1, len(rows) // 4) and len(held) < len(rows):
        free = np.delete(curvature.estimated, list(held))
        block = curvature.matrix[np.ix_(free, free)]
        if np.isnan(block).any():
            worst = np.isnan(block).sum(axis=0).argmax()
            held[int(free[worst])] = "the likelihood has no second derivative in it"
        elif np.isnan(standard_deviations(curvature, free)).any():
            scales = np.sqrt(np.maximum(np.diag(curvature.expected)[free], np.abs(np.diag(block))))
            values, vectors = np.linalg.eigh(block / scales / scales[:, None])
            if values[0] < -_NOISE:
                return {}
            held[int(free[np.abs(vectors[:, 0]).argmax()])] = "the objective is flat along it"
        else:
            slopes = posterior.objective(x)[1][free]
            gain = slopes @ np.nan_to_num(covariance(curvature, free), posinf=0.0) @ slopes / 2
            return {rows[i]: why for i, why in held.items()} if gain <= _NEAR_OPTIMUM else {}
    return {}
