"""Monte Carlo of the free-slope estimator: are its standard errors and its test the right size?"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import dsgesens as ds

AGES, YEARS = np.arange(20), np.arange(10)
INCOME = 0.2 * AGES - 0.009 * AGES**2 + 0.2 * np.cos(AGES / 2)
TRUTH = {"pass_through": 0.8, "hump": 0.3}
ALIKE: dict[str, Any] = {"normalisation": {"age": {3: 1, 9: -1}}}
SECOND: dict[str, Any] = {"weights": "second-difference"}
# Rows in a cell, then the options of the first and the second stage.
DESIGNS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "people, robust": (50, {}, {}),
    "people, corrected": (50, {}, {"correct_attenuation": True}),
    "people, two ages alike, second differences": (50, ALIKE, SECOND),
    "the same, uncorrected": (50, ALIKE, SECOND | {"correct_attenuation": False}),
    "the same, corrected, with a misfit": (50, ALIKE, SECOND),
    "households, clustered, optimal weights": (
        50,
        {"cluster": "household"},
        {"weights": "optimal"},
    ),
    "people, income taken as known": (50, {}, {}),
    "cells, classical": (1, {"covariance": "classical"}, {}),
    "cells, robust": (1, {}, {}),
}


def consumption(parameters: dict[str, float], inputs: dict[str, Any]) -> np.ndarray:
    income = np.asarray(inputs["income"])
    return parameters["pass_through"] * income + np.sin(parameters["hump"] * AGES) / 4


def misfit() -> np.ndarray:
    """A wave that the model lacks, about twice the noise in size, and that no parameter can fit."""
    slopes = np.column_stack([INCOME, AGES * np.cos(TRUTH["hump"] * AGES)])
    wave = 0.025 * np.sin(1.3 * AGES)
    return wave - slopes @ np.linalg.lstsq(np.diff(slopes, 2, axis=0), np.diff(wave, 2))[0]


def sample(design: str, seed: int) -> pd.DataFrame:
    rng, size = np.random.default_rng(seed), DESIGNS[design][0]
    age, year = (np.repeat(each.ravel(), size) for each in np.meshgrid(AGES, YEARS))
    household = np.arange(len(age)) // (2 if "households" in design else 1)
    shocks = rng.normal(size=(2, len(age)))[:, household] * 0.02 * np.sqrt(size)
    if size > 1:  # people's errors are correlated across outcomes, and grow with age
        shocks = np.array([[0.8, 0.3], [0, 1]]) @ shocks * (0.7 + age / 30)
    others = 0.02 * year + np.sin(year) / 10 + np.cos(year - age) / 10
    table = pd.DataFrame({"age": age, "year": year, "household": household})
    table["c"] = consumption(TRUTH, {"income": INCOME})[age] + others + shocks[0]
    table["c"] += misfit()[age] if "misfit" in design else 0.0
    return table.assign(income=INCOME[age] - others + shocks[1])


def replication(design: str, seed: int) -> list[float]:
    """Each estimate's error and standard error, and the test's p-value."""
    _, first_options, options = DESIGNS[design]
    first = ds.age_effects(sample(design, seed), ["c", "income"], **first_options)
    if "taken as known" in design and first.covariance is not None:
        options = {"covariance": {"c": first.covariance.loc["c", "c"]}}
    # Income's slope would only add a trend to consumption, so one free slope serves for both.
    problem = ds.AgeProfileProblem(
        consumption, first, TRUTH, TRUTH, inputs="income", free_slopes="c", **options
    )
    fit = ds.estimate(problem, standard=False, workers=1, progress=False)
    errors = fit.estimates[list(TRUTH)] - pd.Series(TRUTH)
    return [*errors, *fit.standard_errors[list(TRUTH)], fit.overidentification["p_value"]]


def summary(design: str, replications: int) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        results = np.array([replication(design, seed) for seed in range(replications)])
    errors, standard_errors, p_values = results[:, :2], results[:, 2:4], results[:, 4]
    return {
        "pass_through": float(TRUTH["pass_through"] + errors[:, 0].mean()),
        "s.e. / sd": float(np.mean(standard_errors.mean(axis=0) / errors.std(axis=0, ddof=1))),
        "95% coverage": float(np.mean(np.abs(errors) < 1.96 * standard_errors)),
        "rejected at 5%": float(np.mean(p_values < 0.05)),
        "mean p": float(p_values.mean()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--design", choices=list(DESIGNS), help="by default, all")
    arguments = parser.parse_args()
    for design in [arguments.design] if arguments.design else DESIGNS:
        found = summary(design, arguments.replications)
        figures = (f"{name} {value:.3f}" for name, value in found.items())
        print(f"{design}: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main()
