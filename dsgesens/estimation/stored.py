"""Reads what every saved fit has, and a problem's fit. docs/formats.md describes the files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, named_values
from dsgesens.errors import DataError, DsgesensError
from dsgesens.estimation.estimating import reported_value
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.fit_pages import OtherOptimum
from dsgesens.estimation.objective import Assessment, Objective, SearchSettings
from dsgesens.estimation.problem import objective_behind
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.parallel import Running
from dsgesens.storage import naming_damage


def stored_fit(stored: Mapping[str, Any]) -> Estimates:
    """The results in a file of the current version. The caller names any damage."""
    estimates = pd.Series(named_values("estimates", stored["estimates"]), name="estimate")
    names, at_bounds = estimates.index, list(stored["at_bounds"])
    infinite = list(stored["infinite_standard_errors"])
    for listed in (infinite, at_bounds):
        check_known(listed, names, "an estimated parameter")
    errors = pd.Series(stored["standard_errors"], dtype=float, name="sd")[names]
    errors[infinite] = math.inf
    covariance, finite = stored["covariance"], np.isfinite(errors.to_numpy())
    if covariance is not None:
        covariance = np.array(covariance, float).reshape(len(names), len(names))
        if not np.allclose(np.diag(covariance)[finite], errors[finite] ** 2, atol=0):
            covariance = None  # its rows have no names, and a program may have sorted the keys
    return Estimates(
        method=str(stored["method"]),
        estimates=estimates,
        standard_errors=errors,
        converged=bool(stored["converged"]),
        at_bounds=at_bounds,
        warnings=[str(note) for note in stored["warnings"]],
        objective=float(stored["objective"]),
        other_optima=[_other_optimum(each, names) for each in stored["other_optima"]],
        loglikelihood=stored["loglikelihood"],
        logposterior=stored["logposterior"],
        log_data_density=stored["log_data_density"],
        _assessment=Assessment(errors.to_numpy(), at_bounds, None, covariance=covariance),
    )


def _other_optimum(stored: Mapping[str, Any], names: pd.Index) -> OtherOptimum:
    estimates = named_values("other_optima", stored["estimates"])
    return {
        "value": float(stored["value"]),
        "gap": float(stored["gap"]),
        "estimates": {name: estimates[name] for name in names},
        "kind": str(stored["kind"]),
        "starts": int(stored["starts"]),
        "from_own_start": bool(stored["from_own_start"]),
    }


def opened_problem_fit(stored: Mapping[str, Any], path: str, problem: object = None) -> Estimates:
    """With the objective of `problem`, if that is given and is the one which was estimated."""
    with naming_damage(path, DsgesensError):
        fit = replace(
            stored_fit(stored),
            _facts={key: stored[key] for key in stored["facts"]},
            _values=named_values("parameters", stored["parameters"]),
            _search=SearchSettings(**stored["search"]),
        )
    if problem is None:
        return fit
    objective = objective_behind(problem, Running())
    check_same_names(objective, fit._values, path)
    if isinstance(objective, SmoothObjective):
        objective = replace(objective, is_mode=fit.method == "mode")
    source = objective.estimating(list(fit.estimates.index)).at(fit._values)
    source = replace(source, search=fit._search, is_fitted=True)
    if not math.isclose(now := reported_value(source), fit.objective, rel_tol=1e-6, abs_tol=1e-12):
        raise DataError(
            f"{path} is not a fit of this problem: at its estimates the objective is "
            f"{now:.7g}, not {fit.objective:.7g}. Have the data or the functions changed?"
        )
    return replace(fit, _source=source)


def check_same_names(objective: Objective, saved: Mapping[str, float], path: str) -> None:
    if set(objective.parameters.values) != set(saved):
        raise DataError(f"{path} is not a fit of this problem: the parameters' names differ.")


def check_kind(problem: object, kind: type, path: str) -> None:
    if problem is not None and not isinstance(problem, kind):
        raise DataError(f"{path} is the fit of a {kind.__name__}, not a {type(problem).__name__}.")
