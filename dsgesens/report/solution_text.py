"""A solution as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, table
from dsgesens.report.sentences import Results, ranked

_COLUMNS = 5


def solution_text(results: Results) -> str:
    rows = []
    for name, level in results["steady_state"].items():
        shares = results["variance_decomposition"][name]
        main = [f"{s} {shares[s]:.0f}%" for s in ranked(shares)[:2] if (shares[s] or 0) >= 0.5]
        rows.append(
            (
                name,
                number(round(level, 12), ".6g"),
                number(
                    results["sd"][name] and round(results["sd"][name], 12), undefined="unit root"
                ),
                number(results["autocorrelation"][name], ".3f"),
                ", ".join(main),
            )
        )
    headers = ("", "steady state", "sd", "autocorr.", "main shocks")
    return page(
        table(f"First-order solution of {results['model']}", headers, rows, "<>>><"),
        *(text for shock, irf in results["irf"].items() for text in _responses(shock, irf)),
        bullets("Warnings", results["warnings"]),
    )


def _responses(shock: str, responses: Results) -> list[str]:
    names, tables = list(responses), []
    for first in range(0, len(names), _COLUMNS):
        shown = names[first : first + _COLUMNS]
        rows = [
            (str(period), *(number(round(value, 12)) for value in values))
            for period, values in enumerate(zip(*(responses[name] for name in shown), strict=True))
        ]
        title = f"Response to one standard deviation of {shock}"
        tables.append(table(title, ("", *shown), rows, ">" * (1 + len(shown))))
    return tables
