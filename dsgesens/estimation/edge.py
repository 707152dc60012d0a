"""Tells a point that is pressed against the edge of the region in which the model solves."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DeterminacyError, SolutionError
from dsgesens.estimation.search import LogPosterior
from dsgesens.numerics.optimiser import quadratic_step, regularised

_NEAR = 0.05  # in standard errors


def edge_reached(search: LogPosterior, x: Vector, information: Matrix) -> str | None:
    """What stops the objective from rising further, if a short scoring step leaves the region.

    `information` is the objective's expected curvature.
    """
    box, gradient = search.box, search.objective(x)[1]
    step = quadratic_step(regularised(information, box.ranges(x)), gradient, *box.reach(x))
    length = np.sqrt(max(float(gradient @ step), _NEAR**2))
    try:
        search.density.value(box.move(x, _NEAR / length * step))
    except SolutionError as error:
        region = "the region in which the model has a likelihood"
        region = "determinacy" if isinstance(error, DeterminacyError) else region
        best = "mode" if search.prior else "maximum"
        return f"The {best} lies on the edge of {region}: the fit would improve beyond it."
    return None
