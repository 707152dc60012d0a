"""Iskrev (2019), Appendix B: the simulation columns of Tables B2 to B4, and Figures B1 and B2."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dsgesens as ds

NAMES = ["beta", "gamma", "lambda", "pi_star", "nu", "rho_phi", "rho_lambda", "rho_z"]
NAMES += ["sigma_phi", "sigma_lambda", "sigma_z", "sigma_R"]
NONE = math.nan
# The response of zeta_p to a negative and to a positive error, and gains in percent. Table B4
# has 1 for a positive error in lambda, which must be a misprint of 0: the audit has 0 too.
PAPER: dict[tuple[int, str], dict[str, list[float]]] = {
    (200, "sd"): {
        "-": [-0.04, 0, 0, 0, 0.15, -0.17, -0.57, 0.01, 0.01, -1.06, 0, 0],
        "+": [0.03, 0, 0, 0, -0.19, 0.15, 0.58, -0.03, -0.02, 0.87, 0, 0],
    },
    (200, "elasticity"): {
        "-": [-1.8, 0, 0, 0, NONE, -0.5, -0.9, 0, 0, -0.4, 0, 0],
        "+": [NONE, 0, 0, 0, NONE, 0.5, 0.9, 0, 0, 0.3, 0, 0],
    },
    (200, "gain"): {"free": [1, 0, 0, 1, 2, 5, 30, 1, 0, 43, 0, 0]},
    (80, "sd"): {
        "-": [-0.04, 0, 0, 0, 0.16, -0.17, -0.57, 0.02, 0.02, -1.05, 0, 0],
        "+": [0.04, 0, 1, 0, -0.18, 0.15, 0.59, -0.03, -0.01, 0.87, 0, 0],
    },
    (80, "gain"): {"free": [0, 0, 0, 0, 5, 4, 24, 0, 0, 38, 0, 0]},
}
TITLES = {
    (200, "sd"): "Table B2: errors of one standard deviation, in standard deviations of zeta_p",
    (200, "elasticity"): "Table B2: errors of 1%, in percent of zeta_p",
    (200, "gain"): "Table B3: gains in percent",
    (80, "sd"): "Table B4: errors of one standard deviation, 80 periods",
    (80, "gain"): "Table B4: gains in percent, 80 periods",
}
DIGITS = {"sd": 2, "elasticity": 1, "gain": 0}


def experiment(periods: int, measure: str, folder: Path | None, **options: Any) -> Any:
    """All experiments have the same seed, and so the same samples."""
    model = ds.load_model("small_nk")
    if measure == "sd":
        sizes = ds.audit(model, NAMES, periods=periods).standard_deviations(unrestricted=True)
        options |= {"shifts": sizes[NAMES], "free": NAMES}
    else:  # nu is 0, and a beta 1% higher would be 1
        sizes = 0.01 * model.parameters[NAMES].drop("nu")
        options["shifts"] = {**sizes, "beta": [-sizes["beta"]]}
    kept = None if folder is None else folder / f"{measure}_{periods}"
    return ds.montecarlo(model, periods=periods, folder=kept, **options)


def comparison(result: Any, periods: int, measure: str) -> pd.DataFrame:
    if measure == "gain":
        ours = result.gains().loc["zeta_p"].reset_index().assign(error="free")
    else:
        ours = result.sensitivity(measure).loc["zeta_p"].reset_index()
        ours[["simulated", "audit"]] *= np.sign(ours[["shift"]].to_numpy())
        ours["error"] = np.where(ours["shift"] < 0, "-", "+")
    table = ours.set_index(["calibrated", "error"]).rename(columns={"simulated": "ours"})
    table["paper"] = pd.DataFrame(PAPER[periods, measure], NAMES).stack()
    table["difference"] = table["ours"] - table["paper"]
    # The paper gives no error of its own, so it is taken to be ours. Its figures are rounded too.
    allowed = 0.5 * 10.0 ** -DIGITS[measure] + 2 * math.sqrt(2) * table["mcse"]
    table["agrees"] = table["difference"].abs() <= allowed
    return table[["paper", "ours", "mcse", "difference", "agrees", "audit"]]


def draw(result: Any, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 9), layout="constrained")
    shifted = result.sensitivity().index.unique("calibrated")
    for name, ax in zip(NAMES, figure.subplots(4, 3, sharex=True).flat, strict=True):
        result.plot("zeta_p", name if name in shifted else None, ax=ax)
        ax.set_title(name, loc="left")
        ax.label_outer()
        ax.tick_params(labelleft=True)
    figure.suptitle(title)
    figure.savefig(path, dpi=130)
    print(f"Wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 replications of Table B4")
    parser.add_argument("--replications", type=int, help="default: 1000")
    parser.add_argument("--figures", type=Path, default=Path(), help="their folder; default: here")
    parser.add_argument("--folder", type=Path, help="keep the replications here, and resume")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given = parser.parse_args()
    options = {"workers": given.workers, "scheduler": given.scheduler}
    options["replications"] = given.replications or (10 if given.quick else 1000)
    if given.quick and given.scheduler is None:
        options["workers"] = given.workers or 1
    if not given.quick:
        given.figures.mkdir(parents=True, exist_ok=True)

    results: dict[tuple[int, str], Any] = {}
    for periods, measure in [key for key in PAPER if key[0] == 80 or not given.quick]:
        key = periods, "sd" if measure == "gain" else measure
        if key not in results:
            results[key] = experiment(*key, given.folder, **options)
        table = comparison(results[key], periods, measure)
        print(TITLES[periods, measure])
        print(table.to_string(float_format=f"{{:z.{DIGITS[measure] + 1}f}}".format))
        print(f"{table['agrees'].sum()} of {len(table)} agree within our Monte Carlo error.\n")
    failed = sum(len(result.failures) for result in results.values())
    total = sum(len(result.estimates) for result in results.values())
    print(f"{options['replications']:,} replications a cell.")
    print(f"{failed:,} of {total:,} estimations failed.")
    if not given.quick:
        title = "Figure B{}: the estimate of zeta_p, with one parameter calibrated {} wrong"
        draw(results[200, "sd"], title.format(1, "one sd"), given.figures / "figure_b1.png")
        draw(results[200, "elasticity"], title.format(2, "1%"), given.figures / "figure_b2.png")


if __name__ == "__main__":
    main()
