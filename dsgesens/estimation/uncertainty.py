"""What the observed curvature says of an optimum: standard errors and the Laplace density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Mask, Vector
from dsgesens.estimation.information import information, observed_hessian
from dsgesens.estimation.optimiser import quadratic_step, regularised
from dsgesens.estimation.search import Search
from dsgesens.measures.curvature import Curvature, standard_deviations


@dataclass(frozen=True)
class Uncertainty:
    at_bounds: Mask
    standard_errors: Vector  # NaN at a bound or if the point is no maximum; inf if unidentified
    laplace: float | None  # log of the integral of exp(objective - its maximum)
    is_maximum: bool
    gain_left: float  # what a scoring step would still add to the objective


def assess(search: Search, x: Vector) -> Uncertainty:
    box, prior = search.box, search.prior_curvature(x)
    expected = information(search.density, x)
    observed = observed_hessian(search.density, x, np.diag(expected)) + np.diag(prior)
    expected += np.diag(np.maximum(prior, 0.0))
    gradient = search.objective(x)[1]
    step = quadratic_step(
        regularised(expected, box.ranges(x)), gradient, box.lower - x, box.upper - x
    )

    at_bounds = box.touches(x)
    free = np.flatnonzero(~at_bounds)
    errors = np.full(len(x), np.nan)
    errors[free] = standard_deviations(Curvature(observed, expected, len(x)), free)
    laplace = None
    if np.isfinite(errors).all():
        laplace = float(len(x) * np.log(2 * np.pi) - np.linalg.slogdet(observed)[1]) / 2
    is_maximum = not np.isnan(errors[free]).any()
    return Uncertainty(at_bounds, errors, laplace, is_maximum, float(gradient @ step) / 2)
