"""Reads the file of a `Fit`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dsgesens.arguments import check_choice, named_values
from dsgesens.dsge.calibration import Calibration, Recipe
from dsgesens.dsge.fit import FIT_METHODS, Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DATA_FILE, chosen_sample
from dsgesens.dsge.sample import with_options
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError
from dsgesens.estimation.fit import stored_standard_errors
from dsgesens.readers.dynare import parse_model
from dsgesens.readers.dynare.definition import EstimationOptions
from dsgesens.storage import FIT, naming_damage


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
    )
    definition = parse_model(
        source["text"],
        stored["model"],
        values=recipe.loaded_with,
        external_steady_state=steady_state is not None,
    )
    model = Model(Calibration.build(definition, recipe, steady_state))
    values = named_values("estimates", stored["estimates"])
    estimates = pd.Series(values, name="estimate")[model.estimated]
    data = pd.DataFrame(table["series"], dtype=float)[model.observables]
    if table["first_period"] is not None:
        data.index = pd.period_range(
            table["first_period"], periods=len(data), freq=table["frequency"]
        )
    if table.get("file") is not None:
        data.attrs[DATA_FILE] = str(table["file"])
    options = with_options(EstimationOptions(nobs=len(data)), stored["options"])
    return Fit(
        method=stored["method"],
        estimates=estimates,
        standard_errors=stored_standard_errors(stored, model.estimated),
        loglikelihood=float(stored["loglikelihood"]),
        logposterior=stored["logposterior"],
        log_data_density=stored["log_data_density"],
        converged=bool(stored["converged"]),
        at_bounds=list(stored["at_bounds"]),
        warnings=[str(note) for note in stored["warnings"]],
        model=model.with_parameters(estimates),
        data=chosen_sample(data, options.first_obs),
        _options=options,
        _search=dict(stored.get("search", {})),
    )
