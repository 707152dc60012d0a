"""`Fit`: the result of estimating a DSGE model. docs/reference/formats.md describes its file."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.migrations import estimated_definition, migrated_fit, stored_recipe
from dsgesens.dsge.model import Model
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.observations import DATA_FILE, chosen_sample, restore_reading, stored_reading
from dsgesens.dsge.sample import Sample, shaping_options, with_options
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.estimation.fit import Estimates, variant
from dsgesens.estimation.fit_pages import LikelihoodFitResults, fit_page
from dsgesens.estimation.interval_pages import ProfileIntervalsResults
from dsgesens.estimation.objective import SearchSettings
from dsgesens.estimation.profile import intervals_beside_bounds
from dsgesens.estimation.sampling.draws import Draws, Posterior, load_posterior
from dsgesens.estimation.stored import stored_fit
from dsgesens.readers.data.timeline import period_labels
from dsgesens.readers.dynare.definition import EstimationOptions
from dsgesens.report.blocks import Page
from dsgesens.storage import FIT, naming_damage, parsed_fit

FIT_METHODS = ("ml", "mode")
GIVEN = SearchSettings(given=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates, key="fit"):
    """Made by `estimate` or `load_fit`. Standard errors are from the observed Hessian.

    Attributes
    ----------
    model, data
        The model at the estimates, and the sample.
    """

    loglikelihood: float
    model: Model
    data: pd.DataFrame
    _options: EstimationOptions
    # Under "found", the profile intervals once they are known; None if they are not wanted.
    _intervals: dict[str, ProfileIntervalsResults | None] = field(default_factory=dict)

    _format: ClassVar = FIT

    def _page(self) -> Page:
        return fit_page(cast("LikelihoodFitResults", self.to_dict()))

    def _results(self) -> dict[str, Any]:
        index, labels = self.data.index, period_labels(self.data.index)
        return {
            "model": self.model.name,
            "periods": len(index),
            "sample": f"{labels[0]}:{labels[-1]}" if isinstance(index, pd.PeriodIndex) else None,
            "loglikelihood": self.loglikelihood,
            "logposterior": self.logposterior,
            "log_data_density": self.log_data_density,
            "other_optima": self.other_optima,
        }

    def _late_results(self) -> dict[str, Any]:
        if not (self.converged and 0 < len(self.at_bounds) < len(self.estimates)):
            return {}
        if "found" not in self._intervals:
            errors = self.standard_errors.to_dict()
            with warnings.catch_warnings(action="ignore", category=DsgesensWarning):  # told before
                self._intervals["found"] = intervals_beside_bounds(
                    self._objective(), errors, self.at_bounds
                )
        found = self._intervals["found"]
        return {"profile_intervals": found} if found else {}

    def _stored_objective(self) -> dict[str, Any]:
        calibration, index, search = self.model._calibration, self.data.index, self._search
        recipe, dated = calibration.recipe, isinstance(index, pd.PeriodIndex)
        return {
            "options": shaping_options(self._options),
            "search": {} if search.given else {"starts": search.starts, "seed": search.seed},
            "source": {
                "text": calibration.definition.text,
                "files": calibration.definition.files.to_json(),
                "loaded_with": dict(recipe.loaded_with),
                "changes": dict(recipe.changes),
                "freeze_assignments": recipe.freeze_assignments,
                "at_estimation": recipe.at_estimation,
                "estimation": recipe.estimation,
                "ignore": sorted(calibration.definition.ignored),
                "steady_state_function": calibration.function is not None,
            },
            "data": {
                "file": self.data.attrs.get(DATA_FILE),
                "first_period": str(index[0]) if dated else None,
                "frequency": index.freqstr.partition("-")[0] if dated else None,
                "series": self.data.to_dict("list"),
                **stored_reading(self.data),
            },
        }

    def _objective(self) -> DsgeLikelihood:
        sample = Sample.of(self.data, self._options)
        found = DsgeLikelihood.of(self.model._calibration, sample, self.data, self.method == "mode")
        return replace(found, search=self._search, is_fitted=True)


def fitted_likelihood(fit: Fit) -> DsgeLikelihood:
    return fit._objective()


def opened_fit(stored: dict[str, Any], path: str, steady_state: SteadyStateFunction | None) -> Fit:
    if stored.get("format") != FIT.name:
        raise DataError(f"{path} is not a saved fit. `dsgesens estimate --output` writes one.")
    FIT.check_version(path, stored.get("version"))
    with naming_damage(path):
        if stored["source"]["steady_state_function"] and steady_state is None:
            raise DataError(
                f"The model in {path} has a Python steady-state function, which a file cannot "
                "hold. Open it with load_fit(path, steady_state=function)."
            )
        return _restore(migrated_fit(stored, steady_state is not None), steady_state)


def _restore(stored: dict[str, Any], steady_state: SteadyStateFunction | None) -> Fit:
    check_choice("method", stored["method"], FIT_METHODS)
    table, search = stored["data"], stored["search"]
    definition = estimated_definition(stored, steady_state is not None)
    model = Model(Calibration.build(definition, stored_recipe(stored), steady_state))
    fit = stored_fit(stored | {"estimates": {n: stored["estimates"][n] for n in model.estimated}})
    data = pd.DataFrame(table["series"], dtype=float)[model.observables]
    if table["first_period"] is not None:
        data.index = pd.period_range(
            table["first_period"], periods=len(data), freq=table["frequency"]
        )
    if table.get("file") is not None:
        data.attrs[DATA_FILE] = str(table["file"])
    restore_reading(data, table)
    options = with_options(EstimationOptions(nobs=len(data)), stored["options"])
    fit = variant(
        Fit,
        fit,
        loglikelihood=float(stored["loglikelihood"]),
        model=model.with_parameters(fit.estimates),
        data=chosen_sample(data, options.first_obs),
        _options=options,
        _search=SearchSettings(None, search["starts"], search["seed"]) if search else GIVEN,
    )
    if "profile_intervals" in stored:
        fit._intervals["found"] = stored["profile_intervals"]
        repr(fit)  # reads all their entries
    return fit


@dataclass(frozen=True)
class ModelDraws(Draws):
    """Draws of a DSGE model, whose file holds the model and the data too."""

    steady_state: SteadyStateFunction | None = None

    @classmethod
    def of(
        cls, given: Posterior | str | os.PathLike[str], function: SteadyStateFunction | None
    ) -> Self:
        if isinstance(given, str | os.PathLike):
            return cls(load_posterior(given), str(given), function)
        return cls(given, steady_state=function)

    @cached_property
    def fit(self) -> Fit:
        """The mode, with the calibrated parameters fixed."""
        stored = parsed_fit(self.posterior.posterior.attrs["fit"], self.source)
        return opened_fit(stored, self.source, self.steady_state)

    def data_density(self, seed: int) -> tuple[float, float, list[str]]:
        """In logs, with its Monte Carlo error and any warnings."""
        from dsgesens.estimation.sampling.bridge import bridge_density

        return bridge_density(self.fit._objective(), self, seed)
