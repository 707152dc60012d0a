"""The speed-up from one worker to several, and the overhead of each task. Use an idle machine.

Dask runs on loopback. The peers are joblib and Dask used directly, with one call for each task.
"""

import argparse
import operator
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import dsgesens as ds
from dsgesens.parallel import run_tasks


def timed(call: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds on the clock, seconds of this process's CPU, and the result."""
    start, cpu = time.perf_counter(), time.process_time()
    result = call()
    return time.perf_counter() - start, time.process_time() - cpu, result


@contextmanager
def loopback_cluster(workers: int) -> Iterator[Any]:
    """Its scheduler lives in this process, so that process's CPU time includes it."""
    from distributed import Client, LocalCluster

    closed = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": closed}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def speed_up(places: dict[str, dict[str, Any]], replications: int) -> pd.DataFrame:
    experiment = partial(ds.montecarlo, ds.load_model("small_nk"), periods=200, progress=False)
    experiment(replications=2, workers=1)
    rows, serial = {}, None
    for name, where in places.items():
        with tempfile.TemporaryDirectory() as folder:
            kept = {"folder": folder} if "folder" in name else {}
            seconds, cpu, result = timed(
                partial(experiment, replications=replications, **where, **kept)
            )
        serial = result if serial is None else serial
        if not result.estimates.equals(serial.estimates):
            raise SystemExit(f"The results of '{name}' differ from the serial ones.")
        rows[name] = {"seconds": seconds, "CPU seconds here": cpu}
    table = pd.DataFrame(rows).T
    table["speed-up"] = table["seconds"].iloc[0] / table["seconds"]
    # Amdahl's law, as if all that this process does held every worker up.
    serial_part = table["CPU seconds here"]
    table["at 100 workers (estimate)"] = 1 / (serial_part / table["seconds"].iloc[0] + 1 / 100)
    table.iloc[0, -1] = None
    return table


def overhead(workers: int, client: Any, count: int) -> pd.DataFrame:
    tasks, ours = range(count), partial(run_tasks, operator.neg)
    with tempfile.TemporaryDirectory() as folder:
        calls: dict[str, Callable[[], Any]] = {
            "this process": partial(ours, tasks, workers=1),
            "joblib": partial(ours, tasks, workers=workers),
            "joblib, with a folder": partial(ours, tasks, workers=workers, folder=folder),
            "peer: joblib.Parallel": lambda: Parallel(workers)(map(delayed(operator.neg), tasks)),
        }
        if client is not None:
            calls["Dask"] = partial(ours, tasks, scheduler=client)
            calls["peer: Client.map"] = lambda: client.gather(client.map(operator.neg, tasks))
        rows = {}
        for name, call in calls.items():
            if "joblib.Parallel" in name:  # its workers are not ours, so start them first
                call()
            rows[name] = 1e6 * timed(call)[0] / count
    return pd.Series(rows, name="microseconds a task").to_frame()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--tasks", type=int, default=5000)
    given = parser.parse_args()
    count = given.workers
    with loopback_cluster(count) if find_spec("distributed") else nullcontext() as client:
        places: dict[str, dict[str, Any]] = {"one worker": {"workers": 1}}
        for state in ("new", "running", "running, with a folder"):
            places[f"{count} joblib workers, {state}"] = {"workers": count}
        for state in ("new", "running") if client else ():
            places[f"{count} Dask workers, {state}"] = {"scheduler": client}
        print(f"{given.replications} replications of small_nk, each with 37 estimations")
        print(
            speed_up(places, given.replications).to_string(float_format="{:.3g}".format, na_rep="")
        )
        print(f"\n{given.tasks:,} tasks that do nothing")
        print(overhead(count, client, given.tasks).to_string(float_format="{:.0f}".format))


if __name__ == "__main__":
    main()
