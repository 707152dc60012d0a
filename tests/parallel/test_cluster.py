"""A real Dask cluster: a scheduler in this process and two worker processes, all on loopback."""

import operator
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

import dsgesens as ds
from dsgesens.parallel import cluster as cluster_module
from dsgesens.parallel import run_tasks
from dsgesens.parallel.folder import RunFolder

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
def processes():
    started = []
    yield started
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def client(processes):
    with bare_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        processes += [start_worker(cluster.scheduler_address) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        yield client


def test_starts_on_a_cluster_give_the_serial_fit(client):
    model = ds.load_model("quickstart")
    there = ds.estimate(model, starts=3, scheduler=client.scheduler.address)
    assert there.to_dict() == ds.estimate(model, starts=3, workers=1).to_dict()


def test_another_release_on_the_workers_is_refused(client, monkeypatch):
    from dsgesens.parallel import backlog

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


def test_a_monte_carlo_loses_a_worker_is_interrupted_and_resumes(
    client, processes, tmp_path, monkeypatch
):
    model, keep, kept = ds.load_model("small_nk"), RunFolder.keep, []

    def run(**where):
        return ds.montecarlo(model, ["nu"], periods=20, replications=40, **where).to_dict()

    def eventful(folder, finished):
        outcomes, before = keep(folder, finished), len(kept)
        kept.extend(index for index, _ in finished)
        if not before:
            processes[0].kill()
        if before < 25 <= len(kept):
            raise KeyboardInterrupt
        return outcomes

    monkeypatch.setattr(RunFolder, "keep", eventful)
    with pytest.raises(KeyboardInterrupt):
        run(scheduler=client, folder=tmp_path)
    assert len(client.nthreads()) == 1 and 25 <= len(kept) < 40
    assert run(scheduler=client, folder=tmp_path) == run(workers=1)
    assert sorted(kept) == list(range(40))


def test_a_task_that_dask_gives_up_on_runs_again_alone(client, monkeypatch):
    """Dask blames every task that a dying worker held, and gives up on it after a few deaths."""
    submit, batches = client.submit, []

    def given_up():
        raise distributed.KilledWorker("batch", SimpleNamespace(address="a worker"), 3)

    def unlucky(function, *arguments, **options):
        batches.extend([function] * (function is operator.call))
        if function is operator.call and len(batches) == 3:
            return submit(given_up)
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", unlucky)
    with pytest.warns(ds.DsgesensWarning, match="A worker died"):
        outcomes = run_tasks(operator.neg, range(9), scheduler=client)
    assert [outcome.result() for outcome in outcomes] == [-k for k in range(9)]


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
