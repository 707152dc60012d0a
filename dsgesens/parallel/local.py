"""Workers on this machine, through joblib."""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dsgesens.parallel.backlog import Backlog, run_on
from dsgesens.parallel.outcome import Deliver, Function, Task
from dsgesens.parallel.worker import pack, run_batch_from, versions
from dsgesens.storage import write_atomically

_IDLE_SECONDS = 300  # after which joblib ends its workers
_last_used = -float("inf")


def cores() -> int:
    """Those that this process may use, by its affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def workers_are_running() -> bool:
    return time.monotonic() - _last_used < _IDLE_SECONDS


def run_locally(function: Function, count: int, tasks: list[Task], deliver: Deliver) -> None:
    """Each worker reads the function once, from a folder that only this user can open."""
    payload = pack(function)
    with tempfile.TemporaryDirectory(prefix="dsgesens-") as folder:
        write_atomically(file := Path(folder) / "payload", payload.content)
        shared = str(Path.cwd()), list(sys.path), versions(), payload.token, str(file)
        run_on(partial(_work_through, count, shared), tasks, deliver)


def _work_through(count: int, shared: tuple[Any, ...], backlog: Backlog) -> None:
    from joblib import Parallel, delayed

    global _last_used

    def calls() -> Iterator[Any]:
        while backlog.waiting:
            yield delayed(run_batch_from)(*shared, backlog.take(count))

    # Without max_nbytes, a large argument would arrive as a read-only map of a file.
    options = {"batch_size": 1, "max_nbytes": None, "return_as": "generator_unordered"}
    with suppress(BrokenExecutor):
        replies = Parallel(count, backend="loky", **options)(calls())
        try:
            for reply in replies:
                backlog.receive(reply)
        finally:
            with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled
                replies.close()
        _last_used = time.monotonic()
