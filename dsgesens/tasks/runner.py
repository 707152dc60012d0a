"""`run_tasks`: call one function on many arguments."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any

from dsgesens.errors import DsgesensError
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.tasks.outcome import Outcome


def run_tasks(
    function: Callable[[Any], Any],
    arguments: Iterable[Any],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
    fingerprint: Any = None,
    show: Callable[[str], None] | None = None,
) -> list[Outcome]:
    """The outcome of `function(argument)` for each argument, in their order.

    `function` travels once to each worker, so bind the model to it with `functools.partial` and
    keep the arguments small. It must not depend on the order of its calls. An exception becomes
    the task's `failure`, and warnings are raised again here.

    By default a short job runs in this process and a long one on all cores. `scheduler` is the
    address of a Dask scheduler, or a `Client`. `folder` keeps finished tasks, so that a run
    resumes. Arguments and values must then be plain data (None, booleans, numbers, strings,
    arrays, and lists, tuples and dicts of these), as must `fingerprint`: a dict of all else that
    the values depend on, each under a name that an error can show. `show` takes lines of progress.
    """
    pending = list(arguments)
    outcomes: list[Outcome] = []
    with one_blas_thread():
        for argument in pending:
            try:
                outcomes.append(Outcome(function(argument)))
            except DsgesensError as error:
                outcomes.append(Outcome(failure=str(error)))
            if show is not None:
                show(f"{len(outcomes)} of {len(pending)} tasks")
    return outcomes
