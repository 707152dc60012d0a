"""Workers of a Dask cluster."""

from __future__ import annotations

import operator
import pkgutil
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from dsgesens.errors import DsgesensError, warn
from dsgesens.parallel.backlog import Backlog
from dsgesens.parallel.worker import Payload, versions

_ENTRY = "dsgesens.parallel.worker:run_batch"
_CONNECT_SECONDS = 10  # unless Dask's own setting was changed
_DASK_DEFAULT = "30s"
_PATIENCE_SECONDS = 10
_IN_FLIGHT = 3  # batches for each worker


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client. One that the user gave stays open."""
    try:
        import dask
        import distributed
    except ImportError as error:
        raise DsgesensError(
            f'A scheduler needs Dask ({error}). Install it with: pip install "dsgesens[dask]"'
        ) from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            state = "asynchronous" if scheduler.status == "running" else scheduler.status
            raise DsgesensError(f"The Dask client must be open and synchronous; it is {state}.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise DsgesensError(
            "scheduler must be an address, such as 'tcp://127.0.0.1:8786', or a "
            f"dask.distributed.Client, not {scheduler!r}."
        )
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    timeout = _CONNECT_SECONDS if timeout == _DASK_DEFAULT else timeout
    try:
        client = distributed.Client(scheduler, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DsgesensError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). `dask scheduler` starts one, "
            "and prints its address."
        ) from None
    with client:
        yield client


def _drain(queue: SimpleQueue[Any]) -> list[Any]:
    """Waits a second at most for the first."""
    items: list[Any] = []
    with suppress(Empty):
        while True:
            items.append(queue.get(block=not items, timeout=1))
    return items


class ClusterWorkers:
    def __init__(self, client: Any, payload: Payload) -> None:
        self._client, self._payload = client, payload
        self._threads: list[int] = []
        self._counted = -float("inf")
        self._warn_once = cache(warn)

    def work_through(self, backlog: Backlog) -> None:
        try:
            self._work_through(backlog)
        except ImportError as error:
            raise DsgesensError(
                f"A Dask worker cannot import dsgesens {versions()['dsgesens']}: {error}. Install "
                "the same version on every machine."
            ) from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise DsgesensError(
                f"The connection to the Dask scheduler was lost ({type(error).__name__}). With a "
                "folder, the same call resumes from the finished tasks."
            ) from error

    def _work_through(self, backlog: Backlog) -> None:
        from distributed import KilledWorker

        # Both are tasks, which Dask copies once to each worker and makes again if a worker dies.
        # The scheduler sees only built-in types, so it needs no dsgesens.
        submit, token = self._client.submit, self._payload.token
        entry = submit(pkgutil.resolve_name, _ENTRY, pure=False)
        content = submit(bytes, self._payload.content, pure=False)
        running: set[Any] = set()
        ended: SimpleQueue[Any] = SimpleQueue()
        heard = time.monotonic()
        try:
            while backlog.waiting or running:
                count = max(self._count_workers(heard), 1)
                while backlog.waiting and len(running) < _IN_FLIGHT * count:
                    arguments = versions(), token, content, backlog.take(count)
                    future = submit(operator.call, entry, *arguments, pure=False)
                    running.add(future)
                    future.add_done_callback(ended.put)
                done = _drain(ended)
                running.difference_update(done)
                answered = [future for future in done if future.status == "finished"]
                # One request for all: a round trip for each would not keep up with many workers.
                for reply in self._client.gather(answered, errors="skip"):
                    backlog.receive(reply)
                    heard = time.monotonic()
                for future in set(done).difference(answered):
                    with suppress(KilledWorker):
                        backlog.receive(future.result())
        finally:
            for future in (*running, entry, content):
                future.release()

    def _count_workers(self, heard: float) -> int:
        """Asked again every second, as workers may come and go."""
        now = time.monotonic()
        if now - self._counted >= 1:
            if self._client.status != "running":
                raise ConnectionError(self._client.status)
            self._threads, self._counted = list(self._client.nthreads().values()), now
            if max(self._threads, default=1) > 1:
                self._warn_once(
                    "A Dask worker has several threads, and runs these tasks one at a time. To use "
                    "all its cores, start it with --nworkers N --nthreads 1."
                )
            if not self._threads and now - heard > _PATIENCE_SECONDS:
                self._warn_once(
                    "The Dask scheduler has no workers, so the run waits for one. "
                    "`dask worker ADDRESS` starts it."
                )
        return len(self._threads)
