"""Time dsgesens beside each installed peer, in one run on one thread. Run it on an idle machine.

One unit is statsmodels' Kalman filter on the solved Smets-Wouters system. Needs Linux or macOS.
"""

import argparse
import itertools
import json
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import dsgelab_likelihood, dynare_results_seconds, dynare_run, statsmodels_filter
from threadpoolctl import threadpool_info, threadpool_limits

import dsgesens as ds
from dsgesens.arrays import Vector

# A ring of New Keynesian economies, six variables each.
RING = """
@#for c in 1:countries
var y@{c} pi@{c} r@{c} a@{c} u@{c} dy@{c}; varexo ea@{c} eu@{c};
@#endfor
parameters h kappa phi rho spill; h = 0.4; kappa = 0.1; phi = 1.6; rho = 0.8; spill = 0.05;
model(linear);
@#for c in 1:countries
y@{c} = h*y@{c}(-1) + (0.9 - h)*y@{c}(+1) - (r@{c} - pi@{c}(+1)) + a@{c}
    + spill*y@{mod(c, countries) + 1};
pi@{c} = 0.99*pi@{c}(+1) + kappa*y@{c} + u@{c};
r@{c} = 0.7*r@{c}(-1) + 0.3*phi*pi@{c};
a@{c} = rho*a@{c}(-1) + ea@{c};
u@{c} = 0.5*u@{c}(-1) + eu@{c};
dy@{c} = y@{c} - y@{c}(-1);
@#endfor
end;
shocks;
@#for c in 1:countries
var ea@{c} = 1; var eu@{c} = 1;
@#endfor
end;
varobs dy1 pi1 dy2 pi2 dy3 pi3 dy4;
estimated_params; h, 0.4; kappa, 0.1; phi, 1.6; rho, 0.8; spill, 0.05; end;
"""
# A child inherits its parent's peak memory, so commands start from this small process.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(call: Callable[[], object], budget: float = 1.0) -> float:
    """The median of as many calls as fit the budget, and of at least three."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def at_new_points(function: Callable[[Vector], object], x: Vector) -> Callable[[], object]:
    points: Iterator[Vector] = itertools.cycle(
        x * np.random.default_rng(0).uniform(0.98, 1.0, (5000, len(x)))
    )
    return lambda: function(next(points))


def command(*arguments: str, **environment: str) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of a dsgesens command."""
    launch = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "dsgesens", *arguments]
    printed = subprocess.check_output(launch, text=True, env=os.environ | environment)
    output, _, measured = printed.rstrip().rpartition("\n")
    elapsed, peak = map(float, measured.split())
    return elapsed, peak / 1024 ** (1 + (sys.platform == "darwin")), output


def require_agreement(peer: str, theirs: float, ours: float) -> None:
    if not math.isclose(theirs, ours, abs_tol=1e-3):
        raise SystemExit(
            f"{peer} gives {theirs} where dsgesens gives {ours}, so nothing was timed."
        )
    print(f"{peer} agrees: {theirs:.6f} against {ours:.6f}")


def show(title: str, rows: list[dict[str, object]]) -> None:
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep="")
    print(f"\n{title}\n{table}")


def evaluations(model: ds.Model, data: pd.DataFrame, dynare: dict[str, float] | None) -> None:
    plain = model.likelihood(data)
    value, unit = plain(plain.values), statsmodels_filter(model, data)
    require_agreement("statsmodels", unit(), value)
    wide = model.likelihood(data, model.estimated + model.calibrated[:3])
    every = model.likelihood(data, model.estimated + model.calibrated)
    news = ds.load_model("news_shocks")
    of_news = news.likelihood(news.solve().simulate(207, seed=0), news.estimated + news.calibrated)
    calls = {
        "log-likelihood": at_new_points(plain, plain.values),
        "with gradient, 39 parameters": at_new_points(wide.value_and_grad, wide.values),
        "information, 41 parameters": at_new_points(every.information, every.values),
        "information, news_shocks": at_new_points(of_news.information, of_news.values),
    }
    if dsgelab := dsgelab_likelihood(model, data):
        require_agreement("dsgelab", dsgelab(plain.values), value)
        calls["dsgelab log-likelihood"] = at_new_points(dsgelab, plain.values)
    if dynare:
        require_agreement("Dynare", dynare["start"] - model.log_prior(), value)
    rows: list[dict[str, object]] = []
    for name, call in calls.items():
        # The unit is measured again around each call, as the machine's speed drifts.
        before, ours, after = seconds(unit, 0.4), seconds(call, 1.5), seconds(unit, 0.4)
        rows.append({"": name, "ms": 1e3 * ours, "units": 2 * ours / (before + after)})
    one = seconds(unit)
    if dynare:
        theirs = dynare["likelihood_seconds"]
        rows.append({"": "Dynare log-likelihood", "ms": 1e3 * theirs, "units": theirs / one})
    show("One evaluation", [*rows, {"": "statsmodels filter", "ms": 1e3 * one, "units": 1.0}])


def commands(data: pd.DataFrame, dynare: dict[str, float] | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "us.csv", index=False)
        audit = ["audit", "smets_wouters", f"{folder}/us.csv"]
        if dynare:
            found = json.loads(command(*audit, "--json")[2])
            require_agreement("Dynare's mode", dynare["mode"], found["fit"]["logposterior"])
        runs = {
            "audit smets_wouters us.csv": audit,
            "audit news_shocks --periods 207": ["audit", "news_shocks", "--periods", "207"],
            "audit news_shocks --periods 2070": ["audit", "news_shocks", "--periods", "2070"],
            "--help": ["--help"],
        }
        rows: list[dict[str, object]] = []
        for name, arguments in runs.items():
            repeats = 1 if "news" in name else 5
            took, peak, _ = sorted(command(*arguments) for _ in range(repeats))[repeats // 2]
            rows.append({"": name, "seconds": took, "peak MB": peak})
            if dynare and arguments is audit:
                rows[-1]["Dynare/ours"] = dynare["mode_seconds"] / took
        took, peak, _ = command(*audit, NUMBA_CACHE_DIR=folder)
        rows.append({"": "the first audit, which compiles", "seconds": took, "peak MB": peak})
    if dynare:
        rows.append({"": "Dynare's mode-finding", "seconds": dynare["mode_seconds"]})
    show("From the shell", rows)


def flags(data: pd.DataFrame) -> None:
    choices = {"default": [], "--starts 1": ["--starts", "1"], "--influences": ["--influences"]}
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "us.csv", index=False)
        audit = ["audit", "smets_wouters", f"{folder}/us.csv"]
        # In turns, as the machine's speed drifts.
        turns = [[command(*audit, *flag)[0] for flag in choices.values()] for _ in range(7)]
    times = np.median(turns, axis=0)
    rows: list[dict[str, object]] = [
        {"": name, "seconds": took, "over the default": took / times[0]}
        for name, took in zip(choices, times, strict=True)
    ]
    show("The audit with one local search, and with influences, from the shell", rows)


def three_costs(likelihood: ds.Likelihood, budget: float = 1.0) -> dict[str, float]:
    functions: dict[str, Callable[[Vector], object]] = {
        "value ms": likelihood,
        "gradient ms": likelihood.value_and_grad,
        "information ms": likelihood.information,
    }
    calls = {name: at_new_points(each, likelihood.values) for name, each in functions.items()}
    return {name: 1e3 * seconds(call, budget) for name, call in calls.items()}


def growth(model: ds.Model) -> None:
    likelihoods = {n: model.likelihood(model.solve().simulate(n, seed=0)) for n in (156, 1560)}
    # In turns, as the machine's speed drifts.
    turns = [{n: three_costs(each, 0.1) for n, each in likelihoods.items()} for _ in range(7)]
    rows: list[dict[str, object]] = [
        {"periods": n, **pd.DataFrame([turn[n] for turn in turns]).median()} for n in likelihoods
    ]
    ratios = pd.Series(rows[1]) / pd.Series(rows[0])
    show("Growth with the sample, Smets-Wouters", [*rows, {**ratios, "periods": "ratio"}])

    def load_and_solve(path: Path, countries: int) -> ds.Model:
        ring = ds.load_model(path, defines={"countries": countries})
        ring.solve()
        return ring

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ring.mod"
        path.write_text(RING)
        for countries in (5, 10, 25, 50):
            build = partial(load_and_solve, path, countries)
            ring = build()
            costs = three_costs(ring.likelihood(ring.solve().simulate(156, seed=0)))
            rows.append(
                {"variables": 6 * countries, "load and solve ms": 1e3 * seconds(build), **costs}
            )
    show("Growth with the model: half the variables are states; 5 parameters, 156 periods", rows)


def steady_state_file() -> None:
    """The model is small, so what the code costs shows most."""
    path = Path(__file__).parents[1] / "tests" / "cases" / "target_by_fsolve" / "m.mod"
    with tempfile.TemporaryDirectory() as folder:
        block = ds.load_model(shutil.copy(path, f"{folder}/block.mod"), defines={"block": 1})
    data = block.solve().simulate(156, seed=0)
    likelihoods = {"block": block.likelihood(data), "fsolve": ds.load_model(path).likelihood(data)}
    x = likelihoods["block"].values * 0.9
    require_agreement("The block", likelihoods["block"](x), likelihoods["fsolve"](x))
    turns = [{k: three_costs(each, 0.1) for k, each in likelihoods.items()} for _ in range(9)]
    medians = {k: pd.DataFrame([turn[k] for turn in turns]).median() for k in likelihoods}
    medians["ratio"] = medians["fsolve"] / medians["block"]
    rows: list[dict[str, object]] = [{"": name, **costs} for name, costs in medians.items()]
    show("A steady-state file with fsolve, against a steady_state_model block", rows)


def results(model: ds.Model, data: pd.DataFrame, with_dynare: bool) -> None:
    fit = ds.estimate(model, data, starts=1)
    draws = ds.sample(fit, draws=500, chains=2, tune=300, cores=1, progress=False)
    call = at_new_points(fit.model.likelihood(data).value_and_grad, fit.estimates.to_numpy())
    times = {"a fit": seconds(lambda: ds.results(fit, progress=False))}
    times["1,000 draws"] = seconds(lambda: ds.results(draws, progress=False))
    gradient = seconds(call)
    with tempfile.TemporaryDirectory() as folder:
        ds.save_posterior(draws, path := Path(folder) / "draws.nc")
        times["the same from the shell"], peak, _ = command("results", str(path))
    if with_dynare and (theirs := dynare_results_seconds(data, 1000)):
        times["Dynare, 1,000 draws"] = theirs
    rows: list[dict[str, object]] = [
        {"results of": name, "seconds": each, "thousand gradients": each / gradient / 1000}
        for name, each in times.items()
    ]
    show(f"All results without figures. The shell's peak is {peak:.0f} MB.", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="usmodel_data.mat; by default, simulated data")
    parser.add_argument("--without-dynare", action="store_true", help="saves a few minutes")
    arguments = parser.parse_args()
    model = ds.load_model("smets_wouters")
    source = arguments.data or model.solve().simulate(156, seed=0)
    data = ds.load_data(source, model)[-156:]
    with threadpool_limits(1):
        kernels = {library.get("architecture") for library in threadpool_info()}
        print(f"Python {platform.python_version()}, {platform.machine()}, BLAS kernels {kernels}")
        dynare = None if arguments.without_dynare else dynare_run(data)
        evaluations(model, data, dynare)
        commands(data, dynare)
        flags(data)
        growth(model)
        steady_state_file()
        results(model, data, not arguments.without_dynare)


if __name__ == "__main__":
    main()
