"""Standard errors with an uncertain calibration, as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, listed, ranked

_MOST_SOURCES = 2


def standard_error_text(results: Results) -> str:
    given = listed([f"{name} {sd:.3g}" for name, sd in results["sd"].items()])
    known = f" Taken as known: {listed(results['known'])}." if results["known"] else ""
    together = "correlated as given" if results["correlated"] else "independent"
    return page(
        paragraph(f"Standard errors of {results['model']} with an uncertain calibration"),
        paragraph(f"Standard deviations of the calibrated values: {given}.{known}"),
        _errors(results),
        bullets("Warnings", results["warnings"]),
        paragraph(
            f"The total takes the calibrated values' errors as {together}, and the worst case is "
            "the largest over all their correlations. Both take them as independent of this sample."
        ),
    )


def _errors(results: Results) -> str:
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
    return table("Usual and total standard errors", headers, rows, "<>>>><")


def _sources(shares: Results) -> str:
    largest = [name for name in ranked(shares)[:_MOST_SOURCES] if abs(shares[name] or 0) >= 0.5]
    return ", ".join(f"{name} {shares[name]:.0f}" for name in largest)
