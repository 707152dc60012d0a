"""`Results`: the tables and figures of a paper on an estimated model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from dsgesens.arguments import check_choice, check_known, distinct_names, public
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError
from dsgesens.outputs import pages
from dsgesens.outputs.paper import KINDS, Paper, subjects
from dsgesens.outputs.tables import DataDensity, Tables
from dsgesens.report.blocks import Page, Section
from dsgesens.report.display import Sectioned
from dsgesens.report.names import Names
from dsgesens.sensitivity.saving import check_report, write_report
from dsgesens.storage import user_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEEDS = {
    "parameters": "a fit or draws",
    "densities": "priors, and a posterior mode or draws",
    "slices": "a maximum of the likelihood or of the posterior",
    "data_density": "draws, or a posterior mode at which the curvature is that of a maximum",
    "irfs": "a shock with a positive variance",
    "variance_decomposition": "a shock with a positive variance",
    "forecasts": "data, and a forecast of at least one period",
}


class Results(Sectioned, key="results"):
    """The tables and figures of a paper on an estimated model, from `ds.results`.

    Most tables have a `value`, its `sd`, and the `lower` and `upper` end of its band. Periods are
    the data's dates, or numbers from 1. A table that does not apply raises an error that says why.
    """

    def __init__(
        self,
        tables: Tables,
        names: Callable[[Iterable[str]], Names],
        record: Mapping[str, Any],
        model: Model | None = None,
    ) -> None:
        self._tables, self._paper = tables, Paper(tables, names, record, model)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each quantity, if any were given, or else for each estimated parameter."""
        return self._table("parameters" if self._tables.quantities is None else "quantities")

    @property
    def densities(self) -> pd.DataFrame:
        """The `prior` and `posterior` density, by parameter and its value `x`."""
        return self._table("densities")

    @property
    def slices(self) -> pd.DataFrame:
        """The `loglikelihood` and `logposterior` as one parameter's value `x` leaves the mode."""
        return self._table("slices")

    @property
    def irfs(self) -> pd.DataFrame:
        """Responses to shocks of one standard deviation, by shock, variable and period from 0."""
        return self._table("irfs")

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """The percent due to each shock and to measurement error, by horizon and variable."""
        return self._table("variance_decomposition")

    @property
    def data(self) -> pd.DataFrame:
        """The observables by period, in the units of `smoothed`."""
        return self._table("data")

    @property
    def smoothed(self) -> pd.DataFrame:
        """The variables given all the data, by variable and period."""
        return self._table("smoothed")

    @property
    def shocks(self) -> pd.DataFrame:
        """The shocks given all the data, by shock and period."""
        return self._table("shocks")

    @property
    def historical_decomposition(self) -> pd.DataFrame:
        """The parts of `smoothed` that are due to each shock, the initial state and the mean."""
        return self._table("historical_decomposition")

    @property
    def forecasts(self) -> pd.DataFrame:
        """By variable and period, with a 50% band from `inner_lower` to `inner_upper`."""
        return self._table("forecasts")

    @property
    def log_data_density(self) -> float:
        """Laplace's approximation at a mode, or the estimate from draws by bridge sampling."""
        return self._data_density().value

    @property
    def log_data_density_error(self) -> float:
        """The Monte Carlo standard error of `log_data_density`, which is 0 at a mode."""
        return self._data_density().error

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on these results."""
        return list(self._tables.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Every table as plain values for JSON, with None for what is infinite or undefined."""
        return pages.plain_values(self._tables)

    @public()
    def plot(
        self,
        kind: str,
        names: str | Iterable[str] | None = None,
        *,
        shocks: str | Iterable[str] | None = None,
    ) -> list[Figure]:
        """Draw one of the tables, in your Matplotlib style.

        Parameters
        ----------
        kind
            "densities", "slices", "irfs", "variance_decomposition", "smoothed", "shocks",
            "historical_decomposition" or "forecasts".
        names
            The parameters, variables or shocks that get a panel; by default all in the table.
        shocks
            For "irfs", those that get a figure; by default all.

        Returns
        -------
        The figures, with at most 15 panels in each.

        Examples
        --------
        >>> (figure,) = ds.results(fit).plot("irfs", shocks="e_r")
        """
        import matplotlib.pyplot as plt

        from dsgesens.outputs.figures import Figures

        check_choice("kind", kind, KINDS)
        table = self._table(kind)
        if shocks is not None:
            if kind != "irfs":
                raise DsgesensError("shocks is an option only of the kind 'irfs'.")
            table = table.loc[_chosen("shocks", shocks, list(table.index.unique(0)), kind)]
        shown, figures = _chosen("names", names, subjects(kind, table), kind), []
        for picture in getattr(Figures(self._tables, self._paper.names_of), kind)(table, shown):
            figures.append(plt.figure(layout="constrained"))
            picture.draw(figures[-1])
        return figures

    @public()
    def save(
        self, path: str | os.PathLike[str], title: str | None = None, figures: bool = False
    ) -> None:
        """Write a report of the tables and figures.

        Parameters
        ----------
        path
            Its suffix gives the format: .html, .tex, .md, .csv or .json.
        title
            By default it names the model.
        figures
            Whether LaTeX and Markdown get figures, in the folder NAME-figures. HTML always does.

        Examples
        --------
        >>> ds.results(fit).save("results.tex")
        """
        check_report(target := user_path(path), figures)
        write_report(target, self._paper, self._paper.model, title, figures)

    def _sections(
        self, anchor: str, names: Names, symbols: bool, pictures: bool
    ) -> tuple[Names, list[Section]]:
        return self._paper.sections(anchor, names, symbols, pictures)

    def _page(self) -> Page:
        return pages.summary(self._tables)

    def _table(self, name: str) -> pd.DataFrame:
        table: pd.DataFrame | None = getattr(self._tables, name)
        if table is None:
            raise self._missing(name)
        return table.copy()

    def _data_density(self) -> DataDensity:
        if self._tables.data_density is None:
            raise self._missing("data_density")
        return self._tables.data_density

    def _missing(self, name: str) -> DsgesensError:
        what = "The log data density" if name == "data_density" else f"The table of {name}"
        why = f"needs {_NEEDS.get(name, 'data')}"
        if self._tables.quantities is not None:
            why = "is computed only if no quantities are given"
        return DsgesensError(f"{what.replace('_', ' ')} {why}.")


def paper_of(results: Results) -> Paper:
    return results._paper


def _chosen(what: str, given: Any, known: list[str], kind: str) -> list[str]:
    chosen = known if given is None else distinct_names(what, given)
    if not chosen:
        raise DsgesensError(f"{what} is empty, so there is nothing to draw.")
    check_known(chosen, known, f"among the {what} in the table '{kind}'")
    return chosen
