"""A user's likelihood as an objective: what all of them share, and that of `LikelihoodProblem`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.likelihoods.forms import Form, Gaussian
from dsgesens.estimation.likelihoods.search import ascend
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
from dsgesens.estimation.uncertainty import assess_maximum
from dsgesens.numerics.optimiser import Report, SearchResult
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.sentences import listed


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferencedLikelihood(SmoothObjective):
    """A `form` of the arrays that a user's functions return. A subclass has the standard errors."""

    form: Form
    evaluations: Evaluations
    central: bool = False  # as for its surface

    parallel_starts: ClassVar = False

    def evaluate(self, points: Iterable[Vector]) -> list[Vector | DsgesensError]:
        self.evaluations.run_with(*self.running)
        return self.evaluations.many(points)

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        """It begins with forward differences, even if an audit has turned to central ones."""
        return SmoothObjective.maximise(replace(self, central=False), start, show)

    def _ascend(
        self, posterior: LogPosterior, x: Vector, most: int, report: Report
    ) -> SearchResult:
        return ascend(posterior, x, most, report)


@dataclass(frozen=True, eq=False, kw_only=True)
class UserLikelihood(DifferencedLikelihood):
    """Its standard errors come from the observed Hessian, and are checked at a second step."""

    step: float | None
    other_step: bool = False  # as for its surface
    totals: dict[bytes, float] = field(default_factory=dict)

    cost: ClassVar = Cost.MODERATE
    most_iterations: ClassVar = 1000

    def surface(self, names: Sequence[str]) -> DifferencedSurface:
        values = self.parameters.x[self.parameters.places(names)]
        choices = self.central, self.step, self.other_step, self.totals
        return DifferencedSurface(
            self.form, self.evaluate, self.parameters, tuple(names), values, *choices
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
        return replace(self, central=True, other_step=True)

    def prepared(self) -> tuple[Self, list[str]]:
        bare = [name for name in self.parameters.estimated if name not in self.lines]
        if self.is_mode and bare:
            raise DsgesensError(
                f"There is no prior for {listed(bare)}. Give priors such as {{'{bare[0]}': "
                "'beta_pdf, 0.5, 0.2'}. Only method='ml' does without."
            )
        return super().prepared()

    def assess(self, optimum: Optimum) -> Assessment:
        posterior = replace(self, central=True).posterior()
        found = assess_maximum(posterior, optimum, self.search.given)
        met = [] if found.failure else optimum.obstacles  # or the failure names them
        notes = [f"The search stepped back from a failure. {each}" for each in met]
        notes += [*posterior.surface.notes, *self.form.warnings(self._arrays)]
        return replace(found, warnings=[*found.warnings, *notes])

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        with one_blas_thread():
            return super(UserLikelihood, replace(self, central=True)).expanded(rows, columns)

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
