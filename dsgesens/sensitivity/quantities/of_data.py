"""Quantities that read the data: smoothed and filtered values, forecasts and the data density."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.dsge.fit import ModelDraws
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.smoothing import Causes, SampleSmoother
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.estimating import log_densities
from dsgesens.estimation.objective import Objective, Optimum
from dsgesens.estimation.priors import usual_span
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.sensitivity.quantities.quantity import Quantity


@lru_cache(maxsize=1)  # the quantities of one objective share its filter
def smoother_of(objective: Objective, known: int | None = None) -> SampleSmoother:
    assert isinstance(objective, DsgeLikelihood)
    return SampleSmoother(objective.surface([]), known)


@dataclass(frozen=True)
class Contribution(Quantity):
    row: Indices
    shocks: Sequence[int]
    periods: range

    def at(self, objective: Objective) -> float:
        smoother = smoother_of(objective)
        return float(self._of(smoother, smoother.expected)[0])

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix:
        smoother = smoother_of(objective)
        return self._of(smoother, smoother.misses(normals))[:, None]

    def _of(self, smoother: SampleSmoother, causes: Causes) -> Vector:
        return smoother.contributions(causes, self.row, [self.shocks])[self.periods].sum((0, 2))


@dataclass(frozen=True)
class Path(Quantity):
    """The sum of a variable, or of a shock, over periods that may lie beyond the sample."""

    place: Indices
    is_shock: bool
    periods: range
    is_filtered: bool = False  # each period is given only the data up to it
    periods_ahead: int = 0

    def at(self, objective: Objective) -> float:
        total, stop = 0.0, self.periods.stop
        for known, periods in self._stretches():
            smoother = smoother_of(objective, *known)
            if self.is_shock:
                path = smoother.expected.shocks[:, 0, self.place]
            else:
                path = smoother.paths(smoother.expected, self.place, stop)[:, 0]
                path += smoother.means(self.place, stop)
            total += float(path[periods].sum())
        return total

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix:
        found = []
        for known, periods in self._stretches():
            smoother = smoother_of(objective, *known)
            misses = smoother.misses(normals)
            if self.is_shock:
                path = misses.shocks[:, :, self.place]
            else:
                path = smoother.missed_paths(misses, self.place, self.periods.stop)
            found.append(path[periods].sum(axis=0))
        return np.asarray(np.sum(found, axis=0))

    def _stretches(self) -> list[tuple[Sequence[int], Sequence[int]]]:
        """How many periods are known, unless all are, and the periods that are given those."""
        return [([t + 1], [t]) for t in self.periods] if self.is_filtered else [([], self.periods)]


@lru_cache(maxsize=1)
def _laplace(objective: Objective) -> float:
    if not (isinstance(objective, SmoothObjective) and objective.is_mode):
        raise DsgesensError("log_data_density needs priors, and a fit at the posterior mode.")
    found = objective.maximise({})
    assert isinstance(found.objective, SmoothObjective)
    there, names = replace(found.objective, guide=None), objective.parameters.estimated
    optimum = Optimum(there, found.value, found.at_bounds, None)
    assessment = there.assess(optimum)
    if assessment.laplace is not None and assessment.covariance is not None:
        # The Hessian changes to first order with what the search has left, so finish that.
        posterior = there.posterior()
        x = posterior.surface.values
        x = x + assessment.covariance @ posterior.objective(x)[1]
        there = there.at(dict(zip(names, x.tolist(), strict=True)))
        optimum = replace(optimum, objective=there, value=there.value())
        assessment = there.assess(optimum)
    if (density := log_densities(optimum, assessment)["log_data_density"]) is None:
        cause = assessment.failure or "An estimate is on a bound, or is not identified."
        raise DsgesensError(f"There is no Laplace density. {cause}")
    return float(density)


class LogDataDensity(Quantity):
    """Laplace's, at the mode that the objective's values lead to. So no estimate moves it."""

    unit = 1.0

    def at(self, objective: Objective) -> float:
        return _laplace(objective)

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        """By one central difference each, as every value takes a search and two Hessians."""
        assert isinstance(objective, SmoothObjective)
        slopes = dict.fromkeys(set(names) & set(objective.parameters.estimated), 0.0)
        for name in set(names) - slopes.keys():
            prior = objective.hyperparameters.get(name)
            value = prior.value if prior else objective.parameters.values[name]
            step = 0.01 * (prior.span if prior else usual_span(value))
            with suppress(DsgesensError):
                down, up = (self.at(objective.at({name: value + h})) for h in (-step, step))
                slopes[name] = (up - down) / (2 * step)
        return pd.DataFrame([slopes], columns=[name for name in names if name in slopes])


@dataclass(frozen=True)
class SampledDataDensity(Quantity):
    """By bridge sampling. Its change is the mean over draws of that in the joint density."""

    sampled: SmoothObjective
    draws: ModelDraws
    seed: int

    def at(self, objective: Objective) -> float:
        assert isinstance(objective, SmoothObjective)
        values = objective.parameters.values
        same = self.sampled.at({name: values[name] for name in self.draws.names})
        if (same.parameters.values, same.lines) == (values, objective.lines):
            return self._value
        return self._value + (objective.value() - same.value())

    @cached_property
    def _value(self) -> float:
        if not self.draws.fit.data.equals(self.sampled.observations()):
            raise DsgesensError("Draws give the log_data_density only of their own data.")
        value, _, notes = self.draws.data_density(self.seed)
        warn(*notes)
        return value
