"""A real Dask cluster: a scheduler in this process and two worker processes, all on loopback."""

import os
import socket
import subprocess
import sys
import time
from functools import partial

import pytest

import dsgesens as ds
from dsgesens.tasks import cluster as cluster_module
from dsgesens.tasks import run_tasks

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


def bare_cluster():
    return distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


def start_worker(address):
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--no-nanny", "--nthreads", "1"]
    command = [sys.executable, "-m", "dask", "worker", address, *flags]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def client():
    with bare_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        workers = [start_worker(cluster.scheduler_address) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_starts_on_a_cluster_give_the_serial_fit(client):
    model = ds.load_model("quickstart")
    there = ds.estimate(model, starts=3, scheduler=client.scheduler.address)
    assert there.to_dict() == ds.estimate(model, starts=3, workers=1).to_dict()


def test_another_release_on_the_workers_is_refused(client, monkeypatch):
    from dsgesens.tasks import backlog

    ours = backlog.versions() | {"dsgesens": "99"}
    for module in (backlog, cluster_module):
        monkeypatch.setattr(module, "versions", lambda: ours)
    with pytest.raises(ds.DsgesensError, match=rf"has dsgesens {ds.__version__}, .* has 99"):
        run_tasks(abs, range(4), scheduler=client)


def test_workers_without_dsgesens_or_a_users_library(client, monkeypatch):
    class NeedsLibrary:
        def __reduce__(self):
            return __import__, ("a_library_that_is_absent",)

    with pytest.raises(ds.DsgesensError, match=r"could not load.*a_library_that_is_absent"):
        run_tasks(NeedsLibrary(), range(4), scheduler=client)
    monkeypatch.setattr(cluster_module, "_ENTRY", "absent.tasks.worker:run_batch")
    with pytest.raises(ds.DsgesensError, match="cannot import dsgesens"):
        run_tasks(abs, range(4), scheduler=client)
    assert client.status == "running"


def die_once(marker, k):
    if k == 20 and not marker.exists():
        marker.touch()
        os._exit(1)
    time.sleep(0.002)
    return k * k


def test_a_worker_is_lost_mid_run(client, tmp_path):
    outcomes = run_tasks(partial(die_once, tmp_path / "died"), range(60), scheduler=client)
    assert (tmp_path / "died").exists() and len(client.nthreads()) == 1
    assert [outcome.result() for outcome in outcomes] == [k * k for k in range(60)]


def test_a_scheduler_without_workers_is_waited_for_until_it_goes(monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE_SECONDS", -1)
    with bare_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        said = []
        monkeypatch.setattr(
            cluster_module, "warn", lambda text: (said.append(text), cluster.close())
        )
        with pytest.raises(ds.DsgesensError, match="connection to the Dask scheduler was lost"):
            run_tasks(abs, range(4), scheduler=client)
    assert "has no workers" in said[0]
    with pytest.raises(ds.DsgesensError, match=r"must be open.*closed"):
        run_tasks(abs, range(4), scheduler=client)


def test_an_unreachable_scheduler():
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ds.DsgesensError, match=f"Cannot reach a Dask scheduler at {address}"):
            run_tasks(abs, [1], scheduler=address)


@pytest.mark.parametrize("scheduler", [8786, "", "tcp://127.0.0.1:port"])
def test_what_is_no_address(scheduler):
    with pytest.raises(ds.DsgesensError, match="address"):
        run_tasks(abs, [1], scheduler=scheduler)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ds.DsgesensError, match=r"dsgesens\[dask\]"):
        run_tasks(abs, [1], scheduler="tcp://127.0.0.1:1")
