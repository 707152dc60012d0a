"""From a DSGE model and data to a `Fit`: maximum likelihood, or the posterior mode."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.dsge.fit import FIT_METHODS, GIVEN, Fit
from dsgesens.dsge.information import KalmanSurface
from dsgesens.dsge.model import Model
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.observations import DataSource, gathered_warnings, prepare_data
from dsgesens.dsge.sample import shaping_options
from dsgesens.dsge.saved import saved_estimates
from dsgesens.dsge.solver.continuation import SteadyBranch
from dsgesens.dsge.starts import known_starts
from dsgesens.errors import ModelError, SolutionError
from dsgesens.estimation.estimating import estimate_objective
from dsgesens.estimation.fit import variant
from dsgesens.estimation.objective import SearchSettings
from dsgesens.estimation.search import given_values
from dsgesens.parallel import Running


def estimate_model(
    model: Model,
    data: DataSource | None,
    search: SearchSettings,
    running: Running,
    at: str | os.PathLike[str] | Mapping[str, float] | None,
    options: dict[str, Any],
    intervals: bool,
) -> Fit:
    """Maximise the likelihood or the posterior of a model, or assess the estimates `at`."""
    if not model.estimated:
        raise ModelError(f"{model.name} has no estimated_params block, so nothing is estimated.")
    method = chosen_method(model, search.method)
    with gathered_warnings() as of_file:
        if isinstance(at, str | os.PathLike):
            at = saved_estimates(at, model._calibration, method)
    own = None if at is None else dict(model._calibration.starts)
    if at is not None:
        model = model.with_parameters(given_values(at, model.estimated))
    calibration = model._calibration
    frame, sample = prepare_data(calibration, data, options)
    sample = replace(sample, notes=[*of_file, *sample.notes])
    objective = DsgeLikelihood.of(calibration, sample, frame, method == "mode")
    objective = replace(objective.at(calibration.starts), search=search, running=running)
    known = known_starts(objective, own, method == _by_priors(model))
    fit = estimate_objective(
        objective, method, None if at is None else calibration.starts, known=known
    )
    fitted, searched = Model(calibration).with_parameters(fit.estimates), fit._objective()
    assert isinstance(searched, DsgeLikelihood)
    _check_steady_state(fitted, searched.surface(model.estimated))
    return variant(
        Fit,
        fit,
        model=fitted,
        data=frame,
        _source=None,
        _options=sample.options,
        _search=SearchSettings(None, search.starts, search.seed) if at is None else GIVEN,
        _intervals={} if intervals else {"found": None},
    )


def _check_steady_state(fitted: Model, searched: KalmanSurface) -> None:
    """A fit holds only its parameters, so they must lead back to the steady state of its search."""
    point = searched.solve(searched.values)
    if SteadyBranch.through(point.program, point.values) is None:
        return
    fresh = fitted._calibration.solving(searched.sample.options.loglinear)
    own = fresh.solve(fresh.nodes([]), fresh.values[:0])
    levels = [each.values[each.program.steady_state] for each in (point, own)]
    gaps = np.abs(levels[0] - levels[1]) / (np.abs(levels[0]) + point.units.levels[0])
    worst = int(np.argmax(gaps[: len(fitted.variables)]))
    if gaps[worst] > 1e-4:
        raise SolutionError(
            f"{fitted.name} has several steady states at its estimates. The search has used one "
            f"with {fitted.variables[worst]} = {levels[0][worst]:.6g}, but the file's own leads to "
            f"{levels[1][worst]:.6g}. Choose one with a steady_state_model block, or start nearer "
            "to the file's values."
        )


def _by_priors(model: Model) -> str:
    return "mode" if any(p.prior for p in model._definition.estimated) else "ml"


def chosen_method(model: Model, method: str | None) -> str:
    if method is None and model._definition.command == "method_of_moments":
        raise ModelError(
            f"{model.name} estimates by method_of_moments, not by the likelihood. For its own "
            "estimator, pass ds.matching_problem(model) (--method moments). For the likelihood, "
            'pass method="ml" or "mode" (--method ml).'
        )
    if method is None:
        method = _by_priors(model)
    check_choice("method", method, FIT_METHODS)
    return method


def unestimated(fit: Fit) -> tuple[Model, pd.DataFrame, dict[str, Any]]:
    """The model, data and options with which to estimate it again. Its data are its sample."""
    return fit.model, fit.data, shaping_options(fit._options) | {"first_obs": None}
