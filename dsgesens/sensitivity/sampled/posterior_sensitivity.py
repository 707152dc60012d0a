"""`posterior_sensitivity`: how posterior means follow the calibration, from one posterior."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_flag, name_list, public
from dsgesens.arrays import Matrix, Stack, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.fit import ModelDraws, fitted_likelihood
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DsgesensError, SolutionError, warn
from dsgesens.estimation.hyperparameters import Hyperparameter
from dsgesens.estimation.posterior import bounds
from dsgesens.estimation.sampling.draws import Posterior
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.quantities.forms import labelled, quantity_of, vocabulary_of
from dsgesens.sensitivity.quantities.partials import shaped
from dsgesens.sensitivity.quantities.quantity import known_slopes
from dsgesens.sensitivity.sampled import measures

_PROBED_DRAWS = 400
_PRESSING = 0.01  # share of the draws


def moving_boundaries(density: KalmanLikelihood, points: Matrix, scores: Matrix) -> list[str]:
    """The calibrated parameters, last in `points`, whose slight change leaves draws unsolvable.

    Slight means that through the likelihood it would move the posterior by a quarter of a standard
    deviation at most.
    """
    probes = points[:: max(1, len(points) // _PROBED_DRAWS)]
    first, found = points.shape[1] - scores.shape[1], []
    for i, spread in enumerate(scores.std(axis=0), first):
        step = 0.25 / max(spread, 1 / (0.2 * max(abs(points[0, i]), 0.1)))
        if any(_share_lost(density, probes, i, side * step) >= _PRESSING for side in (1, -1)):
            found.append(density.names[i])
    return found


def _share_lost(density: KalmanLikelihood, points: Matrix, position: int, step: float) -> float:
    for _ in range(3):
        lost = 0
        for point in points + step * np.eye(points.shape[1])[position]:
            try:
                density.solve(point)
            except SolutionError:
                lost += 1
        if lost < len(points):
            return lost / len(points)
        step /= 10  # the step broke the model whatever the estimates, as a root above 1 does
    return 0.0


def _moves_a_cut(prior: Hyperparameter, draws: Vector) -> bool:
    """Whether a sizeable shift would carry a bound past many draws, or they lie on one."""
    gaps, near = np.abs(draws[:, None] - bounds(prior.line, True)), draws.std() / 4
    crossed = (gaps < near).mean(axis=0) * np.abs(prior.bound_slopes()) * prior.span
    return bool(crossed.sum() > _PRESSING * near or (gaps == 0).mean() > _PRESSING)


@public()
def posterior_sensitivity(
    posterior: Posterior | str | os.PathLike[str],
    calibrated: Iterable[str] | None = None,
    function: Any = None,
    *,
    priors: bool = False,
    steady_state: SteadyStateFunction | None = None,
) -> pd.DataFrame:
    """Find how posterior means follow the calibration and the priors, without sampling again.

    The derivative is the posterior covariance of a parameter with the fixed value's score.

    Parameters
    ----------
    posterior
        Draws from `sample`, or their file.
    calibrated
        The names to differentiate by; by default all that are calibrated in these draws.
    function
        Any form of the `quantities` of `audit`. Their means take the place of the parameters'.
    priors
        Whether to differentiate by each prior's mean and sd too (Müller 2012). They come last, as
        "rho.prior_mean" and "rho.prior_sd".

    Returns
    -------
    A row for each (quantity, calibrated). `sensitivity` is the change in the mean per unit change
    in the calibrated value, and `mcse` its Monte Carlo standard error.

    Examples
    --------
    Real work needs far more draws than these.

    >>> ds.save_posterior(ds.sample(fit, draws=20, tune=10, cores=1), "draws.nc")
    >>> ds.posterior_sensitivity(ds.load_posterior("draws.nc"), ["phi"])
    """
    draws = ModelDraws.of(posterior, steady_state)
    names = None if calibrated is None else name_list("calibrated", calibrated)
    table, notes = sensitivity_table(draws, names, function, check_flag("priors", priors))
    warn(*draws.diagnostics["warnings"], *notes)
    return table


def sensitivity_table(
    draws: ModelDraws,
    calibrated: list[str] | None,
    function: Any = None,
    priors: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    freed = list(draws.settings["freed"])
    if calibrated is None:
        calibrated = [name for name in draws.fit.model.calibrated if name not in freed]
    for name in calibrated:
        if name in draws.names:
            raise DsgesensError(f"{name} is sampled in this posterior, not calibrated.")
    if not calibrated and not priors:
        raise DsgesensError("No parameter is calibrated in this posterior.")
    mode = fitted_likelihood(draws.fit)
    freeing = mode.freeing(draws.settings["freed"])
    of_priors = freeing.hyperparameters if priors else {}
    density = mode.criterion(draws.names + calibrated)
    density.value(density.values)  # every later solution starts from this one
    shape, count = draws.values.shape[:2], len(draws.names)
    points = np.tile(density.values, (shape[0] * shape[1], 1))
    points[:, :count] = draws.values.reshape(-1, count)
    own = {name: points[:, draws.names.index(each.line.name)] for name, each in of_priors.items()}

    with one_blas_thread():
        scores = np.zeros((len(points), 0))
        if calibrated:
            scores = np.array([density.value_and_gradient(x)[1][count:] for x in points])
        moving = moving_boundaries(density, points, scores)
        scores = np.column_stack([scores, *(of_priors[n].score(x) for n, x in own.items())])
        labels, values, direct = draws.names, draws.values, None
        if function is not None:
            inputs = dict(zip(calibrated, points[0, count:].tolist(), strict=True))
            inputs |= {name: each.value for name, each in of_priors.items()}
            labels, flat, slopes = _quantities(function, freeing, draws, points[:, :count], inputs)
            values, direct = flat.reshape(*shape, -1), slopes.reshape(*shape, -1)
        value, error = measures.sensitivity(values, scores.reshape(*shape, -1), direct)
    fixed, notes = [*calibrated, *of_priors], list(density.notes)
    index = pd.MultiIndex.from_product([labels, fixed], names=["quantity", "calibrated"])
    if cut := [name for name, x in own.items() if _moves_a_cut(of_priors[name], x)]:
        value[:, np.isin(fixed, cut)] = error[:, np.isin(fixed, cut)] = np.nan
        notes.append(
            f"There is no sensitivity to {listed(cut)}: the draws reach a bound that depends on "
            "the prior, and a score leaves that out. Sample again under another prior."
        )
    if moving:
        notes.append(
            f"The posterior presses on the edge of the region with a unique stable solution, and "
            f"that edge moves with {listed(moving)}. The sampled sensitivities leave out that "
            "effect: sample again at a shifted value."
        )
    if len(draws.diagnostics["modes"]) > 1:
        notes.append(
            f"The posterior has {len(draws.diagnostics['modes'])} modes. The sampled "
            "sensitivities include the mass that moves between them, so they may hold only for "
            "small shifts."
        )
    if draws.settings["method"] == "smc":
        notes.append("SMC's draws share ancestors, so the Monte Carlo errors are too small.")
    return pd.DataFrame({"sensitivity": value.ravel(), "mcse": error.ravel()}, index), notes


def _quantities(
    given: Any, mode: DsgeLikelihood, sampled: ModelDraws, draws: Matrix, fixed: Mapping[str, float]
) -> tuple[list[str], Matrix, Stack]:
    """Labels, and at each draw the values and their derivatives in the `fixed` ones."""
    names, mode = (
        sampled.names,
        mode.anchored([*sampled.names, *(n for n in fixed if n in mode.parameters.values)]),
    )
    quantity = quantity_of(given, vocabulary_of(mode, None, sampled))
    first, _, is_scalar = shaped(labelled(quantity), mode)
    labels = ["value"] if is_scalar and callable(given) else list(first.index)
    values, slopes = [], np.zeros((len(draws), len(labels), len(fixed)))
    for draw, at_draw in zip(draws.tolist(), slopes, strict=True):
        there = mode.at(dict(zip(names, draw, strict=True)))
        values.append(first.numbers(there))
        known = known_slopes(first.quantity, there, list(fixed))
        for column, (name, value) in enumerate(fixed.items()):
            if name in known:
                at_draw[:, column] = known[name]
            else:
                step = 1e-5 * (abs(value) or 0.1)
                down, up = (first.numbers(there.at({name: value + h})) for h in (-step, step))
                at_draw[:, column] = (up - down) / (2 * step)
    return labels, np.array(values), slopes
