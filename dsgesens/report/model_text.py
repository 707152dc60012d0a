"""A model's solution, and its check, as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, ranked, unidentified_sentence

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


def check_text(results: Results) -> str:
    roles = ("variables", "shocks", "observables", "estimated", "calibrated", "derived")
    lists = [
        f"{role.capitalize()} ({len(results[role])}): {', '.join(results[role]) or 'none'}"
        for role in roles
    ]
    verdicts = ["The steady state solves the model.", "There is one stable solution."]
    if not results["steady_state_checked"]:
        verdicts[0] = "The steady state is taken as given, as the file asks."
    if results["loglikelihood"] is not None:
        verdicts.append(
            f"The log-likelihood of {results['periods']} periods at the starting values is "
            f"{results['loglikelihood']:.6f}."
        )
    if results["logprior"] is not None:
        verdicts.append(f"The log-prior at the starting values is {results['logprior']:.6f}.")
    own = results["unidentified_estimates"] or []
    wider = [members for members in results["unidentified"] or [] if members not in own]
    verdicts += map(unidentified_sentence, own)
    if results["unidentified"] == []:
        verdicts.append("The observables identify all the parameters.")
    elif results["unidentified"] and results["estimated"] and not own:
        verdicts.append("The observables identify the estimated parameters.")
    return page(
        bullets(paragraph(f"Check of {results['model']}"), lists),
        bullets("Findings", verdicts),
        bullets(
            "Were the calibrated parameters estimated too", list(map(unidentified_sentence, wider))
        ),
        bullets("Warnings", results["warnings"]),
    )
