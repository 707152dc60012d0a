"""Which parts of a mixture are one mode, and which mode each draw is in."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from dsgesens.arrays import IndexTable, Stack, Vector
from dsgesens.estimation.sampling.draws import StoredMode
from dsgesens.estimation.sampling.mixture import Mixture

# The share of the lesser part that the other takes. Two equal normals have it 3.7 sd apart.
_OVERLAP = 0.05


def modes_of(mixture: Mixture, of_fit: Vector, u: Stack) -> tuple[list[StoredMode], IndexTable]:
    """Those with the most draws come first. Parts that the draws show to overlap are one mode."""
    target, points = mixture.unbounded, u.reshape(-1, u.shape[2])
    shares = np.ones((len(points), 1))
    if len(mixture) > 1:
        shares = np.exp([mixture.responsibilities(point)[0] for point in points])
    sizes = shares.sum(axis=0)
    # A part with no draws has only the far tails of others, so one draw is added to its size.
    overlaps = shares.T @ shares / (1 + np.minimum.outer(sizes, sizes))
    are_joined = overlaps > _OVERLAP
    for k, j in np.argwhere(are_joined):  # responsibilities reach across a gap without solutions
        middle = (mixture.parts[k].peak + mixture.parts[j].peak) / 2
        are_joined[k, j] = k == j or np.isfinite(target.value(middle))
    count, groups = connected_components(are_joined, directed=False)
    of_draws = groups[shares.argmax(axis=1)]
    order = np.argsort(-np.bincount(of_draws, minlength=count), kind="stable")
    # The fit's peak has no part of its own if it has no mass. It may still lie within another.
    nearest = int(mixture.responsibilities(of_fit)[0].argmax())
    z = mixture.parts[nearest].coordinates.to_z(of_fit)
    is_within = z @ z < special.chdtri(len(z), 1e-4)
    modes: list[StoredMode] = []
    for group in order:
        weights = np.exp(mixture.log_weights) * (groups == group)
        peak = target.parameters(mixture.parts[weights.argmax()].peak).tolist()
        named = dict(zip(target.posterior.surface.names, peak, strict=True))
        holds_fit = bool(is_within and group == groups[nearest])
        modes.append({"peak": named, "expected": float(weights.sum()), "holds_fit": holds_fit})
    return modes, np.argsort(order)[of_draws].reshape(u.shape[:2])
