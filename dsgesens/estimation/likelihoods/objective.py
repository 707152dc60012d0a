"""A user's likelihood as an objective, with its priors at a posterior mode."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation.likelihoods.forms import Form, Gaussian
from dsgesens.estimation.likelihoods.surface import DifferencedSurface, Evaluations
from dsgesens.estimation.objective import (
    Assessment,
    Cost,
    Description,
    Information,
    Optimum,
    Show,
    digest,
    silent,
)
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.estimation.uncertainty import assess_maximum, edge_reached
from dsgesens.numerics.optimiser import (
    BudgetSpent,
    SearchResult,
    maximise,
    quadratic_step,
    regularised,
)
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.sentences import listed

# Squared distances from the optimum, in standard errors. The second is where differences lead no
# further, as on a jagged function.
_SOUGHT, _TOLERATED = 1e-9, 1e-2
_CAREFUL_ITERATIONS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class UserLikelihood(SmoothObjective):
    form: Form
    evaluations: Evaluations
    step: float | None
    careful: bool = False  # these two as for its surface
    other_step: bool = False
    totals: dict[bytes, float] = field(default_factory=dict)

    cost: ClassVar = Cost.MODERATE
    most_iterations: ClassVar = 1000
    parallel_starts: ClassVar = False

    def surface(self, names: Sequence[str]) -> DifferencedSurface:
        def evaluate(points: Iterable[Vector]) -> list[Vector | DsgesensError]:
            self.evaluations.run_with(*self.running)
            return self.evaluations.many(points)

        values = self.parameters.x[self.parameters.places(names)]
        choices = self.step, self.careful, self.other_step
        return DifferencedSurface(
            self.form, evaluate, self.totals, self.parameters, tuple(names), values, *choices
        )

    def observations(self) -> pd.DataFrame | None:
        return self.form.data.rename(columns=str) if isinstance(self.form, Gaussian) else None

    def without(self, series: Sequence[int] = (), periods: Sequence[int] = ()) -> Self:
        if not isinstance(self.form, Gaussian):
            return super().without(series, periods)
        data = self.form.data.copy()
        data.iloc[:, list(series)], data.iloc[list(periods)] = np.nan, np.nan
        return replace(
            self, form=replace(self.form, data=data).starting_at(self._arrays), totals={}
        )

    def for_tasks(self) -> Self:
        unkept = self.evaluations.kept_in(None, self.parameters)
        return replace(super().for_tasks(), evaluations=unkept)

    def at_other_step(self) -> Self:
        return replace(self, careful=True, other_step=True)

    def prepared(self) -> tuple[Self, list[str]]:
        bare = [name for name in self.parameters.estimated if name not in self.lines]
        if self.is_mode and bare:
            raise DsgesensError(
                f"There is no prior for {listed(bare)}. Give priors such as {{'{bare[0]}': "
                "'beta_pdf, 0.5, 0.2'}. Only method='ml' does without."
            )
        return super().prepared()

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        """By forward differences, and then by central ones until those agree that it is there."""
        names, most = self.parameters.estimated, self.search.max_iterations or self.most_iterations
        quick, careful = (replace(self, careful=each).posterior() for each in (False, True))
        parameters, x = self.parameters, quick.surface.values
        with one_blas_thread():
            if start is not None:
                x = quick.solvable_start(parameters.changed(start).x[parameters.places(names)])
            quick.likelihood(x)  # raises the reason, if the search cannot start
            careful.budget = budget = quick.budget
            budget.limit(self.search.max_evaluations)
            found = SearchResult(x, quick.objective(x)[0], 0, None)
            failure, edge = None, None
            try:
                found = _Climb(quick, show).run(x, most)
                exhausted, climb = found.iterations == most, _Climb(careful, show)
                if not found.is_spent:
                    careful.likelihood(found.x)
                    found = climb.run(found.x, 0 if exhausted else _CAREFUL_ITERATIONS)
                if found.is_spent:
                    raise BudgetSpent(found.failure)
                distance = climb.distance(found.x)
                if exhausted or distance > _TOLERATED:
                    stopped = f"it stopped at {most} iterations" if exhausted else "it stalled"
                    failure = (
                        f"The optimiser did not converge: {stopped}, about "
                        f"{np.sqrt(distance):.2g} standard errors short of an optimum."
                    )
                    edge = edge_reached(careful, found.x, climb.curvature)
            except BudgetSpent as spent:
                failure = f"The optimiser did not converge: {spent}."
                found = replace(found, is_spent=True)
        there = replace(self, careful=False).at(dict(zip(names, found.x.tolist(), strict=True)))
        at_bounds = list(compress(names, careful.box.touches(found.x)))
        obstacles = [*filter(None, [careful.last_obstacle or quick.last_obstacle])]
        optimum = Optimum(there, found.value, at_bounds, failure, edge, obstacles)
        return replace(optimum, evaluations=budget.count, is_spent=found.is_spent)

    def assess(self, optimum: Optimum) -> Assessment:
        posterior = replace(self, careful=True).posterior()
        found = assess_maximum(posterior, optimum, self.search.given)
        met = [] if found.failure else optimum.obstacles  # or the failure names them
        notes = [f"The search stepped back from a failure. {each}" for each in met]
        notes += [*posterior.surface.notes, *self.form.warnings(self._arrays)]
        return replace(found, warnings=[*found.warnings, *notes])

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        with one_blas_thread():
            return super(UserLikelihood, replace(self, careful=True)).expanded(rows, columns)

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        found = super().information(rows, columns)
        return replace(found, warnings=self.form.warnings(self._arrays))

    @property
    def description(self) -> Description:
        told, data = super().description, self.observations()
        if data is None:
            return replace(told, curvature=told.curvature | {"information": "scores"})
        return replace(
            told,
            setting=f"At the model's values, for a sample of {len(data)} periods.",
            evidence="observables",
            periods=len(data),
            observables=list(data.columns),
        )

    def fit_results(self) -> dict[str, Any]:
        data, other = self.observations(), self.at_other_step().posterior()
        terms = other.surface.by_period(other.surface.values)
        with one_blas_thread():
            errors = assess_maximum(other, Optimum(self, 0.0, [], None), False).standard_errors
        return {
            "model": self.name,
            "periods": None if data is None else len(data),
            "observations": len(terms) if data is None else int(data.count().sum()),
            "loglikelihood": float(terms.sum()),
            "logposterior": self.value() if self.is_mode else None,
            "other_step": {
                "standard_errors": dict(zip(other.surface.names, errors.tolist(), strict=True))
            },
        }

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        """A user's function is known by what it returns."""
        data = self.observations()
        return {
            "arrays_sha256": digest(self._arrays),
            "data_sha256": None if data is None or not self.is_fitted else digest(data.to_numpy()),
            "method": ("mode" if self.is_mode else "ml") if self.is_fitted else None,
            "options": {"step": self.step},
            **super().provenance(names),
        }

    @property
    def _arrays(self) -> Vector:
        return self.surface([]).arrays(np.zeros(0))


class _Climb:
    """A gradient takes many evaluations, so a trial that falls gets none."""

    def __init__(self, posterior: LogPosterior, show: Show) -> None:
        self._posterior, self._show, self._highest = posterior, show, -np.inf
        self._at = b""
        self.curvature: Matrix = np.zeros((0, 0))

    def run(self, x: Vector, most: int) -> SearchResult:
        def report(iteration: int, value: float) -> None:
            self._show(f"iteration {iteration}: {value:.4f}")

        posterior, functions = self._posterior, (self._objective, self._information)
        self._information(x)
        return maximise(*functions, x, posterior.box, most, report, posterior.prior_curvature)

    def distance(self, x: Vector) -> float:
        box, gradient = self._posterior.box, self._posterior.objective(x)[1]
        curvature = regularised(self.curvature, box.ranges(x))
        return float(gradient @ quadratic_step(curvature, gradient, box.lower - x, box.upper - x))

    def _information(self, x: Vector) -> Matrix:
        if x.tobytes() != self._at:
            self._at, self.curvature = x.tobytes(), self._posterior.information(x)
        return self.curvature

    def _objective(self, x: Vector) -> tuple[float, Vector]:
        posterior = self._posterior
        try:
            value = posterior.surface.value(x) + posterior.log_prior(x)
        except SolutionError:
            return posterior.objective(x)  # which notes the obstacle
        if value < self._highest - 1e-8:
            return value, np.zeros(len(x))
        value, gradient = posterior.objective(x)
        self._highest = max(self._highest, value)
        # The optimiser would go on to a precision that differences cannot give.
        if self.distance(x) <= _SOUGHT:
            self._information(x)
            return value, gradient * (self.distance(x) > _SOUGHT)
        return value, gradient
