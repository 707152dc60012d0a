"""`sample`: from a model, a likelihood or a fit to posterior draws."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

from dsgesens.arguments import check_choice, check_count, check_seed, public
from dsgesens.dsge.estimation import unestimated
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.sample import DataOptions
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.fit_pages import other_optima_warnings
from dsgesens.estimation.objective import Sandwiched
from dsgesens.estimation.priors import UNBOUNDED
from dsgesens.estimation.problem import Problem, objective_behind
from dsgesens.estimation.sampling.chains import Freed, chosen_priors, draw, named_priors
from dsgesens.estimation.sampling.draws import Posterior, SamplerSettings
from dsgesens.estimation.sampling.interrupts import interruptible
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.fitting import estimate
from dsgesens.parallel import Running
from dsgesens.parallel.outcome import recording_warnings


@public(DataOptions)
def sample(
    model: Model | Estimates | Problem | SmoothObjective,
    data: DataSource | None = None,
    *,
    draws: int = 1000,
    chains: int = 2,
    seed: int = 0,
    tune: int = 400,
    method: str = "nuts",
    freed: Freed | None = None,
    target_accept: float = 0.93,
    cores: int | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> Posterior:
    """Sample the whole posterior with PyMC. Ctrl-C or SIGTERM returns the draws made so far.

    It first looks for all the modes that carry mass, and each gets its share of the draws.

    Parameters
    ----------
    model, data
        A model with priors and its data, by default its own datafile; or a `LikelihoodProblem` or
        a fit, which have both.
    draws, chains, tune
        The draws to keep from each chain, the number of chains, and NUTS's warm-up iterations.
    seed
        The same seed gives the same draws.
    method
        "nuts", which jumps between the modes if there are several; or "smc", which needs gradients
        only to find them, and suits few parameters.
    freed
        Calibrated parameters to estimate too: names, which get a default prior, or a mapping to
        priors such as "beta_pdf, 0.025, 0.005".
    target_accept
        NUTS's rate of acceptance. A higher one gives fewer divergences.
    cores
        The number of processes; by default one for each chain.
    progress
        Whether a long run shows its progress on standard error.

    Returns
    -------
    The draws, as ArviZ reads them. `save_posterior` writes them.
    """
    check_choice("method", method, ("nuts", "smc"))
    if not 0 < target_accept < 1:
        raise DsgesensError(f"target_accept must be between 0 and 1, not {target_accept}.")
    settings = SamplerSettings(
        check_count("draws", draws, 4),
        check_count("tune", tune, 0),
        check_count("chains", chains, 1, 1000),
        min(check_count("cores", os.cpu_count() or 1 if cores is None else cores, 1), chains),
        check_seed(seed),
        target_accept,
    )
    if isinstance(model, Problem | Estimates) and not isinstance(model, Fit):
        model = _likelihood_of(model)
    priors = freed_priors(model, freed or {})
    with interruptible() as interruption:
        with _quiet_about_the_mode() as about_the_mode:
            mode = _posterior_mode(model, data, progress, dict(options))
            if isinstance(mode, Fit):
                about_the_mode += other_optima_warnings(mode.to_dict(intervals=False))
        return draw(mode, priors, method, settings, progress, interruption)


@contextmanager
def _quiet_about_the_mode() -> Iterator[list[str]]:
    """The draws need no mode, so its troubles are not theirs. The list takes further such texts."""
    unwanted: list[str] = []
    try:
        with recording_warnings() as raised:
            warnings.filterwarnings("ignore", UNBOUNDED.format(".*"))
            yield unwanted
    finally:
        for category, text in raised:
            if text not in unwanted:
                warn(text, category=category)


def _likelihood_of(subject: Problem | Estimates) -> SmoothObjective:
    objective = objective_behind(subject, Running())
    if not isinstance(objective, SmoothObjective) or isinstance(objective, Sandwiched):
        raise DsgesensError(
            f"Sampling takes a Model, a LikelihoodProblem or a fit of one, not "
            f"{type(subject).__name__}."
        )
    return replace(objective.for_tasks(), is_fitted=False)


def model_of(subject: object) -> Model:
    if not isinstance(subject, Model | Fit):
        raise DsgesensError(f"Sampling takes a Model or its Fit, not {type(subject).__name__}.")
    return subject.model if isinstance(subject, Fit) else subject


def freed_priors(subject: Model | Fit | SmoothObjective, freed: Freed) -> dict[str, str]:
    given = named_priors(freed)
    if isinstance(subject, SmoothObjective):
        subject.check_names(list(given))
        return chosen_priors(given, subject.parameters.values, subject.parameters.estimated)
    calibration = calibration_of(model_of(subject))
    calibration.check_names(given)
    return chosen_priors(given, calibration.values, calibration.starts)


def _posterior_mode(
    subject: Model | Fit | SmoothObjective,
    data: DataSource | None,
    progress: bool,
    options: dict[str, Any],
) -> Estimates:
    if isinstance(subject, SmoothObjective):
        options |= {"data": data, "workers": 1}  # the chains inherit this, and are processes too
        found: Estimates = estimate(replace(subject, is_mode=True), progress=progress, **options)
        return found
    if isinstance(subject, Fit):
        if data is not None or any(value is not None for value in options.values()):
            raise DsgesensError("A fit is sampled on its own data and options, so leave those out.")
        if subject.method == "mode":
            return subject
        subject, data, options = unestimated(subject)
    return estimate(subject, data, "mode", progress=progress, **options)
