"""Schulhofer-Wohl (2017): the example of Section 4, Table 1, and Figures 1 and 2."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dsgesens as ds

# Section 4. The paper gives no numbers, so these values, the years and the effects are ours.
LAST_AGE, TRUTH = 39, {"sigma2": 0.5, "rho": 0.95}
NOISE_TREND, WEALTH_TREND = 0.004, 0.002
NORMALISATIONS: dict[str, Any] = {
    "cohort view": "cohort",
    "period view": "period",
    "ages 0 and 1 alike": {"age": {1: 1, 0: -1}},
    "the true one": {"year": {2001: 1, 2000: -1}, "equals": NOISE_TREND},
}

# Table 1: the free slopes, the estimates, and the chi-squared statistic of each column.
NAMES = ["beta", "rho", "gamma0", "gamma1"]
PAPER = {
    1: ([], [0.9598, 0.5140, 0.0015, 0.0710], 174.10),  # as Gourinchas and Parker published it
    2: ([], [0.9533, 0.7440, 0.0002, 0.0663], 149.40),
    3: (["consumption"], [0.9570, 1.7802, 0.0005, 0.0546, 0.0150], 109.12),
    4: (["family"], [0.9533, 0.7452, 4.28e-5, 0.0661, -0.0004], 147.15),
    5: (["income"], [0.9520, 0.8395, 4.29e-5, 0.0629, -0.0018], 136.15),
    6: (
        ["consumption", "family", "income"],
        [0.9582, 1.6527, 1.37e-5, 0.0363, 0.0129, -0.0162, -1.45e-5],
        108.43,
    ),
}
QUIETLY: dict[str, Any] = {"workers": 1, "progress": False}  # an evaluation is too quick to share
OTHER_STARTS = [
    PAPER[1][1],
    PAPER[2][1],
    [0.93, 3.0, 0.3, 0.05],
    [0.9, 6.0, 0.01, 0.15],
    [0.96, 1.2, 0.6, 0.03],
]


def inequality(parameters: dict[str, float]) -> np.ndarray:
    """The part of the variance of consumption that depends on age (eq. 14)."""
    annuities = np.cumsum(parameters["rho"] ** np.arange(LAST_AGE + 1))[::-1]  # 1 + phi
    return parameters["sigma2"] * np.cumsum(annuities**-2.0)


def inequality_example() -> pd.DataFrame:
    """Measurement error grows by the year, and the spread of initial wealth by the cohort."""
    table = pd.DataFrame(
        [(age, year) for age in range(LAST_AGE + 1) for year in range(2000, 2014)],
        columns=["age", "year"],
    )
    table["variance"] = (
        inequality(TRUTH)[table.age]
        + NOISE_TREND * (table.year - 1990)
        + WEALTH_TREND * (table.year - table.age - 1950)
    )
    rows = {}
    for label, normalisation in NORMALISATIONS.items():
        first = ds.age_effects(table, "variance", normalisation=normalisation, covariance=None)
        start, bounds = {"sigma2": 1.0, "rho": 0.9}, {"sigma2": (0, 10), "rho": (0.1, 1.5)}
        fit = ds.estimate(
            ds.AgeProfileProblem(inequality, first, start, start, bounds=bounds), **QUIETLY
        )
        rows[label] = pd.concat({"free slope": fit.estimates, "standard": fit.standard.estimates})
    return pd.DataFrame(rows).T


def gourinchas_parker(free_slopes: list[str]) -> Any:
    """The income and family profiles are the model's own, so only their rotation is passed in."""
    base = ds.lifecycle.gourinchas_parker("original", estimated=["income_trend", "family_trend"])

    def consumption(parameters: dict[str, float], inputs: dict[str, pd.Series]) -> pd.Series:
        trends = {f"{name}_trend": np.diff(each)[0] for name, each in inputs.items()}
        # The model turns income about age 26, and consumption is proportional to income there.
        return base.moments(parameters | trends) + inputs["income"].iloc[0]

    # The paper imposes beta (1 + r) < 1.
    bounds = {name: base.bounds[name] for name in NAMES}
    bounds["beta"] = bounds["beta"][0], 1 / (1 + base.parameters["r"])
    return ds.AgeProfileProblem(
        consumption,
        {"consumption": base.target, "family": 0 * base.target, "income": 0 * base.target},
        base.parameters[NAMES],
        NAMES,
        inputs=["family", "income"],
        free_slopes=free_slopes,
        match_levels="consumption",  # as the table's degrees of freedom imply
        weights=base.weights,
        bounds=bounds | dict.fromkeys(["k_family", "k_income"], (-0.099, 0.099)),
    )


def fits_from_starts(column: int, other_starts: list[list[float]]) -> list[Any]:
    """From the paper's estimates and from the other starts, best first."""
    free_slopes, paper, _ = PAPER[column]
    problem = gourinchas_parker(free_slopes)
    others = [each for each in other_starts if each != paper]
    starts = [dict(zip(problem.estimated, each, strict=False)) for each in [paper, *others]]
    fits = [
        ds.estimate(problem.with_parameters(each), standard=False, **QUIETLY) for each in starts
    ]
    return sorted(fits, key=lambda fit: fit.objective)


def comparison(column: int, fit: Any, baseline: float) -> pd.DataFrame:
    """The weights' scale is unknown, so the residuals stand in for it in the standard errors."""
    _, paper, statistic = PAPER[column]
    table = pd.DataFrame({"paper": paper, "ours": fit.estimates})
    table.loc["fit against column 2"] = statistic / PAPER[2][2], fit.objective / baseline
    scale = np.sqrt(fit.objective / (len(fit.moments) - len(fit.estimates)))
    errors = {"our s.e.": fit.standard_errors * scale}
    return table.assign(difference=table["ours"] - table["paper"], **errors)


def implied_slope(column: int) -> tuple[float, float]:
    """The slope that best fits the model at the paper's estimates, and the distance there."""
    problem = gourinchas_parker(["consumption"])
    there = problem.with_parameters(dict(zip(NAMES, PAPER[column][1], strict=False)))
    plain = ds.estimate(there, at=there.parameters[there.estimated], **QUIETLY)
    gaps = plain.profiles.loc["consumption"].eval("model - data")
    trend, weights = gaps.index - gaps.index.to_numpy().mean(), np.diag(plain.problem.weights)
    slope = np.average(gaps * trend, weights=weights) / np.average(trend**2, weights=weights)
    return slope, weights @ (gaps - slope * trend) ** 2


def draw(best: Any, folder: Path) -> None:
    """Figures 1 and 2, from column 3."""
    from matplotlib.figure import Figure

    start = best.problem.parameters[[*NAMES, "k_consumption"]]
    fit = ds.estimate(gourinchas_parker(["consumption"]).with_parameters(start), **QUIETLY)
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    curvature, levels = figure.subplots(1, 2)
    fit.plot(detrended=True, ax=curvature).set_ylabel("Log consumption, less its trend")
    fit.plot(ax=levels).set_ylabel("Consumption, in thousands of dollars (log scale)")
    low, high = np.exp(levels.get_ylim())
    dollars = [k for k in range(2, 100, 2) if low < k < high]
    levels.set_yticks(np.log(dollars), map(str, dollars))
    figure.savefig(path := folder / "age_profiles.png", dpi=150)
    print(f"Figures 1 and 2 are in {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="columns 1 to 3, from one start")
    parser.add_argument(
        "--figures", type=Path, metavar="FOLDER", help="by default this one, or none if --quick"
    )
    arguments = parser.parse_args()
    folder = arguments.figures or (None if arguments.quick else Path())
    if folder is not None and not folder.is_dir():
        parser.error(f"there is no folder {folder}")
    warnings.simplefilter("ignore", ds.DsgesensWarning)  # printed under each table
    print(f"Consumption inequality, without noise. The truth is {TRUTH}.")
    print((inequality_example().round(9) + 0.0).to_string(float_format="{:.9f}".format))

    others = [] if arguments.quick else OTHER_STARTS
    columns = {c: fits_from_starts(c, others) for c in ([1, 2, 3] if arguments.quick else PAPER)}
    for column, fits in columns.items():
        print(f"\nTable 1, column {column}. Free slopes: {', '.join(PAPER[column][0]) or 'none'}.")
        table = comparison(column, fits[0], columns[2][0].objective)
        print(table.to_string(float_format="{:.4f}".format, na_rep=""))
        for fit in fits:
            remark = "" if fit.converged else ", not converged"
            print(
                f"A start ends at {fit.objective:.5f}, with rho {fit.estimates['rho']:.3f}{remark}"
            )
        print(*(f"Note: {note}\n" for note in fits[0].warnings), sep="", end="")
    slope, distance = implied_slope(3)
    print(
        f"\nAt the paper's column 3 values the best slope is {slope:.4f}, not "
        f"{PAPER[3][1][-1]:.4f}, with a fit of {distance / columns[2][0].objective:.2f}."
    )
    print("\nFit is the paper's chi-squared, and our distance. The paper's first-stage covariances")
    print("are not public, so our standard errors leave them out.")
    print("See docs/evidence/age-profiles.md.")
    if folder is not None:
        draw(columns[3][0], folder)


if __name__ == "__main__":
    main()
