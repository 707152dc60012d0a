"""The pages of a model's solution and of its check."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Cells, NameSets, Number, Titled, Values
from dsgesens.report.sentences import number, ranked, unidentified_sentence

MEASUREMENT = "measurement error"  # as a source of variance
_COLUMNS = 5


class MomentResults(TypedDict):
    sd: Values
    autocorrelation: Values
    variance_decomposition: Cells
    observed_variance_decomposition: Cells
    nonstationary: list[str]
    constant: list[str]


class SolutionResults(Titled, MomentResults):
    at_estimates: bool
    steady_state: Mapping[str, float]
    filter: str | None
    unfiltered: MomentResults | None
    irf: Mapping[str, Mapping[str, Sequence[float]]]


class CheckResults(Titled):
    variables: list[str]
    shocks: list[str]
    observables: list[str]
    estimated: list[str]
    calibrated: list[str]
    derived: list[str]
    steady_state_checked: bool
    periods: int | None
    loglikelihood: Number
    logprior: Number
    unidentified: NameSets | None
    unidentified_estimates: NameSets | None


def solution_page(results: SolutionResults) -> Page:
    rows = [
        (
            name,
            number(round(level, 12), ".6g"),
            number((sd := results["sd"][name]) and round(sd, 12), undefined="unit root"),
            number(results["autocorrelation"][name], ".3f"),
            _main_shocks(results["variance_decomposition"][name]),
        )
        for name, level in results["steady_state"].items()
    ]
    title = f"First-order solution of {results['model']}"
    if results["at_estimates"]:
        title += ", at the estimates"
    after = f" after {results['filter']}" if results["filter"] else ""
    blocks: list[Table | Paragraph] = [
        Table(title, ("", "steady state", "sd", "autocorr.", "main shocks"), rows, "<>>><")
    ]
    if after:
        blocks.append(Paragraph(f"The moments and shares are{after}, as the file asks."))
    if observed := results["observed_variance_decomposition"]:
        blocks.append(Paragraph("The table above leaves out measurement error."))
        blocks.append(_observed_shares(observed, f"Variance of the observed series{after}"))
    return page(
        *blocks,
        *(table for shock, irf in results["irf"].items() for table in _responses(shock, irf)),
        Bullets(results["warnings"], "Warnings"),
    )


def _main_shocks(shares: Values, style: str = ".0f") -> str:
    main = [shock for shock in ranked(shares)[:2] if (shares[shock] or 0) >= 0.5]
    return ", ".join(f"{shock} {shares[shock]:{style}}%" for shock in main)


def _observed_shares(observed: Cells, title: str) -> Table:
    rows = []
    for name, shares in observed.items():
        error, shocks = shares[MEASUREMENT], {s: shares[s] for s in shares if s != MEASUREMENT}
        rows.append((name, "-" if error is None else f"{error:.2f}%", _main_shocks(shocks, ".2f")))
    return Table(title, ("", MEASUREMENT, "main shocks"), rows, "<><")


def _responses(shock: str, responses: Mapping[str, Sequence[float]]) -> list[Table]:
    names, tables = list(responses), []
    for first in range(0, len(names), _COLUMNS):
        shown = names[first : first + _COLUMNS]
        rows = [
            (str(period), *(number(round(value, 12)) for value in values))
            for period, values in enumerate(zip(*(responses[name] for name in shown), strict=True))
        ]
        title = f"Response to one standard deviation of {shock}"
        tables.append(Table(title, ("", *shown), rows, ">" * (1 + len(shown))))
    return tables


def check_page(results: CheckResults) -> Page:
    lists = [
        f"{role.capitalize()} ({len(results[role])}): {', '.join(results[role]) or 'none'}"
        for role in ("variables", "shocks", "observables", "estimated", "calibrated", "derived")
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
        Bullets(lists, f"Check of {results['model']}"),
        Bullets(verdicts, "Findings"),
        Bullets(
            list(map(unidentified_sentence, wider)), "Were the calibrated parameters estimated too"
        ),
        Bullets(results["warnings"], "Warnings"),
    )
