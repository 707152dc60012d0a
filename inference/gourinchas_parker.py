"""Jørgensen (2021), Section 3: Tables 1 to 4 beside ours, the fit and the savings motives."""

import argparse
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import dsgesens as ds

CALIBRATED = ["sigma_n", "sigma_u", "p", "r", "omega", "sigma_omega"]
RISES = [1, 2, 3, 4, 5]  # of r, in percent
TITLES = {
    1: "Elasticities of the estimates (re-estimated: after a rise of 1%)",
    2: "Percent change in the estimates when r rises by 1 to 5 percent",
    3: "Elasticities of h, buffer saving less life-cycle saving, at ages 30 and 60",
    4: "Percent change in h when r rises by 1 to 5 percent",
}
PAPER: dict[int, dict[tuple[str, str], list[float]]] = {
    1: {
        ("approximate", "beta"): [-0.001, 0.001, 0.009, -0.001, -0.010, -0.016],
        ("approximate", "rho"): [-0.023, -0.069, -0.359, -1.365, 0.435, 0.670],
        ("robust", "beta"): [-0.002, 0.000, 0.011, -0.016, -0.009, -0.010],
        ("robust", "rho"): [0.041, -0.025, -0.436, -0.687, 0.369, 0.503],
        ("re-estimated", "beta"): [-0.003, 0.001, 0.009, -0.010, -0.010, -0.013],
        ("re-estimated", "rho"): [0.055, -0.063, -0.408, -0.945, 0.413, 0.599],
    },
    2: {
        ("approximate", "beta"): [-0.001, -0.002, -0.003, -0.004, -0.005],
        ("approximate", "rho"): [-1.365, -2.731, -4.096, -5.462, -6.827],
        ("robust", "beta"): [-0.016, -0.032, -0.049, -0.065, -0.081],
        ("robust", "rho"): [-0.687, -1.374, -2.062, -2.749, -3.436],
        ("re-estimated", "beta"): [-0.010, -0.023, -0.033, -0.051, -0.063],
        ("re-estimated", "rho"): [-0.945, -1.774, -2.696, -3.338, -4.225],
    },
    3: {
        ("approximate", "h30"): [0.046, 0.011, 0.000, 0.011, 0.006, -0.006],
        ("approximate", "h60"): [-0.008, 0.000, 0.009, -0.120, -0.011, -0.046],
        ("robust", "h30"): [0.045, 0.014, -0.009, -0.001, 0.000, -0.048],
        ("robust", "h60"): [-0.008, 0.002, 0.005, -0.119, -0.014, -0.065],
        ("re-estimated", "h30"): [0.046, 0.012, 0.013, -0.012, 0.003, -0.039],
        ("re-estimated", "h60"): [-0.008, 0.001, 0.012, -0.127, -0.012, -0.061],
    },
    4: {
        ("approximate", "h30"): [0.011, 0.022, 0.034, 0.045, 0.056],
        ("approximate", "h60"): [-0.120, -0.239, -0.359, -0.479, -0.599],
        ("robust", "h30"): [-0.001, -0.001, -0.002, -0.002, -0.003],
        ("robust", "h60"): [-0.119, -0.239, -0.358, -0.478, -0.597],
        ("re-estimated", "h30"): [-0.012, -0.020, -0.029, -0.016, -0.025],
        ("re-estimated", "h60"): [-0.127, -0.254, -0.384, -0.505, -0.639],
        ("fixed estimates", "h30"): [-1.005, -2.004, -2.998, -3.987, -4.971],
        ("fixed estimates", "h60"): [-0.523, -1.037, -1.542, -2.040, -2.528],
    },
}


class Study:
    def __init__(self, convention: str, fine_grid: bool = False) -> None:
        self.convention, self.fine_grid = convention, fine_grid
        problem = ds.lifecycle.gourinchas_parker(convention, fine_grid=fine_grid)
        self.fit = ds.estimate(problem, workers=1, progress=False)
        self.values = self.fit.problem.parameters
        self.change, self._h_at = cache(self._change), cache(self._new_h)
        self.outcomes = self._outcomes(self.values)
        self.elasticities = {
            "approximate": self._elasticities(robust=False),
            "robust": self._elasticities(robust=True),
        }

    def motives(self, values: pd.Series | dict[str, float]) -> pd.DataFrame:
        return ds.lifecycle.savings_motives(
            values, convention=self.convention, fine_grid=self.fine_grid
        )

    def table(self, number: int, quick: bool = False) -> pd.DataFrame:
        """Rows for the paper's figures, ours and the difference."""
        cases = [(name, 1) for name in CALIBRATED] if number % 2 else [("r", k) for k in RISES]
        rows = {}
        for (method, outcome), paper in PAPER[number].items():
            if quick and method == "re-estimated":
                continue
            ours = [self.change(method, name, rise)[outcome] for name, rise in cases]
            rows[method, outcome, "paper"], rows[method, outcome, "ours"] = paper, ours
            rows[method, outcome, "difference"] = np.subtract(ours, paper).tolist()
        return pd.DataFrame(rows, CALIBRATED if number % 2 else [f"{k}%" for k in RISES]).T

    def robust_check(self) -> pd.DataFrame:
        """A rise of 1% includes curvature, so the derivative takes small steps to both sides."""
        slopes = {
            name: (self.change("re-estimated", name, 0.1) - self.change("re-estimated", name, -0.1))
            / 0.2
            for name in CALIBRATED
        }
        tables = {"robust": self.elasticities["robust"], "re-estimated": pd.DataFrame(slopes)}
        return pd.concat(tables).swaplevel().loc[self.outcomes.index]

    def _h(self, values: pd.Series | dict[str, float]) -> pd.Series:
        return self._h_at(*values.items())

    def _new_h(self, *values: tuple[str, float]) -> pd.Series:
        return self.motives(dict(values)).loc[[30, 60], "h"].add_prefix("h")

    def _outcomes(self, values: pd.Series) -> pd.Series:
        return pd.concat([values[["beta", "rho"]], self._h(values)])

    def _elasticities(self, robust: bool) -> pd.DataFrame:
        with warnings.catch_warnings():
            # That concerns standard deviations with every parameter free, which no table has.
            warnings.filterwarnings("ignore", "The data can barely tell", ds.DsgesensWarning)
            audit = ds.audit(self.fit, CALIBRATED, robust=robust, workers=1, progress=False)
        of_h = audit.propagate(self._h, scale="elasticity", workers=1, progress=False)["total"]
        return pd.concat([audit.sensitivity("elasticity"), of_h])

    def _change(self, method: str, name: str, rise: float) -> pd.Series:
        """Of each outcome when one calibrated value rises, both in percent."""
        if method in self.elasticities:
            return rise * self.elasticities[method][name]
        problem = self.fit.problem.with_parameters({name: self.values[name] * (1 + rise / 100)})
        if method == "re-estimated":
            problem = ds.estimate(problem, workers=1, progress=False).problem
        return 100 * (self._outcomes(problem.parameters) / self.outcomes - 1)


def draw(study: Study, folder: Path) -> None:
    """The paper's Figures S2 and S4."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 4), layout="constrained")
    fit, saving, wealth = figure.subplots(1, 3)
    consumption, motives = np.exp(study.fit.moments), study.motives(study.values)
    income = np.loadtxt(ds.paper_data("gourinchas_parker") / "income.txt") / 1000
    fit.plot(consumption["model"], color="#0072B2", label="Consumption, model")
    fit.plot(consumption["target"], "o", color="#222222", markersize=3, label="Consumption, data")
    fit.plot(consumption.index, income, ":", color="#6b6b6b", label="Income, data")
    fit.set_ylim(bottom=15)  # leaves room for the legend
    for ax, what in ((saving, "saving"), (wealth, "wealth")):
        ax.axhline(0, color="#6b6b6b", linewidth=0.6)
        ax.plot(motives[what], color="#222222", label="Total")
        ax.plot(motives[f"life_cycle_{what}"], "--", color="#0072B2", label="Life cycle")
        ax.plot(motives[f"buffer_{what}"], "-.", color="#D55E00", label="Buffer")
    for ax, title in ((fit, "Fit"), (saving, "Mean saving"), (wealth, "Mean wealth")):
        ax.set(title=title, xlabel="Age", ylabel="Thousands of dollars")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="lower center" if ax is fit else "best")
    figure.suptitle(study.fit.problem.name)
    path = folder / f"gourinchas_parker_{study.convention}{'_fine' if study.fine_grid else ''}.png"
    figure.savefig(path, dpi=150)
    print(f"The fit and the savings motives are in {path}\n")


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"{title}\n{(table.round(digits) + 0.0).to_string()}\n")


def run(quick: bool, fine_grid: bool, folder: Path | None) -> None:
    for convention in ("published",) if quick else ("published", "consistent", "original"):
        study = Study(convention, fine_grid and convention == "published")
        estimates = pd.DataFrame({"paper": [0.944, 1.860], "ours": study.fit.estimates})
        estimates["difference"] = estimates["ours"] - estimates["paper"]
        show(f"{study.fit.problem.name}: distance {study.fit.objective:.4f}", estimates, 4)
        if convention != "published":
            print("The paper did not use this convention, so its figures are only for contrast.\n")
        for number, title in TITLES.items():
            show(f"Table {number}, {convention}. {title}", study.table(number, quick))
        if not quick:
            show("Robust elasticities against re-estimation at 0.1% each way", study.robust_check())
        if folder is not None:
            draw(study, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one convention, no re-estimation")
    parser.add_argument("--fine-grid", action="store_true", help="not the author's asset grid")
    parser.add_argument(
        "--figures", type=Path, metavar="FOLDER", help="by default this one, or none if --quick"
    )
    arguments = parser.parse_args()
    folder = arguments.figures or (None if arguments.quick else Path())
    if folder is not None and not folder.is_dir():
        parser.error(f"there is no folder {folder}")
    try:
        run(arguments.quick, arguments.fine_grid, folder)
    except ds.DsgesensError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
