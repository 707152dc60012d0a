"""The entries to every estimator: `estimate` and `load_fit`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack, overload

from dsgesens.arguments import check_count, check_flag, check_seed, public, refuse_options
from dsgesens.dsge.checking import checked_fit
from dsgesens.dsge.estimation import estimate_model
from dsgesens.dsge.fit import Fit, opened_fit
from dsgesens.dsge.migrations import with_later_keys
from dsgesens.dsge.model import Model, planned_likelihood
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.sample import DataOptions
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensError
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.objective import Objective, SearchSettings
from dsgesens.estimation.problem import Problem, estimate_problem, objective_behind
from dsgesens.estimation.stored import opened_problem_fit
from dsgesens.parallel import Running, check_workers
from dsgesens.readers.files import read_bytes
from dsgesens.storage import MOMENT_FIT, PROBLEM_FIT, naming_damage, parsed_fit, user_path

# At run time these are imported where they are used, so that a DSGE model does not wait for them.
if TYPE_CHECKING:
    from dsgesens.estimation.likelihoods.problem import LikelihoodFit
    from dsgesens.estimation.moments.problem import MomentFit
    from dsgesens.lifecycle.age_profiles.fit import AgeProfileFit
    from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalFit, PseudoTerminalFits


@overload
def estimate(
    model: Model, data: DataSource | None = ..., method: str | None = ..., **options: Any
) -> Fit: ...
@overload
def estimate(model: Problem | Objective, *, method: str | None = ..., **options: Any) -> Any: ...
@public(DataOptions)  # type: ignore[misc]
def estimate(
    model: Model | Problem | Objective,
    data: DataSource | None = None,
    method: str | None = None,
    *,
    starts: int | None = None,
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
) -> Fit | LikelihoodFit | MomentFit | AgeProfileFit | PseudoTerminalFit | PseudoTerminalFits:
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
        The number of local searches. The first is from the model's own start, and the others are
        drawn with `seed`. By default a problem gets one, and a model a global search, which goes
        on until its starts agree or its budget is spent.
    at
        Estimates to take as given: a mapping, or for a model Dynare's mode file or its
        *_results.mat. A model's fit says if there is a higher optimum, unless `starts` is 1.
    max_iterations
        For each search. By default 5,000 for a model, 1,000 for a likelihood or moments, and
        otherwise 300.
    workers, scheduler
        The number of processes, by default all cores if that saves time; or a Dask scheduler.
        They share a model's `starts` if that is a number, and a problem's evaluations.
    progress
        Whether a long run shows its progress on standard error.
    standard
        For age profiles: whether the standard method is estimated too, as it is by default.
    intervals
        Whether a fit takes profile intervals where its standard errors are in doubt. By default
        a model's fit does if an estimate is on a bound, and a pseudo-terminal fit after a search.
    folder
        Where to keep each evaluation of a problem's function, so that a stopped search resumes.

    Returns
    -------
    The fit, with its `estimates`, `standard_errors` and `warnings`. A pseudo-terminal problem
    without a `method` gives both of its fits.

    Examples
    --------
    >>> ds.estimate(model, method="ml", starts=2, sample="1985Q1:2007Q4").converged
    True
    """
    if starts is None and not isinstance(model, Model):
        starts = 1
    search = SearchSettings(
        method,
        None if starts is None else check_count("starts", starts, 1),
        check_seed(seed),
        None if max_iterations is None else check_count("max_iterations", max_iterations, 1),
    )
    check_workers(workers, scheduler)
    running = Running(workers, scheduler, progress)
    given: dict[str, Any] = {"standard": standard, "intervals": intervals, "folder": folder}
    own = {name: value for name, value in given.items() if value is not None}
    if isinstance(model, Model):
        wanted = check_flag("intervals", own.pop("intervals", True))
        refuse_options("a DSGE model", own)
        return estimate_model(model, data, search, running, at, dict(options), wanted)
    if not isinstance(model, Problem | Objective):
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
    if given and isinstance(subject, Fit):
        raise DsgesensError(f"A fit is audited on its own sample, so leave out {given[0]}.")
    left = [name for name in given if name != "periods" or not isinstance(subject, Problem)]
    refuse_options("a problem, which has its own data", left)
    return objective_behind(subject, running, periods)


@public()
def load_fit(
    path: str | os.PathLike[str],
    *,
    steady_state: SteadyStateFunction | None = None,
    problem: Problem | Objective | None = None,
) -> Fit | Estimates | MomentFit | PseudoTerminalFit | PseudoTerminalFits:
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
    kind = {each.name: each for each in (MOMENT_FIT, PROBLEM_FIT)}.get(str(stored.get("format")))
    if kind is None:
        if problem is not None:
            raise DataError(f"{path} is not a fit of moments, so leave out the problem.")
        return checked_fit(opened_fit(stored, source, steady_state), source)

    from dsgesens.estimation.likelihoods.problem import opened_likelihood_fit
    from dsgesens.estimation.moments.problem import opened_moment_fit
    from dsgesens.lifecycle.pseudo_terminal.stored import opened_pseudo_terminal

    kind.check_version(source, stored.get("version"))
    with naming_damage(source):
        stored = with_later_keys(stored)
    if kind is MOMENT_FIT:
        return opened_moment_fit(stored, source, problem)
    if str(stored.get("kind")).startswith("pseudo_terminal"):
        return opened_pseudo_terminal(stored, source, problem)
    opened = opened_likelihood_fit if "other_step" in stored else opened_problem_fit
    return opened(stored, source, problem)
