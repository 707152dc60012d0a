"""Workers on this machine, through joblib."""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from dsgesens.parallel.backlog import Backlog
from dsgesens.parallel.worker import Payload, run_batch_from, versions
from dsgesens.storage import write_atomically

_IDLE_SECONDS = 300  # after which joblib ends its workers


def cores() -> int:
    """Those that this process may use, by its affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


class LocalWorkers:
    _last_used: ClassVar[float] = -float("inf")

    def __init__(self, count: int, token: str, file: Path) -> None:
        self._count = count
        self._shared = (str(Path.cwd()), list(sys.path), versions(), token, str(file))

    @classmethod
    def are_running(cls) -> bool:
        return time.monotonic() - cls._last_used < _IDLE_SECONDS

    def work_through(self, backlog: Backlog) -> None:
        from joblib import Parallel, delayed

        def calls() -> Iterator[Any]:
            while backlog.waiting:
                yield delayed(run_batch_from)(*self._shared, backlog.take(self._count))

        # Without max_nbytes, a large argument would arrive as a read-only map of a file.
        options = {"batch_size": 1, "max_nbytes": None, "return_as": "generator_unordered"}
        with suppress(BrokenExecutor):
            replies = Parallel(self._count, backend="loky", **options)(calls())
            try:
                for reply in replies:
                    backlog.receive(reply)
            finally:
                with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled
                    replies.close()
            LocalWorkers._last_used = time.monotonic()


@contextmanager
def local_workers(count: int, payload: Payload) -> Iterator[LocalWorkers]:
    """Each worker reads the payload once, from a folder that only this user can open."""
    with tempfile.TemporaryDirectory(prefix="dsgesens-") as folder:
        file = Path(folder) / "payload"
        write_atomically(file, payload.content)
        yield LocalWorkers(count, payload.token, file)
