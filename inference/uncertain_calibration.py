"""Monte Carlo: the coverage of intervals that admit calibration error, and the score test's size.

One design is a DSGE likelihood. The other matches moments of earnings with identity weights.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import dsgesens as ds

Values = dict[str, float]

PERIODS = 200
PEOPLE, YEARS = 2000, 6
EARNINGS = {"persistent": 0.2, "transitory": 0.25, "rho": 0.8, "fixed": 0.3}
PAIRS = np.triu_indices(YEARS)


@dataclass(frozen=True)
class Design:
    title: str
    sd: Values  # of the calibrated values about the truth
    truth: Values  # of those, the estimates and one quantity
    quantity: str
    fit: Callable[[Values, int], Any]  # at this calibration, on the sample with this seed


def new_keynesian() -> Design:
    model, quantity = ds.load_model("small_nk"), "irf(pi, e_R, 0)"
    solution = model.solve()
    truth = {**model.parameters, quantity: solution.irf("e_R").loc[0, "pi"]}

    def fit(calibration: Values, seed: int) -> ds.Fit:
        data = solution.simulate(PERIODS, seed)
        return ds.estimate(model.with_parameters(calibration), data, progress=False)

    sd = {"rho_lambda": 0.025, "sigma_lambda": 0.0006, "rho_phi": 0.015}
    return Design(f"small_nk, maximum likelihood, {PERIODS} periods", sd, truth, quantity, fit)


def autocovariances(p: Values) -> np.ndarray:
    """Of a fixed effect, an AR(1) from its first year, and noise. Parameters are their sds."""
    years = np.arange(YEARS)
    loadings = np.tril(p["rho"] ** np.abs(years[:, None] - years))
    parts = p["fixed"] ** 2, p["persistent"] ** 2 * loadings @ loadings.T
    return np.asarray(sum(parts) + p["transitory"] ** 2 * np.eye(YEARS))


def earnings() -> Design:
    def fit(calibration: Values, seed: int) -> Any:
        random = np.random.default_rng(seed)
        panel = random.multivariate_normal(np.zeros(YEARS), autocovariances(EARNINGS), PEOPLE)
        products = panel[:, PAIRS[0]] * panel[:, PAIRS[1]]
        problem = ds.MomentProblem(
            lambda p: autocovariances(p)[PAIRS],
            products.mean(axis=0),
            EARNINGS | calibration,
            ["persistent", "transitory"],
            covariance=np.cov(products.T) / PEOPLE,
        )
        return ds.estimate(problem, workers=1, progress=False)

    quantity = "persistent^2/(1 - rho^2)"
    truth = {**EARNINGS, quantity: EARNINGS["persistent"] ** 2 / (1 - EARNINGS["rho"] ** 2)}
    title = f"Earnings of {PEOPLE} people over {YEARS} years, identity weights"
    return Design(title, {"rho": 0.02, "fixed": 0.015}, truth, quantity, fit)


def replication(design: Design, seed: int) -> dict[tuple[str, str], bool]:
    """One sample, estimated at a drawn calibration and at the true one."""
    random, found = np.random.default_rng([seed, 1]), {}
    drawn = {name: random.normal(design.truth[name], sd) for name, sd in design.sd.items()}
    for label, calibration in (("drawn", drawn), ("true", {})):
        fit = design.fit(calibration, seed)
        if not fit.converged:
            raise ds.DsgesensError("The fit did not converge.")
        audit = ds.audit(fit, design.sd)
        advice = audit.advice()
        for name, p in [*advice.table["p_value"].items(), ("all", advice.joint["p_value"])]:
            found[f"rejected, {label} values", name] = p < 0.05
        if calibration:
            table = audit.standard_errors(design.quantity, sd=design.sd, workers=1).table
            for name, row in table.iterrows():
                for kind in ("usual", "total", "worst_total"):
                    miss = abs(row["value"] - design.truth[name])
                    found[f"covered, {kind}", name] = miss < 1.96 * row[kind]
    return found


def report(design: Design, replications: int) -> None:
    rows, failures = [], []
    for seed in range(replications):
        try:
            rows.append(replication(design, seed))
        except ds.DsgesensError as error:
            failures.append(str(error))
    print(f"\n{design.title}\nCalibration errors: {design.sd}")
    print(f"{len(rows)} replications; {len(failures)} more failed.", *set(failures), sep="\n")
    shares = 100 * pd.DataFrame(rows).mean()
    table = pd.DataFrame({"ours": shares.to_numpy()}, pd.MultiIndex.from_tuples(shares.index))
    nominal = {"covered, usual": 95, "covered, total": 95, "rejected, true values": 5}
    table["nominal"] = [nominal.get(kind, np.nan) for kind, _ in table.index]
    table["mc error"] = np.sqrt(table["ours"] * (100 - table["ours"]) / len(rows))
    print(table.sort_index().round(1).to_string(na_rep=""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 replications")
    parser.add_argument("--replications", type=int, default=500)
    arguments = parser.parse_args()
    print("Percent of 95% intervals that cover the truth, and of 5% score tests that reject")
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        for design in (new_keynesian(), earnings()):
            report(design, 10 if arguments.quick else arguments.replications)


if __name__ == "__main__":
    main()
