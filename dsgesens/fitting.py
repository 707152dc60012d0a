"""The entries to every estimator: `estimate`, `load_fit` and `sample`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

from dsgesens.arguments import check_choice, check_count, check_seed, public, refuse_options
from dsgesens.dsge.checking import checked_fit
from dsgesens.dsge.estimation import estimate_model, unestimated
from dsgesens.dsge.fit import Fit, opened_fit
from dsgesens.dsge.model import Model, calibration_of, planned_likelihood
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.sample import DataOptions
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation.fit import Estimates, ProblemFit
from dsgesens.estimation.objective import Objective, SearchSettings
from dsgesens.estimation.priors import TRUNCATION, UNBOUNDED
from dsgesens.estimation.problem import (
    Estimable,
    estimate_problem,
    objective_behind,
    opened_problem_fit,
)
from dsgesens.estimation.sampling.chains import Freed, chosen_priors, draw, named_priors
from dsgesens.estimation.sampling.draws import Posterior, SamplerSettings
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.parallel import Running, check_workers
from dsgesens.readers.files import read_bytes
from dsgesens.report.display import Displayed, stored_key
from dsgesens.storage import MOMENT_FIT, PROBLEM_FIT, parsed_fit, user_path

# At run time these are imported where they are used, so that a DSGE model does not wait for them.
if TYPE_CHECKING:
    from dsgesens.estimation.moments.problem import MomentFit
    from dsgesens.lifecycle.age_profiles.fit import AgeProfileFit
    from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalFit, PseudoTerminalFits

_SMC_TAILS = (
    "SMC starts from the prior, and cannot reach its tails beyond 1e-10, which prior_trunc keeps. "
    "If the posterior lies there, the draws are wrong: use NUTS."
)


@overload
def estimate(
    model: Model, data: DataSource | None = ..., method: str | None = ..., **options: Any
) -> Fit: ...
@overload
def estimate(model: Estimable | Objective, *, method: str | None = ..., **options: Any) -> Any: ...
@public(DataOptions)  # type: ignore[misc]
def estimate(
    model: Model | Estimable | Objective,
    data: DataSource | None = None,
    method: str | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    at: str | os.PathLike[str] | Mapping[str, float] | None = None,
    max_iterations: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    standard: bool | None = None,
    intervals: bool | None = None,
    folder: str | os.PathLike[str] | None = None,
    **options: Unpack[DataOptions],
) -> Fit | ProblemFit | MomentFit | AgeProfileFit | PseudoTerminalFit | PseudoTerminalFits:
    """Estimate a DSGE model on data, or a problem that has its data.

    Parameters
    ----------
    model
        A `Model`, or a problem such as a `LikelihoodProblem` or a `MomentProblem`.
    data
        For a model: a file or a DataFrame. By default, its own datafile.
    method
        For a model or a likelihood, "ml" or "mode"; by default "mode" if it has priors. For moments
        and age profiles, "gauss-newton" (the default) or "nelder-mead". For a pseudo-terminal
        problem, "full" or "robust"; by default both.
    starts, seed
        The number of searches. The first is from the model's own start, and the others are drawn
        with `seed`.
    at
        Estimates to take as given, with no search: a mapping, or for a model Dynare's mode file
        or its *_results.mat.
    max_iterations
        For each search. By default 5,000 for a model, 1,000 for a likelihood or moments, and
        otherwise 300.
    workers, scheduler
        The number of processes, by default all cores if that saves time; or a Dask scheduler.
        They share a model's starts, and a problem's evaluations.
    progress
        Whether a long run shows its progress on standard error.
    standard
        For age profiles: whether the standard method is estimated too, as it is by default.
    intervals
        For a pseudo-terminal problem: whether a fit takes profile intervals where its standard
        errors are in doubt, as it does by default after a search.
    folder
        Where to keep each evaluation of a problem's function, so that a stopped search resumes.
    **options

    Returns
    -------
    The fit, with its `estimates`, `standard_errors` and `warnings`. A pseudo-terminal problem
    without a `method` gives both of its fits.

    Examples
    --------
    >>> ds.estimate(model, method="ml", starts=2, sample="1985Q1:2007Q4").converged
    True
    """
    search = SearchSettings(
        method,
        check_count("starts", starts, 1),
        check_seed(seed),
        None if max_iterations is None else check_count("max_iterations", max_iterations, 1),
    )
    check_workers(workers, scheduler)
    running = Running(workers, scheduler, progress)
    given: dict[str, Any] = {"standard": standard, "intervals": intervals, "folder": folder}
    own = {name: value for name, value in given.items() if value is not None}
    if isinstance(model, Model):
        refuse_options("a DSGE model", own)
        return estimate_model(model, data, search, running, at, dict(options))
    if not isinstance(model, Estimable | Objective):
        raise DsgesensError(f"estimate takes a Model or a problem, not {type(model).__name__}.")
    if data is not None:
        raise DsgesensError("A problem has its own data, so leave out the second argument.")
    own |= {name: value for name, value in options.items() if value is not None}
    fit: MomentFit = estimate_problem(model, search, running, at, **own)
    return fit


def objective_of(
    subject: object, periods: int | None, running: Running, options: Mapping[str, Any]
) -> Objective:
    """Of a fit at its estimates, of a problem at its values, or of a model for a planned sample."""
    given = [name for name, value in {"periods": periods, **options}.items() if value is not None]
    if isinstance(subject, Model):
        if periods is None:
            raise DsgesensError(
                "To audit a model without data, give the sample's length as periods."
            )
        return planned_likelihood(subject, periods, dict(options))
    if isinstance(subject, Displayed) and stored_key(subject) == "pseudo_terminal_fits":
        raise DsgesensError("These are two fits. Audit one of them: its `.full` or its `.robust`.")
    if given and isinstance(subject, Fit):
        raise DsgesensError(f"A fit is audited on its own sample, so leave out {given[0]}.")
    left = [name for name in given if name != "periods" or not isinstance(subject, Estimable)]
    refuse_options("a problem, which has its own data", left)
    return objective_behind(subject, running, periods)


@public()
def load_fit(
    path: str | os.PathLike[str],
    *,
    steady_state: SteadyStateFunction | None = None,
    problem: Estimable | Objective | None = None,
) -> Fit | ProblemFit | MomentFit | PseudoTerminalFit | PseudoTerminalFits:
    """Open a fit that its `save` wrote. A file cannot hold a Python function, so pass those again.

    Parameters
    ----------
    path
        The file.
    steady_state
        A model's steady-state function, if it had one.
    problem
        The problem of any other fit. Without it the fit has its results, and a moment fit has its
        audit too, but nothing can be evaluated anew.

    Returns
    -------
    The kind of fit that was saved.

    Examples
    --------
    >>> fit.save("fit.json")
    >>> ds.load_fit("fit.json").method
    'mode'
    """
    source, stored = str(path), parsed_fit(read_bytes(user_path(path)), str(path))
    if stored.get("format") == MOMENT_FIT.name:
        from dsgesens.estimation.moments.problem import opened_moment_fit

        return opened_moment_fit(stored, source, problem)
    if stored.get("format") == PROBLEM_FIT.name:
        from dsgesens.lifecycle.pseudo_terminal.stored import opened_pseudo_terminal

        PROBLEM_FIT.check_version(source, stored.get("version"))
        is_terminal = str(stored.get("kind")).startswith("pseudo_terminal")
        fit: Any = (opened_pseudo_terminal if is_terminal else opened_problem_fit)(
            stored, source, problem
        )
        return fit  # type: ignore[no-any-return,unused-ignore]
    if problem is not None:
        raise DataError(f"{path} is not a fit of moments, so leave out the problem.")
    return checked_fit(opened_fit(stored, source, steady_state), source)


@public(DataOptions)
def sample(
    model: Model | Fit | Estimable | ProblemFit | SmoothObjective,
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
    """Sample the posterior with PyMC. An interrupt of NUTS returns the draws made so far.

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
        "nuts" starts from the mode. "smc" starts from the prior, and suits several modes.
    freed
        Calibrated parameters to estimate too: names, which get a default prior, or a mapping to
        priors such as "beta_pdf, 0.025, 0.005".
    target_accept
        NUTS's rate of acceptance. A higher one gives fewer divergences.
    cores
        The number of processes; by default one for each chain.
    progress
        Whether a long run shows its progress on standard error.
    **options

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
    if isinstance(model, Estimable | ProblemFit):
        model = _likelihood_of(model)
    priors = freed_priors(model, freed or {})
    with warnings.catch_warnings():  # the draws need no mode, so its troubles are not theirs
        warnings.filterwarnings("ignore", UNBOUNDED.format(".*"))
        mode = _posterior_mode(model, data, progress, dict(options))
    if method == "smc" and isinstance(mode, Fit):
        lines = calibration_of(mode.model).definition.estimated
        if any(line.truncation < TRUNCATION for line in lines):
            warn(_SMC_TAILS)
            mode = replace(mode, warnings=[*mode.warnings, _SMC_TAILS])
    return draw(mode, priors, method, settings, progress)


def _likelihood_of(subject: Estimable | ProblemFit) -> SmoothObjective:
    objective = objective_behind(subject, Running())
    if not isinstance(objective, SmoothObjective):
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
