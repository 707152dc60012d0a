"""`Fit`: the result of an estimation, and its file. docs/formats.md describes the file."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dsgesens import __version__
from dsgesens.calibration import Calibration, Recipe, as_numbers
from dsgesens.errors import DataError, check_choice
from dsgesens.estimation.sample import with_options
from dsgesens.language import parse_model
from dsgesens.language.definition import EstimationOptions
from dsgesens.model import Model
from dsgesens.observations import chosen_sample
from dsgesens.report.fit_text import fit_text
from dsgesens.report.notebook import Displayed
from dsgesens.solver.evaluator import SteadyStateFunction
from dsgesens.storage import to_json, without_nonfinite, write_atomically

_FORMAT, _VERSION = "dsgesens fit", 1
_STORED_OPTIONS = ("first_obs", "presample", "prefilter", "loglinear", "logdata", "lik_init")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Displayed):
    """Made by `estimate` or `load_fit`."""

    method: str
    estimates: pd.Series
    standard_errors: pd.Series  # from the observed Hessian; NaN on a bound, inf if unidentified
    loglikelihood: float
    logposterior: float | None
    log_data_density: float | None  # Laplace's approximation, at an interior posterior mode
    converged: bool
    at_bounds: list[str]
    warnings: list[str]
    model: Model  # at the estimates
    data: pd.DataFrame
    _options: EstimationOptions = field(default_factory=EstimationOptions)
    _search: dict[str, int] = field(default_factory=dict)  # starts and seed, if it searched

    def __repr__(self) -> str:
        return fit_text(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, with None for what is infinite or undefined."""
        index, errors = self.data.index, self.standard_errors
        dated = isinstance(index, pd.PeriodIndex)
        results: dict[str, Any] = without_nonfinite(
            {
                "model": self.model.name,
                "method": self.method,
                "periods": len(index),
                "sample": f"{index[0]}:{index[-1]}" if dated else None,
                "converged": self.converged,
                "loglikelihood": self.loglikelihood,
                "logposterior": self.logposterior,
                "log_data_density": self.log_data_density,
                "estimates": self.estimates.to_dict(),
                "standard_errors": errors.to_dict(),
                "at_bounds": list(self.at_bounds),
                "infinite_standard_errors": list(errors.index[errors == math.inf]),
                "warnings": list(self.warnings),
            }
        )
        return results

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds the model and the data too, so that it opens anywhere."""
        write_atomically(Path(path).expanduser(), fit_to_json(self))


def fit_to_json(fit: Fit) -> str:
    calibration, index = fit.model._calibration, fit.data.index
    recipe, dated = calibration.recipe, isinstance(index, pd.PeriodIndex)
    stored = {
        "format": _FORMAT,
        "version": _VERSION,
        "written_by": __version__,
        **fit.to_dict(),
        "options": {name: getattr(fit._options, name) for name in _STORED_OPTIONS},
        "search": fit._search,
        "source": {
            "text": calibration.definition.text,
            "loaded_with": dict(recipe.loaded_with),
            "changes": dict(recipe.changes),
            "freeze_assignments": recipe.freeze_assignments,
            "steady_state_function": calibration.function is not None,
        },
        "data": {
            "first_period": str(index[0]) if dated else None,
            "frequency": index.freqstr[0] if dated else None,
            "series": fit.data.to_dict("list"),
        },
    }
    return to_json(stored)


def fit_from_json(text: str, path: str, steady_state: SteadyStateFunction | None) -> Fit:
    return opened_fit(parsed(text, path), path, steady_state)


def parsed(text: str | bytes, path: str) -> dict[str, Any]:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not a saved fit: it is not JSON ({error}).") from None
    return stored if isinstance(stored, dict) else {}


def opened_fit(stored: dict[str, Any], path: str, steady_state: SteadyStateFunction | None) -> Fit:
    if stored.get("format") != _FORMAT:
        raise DataError(f"{path} is not a saved fit. `dsgesens estimate --output` writes one.")
    if stored.get("version") != _VERSION:
        raise DataError(
            f"{path} has format version {stored.get('version')}, and this dsgesens reads version "
            f"{_VERSION}. Upgrade dsgesens."
        )
    try:
        if stored["source"]["steady_state_function"] and steady_state is None:
            raise DataError(
                f"The model in {path} has a Python steady-state function, which a file cannot "
                "hold. Open it with load_fit(path, steady_state=function)."
            )
        return _restore(stored, steady_state)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged: {error}.") from None


def _restore(stored: dict[str, Any], steady_state: SteadyStateFunction | None) -> Fit:
    source, table = stored["source"], stored["data"]
    check_choice("method", stored["method"], ("ml", "mode"))
    recipe = Recipe(
        as_numbers(source["loaded_with"]),
        source["freeze_assignments"],
        as_numbers(source["changes"]),
    )
    definition = parse_model(
        source["text"],
        stored["model"],
        values=recipe.loaded_with,
        external_steady_state=steady_state is not None,
    )
    model = Model(Calibration.build(definition, recipe, steady_state))
    estimates = pd.Series(as_numbers(stored["estimates"]), name="estimate")[model.estimated]
    errors = pd.Series(stored["standard_errors"], dtype=float, name="sd")[model.estimated]
    errors[stored["infinite_standard_errors"]] = math.inf
    data = pd.DataFrame(table["series"], dtype=float)[model.observables]
    if table["first_period"] is not None:
        data.index = pd.period_range(
            table["first_period"], periods=len(data), freq=table["frequency"]
        )
    options = with_options(EstimationOptions(nobs=len(data)), stored["options"])
    return Fit(
        method=stored["method"],
        estimates=estimates,
        standard_errors=errors,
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
