"""What the observed curvature says of an optimum: standard errors and the Laplace density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.information import information, observed_hessian
from dsgesens.estimation.edge import edge_reached
from dsgesens.estimation.search import LogPosterior
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.numerics.optimiser import blind_directions, off_a_saddle, quadratic_step, regularised

NEAR_OPTIMUM = 0.05  # for values from another optimiser; about a third of a standard error


@dataclass(frozen=True)
class Uncertainty:
    at_bounds: Mask
    standard_errors: Vector  # NaN at a bound or if the point is no maximum; inf if unidentified
    laplace: float | None  # log of the integral of exp(objective - its maximum)
    is_maximum: bool
    gain_left: float  # what a scoring step would still add to the objective
    above_saddle: float | None  # what a search adds, if the point is a saddle
    edge: str | None  # says so if the point is pressed against a region without a likelihood


def assess(search: LogPosterior, x: Vector, searched: bool = True) -> Uncertainty:
    """A point that the optimiser has `searched` for is known to be no blind saddle."""
    box, prior = search.box, search.prior_curvature(x)
    expected = information(search.density, x)
    observed = observed_hessian(search.density, x, np.diag(expected)) + np.diag(prior)
    expected += np.diag(np.maximum(prior, 0.0))
    gradient = search.objective(x)[1]
    step = quadratic_step(
        regularised(expected, box.ranges(x)), gradient, box.lower - x, box.upper - x
    )
    gain_left = float(gradient @ step) / 2
    above_saddle = None
    if not searched and gain_left <= NEAR_OPTIMUM:
        above_saddle = _above_saddle(search, x, expected, gain_left)

    at_bounds = box.touches(x)
    free = np.flatnonzero(~at_bounds)
    errors = np.full(len(x), np.nan)
    if above_saddle is None:
        errors[free] = standard_deviations(Curvature(observed, expected, len(x)), free)
    laplace = None
    if np.isfinite(errors).all():
        laplace = float(len(x) * np.log(2 * np.pi) - np.linalg.slogdet(observed)[1]) / 2
    edge = edge_reached(search, x, expected)
    is_maximum = above_saddle is None and edge is None and not np.isnan(errors[free]).any()
    return Uncertainty(at_bounds, errors, laplace, is_maximum, gain_left, above_saddle, edge)


def _above_saddle(
    search: LogPosterior, x: Vector, expected: Matrix, gain_left: float
) -> float | None:
    box, prior_curvature = search.box, search.prior_curvature
    value, gradient = search.objective(x)
    blind = blind_directions(expected, prior_curvature(x), box.ranges(x))
    higher = off_a_saddle(search.objective, box, (x, value, gradient), blind)
    if higher is None:
        return None
    gain = search.maximise(higher[0], 1000).value - value
    # Rounded values beside a ridge can gain too, but only about what their gradient promises.
    return gain if gain > min(10 * gain_left + 1e-4, gain_left + NEAR_OPTIMUM) else None
