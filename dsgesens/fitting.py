"""The entries to every estimator, and to every kind of saved fit."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

from dsgesens.dsge.estimation import estimate_model
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.opening import opened_fit
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensError
from dsgesens.estimation.moments.opening import restore
from dsgesens.readers.files import read_bytes
from dsgesens.storage import MOMENT_FIT, parsed_fit, user_path

if TYPE_CHECKING:
    from dsgesens.estimation.moments.problem import MomentProblem
    from dsgesens.lifecycle.age_profiles.problem import AgeProfileProblem
    from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalProblem

    Problem = MomentProblem | AgeProfileProblem | PseudoTerminalProblem


@overload
def estimate(
    model: Model, data: DataSource | None = None, method: str | None = None, **options: Any
) -> Fit: ...
@overload
def estimate(model: Problem, *, method: str | None = None, **options: Any) -> Any: ...
def estimate(
    model: Model | Problem,
    data: DataSource | None = None,
    method: str | None = None,
    **options: Any,
) -> Any:
    """Estimate a DSGE model on data, or a problem that has its data, such as a `MomentProblem`.

    A model's `method` is "ml" or "mode"; by default "mode" if the file has priors. The first of
    `starts` is the file's, and the others are drawn with `seed`. `at` takes the estimates as given,
    from Dynare's mode file or a mapping, and does not search. `max_iterations` is for each start.
    The starts are shared among `workers` processes, by default all cores if that saves time, or
    sent to a Dask `scheduler`. `progress` shows on standard error once a run gets long. Other
    options are `load_data`'s.
    """
    if isinstance(model, Model):
        return estimate_model(model, data, method, **options)
    estimator = _estimator(model)
    if data is not None:
        raise DsgesensError("A problem has its own data, so leave out the second argument.")
    return estimator(model, method, **options)


def _estimator(problem: object) -> Callable[..., Any]:
    # Imported here, so that a DSGE model does not wait for them.
    from dsgesens.estimation.moments.estimation import estimate_problem
    from dsgesens.estimation.moments.problem import MomentProblem
    from dsgesens.lifecycle.age_profiles.estimation import estimate_profiles
    from dsgesens.lifecycle.age_profiles.problem import AgeProfileProblem
    from dsgesens.lifecycle.pseudo_terminal import estimation as terminal
    from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalProblem

    if isinstance(problem, MomentProblem):
        return estimate_problem
    if isinstance(problem, AgeProfileProblem):
        return estimate_profiles
    if isinstance(problem, PseudoTerminalProblem):
        return terminal.estimate_problem
    raise DsgesensError(f"estimate takes a Model or a problem, not {type(problem).__name__}.")


def load_fit(
    path: str | os.PathLike[str],
    *,
    steady_state: SteadyStateFunction | None = None,
    problem: Any = None,
) -> Any:
    """Open a saved `Fit` or `MomentFit`.

    A file cannot hold a Python function. Pass a model's `steady_state` function again, and a
    moment fit's `problem` for whatever needs new evaluations of the moments.
    """
    stored = parsed_fit(read_bytes(user_path(path)), str(path))
    if stored.get("format") == MOMENT_FIT.name:
        return restore(stored, str(path), problem)
    if problem is not None:
        raise DataError(f"{path} is not a fit of moments, so leave out the problem.")
    return opened_fit(stored, str(path), steady_state)
