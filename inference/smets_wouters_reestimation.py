"""Smets-Wouters on US data for 1966Q1 to 2004Q4: each kind of sensitivity against re-estimation."""

import argparse
import warnings

import pandas as pd

import dsgesens as ds

SMALL_SHIFTS = {"delta": 1e-4, "lambda_w": 2e-3, "g_y": 1e-3}
PAIRS = [
    ("alpha", "delta"),
    ("psi", "delta"),
    ("xi_w", "lambda_w"),
    ("sigma_c", "lambda_w"),
    ("Phi", "g_y"),
    ("sigma_g", "g_y"),
]


def sensitivities(fit: ds.Fit, audit: ds.Audit) -> dict[str, pd.DataFrame]:
    found = {"exact": audit.exact_sensitivity(), "Fisher": audit.sensitivity()}
    if fit.method == "mode":
        found["Fisher and priors"] = ds.audit(fit, SMALL_SHIFTS, prior=True).sensitivity()
    return found


def reestimated(audit: ds.Audit, workers: int) -> pd.DataFrame:
    """The sensitivity as a central difference of re-estimates."""
    shifts = {name: [-step, step] for name, step in SMALL_SHIFTS.items()}
    actual = audit.verify(shifts=shifts, refine=0, workers=workers).table["actual"].sort_index()
    slopes = {n: (actual[n, h] - actual[n, -h]) / (2 * h) for n, h in SMALL_SHIFTS.items()}
    return pd.DataFrame(slopes).loc[audit.estimated]


def report(fit: ds.Fit, quick: bool, workers: int) -> None:
    audit = ds.audit(fit, SMALL_SHIFTS)
    by_kind = sensitivities(fit, audit)
    truth, errors = reestimated(audit, workers), fit.standard_errors[audit.estimated]
    slopes = {"re-estimated": truth} | by_kind
    print(f"\nMethod: {fit.method}. On a bound: {', '.join(fit.at_bounds) or 'none'}.")
    chosen = {name: table.stack().loc[PAIRS] for name, table in slopes.items()}
    print(f"\nChange per unit\n{pd.DataFrame(chosen).round(4).to_string()}")

    def largest(table: pd.DataFrame) -> pd.Series:
        return table.div(errors, axis=0).abs().max()

    misses = {name: 100 * largest(slopes[name] - truth) / largest(truth) for name in by_kind}
    print("\nLargest miss, in percent of the largest response; both in standard errors")
    print(pd.DataFrame(misses).round(3).to_string())
    if quick:
        return
    ranges = audit.verify(workers=workers).ranges
    ends = ranges[["lowest_shift", "highest_shift"]].add(ranges["value"], axis=0)
    print("\nWhere the exact prediction holds to 10%, of the values tried")
    print(ends.set_axis(["from", "to"], axis=1).round(4).to_string())
    if fit.method == "mode":
        print(f"\n{ds.audit(fit).advice()}")
        print(f"\n{audit.breakdown('sigma_c > 1.25', workers=workers)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the slopes, at the mode")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    model = ds.load_model("smets_wouters")
    data = ds.load_data(ds.paper_data("smets_wouters") / "usmodel_data.mat", model).iloc[-156:]
    # The report has what matters of the warnings: bounds, failures and wrong slopes.
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        for method in ["mode"] if arguments.quick else ["mode", "ml"]:
            report(ds.estimate(model, data, method), arguments.quick, arguments.workers)


if __name__ == "__main__":
    main()
