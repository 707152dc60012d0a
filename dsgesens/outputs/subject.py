"""`Subject`: what results are of, and what is uncertain about it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import refuse_options
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.fit import Fit, ModelDraws
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.of_model import OfModel
from dsgesens.dsge.sample import Sample, shaping_options
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensError, ModelError
from dsgesens.estimation.fit import Estimates, Saved
from dsgesens.estimation.objective import Objective, Show
from dsgesens.estimation.problem import Problem, objective_behind
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.outputs.bands import AtPoint, Bands, OverDraws
from dsgesens.outputs.paths import data_of, is_loglinear
from dsgesens.parallel import Running
from dsgesens.readers.dynare.definition import EstimationOptions
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.auditing import expand
from dsgesens.sensitivity.robustness.uncertainty import checked_deviations

_POSTERIORS = ("InferenceData", "DataTree")  # by name, as ArviZ is slow to import
_BASES = {
    "model": "at the model's values",
    "ml": "at the maximum of the likelihood",
    "mode": "at the posterior mode",
    "moments": "at the estimates",
    "draws": "posterior means",
}


@dataclass(frozen=True)
class Subject:
    objective: Objective  # with the data that the paths are of
    fit: Estimates | None = None
    draws: ModelDraws | None = None
    notes: Sequence[str] = field(default_factory=list)
    data_note: str | None = None  # why the model's own data could not be read

    @classmethod
    def of(
        cls,
        given: Any,
        data: DataSource | None,
        options: dict[str, Any],
        steady_state: SteadyStateFunction | None,
    ) -> Subject:
        options = {name: value for name, value in options.items() if value is not None}
        if isinstance(given, str | os.PathLike) or type(given).__name__ in _POSTERIORS:
            draws = ModelDraws.of(given, steady_state)
            if draws.values[..., 0].size < 2:
                raise DsgesensError("Bands take more than one draw.")
            found = cls.of(draws.fit, data, options, None)
            assert isinstance(found.objective, DsgeLikelihood)
            sampled = found.objective.freeing(draws.settings["freed"]).anchored(draws.names)
            return cls(sampled, draws.fit, draws, [*draws.diagnostics["warnings"], *found.notes])
        if steady_state is not None:
            raise DsgesensError("steady_state is only for draws: a model or a fit has its own.")
        if isinstance(given, Model):
            return cls._of_model(given, data, options)
        if not isinstance(given, Saved | Problem | Objective):
            raise DsgesensError(
                f"results takes a model, a fit or draws, not {type(given).__name__}."
            )
        objective, notes = objective_behind(given, Running(progress=False)), list[str]()
        if not isinstance(objective, DsgeLikelihood):
            refuse_options(
                "a problem, which has its own data", [*options, *["data"] * (data is not None)]
            )
        elif data is not None or options:
            own = shaping_options(objective.sample.options)
            del own["first_obs"]
            if data is None:
                raise DsgesensError(
                    f"A fit has its own sample, so give data with {next(iter(options))}."
                )
            # The file's first_obs and nobs chose the rows to estimate on, of other data.
            frame, sample = prepare_data(objective.base, data, own | options, EstimationOptions())
            objective, notes = replace(objective, sample=sample, data=frame), list(sample.notes)
        if isinstance(objective, DsgeLikelihood):
            objective = objective.anchored(objective.parameters.estimated)
        return cls(objective, given if isinstance(given, Estimates) else None, notes=notes)

    @classmethod
    def _of_model(cls, model: Model, data: DataSource | None, options: dict[str, Any]) -> Subject:
        """Without data, it is at the values of `Model.solve`."""
        calibration, note = calibration_of(model), None
        is_asked = data is not None or bool(options)
        if is_asked or (model.observables and calibration.definition.options.datafile):
            try:
                frame, sample = prepare_data(calibration, data, options)
                objective = _unestimated(calibration, sample, frame).anchored([])
                return cls(objective, notes=[*sample.notes, *objective.surface([]).notes])
            except (DataError, ModelError) as error:
                if is_asked:
                    raise
                note = (
                    f"There are no smoothed paths or forecasts, as the data cannot be read: {error}"
                )
        sample = Sample.without_data(1, len(model.observables), EstimationOptions())
        return cls(
            _unestimated(calibration_of(model, to_solve=True), sample, None),
            data_note=note,
        )

    @property
    def basis(self) -> str:
        if self.fit is None or self.draws is not None:
            return "model" if self.fit is None else "draws"
        if isinstance(self.objective, SmoothObjective):
            return "mode" if self.objective.is_mode else "ml"
        return "moments"

    @property
    def inherited(self) -> Sequence[str]:
        """The warnings that the user has had already."""
        return self.objective.warnings if self.fit is None else self.fit.warnings

    def bands(self, sd: Any, seed: int, show: Show, most_draws: int | None = None) -> Bands:
        if self.draws is None:
            covariance = pd.DataFrame() if self.fit is None else self.fit.covariance
            free = covariance.index.difference(self._held, sort=False)
            return AtPoint(self.objective, self._moves(sd), covariance.loc[free, free])
        values = self.draws.values.reshape(-1, len(self.draws.names))
        count = min(len(values), most_draws or len(values))
        kept = pd.DataFrame(
            values[np.arange(count) * len(values) // count], columns=self.draws.names
        )
        return OverDraws(self.objective, self._moves(sd), kept, seed, show)

    def setting(self, sd: Mapping[str, float] | None, level: float, more: list[str]) -> list[str]:
        data = data_of(self.objective)
        counted = ["the unknown states", "future shocks"] * (data is not None)
        counted += ["the estimated parameters"] * (self.fit is not None)
        counted += [f"the calibration of {listed(list(sd))}"] if sd else []
        found = [f"Values are {_BASES[self.basis]}."]
        if data is not None and isinstance(self.fit, Fit) and not self.fit.data.equals(data):
            found.append(
                f"Paths are of the {len(data)} periods that were given, and the estimates are "
                f"from the fit's own {len(self.fit.data)}."
            )
        if counted:
            found.append(f"Bands hold {100 * level:g}%, and count {listed(counted)}.")
        if self._held and self.draws is None:
            found.append(f"They take {listed(self._held)} as known, on a bound.")
        if isinstance(self.objective, OfModel) and is_loglinear(self.objective):
            found.append(
                "By loglinear, paths are in logs. A text such as irf(y, e, 0) is in levels."
            )
        return [*found, *more]

    @property
    def _held(self) -> list[str]:
        return [] if self.fit is None else self.fit.at_bounds

    def _moves(self, sd: Any) -> pd.DataFrame:
        """As `Bands.calibration`. The estimates follow by their sensitivity."""
        sizes = pd.Series(checked_deviations(sd), dtype=float)
        names = list(sizes.index)
        self.objective.check_names(names)
        own = pd.DataFrame(np.diag(sizes), names, names)
        if self.fit is None or not names:
            return own
        for name in set(names) & set(self.objective.parameters.estimated):
            raise DsgesensError(f"{name} is estimated, so the bands count its uncertainty already.")
        fitted = objective_behind(self.fit, Running(progress=False))
        if self.draws is not None and self.draws.settings["freed"]:
            assert isinstance(fitted, SmoothObjective)
            fitted = fitted.freeing(self.draws.settings["freed"]).maximise({}).objective
        quadratic = expand(fitted, self.fit.to_dict(intervals=False), None, names, None)
        followed = pd.DataFrame(quadratic.sensitivity, quadratic.estimated, names) * sizes
        return pd.concat([followed, own])


def _unestimated(
    calibration: Calibration, sample: Sample, data: pd.DataFrame | None
) -> DsgeLikelihood:
    """Neither the priors nor the bounds of a model matter at its own values."""
    return DsgeLikelihood.of(replace(calibration, starts={}), sample, data, False)
