"""`compare`: the asymptotic measures beside those of sampled posteriors."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation.information import information
from dsgesens.estimation.search import required_priors
from dsgesens.measures import gains, sensitivity
from dsgesens.measures.curvature import Curvature
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.posterior import estimates
from dsgesens.posterior.comparison import Comparison
from dsgesens.posterior.draws import Draws, Posterior
from dsgesens.posterior.sampled_sensitivity import sensitivity_table
from dsgesens.posterior.sampling import Freed, chosen_priors, model_of, posterior_search, sample
from dsgesens.solver.evaluator import SteadyStateFunction

_MEASURES: dict[str, Callable[[Curvature], Matrix]] = {
    "gain": gains.total_gains,
    "gain_each": gains.gains_from_each,
    "gain_pairwise": gains.pairwise_gains,
    "sensitivity": sensitivity.sensitivity,
}
_SAMPLER_SETTINGS = ("draws", "chains", "tune", "method", "target_accept", "cores", "progress")


def compare(
    model: Model | Fit | Posterior | str | os.PathLike[str],
    data: DataSource | None = None,
    calibrated: Freed | None = None,
    *,
    seed: int = 0,
    unrestricted: Posterior | str | os.PathLike[str] | None = None,
    steady_state: SteadyStateFunction | None = None,
    **settings: Any,
) -> Comparison:
    """Sample with the calibrated parameters fixed and freed, and compare with the audit.

    `calibrated` maps names to priors, or lists names that get a default prior; by default, all.
    Earlier draws, or their file, serve in place of the model and data, and as `unrestricted`.
    `**settings` are those of `sample`.
    """
    sampler = {name: settings.pop(name) for name in _SAMPLER_SETTINGS if name in settings}
    first = None
    if isinstance(model, Model | Fit):
        subject, steady_state = model, model_of(model)._calibration.function
    elif data is not None or settings:
        raise DsgesensError("Draws come with their own data and options, so leave those out.")
    else:
        first = restricted_draws(model, steady_state)
        subject = first.fit

    if unrestricted is None:
        second, priors = None, priors_to_free(model_of(subject), calibrated)
    elif calibrated is not None:
        raise DsgesensError("The unrestricted draws already say what is freed, and how.")
    else:
        second = Draws.of(unrestricted, steady_state)
        if not second.settings["freed"]:
            raise DataError(
                f"{second.source} frees no parameter, so it is not the unrestricted one."
            )

    if first is None:
        first = Draws(sample(subject, data, seed=seed, **sampler, **settings), steady_state)
        if first.settings["interrupted"]:
            raise Interrupted(first.posterior)
    if second is None:
        second = Draws(sample(first.fit, seed=seed + 1, freed=priors, **sampler), steady_state)
    return compared(first, second)


def restricted_draws(given: Posterior, steady_state: SteadyStateFunction | None) -> Draws:
    draws = Draws.of(given, steady_state)
    if draws.settings["freed"]:
        raise DataError(f"{draws.source} has freed parameters. Give the restricted draws first.")
    return draws


def priors_to_free(model: Model, calibrated: Freed | None) -> dict[str, str]:
    required_priors(model._definition.estimated)  # before any default is announced
    priors = chosen_priors(model, model.calibrated if calibrated is None else calibrated)
    if not priors:
        raise DsgesensError("No calibrated parameter is freed, so there is nothing to compare.")
    return priors


class Interrupted(KeyboardInterrupt):
    """The first of two runs was interrupted. Its draws are in `posterior`."""

    def __init__(self, posterior: Posterior) -> None:
        super().__init__("The restricted draws made so far are this exception's `posterior`.")
        self.posterior = posterior


def compared(restricted: Draws, unrestricted: Draws) -> Comparison:
    _check_same_problem(restricted, unrestricted)
    estimated, freed = restricted.names, list(unrestricted.settings["freed"])
    one_posterior, notes = sensitivity_table(restricted, freed)
    pairs = one_posterior.index.set_names(["estimated", "calibrated"])
    tables = {}
    with one_blas_thread():
        asymptotic = _asymptotic(restricted.fit, unrestricted.settings["freed"])
        for name, measure in _MEASURES.items():
            value, error = estimates.partitioned(measure, unrestricted.values, len(estimated))
            columns = {key: each(measure).ravel() for key, each in asymptotic.items()}
            columns |= {"sampled": value.ravel(), "mcse": error.ravel()}
            tables[name] = pd.DataFrame(
                columns, pd.Index(estimated, name="estimated") if name == "gain" else pairs
            )
    # These two need no Gaussian assumption, so they take the place of the partitioned covariance.
    exact = {
        "gain": estimates.gains(restricted.values, unrestricted.values),
        "sensitivity": tuple(one_posterior.to_numpy().T),
    }
    for name, (value, error) in exact.items():
        moved = tables[name].rename(columns={"sampled": "partitioned", "mcse": "partitioned_mcse"})
        moved.insert(2, "sampled", value)
        moved.insert(3, "mcse", error)
        tables[name] = moved
    for note in notes:
        warn(note)
    return Comparison(tables, restricted, unrestricted, notes)


def _asymptotic(fit: Fit, priors: dict[str, str]) -> dict[str, Callable[..., Matrix]]:
    """For each curvature, how to take a measure of it. A bound holds an estimate fixed."""
    search = posterior_search(fit, priors)
    x, count = search.density.values, len(fit.estimates)
    free = np.flatnonzero([name not in fit.at_bounds for name in search.density.names])
    fisher, bend = (
        information(search.density, x)[np.ix_(free, free)],
        search.prior_curvature(x)[free],
    )

    def measuring(matrix: Matrix, expected: Matrix) -> Callable[..., Matrix]:
        def take(measure: Callable[[Curvature], Matrix]) -> Matrix:
            with np.errstate(invalid="ignore", divide="ignore"):
                found = measure(Curvature(matrix, expected, len(free) - len(priors)))
            whole = np.full((count, *found.shape[1:]), np.nan)
            whole[free[free < count]] = found
            return whole

        return take

    return {
        "fisher": measuring(fisher, fisher),
        "with_prior": measuring(fisher + np.diag(bend), fisher + np.diag(bend.clip(0))),
    }


def _check_same_problem(restricted: Draws, unrestricted: Draws) -> None:
    def essentials(draws: Draws) -> dict[str, Any]:
        stored, model = json.loads(draws.posterior.posterior.attrs["fit"]), draws.fit.model
        return {
            "model files": stored["source"]["text"],
            "calibrated values": model.parameters[model.calibrated].to_dict(),
            "data": stored["data"]["series"],
            "options": stored["options"],
        }

    first, second = essentials(restricted), essentials(unrestricted)
    for what in first:
        if first[what] != second[what]:
            raise DataError(f"The two posteriors come from different {what}.")
