import os
import sys
import threading
import time
import warnings
from functools import cache, partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dsgesens as ds
from dsgesens.errors import SolutionError
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.parallel import local, run_tasks, runner


def values(outcomes):
    return [outcome.result() for outcome in outcomes]


def eventful(k):
    if k == 3:
        raise SolutionError("no solution at 3")
    if k % 2 == 0:
        warnings.warn("even", ds.DsgesensWarning, stacklevel=1)
    return float(np.random.default_rng(k).normal()) / (k - 5)


@pytest.mark.parametrize("workers", [None, 1, 2])
def test_values_failures_and_warnings_come_back_in_order(workers):
    lines = []
    with pytest.warns(ds.DsgesensWarning) as raised:
        outcomes = run_tasks(eventful, range(200), workers=workers, show=lines.append)
    assert [str(each.message) for each in raised] == ["even"]
    assert [o.value for o in outcomes[6:]] == [
        np.random.default_rng(k).normal() / (k - 5) for k in range(6, 200)
    ]
    assert [k for k, o in enumerate(outcomes) if o.warnings] == list(range(0, 200, 2))
    assert lines[-1].startswith("200 of 200 done, 2 failed")
    with pytest.raises(SolutionError, match="no solution at 3"):
        outcomes[3].result()
    with pytest.raises(ds.DsgesensError, match="ZeroDivisionError") as caught:
        outcomes[5].result()
    assert "in eventful" in caught.value.__notes__[0]


def test_a_cached_function_travels():
    @cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    assert values(run_tasks(lambda n: factorial(n), [3, 4], workers=2)) == [6, 24]


def test_a_short_job_stays_here_unless_workers_are_asked_for():
    def where(_):
        return os.getpid()

    assert set(values(run_tasks(where, range(50)))) == {os.getpid()}
    assert os.getpid() not in values(run_tasks(where, range(4), workers=2))
    assert run_tasks(where, [], workers=2) == []


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(runner, "BATCH_SECONDS", 0.0)
    monkeypatch.setattr(runner, "_workers_pay", lambda *_: True)
    monkeypatch.setattr(runner, "cores", lambda: 2)


def test_a_long_job_moves_to_workers(impatient):
    first, *rest = values(run_tasks(lambda _: os.getpid(), range(6)))
    assert first == os.getpid() and os.getpid() not in rest


def test_workers_pay_only_if_they_save_their_start(monkeypatch):
    monkeypatch.setattr(runner, "cores", lambda: 2)
    monkeypatch.setattr(local, "_last_used", -np.inf)
    assert runner._workers_pay(0.01, 1000) and runner._workers_pay(60, 2)
    assert not runner._workers_pay(0.01, 500) and not runner._workers_pay(60, 1)
    monkeypatch.setattr(local, "_last_used", time.monotonic())
    assert runner._workers_pay(0.01, 500)


def test_a_function_that_cannot_travel_runs_here_unless_workers_were_asked_for(impatient):
    locked = partial(lambda lock, k: k, threading.Lock())
    with pytest.warns(ds.DsgesensWarning, match="ran on one core.*lock"):
        assert values(run_tasks(locked, range(5))) == list(range(5))
    with pytest.raises(ds.DsgesensError, match=r"cannot be sent to workers.*workers=1"):
        run_tasks(locked, range(5), workers=2)


def test_the_function_is_packed_once_and_unpacked_once_on_each_worker():
    class Counted:
        packed = 0

        def __getstate__(self):
            Counted.packed += 1
            return {"state": True}

        def __setstate__(self, _):
            self.unpacking = os.urandom(8)

        def __call__(self, _):
            return os.getpid(), self.unpacking

    seen = set(values(run_tasks(Counted(), range(100), workers=2)))
    assert Counted.packed == 1 and len(seen) == len({pid for pid, _ in seen})


def test_running_workers_see_the_callers_globals_and_folder_as_they_are_now(monkeypatch, tmp_path):
    (tmp_path / "users_module.py").write_text("SCALE = 1\ndef scaled(k): return SCALE * k\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    import users_module

    for users_module.SCALE in (1, 10):
        found = values(run_tasks(users_module.scaled, [1, 2], workers=2))
        assert found == [users_module.SCALE, 2 * users_module.SCALE]
    del sys.modules["users_module"]
    assert values(run_tasks(os.path.exists, ["users_module.py", "x"], workers=2)) == [True, False]


@pytest.mark.parametrize("workers", [1, 2])
def test_tasks_have_one_blas_thread_and_the_callers_float_errors(workers):
    def setting(_):
        threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        return threads, np.geterr()["divide"]

    with threadpool_limits(2), np.errstate(divide="raise"):
        assert values(run_tasks(setting, range(2), workers=workers)) == 2 * [({1}, "raise")]


def test_a_tasks_own_tasks_stay_in_its_process():
    def outer(_):
        return values(run_tasks(lambda _: os.getpid(), "ab", workers=2)) == 2 * [os.getpid()]

    assert all(values(run_tasks(outer, range(2), workers=2)))


def test_only_the_task_that_kills_its_worker_fails():
    with pytest.warns(ds.DsgesensWarning, match="A worker died"):
        outcomes = run_tasks(lambda k: os._exit(1) if k == 11 else k, range(12), workers=2)
    assert values(outcomes[:11]) == list(range(11))
    assert "worker died" in outcomes[11].failure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be a whole number from 1"),
        ({"workers": 2.0}, "workers must be a whole number"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"folder": 3}, "folder must be a path"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        run_tasks(abs, [1, 2], **options)


def test_a_start_that_fails_is_reported_and_the_others_stand(monkeypatch, quickstart_fit):
    maximise, calls = SmoothObjective.maximise, []

    def second_fails(*arguments):
        calls.append(None)
        if len(calls) >= 2:
            raise SolutionError("It broke.")
        return maximise(*arguments)

    monkeypatch.setattr(SmoothObjective, "maximise", second_fails)
    with pytest.warns(ds.DsgesensWarning, match=r"Start 2 of 2 failed\. It broke"):
        fit = ds.estimate(ds.load_model("quickstart"), starts=2, workers=1)
    assert fit.estimates.equals(quickstart_fit.estimates) and "Start 2" in fit.warnings[0]
    with pytest.raises(SolutionError, match="It broke"):
        ds.estimate(ds.load_model("quickstart"))
