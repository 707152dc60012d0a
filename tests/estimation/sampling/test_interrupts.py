"""Ctrl-C and SIGTERM keep the draws, and leave no process and no handler behind."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli import posteriors
from dsgesens.cli.commands import app
from dsgesens.estimation.sampling import chains
from dsgesens.estimation.sampling.draws import Draws

pytestmark = [
    pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]
ENDLESS = {"draws": 200_000, "tune": 0}


@pytest.fixture
def on_step(monkeypatch):
    """Calls a function in this process, once the chains have made so many steps in all."""
    real = chains.run_chains

    def arrange(number, action):
        counter = count(1)

        def run_chains(chain, many, cores, receive):
            def counted(*step):
                if next(counter) == number:
                    action()
                receive(*step)

            real(chain, many, cores, counted)

        monkeypatch.setattr(chains, "run_chains", run_chains)

    return arrange


def terminate():
    signal.raise_signal(signal.SIGTERM)


@pytest.fixture(autouse=True)
def own_handler():
    def handler(*_):
        pytest.fail("The signal reached the handler from before.")

    previous = signal.signal(signal.SIGTERM, handler)
    yield
    assert signal.signal(signal.SIGTERM, previous) is handler


@pytest.mark.parametrize("cores", [1, 2])
def test_sigterm_returns_the_first_draws_of_the_whole_run(linear, on_step, cores):
    before = set(multiprocessing.active_children())
    on_step(101, terminate)
    found = Draws(ds.sample(linear.model, linear.data, cores=cores, **ENDLESS))
    assert set(multiprocessing.active_children()) <= before
    assert found.settings["interrupted"] and 50 <= found.values[..., 0].size <= 100
    if cores == 1:
        whole = Draws(ds.sample(linear.model, linear.data, cores=1, draws=60, tune=0))
        assert found.values.shape[:2] == (2, 50)
        assert found.values == pytest.approx(whole.values[:, :50])


def test_a_chain_that_is_killed_loses_no_draw(linear, on_step):
    """As when a signal to the group reaches a chain first."""
    before = set(multiprocessing.active_children())
    on_step(100, lambda: (set(multiprocessing.active_children()) - before).pop().terminate())
    found = Draws(ds.sample(linear.model, linear.data, cores=2, **ENDLESS))
    assert found.settings["interrupted"] and found.values[..., 0].size >= 50
    assert set(multiprocessing.active_children()) <= before


def test_with_no_draws_to_keep_the_program_ends(linear, on_step):
    on_step(3, terminate)
    with pytest.raises(KeyboardInterrupt, match="before it had made any draws"):
        ds.sample(linear.model, linear.data, cores=1)


def test_compare_keeps_the_first_run_if_the_second_has_no_draws(linear, on_step):
    on_step(2 * (10 + 20) + 10, terminate)
    with pytest.raises(KeyboardInterrupt) as caught:
        ds.compare(linear.model, linear.data, linear.priors, draws=20, tune=10, cores=1)
    assert caught.value.posterior.posterior["a"].shape == (2, 20)


def test_a_second_signal_does_not_break_into_the_saving(linear, on_step, tmp_path, monkeypatch):
    on_step(21, terminate)
    monkeypatch.setattr(
        posteriors, "save_posterior", lambda *a: (terminate(), ds.save_posterior(*a))
    )
    linear.data.to_csv(tmp_path / "data.csv", index=False)
    flags = f"{tmp_path}/data.csv --tune 0 --cores 1 -o {tmp_path}/draws.nc".split()
    assert CliRunner().invoke(app, ["sample", str(linear.path), *flags]).exit_code == 0
    assert ds.load_posterior(tmp_path / "draws.nc").posterior["a"].shape == (2, 10)


def test_another_thread_samples_without_handlers(linear):
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(ds.sample, linear.model, linear.data, draws=5, tune=0, cores=1)
    assert run.result().posterior["a"].shape == (2, 5)


@pytest.mark.parametrize(
    ("send", "number", "cores"),
    [("killpg", "SIGINT", 2), ("killpg", "SIGTERM", 2), ("kill", "SIGTERM", 1)],
)
def test_the_command_writes_the_draws(linear, tmp_path, send, number, cores):
    linear.data.to_csv(tmp_path / "data.csv", index=False)
    arguments = f"data.csv --tune 0 --draws 200000 --cores {cores} -o draws.nc".split()
    with subprocess.Popen(
        [sys.executable, "-m", "dsgesens", "sample", linear.path, *arguments],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if line.rstrip().endswith("draws"))
        time.sleep(0.5)
        getattr(os, send)(process.pid, getattr(signal, number))
        output, errors = process.communicate(timeout=120)  # a stray process would hold the pipes
    assert "Traceback" not in errors and "interrupted" in output
    assert 4 <= ds.load_posterior(tmp_path / "draws.nc").posterior["a"].shape[1] < 200000
