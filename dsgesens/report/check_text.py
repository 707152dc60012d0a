"""The check of a model as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, page, paragraph
from dsgesens.report.sentences import Results, unidentified_sentence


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
