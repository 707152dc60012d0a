"""`run_tasks`: call one function on many arguments."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from dsgesens.arguments import check_count
from dsgesens.errors import DsgesensError, warn
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel.backlog import BATCH_SECONDS, run_on
from dsgesens.parallel.cluster import ClusterWorkers, connected
from dsgesens.parallel.folder import RunFolder
from dsgesens.parallel.local import cores, run_locally, workers_are_running
from dsgesens.parallel.outcome import Finished, Function, Outcome, Task, attempt, inside_task
from dsgesens.parallel.worker import CannotTravel, pack

_MOST_WORKERS = 1024
_MOST_WARNINGS = 30
# What workers must promise to save before they are used unasked: new ones, and running ones.
_WORTH_STARTING, _WORTH_USING = 4.0, 0.5


class Running(NamedTuple):
    """Where a user wants the work done."""

    workers: int | None = None
    scheduler: Any = None
    progress: bool = True


def run_tasks(
    function: Function,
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
    the task's `failure`, and warnings are raised again here. A task's own tasks run in its process.

    By default a short job runs in this process and a long one on all cores. `scheduler` is the
    address of a Dask scheduler, or a `Client`. `folder` keeps finished tasks, so that a run
    resumes. Arguments and values must then be plain data (None, booleans, numbers, strings,
    arrays, and lists, tuples and dicts of these), as must `fingerprint`: a dict of all else that
    the values depend on, each under a name that an error can show. `show` takes lines of progress.
    """
    check_workers(workers, scheduler)
    listed = list(arguments)
    run = _Run(listed, None if folder is None else RunFolder(folder, fingerprint, listed), show)
    if inside_task() or workers == 1 or (len(listed) == 1 and scheduler is None):
        _run_here(function, run, until_long=False)
    elif workers is None and scheduler is None:
        _run_where_quickest(function, run)
    elif run.pending() and workers is not None:
        run_locally(function, min(workers, len(listed)), run.pending(), run.deliver)
    elif run.pending():
        with connected(scheduler) as client:
            run_on(ClusterWorkers(client, pack(function)).work_through, run.pending(), run.deliver)
    outcomes = [run.outcomes[index] for index in range(len(listed))]
    raised = list(dict.fromkeys(each for outcome in outcomes for each in outcome.warnings))
    for category, text in raised[:_MOST_WARNINGS]:
        warn(text, category=category)
    if raised[_MOST_WARNINGS:]:
        warn(f"The tasks gave {len(raised) - _MOST_WARNINGS:,} further warnings, not shown.")
    return outcomes


def check_workers(workers: int | None, scheduler: Any) -> None:
    """For callers with slow work to do before their tasks."""
    if workers is not None:
        check_count("workers", workers, 1, _MOST_WORKERS)
        if scheduler is not None:
            raise DsgesensError("Give workers or scheduler, not both: a cluster has its own.")


class _Run:
    def __init__(
        self, arguments: list[Any], folder: RunFolder | None, show: Callable[[str], None] | None
    ) -> None:
        self.arguments, self._folder, self._show = arguments, folder, show
        self.outcomes = {} if folder is None else folder.finished()
        self._failed, self._history = 0, [(time.monotonic(), len(self.outcomes))]

    def pending(self) -> list[Task]:
        return [task for task in enumerate(self.arguments) if task[0] not in self.outcomes]

    def deliver(self, finished: Finished) -> None:
        self.outcomes.update(finished if self._folder is None else self._folder.keep(finished))
        self._failed += sum(outcome.failure is not None for _, outcome in finished)
        if self._show is not None:
            done, count = len(self.outcomes), len(self.arguments)
            # From the later half of the run, which leaves out the start of the workers.
            since, done_then = self._history[(len(self._history) - 1) // 2]
            self._history.append((now := time.monotonic(), done))
            left = (now - since) * (count - done) / (done - done_then)
            failed = f", {self._failed:,} failed" if self._failed else ""
            wait = f"{left:.0f} s" if left < 100 else f"{left / 60:,.0f} min"
            forecast = f"; about {wait} left" if len(self._history) > 3 else ""
            self._show(f"{done:,} of {count:,} done{failed}{forecast}")


def _run_here(function: Function, run: _Run, until_long: bool) -> None:
    """With `until_long`, stops once workers would be quicker."""
    waiting, start = deque(run.pending()), time.monotonic()
    count, delivered = len(waiting), start
    finished: Finished = []
    try:
        with one_blas_thread():
            while waiting:
                index, argument = waiting.popleft()
                finished.append((index, attempt(function, argument)))
                if (now := time.monotonic()) - delivered >= BATCH_SECONDS:
                    batch, finished, delivered = finished, [], now
                    run.deliver(batch)
                    each = (now - start) / (count - len(waiting))
                    if until_long and _workers_pay(each, len(waiting)):
                        return
    finally:  # an interrupt keeps what is done
        if finished:
            run.deliver(finished)


def _workers_pay(seconds_each: float, count: int) -> bool:
    needed = _WORTH_USING if workers_are_running() else _WORTH_STARTING
    if seconds_each * count <= needed:  # spares a short job the import of joblib
        return False
    rounds = -(-count // cores())
    return seconds_each * (count - rounds) > needed


def _run_where_quickest(function: Function, run: _Run) -> None:
    _run_here(function, run, until_long=True)
    if run.pending():
        try:
            run_locally(function, min(cores(), len(run.arguments)), run.pending(), run.deliver)
        except CannotTravel as error:
            warn(f"The tasks ran on one core. {error}")
            _run_here(function, run, until_long=False)
