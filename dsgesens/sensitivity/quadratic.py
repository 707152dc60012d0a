"""`Quadratic`: an objective near its optimum, in the estimated and the calibrated parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, distinct_names
from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.model import Model
from dsgesens.dsge.of_model import OfModel, names_of
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit_pages import FitResults
from dsgesens.estimation.objective import Cost, Description, Information, Objective
from dsgesens.estimation.priors import usual_span
from dsgesens.measures.curvature import (
    Curvature,
    ExactCurvature,
    covariance,
    mapped,
    standard_deviations,
)
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.report.names import Labels, Names
from dsgesens.report.sentences import listed

T = TypeVar("T")


class Once(Generic[T]):
    """Computed when first asked for. Copies of an audit share it."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> T:
        return self._compute()


@dataclass(frozen=True, eq=False)
class Quadratic:
    """All that an audit's measures and checks work from, whatever the estimator."""

    objective: Objective
    estimated: list[str]
    calibrated: list[str]
    information: Information
    fit: FitResults | None
    without_effect: list[str]
    exact: Once[ExactCurvature] | None  # None unless a fit estimated just these parameters
    leads: bool  # predictions use `exact`
    warnings: Sequence[str] = ()
    labels: Labels = field(default_factory=Labels)  # the user's, over the model's own
    other_step: Quadratic | None = None  # the same, by other differences
    awkward: Mapping[str, str] = field(default_factory=dict)  # estimates that are held, and why

    @property
    def name(self) -> str:
        return self.objective.name

    @property
    def names(self) -> list[str]:
        return self.estimated + self.calibrated

    @cached_property
    def values(self) -> pd.Series:
        return pd.Series(self.objective.parameters.values, dtype=float)[self.names]

    @cached_property
    def estimates(self) -> dict[str, float]:
        return dict(self.values[self.estimated].to_dict())

    @cached_property
    def calibration(self) -> dict[str, float]:
        return dict(self.values[self.calibrated].to_dict())

    @property
    def at_bounds(self) -> list[str]:
        return list(self.fit["at_bounds"]) if self.fit else []

    @property
    def converged(self) -> bool | None:
        return self.fit["converged"] if self.fit else None

    @property
    def stopped_short(self) -> bool:
        """The fit did not converge, and holding some of its estimates does not mend that."""
        return self.converged is False and not self.awkward

    @property
    def reestimated(self) -> list[str]:
        """Re-estimation frees again the estimates that the audit holds, but for the awkward."""
        idle = [name for name in self.without_effect if name in self.objective.parameters.estimated]
        return self.estimated + idle + [n for n in self.at_bounds if n not in self.calibrated]

    @cached_property
    def model(self) -> Model | None:
        return Model(self.objective.calibration) if isinstance(self.objective, OfModel) else None

    @cached_property
    def description(self) -> Description:
        return self.objective.description

    @property
    def is_cheap(self) -> bool:
        """No function of the user's is evaluated for `exact`, or for a re-estimation."""
        return self.exact is not None and self.objective.cost is Cost.LOW

    @property
    def robust(self) -> bool:
        """`curvature` is the observed one."""
        return self.leads or self.information.is_exact

    @property
    def precision(self) -> Curvature:
        """Behind the gains."""
        return self.information.precision

    @property
    def curvature(self) -> Curvature:
        """Behind the predictions."""
        if self.leads and self.exact:
            return self.exact.value.for_predictions
        return self.information.criterion

    @property
    def no_maximum(self) -> str | None:
        """Why nothing is predicted."""
        return self.exact.value.no_maximum if self.leads and self.exact else None

    def exactly(self) -> Quadratic:
        return self if self.leads else replace(self, leads=True)

    def exactly_if_free(self) -> Quadratic | None:
        return self.exactly() if self.leads or self.is_cheap else None

    def shown_names(self, names: Iterable[str] | None = None) -> Names:
        every = [*self.names, *self.at_bounds, *self.without_effect, *self.awkward]
        shown, own = every if names is None else names, self.objective.parameters.labels
        if isinstance(self.objective, OfModel):
            return names_of(self.objective.base.definition, shown, self.labels)
        return Names(shown, {**own.tex, **self.labels.tex}, {**own.long, **self.labels.long})

    @cached_property
    def sensitivity(self) -> Matrix:
        """NaN for an estimate that is not identified, and throughout without a maximum."""
        return sensitivity(self.curvature) * (np.nan if self.no_maximum else 1.0)

    def through_estimates(self, gradient: pd.DataFrame) -> pd.DataFrame:
        """The indirect effects on quantities that have this gradient in the parameters."""
        effects = mapped(gradient[self.estimated].to_numpy(float), self.sensitivity)
        return pd.DataFrame(effects, gradient.index, self.calibrated)

    def unpredicted(self) -> list[str]:
        """A warning for a result that rests on the predictions, if some of them are missing."""
        if self.no_maximum:
            return [f"{self.no_maximum} So nothing is predicted."]
        lost = np.isinf(standard_deviations(self.curvature, self.curvature.estimated))
        rows = list(compress(self.estimated, lost))
        columns = list(compress(self.calibrated, map(any, np.isnan(self.sensitivity[~lost]).T)))
        notes = []
        if rows:
            notes.append(
                f"Nothing is predicted of what depends on {listed(rows)}: it is not identified."
            )
        if columns:
            notes.append(
                f"Nothing is predicted of a shift in {listed(columns)}: the likelihood does not "
                "change smoothly there, as at a unit root."
            )
        return notes

    @cached_property
    def covariance(self) -> Matrix:
        """Of the estimates over samples, with the calibration taken as known."""
        given = self.objective.covariance(self.estimated, self.calibrated)
        return covariance(self.curvature, self.curvature.estimated) if given is None else given

    @cached_property
    def scales(self) -> Vector:
        """A unit for each estimate: its standard error, or else what the curvature suggests."""
        by_curvature = standard_deviations(self.curvature, self.curvature.estimated)
        if np.isnan(by_curvature).any():
            by_curvature = standard_deviations(self.precision, self.precision.estimated)
        try:
            errors = np.sqrt(np.diag(self.covariance))
        except DsgesensError:
            return by_curvature
        return errors if (errors > 0).all() else by_curvature

    @cached_property
    def standard_errors(self) -> Vector:
        """The fit's own, where it has one."""
        own = self.fit["standard_errors"] if self.fit else {}
        scales = zip(self.estimated, self.scales, strict=True)
        return np.array([own.get(name) or scale for name, scale in scales])

    def check_calibrated(self, names: Iterable[Any]) -> list[str]:
        chosen = distinct_names("calibrated", names)
        check_known(chosen, self.calibration, "a calibrated parameter of this audit")
        if not chosen:
            raise DsgesensError("There is no calibrated parameter to check.")
        return chosen

    def limits(self, name: str) -> tuple[float, float]:
        return self.objective.parameters.bounds.get(name, (-math.inf, math.inf))

    def domain(self, name: str) -> tuple[float, float]:
        """Its bounds. Without any, it keeps its sign, and stays below 1 in size if it is now."""
        value = self.calibration[name]
        if value == 0 or self.limits(name) != (-math.inf, math.inf):
            return self.limits(name)
        far = math.copysign(1.0 if abs(value) < 1 else math.inf, value)
        return min(0.0, far), max(0.0, far)

    def usual_span(self, name: str) -> float:
        """By convention alone. `ShiftRule` shortens it as the model and the data ask."""
        value = self.calibration[name]
        span = usual_span(value, self.limits(name))
        if value != 0:
            return span
        # Zero says nothing of the units, so go no further than moves an estimate by its error.
        moves = self.sensitivity[:, self.calibrated.index(name)] / self.scales
        pull = np.abs(np.nan_to_num(moves)).max()
        return min(span, 1 / float(pull) if pull > 0 else math.inf)
