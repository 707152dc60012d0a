"""Whether a posterior presses on a boundary that moves with a calibrated parameter."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.errors import SolutionError
from dsgesens.estimation.density import Density

_PROBED_DRAWS = 400
_PRESSING = 0.01  # share of the draws


def moving_boundaries(density: Density, points: Matrix, scores: Matrix) -> list[str]:
    """The calibrated parameters, last in `points`, whose slight change leaves draws unsolvable.

    Slight means that through the likelihood it would move the posterior by a quarter of a standard
    deviation at most.
    """
    probes = points[:: max(1, len(points) // _PROBED_DRAWS)]
    first, found = points.shape[1] - scores.shape[1], []
    for i, spread in enumerate(scores.std(axis=0), first):
        step = 0.25 / max(spread, 1 / (0.2 * max(abs(points[0, i]), 0.1)))
        if any(_share_lost(density, probes, i, side * step) >= _PRESSING for side in (1, -1)):
            found.append(density.names[i])
    return found


def _share_lost(density: Density, points: Matrix, position: int, step: float) -> float:
    for _ in range(3):
        lost = 0
        for point in points + step * np.eye(points.shape[1])[position]:
            try:
                density.solve(point)
            except SolutionError:
                lost += 1
        if lost < len(points):
            return lost / len(points)
        step /= 10  # the step broke the model whatever the estimates, as a root above 1 does
    return 0.0
