"""Iskrev's (2019) measures for Smets-Wouters, against posteriors sampled on the US data."""

import argparse
import warnings

import pandas as pd
from matplotlib.figure import Figure

import dsgesens as ds

# The paper samples nothing, so these priors are ours. Each is centred on the calibrated value.
PRIORS = {
    "delta": "beta_pdf, 0.025, 0.005",
    "lambda_w": "normal_pdf, 1.5, 0.25",
    "g_y": "beta_pdf, 0.18, 0.03",
}


def posterior_means(model: ds.Model, comparison: ds.Comparison) -> pd.DataFrame:
    """The model file's values are the posterior means of the paper's Table 2."""
    summary = pd.DataFrame(comparison.to_dict()["restricted"]["summary"]).T
    table = pd.DataFrame({"paper": model.parameters[model.estimated], "ours": summary["mean"]})
    difference = table["ours"] - table["paper"]
    return table.assign(difference=difference, in_sd=difference / summary["sd"])


def draw(comparison: ds.Comparison, path: str) -> None:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    (gains, sensitivity), (left, right) = figure.subplots(2, 2)
    comparison.plot("gains", gains)
    comparison.plot("sensitivity", sensitivity)
    comparison.plot_posteriors("xi_w", left)
    comparison.plot_posteriors("sigma_c", right)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too few draws for a verdict")
    parser.add_argument("--figure", metavar="FILE", help="also draw the comparison")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ds.DsgesensWarning)  # the comparison prints them
    model = ds.load_model("smets_wouters")
    data = ds.load_data(ds.paper_data("smets_wouters") / "usmodel_data.mat", model)[-156:]
    draws, tune = (40, 20) if arguments.quick else (2000, 400)
    comparison = ds.compare(model, data, PRIORS, draws=draws, tune=tune)
    print(f"Posterior means\n{posterior_means(model, comparison).round(3).to_string()}\n")
    print(comparison)
    print("\nFigures more than three Monte Carlo errors from the sampled ones")
    for name, table in (("gains", comparison.gains()), ("responses", comparison.sensitivity())):
        alone, with_prior = table[["fisher_differs", "with_prior_differs"]].sum()
        print(f"  of {len(table)} {name}: {alone} from Fisher alone, {with_prior} with the priors")
    if arguments.figure:
        draw(comparison, arguments.figure)


if __name__ == "__main__":
    main()
