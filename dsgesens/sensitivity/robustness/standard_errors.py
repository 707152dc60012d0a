"""`StandardErrors`: with the calibrated values' own errors included."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import pandas as pd

from dsgesens.errors import warn
from dsgesens.measures.sensitivity import added_deviations, variance_contributions, worst_deviations
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Cells, Number, Values, Warned
from dsgesens.report.sentences import listed, number, ranked
from dsgesens.sensitivity.pages.results import OfAudit
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities.partials import Partials
from dsgesens.sensitivity.robustness.result import Result, of_audit


class Errors(TypedDict):
    value: Number
    usual: Number
    added: Number
    total: Number
    worst_added: Number
    worst_total: Number


class StandardErrorsResults(OfAudit, Warned):
    sd: Mapping[str, float]
    covariance: Cells
    correlated: bool
    known: list[str]
    estimated: list[str]
    table: Mapping[str, Errors]
    shares: Cells


_MOST_SOURCES = 2


def standard_errors_page(results: StandardErrorsResults) -> Page:
    given = listed([f"{name} {sd:.3g}" for name, sd in results["sd"].items()])
    known = f" Taken as known: {listed(results['known'])}." if results["known"] else ""
    together = "correlated as given" if results["correlated"] else "independent"
    return page(
        Paragraph(f"Standard errors of {results['model']} with an uncertain calibration"),
        Paragraph(f"Standard deviations of the calibrated values: {given}.{known}"),
        _errors(results),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(
            f"The total takes the calibrated values' errors as {together}, and the worst case is "
            "the largest over all their correlations. Both take them as independent of this sample."
        ),
    )


def _errors(results: StandardErrorsResults) -> Table:
    rows = [
        (
            str(name),
            number(row["value"]),
            *(number(row[key], ".3g") for key in ("usual", "total", "worst_total")),
            _sources(results["shares"][name]),
        )
        for name, row in results["table"].items()
    ]
    headers = ("", "value", "usual se", "total se", "worst case", "% of variance")
    return Table("Usual and total standard errors", headers, rows, "<>>>><")


def _sources(shares: Values) -> str:
    largest = [name for name in ranked(shares)[:_MOST_SOURCES] if abs(shares[name] or 0) >= 0.5]
    return ", ".join(f"{name} {shares[name]:.0f}" for name in largest)


class StandardErrors(
    Result[StandardErrorsResults], key="standard_errors", page=standard_errors_page
):
    """Standard errors that allow for an uncertain calibration. Made by `Audit.standard_errors`.

    The rows of `table` and `shares` are the estimates, then any quantities.
    """

    def __init__(self, quadratic: Quadratic, errors: pd.DataFrame, found: Partials | None) -> None:
        """`errors` is the calibrated values' covariance, and `found` has any quantities."""
        labels, notes = ([], []) if found is None else (list(found.values.index), found.warnings)
        super().__init__(quadratic, [*notes, *_caveats(quadratic, bool(labels))])
        estimated, covariance = quadratic.estimated, errors.to_numpy()
        rows = [*estimated, *(f"{n} (quantity)" if n in estimated else n for n in labels)]
        responses = [
            quadratic.inference.response(each) for each in ([None, found] if found else [None])
        ]
        total = np.vstack([each.total[errors.index] for each in responses])
        usual = np.hstack([each.sd for each in responses])
        added, worst = added_deviations(total, covariance), worst_deviations(total, covariance)
        columns = {
            "value": np.hstack([each.values for each in responses]),
            "usual": usual,
            "added": added,
            "total": np.hypot(usual, added),
            "worst_added": worst,
            "worst_total": np.hypot(usual, worst),
        }
        self._table, self._errors = pd.DataFrame(columns, rows), errors
        whole = self._table["total"].to_numpy() ** 2
        shares = variance_contributions(total, covariance) / np.where(whole, whole, np.nan)[:, None]
        self._shares = pd.DataFrame(100 * shares + 0.0, rows, errors.index)
        warn(*self._warnings)

    @property
    def table(self) -> pd.DataFrame:
        """The `usual` standard error, the sd that calibration has `added`, and their `total`.

        The worst ones are the largest that any correlation of the calibrated values could give.
        """
        return self._table.copy()

    @property
    def shares(self) -> pd.DataFrame:
        """Percent of each total variance that is owed to each calibrated parameter."""
        return self._shares.copy()

    def _results(self) -> StandardErrorsResults:
        matrix = self._errors.to_numpy()
        return {
            **of_audit(self._quadratic),
            "sd": dict(zip(self._errors.index, np.sqrt(np.diag(matrix)).tolist(), strict=True)),
            "covariance": self._errors.to_dict("index"),
            "correlated": bool(np.triu(matrix, 1).any()),
            "known": [
                name for name in self._quadratic.calibrated if name not in self._errors.index
            ],
            "estimated": self._quadratic.estimated,
            "table": self._table.to_dict("index"),
            "shares": self._shares.to_dict("index"),
            "warnings": self.warnings,
        }


def _caveats(quadratic: Quadratic, has_quantities: bool) -> list[str]:
    choices, fit = quadratic.description.curvature, quadratic.fit
    notes = quadratic.unpredicted()
    if (
        fit
        and fit["method"] == "mode"
        and not (quadratic.prediction == "exact" or choices.get("prior"))
    ):
        notes.append(
            "The fit is a posterior mode, but this audit leaves out the priors, so its standard "
            "errors and sensitivities are not the fit's. Leave out robust=False (--no-robust)."
        )
    if choices.get("covariance") == "inverse weights":
        notes.append(
            "The moments' covariance is missing or singular. If it is missing, the usual standard "
            "errors take the inverse of the weights for it, and may be far off."
        )
    if quadratic.at_bounds:
        held = ", and the quantities take that as known" if has_quantities else ""
        notes.append(
            f"No standard error is given for {listed(quadratic.at_bounds)}, on a bound{held}."
        )
    return notes
