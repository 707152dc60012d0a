"""`sample`: draws from the posterior."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import Any

import numpy as np

from dsgesens.arguments import check_choice, check_count, check_seed, name_list
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.estimation import estimate_model
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.sample import Sample, shaping_options
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.priors import UNBOUNDED, default_prior, freed_parameter
from dsgesens.estimation.sampling.draws import Draws, Posterior, to_posterior
from dsgesens.estimation.sampling.targets import Tempered, Whitened
from dsgesens.estimation.search import LogPosterior, required_priors
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.progress import progress_line

Freed = Mapping[str, str | None] | Iterable[str]


def sample(
    model: Model | Fit,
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
    **options: Any,
) -> Posterior:
    """Sample by "nuts" from the mode, or by "smc" from the prior. Returns what ArviZ reads.

    A fit serves in place of the model and data. `freed` names calibrated parameters to estimate
    too, or maps them to priors such as "beta_pdf, 0.025, 0.005". An interrupt of NUTS returns the
    draws made so far. `**options` are as for `load_data`.
    """
    check_choice("method", method, ("nuts", "smc"))
    if not 0 < target_accept < 1:
        raise DsgesensError(f"target_accept must be between 0 and 1, not {target_accept}.")
    counts = (
        check_count("draws", draws, 4),
        check_count("tune", tune, 0),
        check_count("chains", chains, 1, 1000),
        min(check_count("cores", os.cpu_count() or 1 if cores is None else cores, 1), chains),
        check_seed(seed),
    )
    priors = chosen_priors(model_of(model), freed or {})
    fit = _posterior_mode(model, data, progress, options)
    search = posterior_search(fit, priors)
    density = search.density
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's notice
        from dsgesens.estimation.sampling import samplers
    plan = samplers.SamplerSettings(*counts, target_accept)

    with one_blas_thread(), progress_line(progress) as show:
        if method == "nuts":
            run = samplers.nuts(Whitened(search, density.values), plan, show)
        else:
            target = Tempered(search, required_priors(search.parameters))
            with redirect_stdout(sys.stderr):
                run = samplers.smc(target, plan, progress)
        points = run.parameters.reshape(-1, len(density.names))
        pointwise = np.array([density.by_period(x) for x in points])
    pointwise = pointwise.reshape(*run.parameters.shape[:2], -1)
    log_priors = np.array([search.log_prior(x) for x in points]).reshape(pointwise.shape[:2])
    statistics = {**run.statistics, "lp": pointwise.sum(axis=2) + log_priors}
    settings = {**asdict(plan), "method": method, "freed": priors, "interrupted": run.interrupted}
    del settings["cores"]  # the draws do not depend on it
    posterior = to_posterior(
        fit, list(density.names), run.parameters, statistics, pointwise, settings
    )
    for note in [*density.notes, *Draws(posterior).diagnostics["warnings"]]:
        warn(note)
    return posterior


def model_of(subject: Model | Fit) -> Model:
    if not isinstance(subject, Model | Fit):
        raise DsgesensError(f"Sampling takes a Model or its Fit, not {type(subject).__name__}.")
    return subject.model if isinstance(subject, Fit) else subject


def chosen_priors(model: Model, freed: Freed) -> dict[str, str]:
    """The prior of each freed parameter, as text. A default is announced."""
    given = dict(freed) if isinstance(freed, Mapping) else dict.fromkeys(name_list("freed", freed))
    model._calibration.check_names(given)
    priors = {}
    for name, prior in given.items():
        if name in model.estimated:
            raise DsgesensError(f"{name} is estimated already, so it cannot be freed.")
        priors[name] = default_prior(model._calibration.values[name]) if prior is None else prior
        freed_parameter(name, priors[name])
    if defaults := [f"{name} ~ {priors[name]}" for name in given if given[name] is None]:
        warn(f"Default priors for the freed parameters: {'; '.join(defaults)}.")
    return priors


def _posterior_mode(
    subject: Model | Fit, data: DataSource | None, progress: bool, options: dict[str, Any]
) -> Fit:
    if isinstance(subject, Fit):
        if data is not None or any(value is not None for value in options.values()):
            raise DsgesensError("A fit is sampled on its own data and options, so leave those out.")
        if subject.method == "mode":
            return subject
        # A fit's data are its sample already.
        data, options = subject.data, shaping_options(subject._options) | {"first_obs": None}
        subject = subject.model
    with warnings.catch_warnings():  # the mode only starts the sampler, so it need not exist
        warnings.filterwarnings("ignore", UNBOUNDED.format(".*"))
        return estimate_model(subject, data, "mode", progress=progress, **options)


def fit_density(fit: Fit, calibrated: Iterable[str]) -> KalmanLikelihood:
    """Of the estimated parameters and then these, at the mode."""
    names = [*fit.model.estimated, *calibrated]
    density = fit.model._density(Sample.of(fit.data, fit._options), names)
    density.value(density.values)
    return density


def posterior_search(fit: Fit, priors: Mapping[str, str]) -> LogPosterior:
    added = [freed_parameter(name, prior) for name, prior in priors.items()]
    search = LogPosterior.of(fit_density(fit, priors), posterior=True, added=added)
    search.check_inside(search.density.values, "the calibrated value")
    return search
