"""`Comparison`: asymptotic and sampled measures side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.naming import names_of
from dsgesens.posterior.draws import Draws, Posterior
from dsgesens.report.comparison_text import comparison_text, verdict
from dsgesens.report.names import Names
from dsgesens.report.notebook import Displayed
from dsgesens.storage import without_nonfinite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ASYMPTOTIC = ("fisher", "with_prior")
_ERRORS_APART = 3  # among hundreds of comparisons, two would flag several by chance
# Differences that could change a reader's conclusion: points of gain, and standard deviations.
_MATERIAL = {"gain": 10.0, "sensitivity": 0.25}
# A sampled gain of 0 is a square, so it errs upwards by more than its standard error says.
_GAIN_NOISE = 0.5


class Comparison(Displayed):
    """Made by `compare`.

    Tables have the columns `fisher`, `with_prior`, `sampled` and `mcse`. `fisher_differs` and
    `with_prior_differs` flag a gap of more than three Monte Carlo errors.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        restricted: Draws,
        unrestricted: Draws,
        notes: Sequence[str],
    ) -> None:
        self._draws = {"restricted": restricted, "unrestricted": unrestricted}
        self._notes = list(notes)
        self._tables = {name: _flagged(table, name) for name, table in tables.items()}

    def __repr__(self) -> str:
        return comparison_text(self.to_dict())

    @property
    def restricted(self) -> Posterior:
        return self._draws["restricted"].posterior

    @property
    def unrestricted(self) -> Posterior:
        return self._draws["unrestricted"].posterior

    @property
    def verdict(self) -> str:
        """Whether the asymptotic audit can be trusted, in a sentence."""
        return str(self.to_dict()["verdict"])

    @property
    def warnings(self) -> list[str]:
        runs = self._draws.items()
        of_runs = [
            f"{n.capitalize()}: {w}" for n, draws in runs for w in draws.diagnostics["warnings"]
        ]
        return [*self._draws["restricted"].fit.warnings, *of_runs, *self._notes]

    def gains(self, fixing: str = "all") -> pd.DataFrame:
        """As in `Audit.gains`.

        For "all", `sampled` compares the two posteriors, and `partitioned` uses the covariance of
        the unrestricted one alone. For "each" and "pairwise", `sampled` uses that covariance.
        """
        check_choice("fixing", fixing, ("all", "each", "pairwise"))
        return self._tables["gain" if fixing == "all" else f"gain_{fixing}"].copy()

    def sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """`sampled` is from the restricted posterior, and `partitioned` from the unrestricted one.

        With scale="sd", all columns are in the standard deviations of the unrestricted posterior.
        """
        check_choice("scale", scale, ("raw", "sd"))
        table = self._tables["sensitivity"].copy()
        if scale == "sd":
            draws = self._draws["unrestricted"]
            sd = pd.Series(draws.values.std(axis=(0, 1), ddof=1), draws.names)
            rows, columns = (sd[table.index.get_level_values(k)].to_numpy() for k in (0, 1))
            numbers = table.select_dtypes(float).columns
            table[numbers] = table[numbers].mul(columns / rows, axis=0)
        return table

    def plot(self, measure: str = "gains", ax: Axes | None = None) -> Axes:
        """Sampled against asymptotic "gains" or "sensitivity"."""
        from dsgesens.report.posterior_plots import sampled_against_asymptotic

        check_choice("measure", measure, ("gains", "sensitivity"))
        table, what = self.gains(), "gain, %"
        if measure == "sensitivity":
            table, what = self.sensitivity("sd"), "sensitivity, sd per sd"
        return sampled_against_asymptotic(table, what, ax, self._labels())

    def plot_posteriors(self, parameter: str, ax: Axes | None = None) -> Axes:
        """The two posteriors of an estimated parameter, over each other."""
        from dsgesens.report.posterior_plots import two_posteriors

        names = self._draws["restricted"].names
        check_choice("parameter", parameter, names)
        fixed, freed = (
            d.values[:, :, names.index(parameter)].ravel() for d in self._draws.values()
        )
        return two_posteriors(parameter, fixed, freed, ax, self._labels())

    def _labels(self) -> Names:
        draws = self._draws["unrestricted"]
        return names_of(draws.fit.model, draws.names)

    def to_dict(self) -> dict[str, Any]:
        """Every table as a list of rows, with None for what is undefined."""
        tables = {**self._tables, "sensitivity_sd": self.sensitivity("sd")}
        judged = {"gain": tables["gain"], "sensitivity": tables["sensitivity_sd"]}
        results: dict[str, Any] = without_nonfinite(
            {
                "model": self._draws["restricted"].fit.model.name,
                "priors": self._draws["unrestricted"].settings["freed"],
                **{name: draws.diagnostics for name, draws in self._draws.items()},
                **{name: table.reset_index().to_dict("records") for name, table in tables.items()},
                "material": {column: _material(judged, column) for column in ASYMPTOTIC},
                "imprecise": any(
                    (_ERRORS_APART * table["mcse"].median() > 2 * _MATERIAL[name])
                    for name, table in judged.items()
                ),
                "warnings": self.warnings,
            }
        )
        return {"verdict": verdict(results), **results}


def _flagged(table: pd.DataFrame, name: str) -> pd.DataFrame:
    allowed = _ERRORS_APART * table["mcse"] + (_GAIN_NOISE if name.startswith("gain") else 0.0)
    if name == "sensitivity":  # where both are 0 but for rounding
        allowed += 1e-6 * table["partitioned_mcse"]
    gaps = {f"{column}_differs": (table[column] - table["sampled"]).abs() for column in ASYMPTOTIC}
    return table.assign(**{flag: gap > allowed for flag, gap in gaps.items()})


def _material(tables: Mapping[str, pd.DataFrame], column: str) -> list[dict[str, Any]]:
    """The flagged gaps that are also large, or have no asymptotic value; largest first."""
    found = []
    for name, table in tables.items():
        size = ((table[column] - table["sampled"]).abs() / _MATERIAL[name]).fillna(np.inf)
        chosen = (table[f"{column}_differs"] & (size > 1)) | table[column].isna()
        for row, weight in zip(
            table[chosen].reset_index().to_dict("records"), size[chosen], strict=True
        ):
            labels = {key: row.get(key) for key in ("estimated", "calibrated", "sampled")}
            found.append((weight, {"measure": name, **labels, "asymptotic": row[column]}))
    return [
        entry for _, entry in sorted(found, key=lambda pair: -pair[0] if pair[0] < np.inf else 0)
    ]
