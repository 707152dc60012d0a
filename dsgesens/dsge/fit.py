"""`Fit`: the result of estimating a DSGE model. docs/reference/formats.md describes its file."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import pandas as pd

from dsgesens.arguments import check_choice, name_list, named_values
from dsgesens.dsge.calibration import Calibration, Recipe
from dsgesens.dsge.model import Model
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.observations import DATA_FILE, chosen_sample, restore_reading, stored_reading
from dsgesens.dsge.sample import Sample, shaping_options, with_options
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.estimation.fit import Estimates, stored_fields
from dsgesens.estimation.fit_pages import DsgeFitResults, OtherOptimum, fit_page
from dsgesens.estimation.interval_pages import ProfileIntervalsResults
from dsgesens.estimation.objective import SearchSettings
from dsgesens.estimation.profile import intervals_beside_bounds
from dsgesens.estimation.sampling.draws import Draws, Posterior, load_posterior
from dsgesens.readers.data.timeline import period_labels
from dsgesens.readers.dynare import parse_model
from dsgesens.readers.dynare.definition import PRIOR_TRUNC, EstimationOptions, ModelDefinition
from dsgesens.readers.matlab.project import ProjectFiles
from dsgesens.report.blocks import Page
from dsgesens.storage import FIT, naming_damage, parsed_fit

FIT_METHODS = ("ml", "mode")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates, key="fit"):
    """Made by `estimate` or `load_fit`. Standard errors are from the observed Hessian.

    Attributes
    ----------
    loglikelihood, logposterior
        At the estimates. The second is None for maximum likelihood.
    log_data_density
        Laplace's approximation, at an interior posterior mode; otherwise None.
    other_optima
        Where the search ended elsewhere, highest first. Each has its `value`, its `gap` to the fit,
        its `estimates`, its `kind`, the number of its `starts`, and `from_own_start`.
    model, data
        The model at the estimates, and the sample.
    """

    loglikelihood: float
    logposterior: float | None
    log_data_density: float | None
    model: Model
    data: pd.DataFrame
    other_optima: list[OtherOptimum] = field(default_factory=list)
    _options: EstimationOptions = field(default_factory=EstimationOptions)
    _search: dict[str, Any] = field(default_factory=dict)  # starts and seed, if it searched
    # Under "found", the profile intervals once they are known; None if they are not wanted.
    _intervals: dict[str, ProfileIntervalsResults | None] = field(default_factory=dict)

    def _page(self) -> Page:
        return fit_page(cast("DsgeFitResults", self.to_dict()))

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

    def _stored(self) -> dict[str, Any]:
        calibration, index = self.model._calibration, self.data.index
        recipe, dated = calibration.recipe, isinstance(index, pd.PeriodIndex)
        return {
            **FIT.header(),
            **self.to_dict(intervals=False),
            "options": shaping_options(self._options),
            "search": self._search,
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
        sample, search = Sample.of(self.data, self._options), self._search
        found = DsgeLikelihood.of(self.model._calibration, sample, self.data, self.method == "mode")
        settings = SearchSettings(
            None, search.get("starts", 1), search.get("seed", 0), None, not search
        )
        return replace(found, search=settings, is_fitted=True)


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
        return _restore(stored, steady_state)


def _restore(stored: dict[str, Any], steady_state: SteadyStateFunction | None) -> Fit:
    source, table = stored["source"], stored["data"]
    check_choice("method", stored["method"], FIT_METHODS)
    recipe = Recipe(
        named_values("loaded_with", source["loaded_with"]),
        source["freeze_assignments"],
        named_values("changes", source["changes"]),
        bool(source.get("at_estimation", False)),
        source.get("estimation"),
    )

    def read(recipe: Recipe, ignore: list[str]) -> tuple[ModelDefinition, ModelDefinition]:
        """As it was estimated, and as the file is read now."""
        first = parse_model(
            source["text"],
            stored["model"],
            values=recipe.loaded_with,
            external_steady_state=steady_state is not None,
            ignore=ignore,
            freeze_assignments=recipe.freeze_assignments,
            estimation=recipe.estimation,
            files=ProjectFiles.from_json(source.get("files", {})),
            as_first_released=not recipe.at_estimation,
        )
        now = first.at_estimation or first
        return now if recipe.at_estimation else _as_first_released(first), now

    if stored["version"] < 3:
        following = replace(recipe, freeze_assignments=False)
        recipe, ignore = _before_version_3(stored, recipe, read(following, [])[0])
    else:
        ignore = name_list("ignore", source["ignore"])
    definition, read_now = read(recipe, ignore)
    shared, model = (
        stored_fields(stored),
        Model(Calibration.build(definition, recipe, steady_state)),
    )
    if list(shared["estimates"].index) != model.estimated:  # a program has sorted the file's keys
        shared["_covariance"] = None
    shared["estimates"] = estimates = shared["estimates"][model.estimated]
    shared["standard_errors"] = shared["standard_errors"][model.estimated]
    data = pd.DataFrame(table["series"], dtype=float)[model.observables]
    if table["first_period"] is not None:
        data.index = pd.period_range(
            table["first_period"], periods=len(data), freq=table["frequency"]
        )
    if table.get("file") is not None:
        data.attrs[DATA_FILE] = str(table["file"])
    restore_reading(data, table)
    options = with_options(EstimationOptions(nobs=len(data)), stored["options"])
    if stored["version"] == 1:
        shared["warnings"] += _changes_since_saving(definition, read_now, data, options)
    fit = Fit(
        **shared,
        method=stored["method"],
        loglikelihood=float(stored["loglikelihood"]),
        logposterior=stored["logposterior"],
        log_data_density=stored["log_data_density"],
        model=model.with_parameters(estimates),
        data=chosen_sample(data, options.first_obs),
        other_optima=[_other_optimum(each, model) for each in stored.get("other_optima", [])],
        _options=options,
        _search=dict(stored.get("search", {})),
    )
    if "profile_intervals" in stored:
        fit._intervals["found"] = stored["profile_intervals"]
        repr(fit)  # reads all their entries
    return fit


def _other_optimum(stored: dict[str, Any], model: Model) -> OtherOptimum:
    estimates = named_values("other_optima", stored["estimates"])
    return {
        "value": float(stored["value"]),
        "gap": float(stored["gap"]),
        "estimates": {name: estimates[name] for name in model.estimated},
        "kind": str(stored["kind"]),
        "starts": int(stored["starts"]),
        "from_own_start": bool(stored["from_own_start"]),
    }


def _before_version_3(
    stored: dict[str, Any], recipe: Recipe, definition: ModelDefinition
) -> tuple[Recipe, list[str]]:
    """The recipe and the ignored features that give the model that such a fit estimated."""
    ignore = list(definition.unsupported)
    if definition.endogenous_prior:
        ignore.append("endogenous_prior")
    if definition.heteroskedastic:
        ignore.append("heteroskedastic_shocks")
    if any("misses a drift or a mean" in note for note in stored["warnings"]):
        ignore.append("drift")
    series = stored["data"]["series"]
    ignore += [name for name, values in series.items() if all(x is None for x in values)]
    frozen = {}
    if recipe.freeze_assignments:  # which made a number of every derived parameter
        loaded = Calibration.build(definition, replace(recipe, changes={}), None)
        frozen = {name: loaded.parameters[name] for name in loaded.program().followers}
    return replace(recipe, freeze_assignments=False, changes=frozen | {**recipe.changes}), ignore


def _as_first_released(definition: ModelDefinition) -> ModelDefinition:
    lines = tuple(replace(line, truncation=PRIOR_TRUNC) for line in definition.estimated)
    return replace(definition, estimated=lines, at_estimation=None, obstacle=None)


def _changes_since_saving(
    then: ModelDefinition, now: ModelDefinition, data: pd.DataFrame, options: EstimationOptions
) -> list[str]:
    kept = "It is opened as it was estimated."
    changes = {
        f"took the values at the first stoch_simul, not at estimation. {kept}": now.obstacle
        or (then.assignments, then.shock_covariance) != (now.assignments, now.shock_covariance),
        f"ignored prior_trunc. {kept}": any(
            line.prior and line.truncation != PRIOR_TRUNC for line in now.estimated
        ),
        "centred the trend of a series with missing values wrongly. Its estimates do not maximise "
        "the corrected likelihood, which an audit uses.": options.prefilter
        and data[list(then.trends)].isna().any(axis=None),
    }
    return [
        f"This fit is from a release that {change} Estimate the model file again."
        for change, applies in changes.items()
        if applies
    ]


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
