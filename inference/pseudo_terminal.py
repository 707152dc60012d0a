"""Jørgensen and Tô (2017): Monte Carlo of the full-solution and the robust estimator."""

import argparse
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

import dsgesens as ds

METHODS = ("full", "robust", "corrected")
OURS = (
    "The supplement omits its set-up, so these settings are ours: the horizons, the samples, the "
    "initial states, how delta enters, and in labour supply the form of the rewards, alpha1, beta "
    "and the reading of the three variances as standard deviations. They are listed in "
    "docs/evidence/pseudo-terminal.md. The paper's figures are therefore a guide to signs and "
    "patterns, not to digits. Each search starts at the true values, and all deltas share their "
    "random numbers."
)
# Table 1: the mean and standard deviation of each nuisance parameter, by delta.
TABLE_1 = {
    ("gamma0", "mean"): [-0.030, -0.029, -0.027, -0.026],
    ("gamma0", "sd"): [0.011, 0.011, 0.012, 0.014],
    ("gamma1", "mean"): [-2.019, -2.003, -1.939, -1.859],
    ("gamma1", "sd"): [0.163, 0.167, 0.182, 0.199],
}
# Table 3: the bias at a delta of 0 and of 0.1. We take its beta1 to beta3 for alpha0 to alpha2.
TABLE_3 = {
    ("full", "alpha0"): [-0.002, 0.958],
    ("full", "alpha1"): [0.000, -0.077],
    ("full", "alpha2"): [0.001, -0.038],
    ("robust", "alpha0"): [0.032, 0.031],
    ("robust", "alpha1"): [-0.002, -0.002],
    ("robust", "alpha2"): [-0.002, -0.001],
}
LOW_RHO = 1.5  # just above the turning point of saving in rho, which is at 1.4


@dataclass(frozen=True)
class Example:
    title: str
    make: Callable[..., Any]
    deltas: tuple[float, ...]
    audited: bool = True
    profiled: bool = False  # with profile intervals beside Wald's
    corrected: bool = False  # with a third estimator, whose rule corrects the model's own value


def examples() -> dict[str, Example]:
    buffer, labour = ds.lifecycle.buffer_stock_panel, ds.lifecycle.labour_supply_panel
    whole, title = partial(labour, whole_wage_equation=True), "Labour supply, whole wage equation"
    return {
        "buffer": Example("Buffer stock", buffer, (0, 0.001, 0.005, 0.01), profiled=True),
        "labour": Example("Labour supply", labour, (0, 0.01, 0.05, 0.1), corrected=True),
        "wages": Example(title, whole, (0, 0.1), audited=False, corrected=True),
    }


def covers(row: pd.Series) -> float:
    is_in_a_gap = any(low < row["truth"] < high for low, high in row["gaps"])
    return float(row["lower"] < row["truth"] < row["upper"] and not is_in_a_gap)


def replicate(example: Example, delta: float, seed: int) -> dict[str, float]:
    options: dict[str, Any] = {"progress": False, "intervals": False}
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        problem = example.make(delta, seed=seed)
        pair = ds.estimate(problem, **options)
        fits = {"full": pair.full, "robust": pair.robust}
        if example.corrected:
            corrected = example.make(delta, corrects=True, seed=seed)
            fits["corrected"] = ds.estimate(corrected, method="robust", **options)
        columns = {"p": pair.differences["p_value"].fillna(1)}
        for method, fit in fits.items():
            if not fit.converged or fit.at_bounds:
                raise ds.DsgesensError(f"{method}: {' '.join(fit.warnings)}")
            columns |= {method: fit.estimates, f"{method}_se": fit.standard_errors}
            if example.profiled:
                table = fit.profile_intervals(problem.estimated, progress=False).table
                truth = problem.parameters[table.index]
                columns[f"{method}_in"] = table.assign(truth=truth).apply(covers, axis=1)
        if example.audited and delta:
            # The fit took delta too low by delta, so its bias is minus the audit's shift.
            columns["predicted"] = -ds.audit(pair.full, ["delta"]).shift({"delta": delta})
    named = {f"{key} {name}": x for key, column in columns.items() for name, x in column.items()}
    return named | {"warned": float(any(fit.warnings for fit in fits.values()))}


def run(example: Example, delta: float, **options: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The replications that succeeded, and those that failed."""
    function = partial(replicate, example, delta)
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        result = ds.montecarlo(function, **options)
    return result.estimates.loc["right"].dropna(how="all"), result.failures


def accuracy(draws: dict[float, pd.DataFrame], truth: pd.Series) -> pd.DataFrame:
    rows = {}
    for name, value in truth.items():
        for method in [each for each in METHODS if f"{each} {name}" in draws[0]]:
            for delta, table in draws.items():
                miss, errors = table[f"{method} {name}"] - value, table[f"{method}_se {name}"]
                rows[name, method, delta] = {
                    "bias": miss.mean(),
                    "(mcse)": miss.sem(),
                    "sd": miss.std(),
                    "rmse": (miss**2).mean() ** 0.5,
                    "median s.e.": errors.median(),
                    "covered %": 100 * (miss.abs() < 1.96 * errors).mean(),
                }
                if (inside := table.get(f"{method}_in {name}")) is not None:
                    rows[name, method, delta]["by the profile %"] = 100 * inside.mean()
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["", "estimator", "delta"])


def diagnosis(draws: dict[float, pd.DataFrame], name: str) -> pd.DataFrame:
    """What delta adds to the full solution's bias, and what a user could tell from one sample."""
    rows = {}
    for delta, table in draws.items():
        added = table[f"full {name}"] - draws[0][f"full {name}"]
        rows[delta] = {
            "added bias": added.mean(),
            "(mcse)": added.sem(),
            "audit predicts": table[f"predicted {name}"].median() if delta else 0.0,
            "test rejects %": 100 * (table[f"p {name}"] < 0.05).mean(),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("delta")


def beside_paper(paper: dict[Any, list[float]], example: Example, ours: pd.Series) -> pd.DataFrame:
    published = pd.DataFrame(paper, example.deltas).unstack()
    table = pd.DataFrame({"paper": published, "ours": ours}).loc[published.index].dropna()
    return table.assign(difference=table["ours"] - table["paper"]).rename_axis(["", "", "delta"])


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.to_string(float_format='{:.3g}'.format)}\n")


def report(key: str, example: Example, runs: dict[float, tuple[pd.DataFrame, ...]]) -> None:
    draws, problem = {delta: found[0] for delta, found in runs.items()}, example.make()
    summary = accuracy(draws, problem.parameters[problem.estimated])
    show(f"{example.title} (settings ours)", summary)
    if example.audited:
        name = problem.estimated[0]
        show(f"The full solution's bias in {name}, and its diagnosis", diagnosis(draws, name))
    if key == "buffer":
        pooled = pd.concat(draws).groupby(level=0)
        moments = {"mean": pooled.mean(), "sd": pooled.std()}
        ours = pd.concat({(name, kind): moments[kind][f"robust {name}"] for name, kind in TABLE_1})
        show("Table 1: nuisance parameters", beside_paper(TABLE_1, example, ours))
        low = [f"{(table['robust rho'] < LOW_RHO).sum()}" for table in draws.values()]
        print(f"Robust estimates of rho below {LOW_RHO}: {', '.join(low)}")
    if key == "wages":
        show("Table 3: bias", beside_paper(TABLE_3, example, summary["bias"].swaplevel(0, 1)))
    for delta, (table, failures) in runs.items():
        counts = f"{len(table)} replications, {len(failures)} failed and left out"
        print(f"delta {delta:g}: {counts}, {table['warned'].sum():.0f} with a warning")
        for seed, reason in zip(failures["seed"], failures["reason"], strict=True):
            print(textwrap.shorten(f"seed {seed}: {reason}", 160))
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two replications at two deltas")
    parser.add_argument("--example", choices=list(examples()), help="by default, all three")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    options = {"replications": arguments.replications, "workers": arguments.workers}
    if arguments.quick:
        options = {"replications": 2, "workers": 1}
    print(f"{textwrap.fill(OURS, 80)}\n")
    for key, example in examples().items():
        deltas = example.deltas[:2] if arguments.quick else example.deltas
        if arguments.example in (None, key):
            report(key, example, {delta: run(example, delta, **options) for delta in deltas})


if __name__ == "__main__":
    main()
