"""`Quadratic`: an objective near its optimum, in the estimated and the calibrated parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, distinct_names
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.dsge.model import Model
from dsgesens.dsge.of_model import OfModel, names_in
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit_pages import FitResults
from dsgesens.estimation.objective import NOT_AT_OPTIMUM, Cost, Description, Information, Objective
from dsgesens.estimation.priors import usual_span
from dsgesens.measures.curvature import (
    Curvature,
    ExactCurvature,
    covariance,
    mapped_deviations,
    standard_deviations,
)
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.numerics.optimiser import Bounds
from dsgesens.report.names import Labels, Names
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.inference import Response
from dsgesens.sensitivity.optimum import AtOptimum
from dsgesens.sensitivity.quantities.forms import labelled
from dsgesens.sensitivity.quantities.partials import Partials, Shaped


def predicts_from_hessian(objective: Objective, robust: bool | None) -> bool:
    """The one rule behind `robust`, for the audit of a fit. Without the Hessian, predictions come
    from the curvature behind Iskrev's or Jørgensen's sensitivity.
    """
    return objective.cost is not Cost.HIGH if robust is None else robust


@dataclass(frozen=True, eq=False)
class Hessian:
    """Of what a fit optimised. It is taken when first needed, as that may cost many evaluations."""

    objective: Objective
    rows: list[str]
    columns: list[str]
    has_stopped_short: bool = False

    @cached_property
    def exact(self) -> ExactCurvature:
        """For a function of the user's, noise may be all that kept the search from converging."""
        found = self.objective.hessian(self.rows, self.columns)
        if self.has_stopped_short and self.objective.cost is Cost.LOW:
            return replace(found, obstacle=found.obstacle or NOT_AT_OPTIMUM)
        return found


@dataclass(frozen=True, eq=False)
class Quadratic:
    """All that an audit's measures and checks work from, whatever the estimator."""

    objective: Objective
    estimated: list[str]
    calibrated: list[str]
    information: Information
    fit: FitResults | None
    without_effect: list[str]
    hessian: Hessian | None  # None unless a fit estimated just these parameters
    uses_hessian: bool  # for predictions
    warnings: Sequence[str] = ()
    labels: Labels = field(default_factory=Labels)  # the user's, over the model's own
    other_step: Quadratic | None = None  # the same, by other differences
    awkward: Mapping[str, str] = field(default_factory=dict)  # estimates that are held, and why
    quantities: Partials | None = None  # the audit's rows, if those are not the estimates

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
        """No function of the user's is evaluated for the Hessian, or for a re-estimation."""
        return self.hessian is not None and self.objective.cost is Cost.LOW

    @property
    def prediction(self) -> str:
        return "exact" if self.uses_hessian or self.information.is_exact else "approximate"

    @property
    def precision(self) -> Curvature:
        """Behind the gains."""
        return self.information.precision

    @property
    def curvature(self) -> Curvature:
        """Behind the predictions."""
        if self.uses_hessian and self.hessian:
            return self.hessian.exact.for_predictions
        return self.information.criterion

    @property
    def no_maximum(self) -> str | None:
        """Why nothing is predicted."""
        return self.hessian.exact.no_maximum if self.uses_hessian and self.hessian else None

    def exactly(self) -> Quadratic:
        return self if self.uses_hessian else replace(self, uses_hessian=True)

    def exactly_if_free(self) -> Quadratic | None:
        return self.exactly() if self.uses_hessian or self.is_cheap else None

    def shown_names(self, names: Iterable[str] | None = None) -> Names:
        every = [*self.names, *self.at_bounds, *self.without_effect, *self.awkward, *self.rows]
        return names_in(self.objective, every if names is None else names, self.labels)

    @cached_property
    def sensitivity(self) -> Matrix:
        """NaN for an estimate that is not identified, and throughout without a maximum."""
        return sensitivity(self.curvature) * (np.nan if self.no_maximum else 1.0)

    @cached_property
    def inference(self) -> AtOptimum:
        box = Bounds(*np.array([self.limits(name) for name in self.names]).T)
        known = self.estimates, self.calibration, self.reestimated, box
        return AtOptimum(self.objective.for_tasks(), *known, self.sensitivity, self.covariance)

    # The audit's rows: its quantities, or else the estimates

    @property
    def rows(self) -> list[str]:
        return self.estimated if self.quantities is None else list(self.quantities.values.index)

    @property
    def quantity(self) -> Shaped | None:
        return None if self.quantities is None else self.quantities.quantity

    @property
    def gradient(self) -> Matrix | None:
        """Of the quantities, in the estimated and then the calibrated parameters."""
        return None if self.quantities is None else self.quantities.gradient[self.names].to_numpy()

    @cached_property
    def response(self) -> Response:
        return self.inference.response(self.quantities)

    @cached_property
    def row_errors(self) -> Vector:
        """Like the fit's standard errors. It is 0 for a quantity that depends on no estimate."""
        if self.quantities is None:
            return self.standard_errors
        exact = self.exactly_if_free() or self
        return mapped_deviations(self.response.by_estimates, exact._spread)

    @cached_property
    def row_scales(self) -> Vector:
        """A positive unit for each row, by which moves are compared."""
        if self.quantities is None:
            return self.scales
        errors = np.where(np.isnan(self.row_errors), np.inf, self.row_errors)
        members = labelled(self.quantity.quantity).members if self.quantity else []
        own = {name or each.label: each.unit for name, each in members}
        values = self.quantities.values.items()
        return np.where(errors > 0, errors, [own.get(k) or abs(x) / 10 or 1.0 for k, x in values])

    @property
    def row_units(self) -> Vector:
        """Those of the findings: the standard errors, where there are any."""
        return np.where(self.row_errors > 0, self.row_errors, self.row_scales)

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
        """Of the estimates over samples, with the calibration taken as known. It may be NaN."""
        try:
            given = self.objective.covariance(self.estimated, self.calibrated)
        except DsgesensError:
            return np.full((len(self.estimated),) * 2, np.nan)
        return covariance(self.curvature, self.curvature.estimated) if given is None else given

    @cached_property
    def _spread(self) -> Matrix:
        """The `covariance`, or else what the curvature suggests."""
        if (np.diag(self.covariance) > 0).all():
            return self.covariance
        found = covariance(self.curvature, self.curvature.estimated)
        is_defined = not np.isnan(np.diag(found)).any()
        return found if is_defined else covariance(self.precision, self.precision.estimated)

    @cached_property
    def scales(self) -> Vector:
        """A unit for each estimate: its standard error, or else what the curvature suggests."""
        return np.sqrt(np.diag(self._spread))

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

    def places_with(self, freed: Iterable[str]) -> Indices:
        """Of the estimated parameters, and then of these calibrated ones."""
        return np.array([self.names.index(name) for name in [*self.estimated, *freed]])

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
