"""Objectives with exact gradients: log-likelihoods, with or without priors."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, Place
from dsgesens.estimation.fit_pages import method_lines
from dsgesens.estimation.hyperparameters import (
    Hyperparameter,
    hyperparameters_of,
    is_hyperparameter,
)
from dsgesens.estimation.objective import (
    Assessment,
    Cost,
    Description,
    Information,
    Objective,
    Optimum,
    Score,
    Show,
    silent,
)
from dsgesens.estimation.posterior import LogPosterior, Surface, bounds, required_priors
from dsgesens.estimation.priors import JointPrior, described_prior, freed_parameter
from dsgesens.estimation.uncertainty import (
    assess_maximum,
    clear_maximum,
    edge_reached,
    observed_hessian,
)
from dsgesens.measures.curvature import Curvature, ExactCurvature
from dsgesens.measures.freeing import Sandwich
from dsgesens.numerics.null_space import flat_directions
from dsgesens.numerics.optimiser import BudgetSpent, Report, SearchResult
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.readers.dynare.definition import EstimatedParameter


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothOptimum(Optimum):
    posterior: LogPosterior  # has the last gradient, which a replication cannot afford again


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothObjective(Objective):
    """A subclass gives its log-likelihood as a `Surface`."""

    lines: Mapping[str, EstimatedParameter] = field(default_factory=dict)  # with priors and bounds
    is_mode: bool = False  # the priors count
    flat: Sequence[str] = ()  # estimated, but without a prior
    # The Fisher information where it was expanded. It costs as much as fifty gradients, and nearby
    # it guides a search as well as a new one.
    guide: pd.DataFrame | None = None

    cost: ClassVar = Cost.LOW
    most_iterations: ClassVar = 5000
    parallel_starts: ClassVar = True

    @abstractmethod
    def surface(self, names: Sequence[str]) -> Surface:
        """The log-likelihood as a function of these, with the others at their values."""

    @property
    def has_endogenous_prior(self) -> bool:
        """Whether it counts a prior that comes from the data, and is of all parameters at once."""
        return False

    @property
    def failure_cost(self) -> float:
        """The evaluations that it takes to find that a point has no value, if that is slow."""
        return 0.0

    @property
    def is_slow(self) -> bool:
        """Whether each evaluation runs an interpreter, so that few can be afforded unasked."""
        return False

    def criterion(self, names: Sequence[str]) -> Surface:
        """All that depends on the data: `surface`, plus an endogenous prior if that counts."""
        return self.surface(names)

    def endogenous_information(self, names: Sequence[str]) -> Matrix:
        """What `criterion` adds to the Fisher information."""
        return np.zeros((len(names), len(names)))

    def for_scouts(self) -> LogPosterior:
        """The `posterior`, which may give up on a point sooner."""
        return self.posterior()

    def short_sample(self) -> tuple[Surface, float] | None:
        """In the estimates, with the share of the sample's information that it has, and costs."""
        return None

    def observations(self) -> pd.DataFrame | None:
        """The data, if they are time series."""
        return None

    def without(self, series: Sequence[int] = (), periods: Sequence[int] = ()) -> Self:
        """With these columns and rows of its `observations` missing."""
        raise DsgesensError(f"{self.name} has no series or periods to leave out.")

    @cached_property
    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """The means and sds of the priors that count, by name. `at` takes these too."""
        counted = [n for n in self.parameters.estimated if self.is_mode and n not in self.flat]
        return hyperparameters_of(map(self._line, counted))

    def at(self, changes: Mapping[str, float]) -> Self:
        """An estimate follows a bound that another prior moves past it."""
        if not any(map(is_hyperparameter, changes)):
            return super().at(changes)
        lines, ends, values = dict(self.lines), dict(self.parameters.bounds), dict(changes)
        moved = [self.hyperparameters[name] for name in changes if is_hyperparameter(name)]
        for each in moved:
            name = each.line.name
            lines[name] = replace(each, line=lines[name]).line_at(values.pop(each.name))
        ends |= {each.line.name: bounds(lines[each.line.name], True) for each in moved}
        parameters = replace(self.parameters, bounds=ends).changed(values)
        inside = parameters.clipped({e.line.name: parameters.values[e.line.name] for e in moved})
        return replace(self, lines=lines, parameters=parameters.changed(inside))

    def estimating(self, names: Sequence[str], freed: Sequence[str] = ()) -> Self:
        strangers = [name for name in names if name not in self.parameters.estimated]
        if strangers and self.is_fitted:
            raise DsgesensError(
                f"The audit treats {', '.join(strangers)} as estimated, but the fit did not "
                "estimate that. Add it to estimated_params and estimate again."
            )
        return replace(super().estimating(names, freed), flat=freed)

    def freeing(self, priors: Mapping[str, str | None]) -> Self:
        """With these estimated too, each under a prior as in estimated_params, or else its own."""
        lines = dict(self.lines)
        for name, text in priors.items():
            if text is not None:
                low, high = self._domain(name)
                line = freed_parameter(name, text)
                lines[name] = replace(line, lower=max(low, line.lower), upper=min(high, line.upper))
        names = [*self.parameters.estimated, *priors]
        return replace(self, lines=lines, parameters=replace(self.parameters, estimated=names))

    def posterior(self, names: Sequence[str] | None = None) -> LogPosterior:
        """In the estimated parameters, or in these."""
        names = self.parameters.estimated if names is None else names
        counted = [self.is_mode and name not in self.flat for name in names]
        found = LogPosterior.of(self.criterion(names), [self._line(n) for n in names], counted)
        found.failure_cost = self.failure_cost
        return found

    def check_start(self, role: str | None = None) -> None:
        """Raises unless each estimated parameter is within its bounds."""
        role = role or ("the given value" if self.search.given else "the starting value")
        self.posterior().check_inside(role)

    def prepared(self) -> tuple[Self, list[str]]:
        self.check_start()
        posterior = self.posterior()
        posterior.surface.value_and_gradient(posterior.surface.values)  # or the reason for none
        lines = posterior.parameters if self.is_mode else ()
        priors = zip(lines, required_priors(lines), strict=True)
        return self, [
            f"The prior of {line.name} {each.note}." for line, each in priors if each.note
        ]

    def value(self) -> float:
        posterior = self.posterior()
        x = posterior.surface.values
        return posterior.surface.value(x) + posterior.log_prior(x)

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        posterior, names = self.posterior(), self.parameters.estimated
        x, most = posterior.surface.values, self.search.max_iterations or self.most_iterations

        def report(iteration: int, value: float) -> None:
            show(f"iteration {iteration}: {value:.4f}")

        with one_blas_thread():
            if start is not None:
                wanted = [start.get(name, value) for name, value in zip(names, x, strict=True)]
                x = posterior.solvable_start(np.array(wanted))
            posterior.objective(x)
            posterior.budget.limit(self.search.max_evaluations)
            found = self._ascend(posterior, x, most, report)
            obstacles, failure, edge = [*filter(None, [posterior.last_obstacle])], None, None
            if found.failure is not None:
                failure = f"The optimiser did not converge: {found.failure}."
            if found.failure is not None and not found.is_spent:
                with suppress(BudgetSpent):
                    edge = edge_reached(posterior, found.x, posterior.information(found.x))
            posterior.budget.limit(None)
        there = self.at(dict(zip(names, found.x.tolist(), strict=True)))
        at_bounds = list(compress(names, posterior.box.touches(found.x)))
        return SmoothOptimum(
            there,
            found.value,
            at_bounds,
            failure,
            edge,
            obstacles,
            evaluations=posterior.budget.count,
            is_spent=found.is_spent,
            posterior=posterior,
        )

    def as_given(self) -> Optimum:
        posterior = self.posterior()
        x = posterior.surface.values
        at_bounds = list(compress(self.parameters.estimated, posterior.box.touches(x)))
        return Optimum(self, posterior.objective(x)[0], at_bounds, None)

    def assess(self, optimum: Optimum) -> Assessment:
        if not isinstance(optimum, SmoothOptimum):
            return assess_maximum(self.posterior(), optimum, given=True)
        known = np.diag(self._known(self.parameters.estimated))
        if optimum.failure is None and np.isfinite(known).all():
            x = np.array(list(optimum.estimates.values()))
            inverse = clear_maximum(optimum.posterior, x, known)
            if inverse is not None:
                return Assessment(np.sqrt(np.diag(inverse)), optimum.at_bounds, None, (), inverse)
        return assess_maximum(self.posterior(), optimum, given=False)

    def other_starts(self) -> Iterator[dict[str, float]]:
        posterior = self.posterior()
        for draw in posterior.draws(posterior.surface.values, self.search.seed):
            x = posterior.pulled(draw, posterior.surface.values)
            yield dict(zip(self.parameters.estimated, x.tolist(), strict=True))

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        names = [*rows, *columns]
        surface = self.surface(names)
        return replace(self, guide=pd.DataFrame(surface.information(surface.values), names, names))

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        fisher = self._known([*rows, *columns])
        curvature = Curvature(fisher, fisher, len(rows))
        return Information(curvature, curvature, fisher)

    def with_priors(self, names: Sequence[str]) -> Matrix:
        """The Fisher information, plus whatever curvature the priors add."""
        return self._guiding(names) + np.diag(self._prior_expansion(names, [])[1].clip(0))

    def hessian(self, rows: Sequence[str], columns: Sequence[str]) -> ExactCurvature:
        """With the priors' curvature at a mode."""
        surface, fisher = self.criterion([*rows, *columns]), self._guiding([*rows, *columns])
        x, sizes, count = surface.values, np.diag(fisher), len(rows)
        prior = self._prior_expansion(rows, columns)[1] if self.is_mode else 0 * sizes
        with one_blas_thread():
            slope = surface.value_and_gradient(x)[1]
            observed = observed_hessian(surface, x, sizes + prior.clip(0), slope)
        # A wide start gives an effect to some that have none under the model's own distribution.
        idle = (sizes == 0) & (np.abs(slope) * (np.abs(x) + 0.01) < 1e-8)
        observed[idle], observed[:, idle] = 0.0, 0.0
        expected, edge = fisher + np.diag(prior.clip(0)), None
        if set(rows) <= set(self.parameters.estimated):
            edge = edge_reached(self.posterior(rows), x[:count], expected[:count, :count])
        return ExactCurvature(Curvature(observed + np.diag(prior), expected, count), obstacle=edge)

    def score(self, rows: Sequence[str], columns: Sequence[str]) -> Score:
        """Of the likelihood alone, unless it takes the priors to identify the estimates."""
        if not self.is_fitted:
            raise DsgesensError("A score test needs an audit of a fit to data.")
        surface, count = self.surface([*rows, *columns]), len(rows)
        covariance = fisher = self._known([*rows, *columns])
        slope = surface.value_and_gradient(surface.values)[1] * (np.diag(fisher) != 0)
        if self.is_mode and flat_directions(fisher[:count, :count]).size:
            prior_slope, prior = self._prior_expansion(rows, columns)
            slope, covariance = slope + prior_slope, covariance + np.diag(prior.clip(0))
        return Score(
            slope,
            Sandwich(covariance, covariance, fisher),
            True,
            bool((covariance != fisher).any()),
        )

    @property
    def description(self) -> Description:
        height = "These intervals are of the posterior's height, and are not its quantiles."
        return Description(
            {"information": "exact", "means": True, "prior": False},
            interval_caveat=height if self.is_mode or self.has_endogenous_prior else None,
            priors={n: described_prior(line) for n, line in self.lines.items() if self.is_mode},
        )

    def _ascend(
        self, posterior: LogPosterior, x: Vector, most: int, report: Report
    ) -> SearchResult:
        """By BFGS from the `guide`, and again without that if it fails."""
        names, own = self.parameters.estimated, posterior.surface.values
        known = self._known(names)

        def guided(x: Vector) -> Matrix:
            matrix = known + np.diag(posterior.prior_curvature(x).clip(0))
            is_near = (x - own) @ matrix @ (x - own) < 25 + 4 * len(x)  # False if it is not known
            if is_near and self.has_endogenous_prior:  # at x, as `own` may have no solution
                there = self.at(dict(zip(names, x.tolist(), strict=True)))
                return matrix + there.endogenous_information(names)
            return matrix if is_near else posterior.information(x)

        found = posterior.maximise(x, most, report, guided)
        if found.failure is None or found.is_spent or not np.isfinite(known).all():
            return found
        try:
            return posterior.maximise(found.x, most, report)
        except BudgetSpent as spent:
            return replace(found, failure=str(spent), is_spent=True)

    def _domain(self, name: str) -> tuple[float, float]:
        """The bounds that hold under any prior."""
        return self.parameters.bounds.get(name, (-math.inf, math.inf))

    def _line(self, name: str) -> EstimatedParameter:
        ends, place = self._domain(name), Place(self.name, 1)
        return self.lines.get(name) or EstimatedParameter(name, None, *ends, None, place)

    def _known(self, names: Sequence[str]) -> Matrix:
        """The `guide` in these; NaN for those that it lacks."""
        if self.guide is None:
            return np.full((len(names), len(names)), np.nan)
        index = self.guide.index  # its get_indexer costs as much as a small model's gradient
        places = np.array([index.get_loc(name) if name in index else -1 for name in names], int)
        matrix = self.guide.to_numpy()[np.ix_(places, places)]
        matrix[places < 0], matrix[:, places < 0] = np.nan, np.nan
        return np.asarray(matrix)

    def _guiding(self, names: Sequence[str]) -> Matrix:
        """The expected curvature of `criterion`, as far as it is known."""
        return self._known(names) + self.endogenous_information(names)

    def _prior_expansion(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        """The slope and the curvature of the rows' log-priors, with zeros for all else."""
        lines = [self.lines[name] for name in rows if name in self.lines]
        if not lines:
            raise DsgesensError(f"{self.name} gives the estimated parameters no priors.")
        x = np.array([self.parameters.values[line.name] for line in lines])
        value, *derivatives = JointPrior(required_priors(lines)).expansion(x)
        if not np.isfinite(value):
            raise DsgesensError(
                "The priors have no curvature here: a value is outside their support."
            )
        spread = np.zeros((2, len(rows) + len(columns)))
        spread[:, [list(rows).index(line.name) for line in lines]] = derivatives
        return spread


class LogLikelihood(SmoothObjective):
    """The base of an estimator that has three formulas. Each takes every parameter's value.

    Where there is no likelihood, they raise a `SolutionError`.
    """

    @abstractmethod
    def terms(self, values: Mapping[str, float]) -> Vector:
        """Each observation's log-likelihood."""

    @abstractmethod
    def gradient(self, values: Mapping[str, float], names: Sequence[str]) -> Vector:
        """Of their sum."""

    @abstractmethod
    def fisher(self, values: Mapping[str, float], names: Sequence[str]) -> Matrix:
        """The Fisher information."""

    def surface(self, names: Sequence[str]) -> Surface:
        return _FromFormulas(self, names)

    @property
    def description(self) -> Description:
        return replace(super().description, fit_lines=method_lines)


class _FromFormulas:
    def __init__(self, objective: LogLikelihood, names: Sequence[str]) -> None:
        self._objective, self.names, self.notes = objective, tuple(names), list[str]()
        self.values = objective.parameters.x[objective.parameters.places(names)]

    def by_period(self, x: Vector) -> Vector:
        return self._objective.terms(self._named(x))

    def value(self, x: Vector) -> float:
        return float(self.by_period(x).sum())

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        return self.value(x), self._objective.gradient(self._named(x), self.names)

    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        return np.array(self._objective.fisher(self._named(x), self.names), float)

    def _named(self, x: Vector) -> dict[str, float]:
        return self._objective.all_values(dict(zip(self.names, x.tolist(), strict=True)))
