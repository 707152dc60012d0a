"""Simulates a DSGE model, and finds the maximum likelihood or the posterior mode."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.information import information, observed_hessian
from dsgesens.dsge.model import Model
from dsgesens.dsge.sample import Sample, shaping_options
from dsgesens.errors import DsgesensError, Place
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.search import LogPosterior, bounds, required_priors
from dsgesens.estimation.uncertainty import assess
from dsgesens.measures.curvature import covariance, inverse_if_definite
from dsgesens.numerics.optimiser import Bounds, SearchResult
from dsgesens.readers.dynare.definition import EstimatedParameter
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.monte_carlo.design import Design, Record, rounded
from dsgesens.sensitivity.monte_carlo.samples import Sampler

_MOST_ITERATIONS = 5000
_SHORT = 20  # iterations
_NEGLIGIBLE_GAIN = 1e-8  # from a Newton step: a ten-thousandth of a standard error


class LikelihoodDesign(Design):
    def __init__(
        self, model: Model, pattern: Sample, method: str, estimated: list[str], audit: Audit
    ) -> None:
        self.estimated, self._calibration = estimated, model._calibration
        self._names = estimated + audit.calibrated
        self._density = model._density(pattern, self._names)
        x = self._density.values
        self.truth = dict(zip(self._names, x.tolist(), strict=True))
        # This first solution is the one that all later ones start from.
        self._sampler = Sampler(self._density.solve(x), pattern)
        self._density.value(x)  # and this fixes the number of unit roots
        self._information = information(self._density, x)

        definition, self._method = model._definition, method
        known = {parameter.name: parameter for parameter in definition.estimated}
        free = EstimatedParameter("", None, -math.inf, math.inf, None, Place(model.name, 1))
        self._parameters = [known.get(name) or replace(free, name=name) for name in self._names]
        own = self._parameters[: len(estimated)]
        self._prior = JointPrior(required_priors(own)) if method == "mode" else None
        self._ends = np.array(
            [bounds(definition, p, method == "mode" and p in own) for p in self._parameters]
        )
        search = self._search(pattern, {}, estimated)
        search.check_inside(x[: len(estimated)], "the true value")
        bend = dict(zip(estimated, search.prior_curvature(x[: len(estimated)]), strict=True))
        self._curvature = audit._curvature
        self._bend = np.array([bend.get(name, 0.0) for name in audit.estimated + audit.calibrated])
        estimator = "the posterior mode" if method == "mode" else "maximum likelihood"
        self.setting = f"Samples of {len(pattern.values)} periods, estimated by {estimator}."

    def simulate(self, seed: int) -> Sample:
        return self._sampler(seed)

    def estimate(
        self, sample: Sample, calibration: Mapping[str, float], start: Mapping[str, float]
    ) -> Record:
        """A short search is steered by the information at the truth, which costs nothing.

        Its end is checked with the Hessian. If that fails, it goes on as `estimate` would.
        """
        names = list(start)
        search, places = self._search(sample, calibration, names), self._places(names)
        x = search.solvable_start(np.array(list(start.values())))
        at_truth, iterations = self._information[np.ix_(places, places)], [0]

        def steering(x: Vector) -> Matrix:
            if iterations[-1] > _SHORT:
                return search.information(x)
            return at_truth + np.diag(search.prior_curvature(x).clip(0))

        found = _climb(search, steering, x, iterations)
        errors = _errors_at_maximum(search, found, np.diag(at_truth))
        if errors is None:
            if found.iterations <= _SHORT:
                found = _climb(search, search.information, found.x, [])
            if found.failure is not None:
                raise DsgesensError(f"The optimiser did not converge: {found.failure}.")
            uncertainty = assess(search, found.x)
            if not uncertainty.is_maximum:
                raise DsgesensError("The optimiser did not converge to a maximum.")
            errors = uncertainty.standard_errors
        return {
            "estimates": dict(zip(names, found.x.tolist(), strict=True)),
            "standard_errors": dict(zip(names, errors.tolist(), strict=True)),
            "at_bounds": [name for name, e in zip(names, errors, strict=True) if math.isnan(e)],
        }

    def _places(self, names: Sequence[str]) -> list[int]:
        return [self._names.index(name) for name in names]

    def _search(
        self, sample: Sample, calibration: Mapping[str, float], names: list[str]
    ) -> LogPosterior:
        whole, places = self._density, self._places(names)
        inputs = whole.evaluator.values.copy()
        inputs[whole.nodes[self._places(list(calibration))]] = list(calibration.values())
        density = _Remembering(whole.restricted(np.array(places), inputs), sample)
        prior = None if self._prior is None else _FlatBeyond(self._prior, len(self.estimated))
        parameters = tuple(self._parameters[place] for place in places)
        return LogPosterior(density, parameters, prior, Bounds(*self._ends[places].T.copy()))

    def deviations(self, places: Sequence[int]) -> Vector:
        """A prior adds to the curvature, but not to the variance of the score."""
        inverse = covariance(self._curvature, np.array(places))
        if not np.isfinite(inverse).all():
            return np.full(len(places), np.nan)
        return np.sqrt(np.diag(inverse - inverse * self._bend[list(places)] @ inverse).clip(0))

    def fingerprint(self, seed: int) -> dict[str, Any]:
        calibration, pattern = self._calibration, self._density.sample
        by_function = []
        if calibration.function is not None:
            deviations = np.nanstd(self.simulate(seed).values, axis=0)
            by_function = [*deviations, *self._sampler.means[0], *np.diag(self._information)]
        return {
            "model": [
                calibration.definition.text,
                calibration.recipe.freeze_assignments,
                rounded(by_function),
            ],
            "parameter values": [list(calibration.values), rounded(calibration.values.values())],
            "sample": [len(pattern.values), np.argwhere(np.isnan(pattern.values))],
            "options": list(shaping_options(pattern.options).values()),
            "method": self._method,
        }


class _Remembering(KalmanLikelihood):
    """The start and the optimum are each asked for more than once."""

    def __init__(self, density: KalmanLikelihood, sample: Sample) -> None:
        """`sample` has the same missing values and options as the density's own."""
        vars(self).update(vars(density), sample=sample)
        self.last: tuple[bytes, float, Vector] | None = None

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        if self.last is None or self.last[0] != x.tobytes():
            self.last = (x.tobytes(), *super().value_and_gradient(x))
        return self.last[1:]


class _FlatBeyond(JointPrior):
    """Freed parameters come last, and have no prior, as in the audit."""

    def __init__(self, prior: JointPrior, count: int) -> None:
        self._first, self._count = prior, count

    def expansion(self, x: Vector) -> tuple[float, Vector, Vector]:
        value, slope, bend = self._first.expansion(x[: self._count])
        flat = np.zeros(len(x) - self._count)
        return value, np.append(slope, flat), np.append(bend, flat)


def _climb(
    search: LogPosterior, curvature: Callable[[Vector], Matrix], x: Vector, iterations: list[int]
) -> SearchResult:
    def report(iteration: int, _: float) -> None:
        iterations.append(iteration)

    return search.maximise(x, _MOST_ITERATIONS, report, curvature)


def _errors_at_maximum(
    search: LogPosterior, found: SearchResult, information: Vector
) -> Vector | None:
    """From the observed Hessian, and NaN on a bound. None unless this is clearly a maximum."""
    if found.failure is not None:
        return None
    x = found.x
    gradient, free = search.objective(x)[1], ~search.box.touches(x)
    hessian = observed_hessian(search.density, x, information) + np.diag(search.prior_curvature(x))
    inverse, errors = inverse_if_definite(hessian[np.ix_(free, free)]), np.full(len(x), np.nan)
    errors[free] = np.sqrt(np.diag(inverse))
    inflation = np.diag(inverse) * np.diag(hessian)[free]  # huge along a flat direction
    settled = gradient[free] @ inverse @ gradient[free] < _NEGLIGIBLE_GAIN
    return errors if settled and (inflation < 1e5).all() else None
