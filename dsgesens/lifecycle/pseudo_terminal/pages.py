"""The pages of the full-solution and the robust fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from dsgesens.estimation.fit_pages import FitResults, estimate_cells
from dsgesens.estimation.interval_pages import Interval, intervals_table
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Warned
from dsgesens.report.sentences import listed, number

_LEVEL = 0.05


class PseudoTerminalFitResults(FitResults):
    criterion: str
    horizon: int
    pseudo_terminal: int | None
    observations: int
    clusters: int | None
    objective: float
    nuisance: list[str]
    profile_intervals: NotRequired[Mapping[str, Interval]]  # those that were taken unasked


class Difference(TypedDict):
    difference: Number
    sd: Number
    p_value: Number


class PseudoTerminalFitsResults(Warned):
    """The full-solution and the robust fit as plain values."""

    full: PseudoTerminalFitResults
    robust: PseudoTerminalFitResults
    differences: Mapping[str, Difference]


def fit_lines(fit: PseudoTerminalFitResults) -> list[str]:
    return [_sample(fit), _outcome(fit)]


def pseudo_terminal_fit_page(fit: PseudoTerminalFitResults) -> Page:
    rows = [(name, *estimate_cells(fit, name), _remark(fit, name)) for name in fit["estimates"]]
    return page(
        Paragraph(f"Estimates of {fit['model']}"),
        *map(Paragraph, fit_lines(fit)),
        Table(_errors(fit), ("", "estimate", "s.e.", ""), rows, "<>><"),
        _differing_intervals(fit),
        Bullets(fit["warnings"], "Warnings"),
    )


def side_by_side_page(fits: PseudoTerminalFitsResults) -> Page:
    full, robust = fits["full"], fits["robust"]
    rows = [
        (name, *estimate_cells(full, name), *estimate_cells(robust, name), _remark(robust, name))
        for name in robust["estimates"]
    ]
    gaps = [
        (name, number(gap["difference"]), number(gap["sd"], ".3g"), number(gap["p_value"], ".2g"))
        for name, gap in fits["differences"].items()
    ]
    apart = list(_differing(full) | _differing(robust))
    return page(
        Paragraph(f"Full-solution and robust estimates of {full['model']}"),
        Bullets([_outcome(full), _outcome(robust)], _sample(full)),
        Table(_errors(full), ("", "full", "s.e.", "robust", "s.e.", ""), rows, "<>>>><"),
        _differing_intervals(full),
        _differing_intervals(robust),
        Table("Full less robust", ("", "difference", "s.e.", "p-value"), gaps, "<>>>"),
        Paragraph(_pseudo_terminal_verdict(fits["differences"])),
        Paragraph(
            f"That test rests on the standard errors, so do not trust it for {listed(apart)}."
            if apart
            else ""
        ),
        Bullets(fits["warnings"], "Warnings"),
    )


def _differing(fit: PseudoTerminalFitResults) -> dict[str, Interval]:
    return {n: each for n, each in fit.get("profile_intervals", {}).items() if each["differs"]}


def _differing_intervals(fit: PseudoTerminalFitResults) -> Table | None:
    which = "robust" if fit["method"] == "robust" else "full-solution"
    title = f"Quote these 95% profile intervals for the {which} fit, not its standard errors."
    return intervals_table(title, _differing(fit)) if _differing(fit) else None


def _sample(fit: PseudoTerminalFitResults) -> str:
    clusters = f" in {fit['clusters']:,} clusters" if fit["clusters"] else ""
    return f"{fit['criterion'].capitalize()} on {fit['observations']:,} observations{clusters}."


def _outcome(fit: PseudoTerminalFitResults) -> str:
    start = f"Full solution, from period {fit['horizon']}"
    if fit["method"] == "robust":
        start = f"Robust, from the rule at period {fit['pseudo_terminal']}"
    label = "sum of squares" if fit["criterion"] == "least squares" else "log-likelihood"
    failure = "" if fit["converged"] else " NOT CONVERGED: see the warnings below."
    return f"{start}: {label} {fit['objective']:.7g}.{failure}"


def _errors(fit: PseudoTerminalFitResults) -> str:
    return (
        f"Standard errors are from the {'clustered sandwich' if fit['clusters'] else 'sandwich'}."
    )


def _remark(fit: PseudoTerminalFitResults, name: str) -> str:
    return "nuisance" if name in fit["nuisance"] else ""


def _pseudo_terminal_verdict(differences: Mapping[str, Difference]) -> str:
    """Bonferroni's level, so that the sentence is wrong at most 5% of the time."""
    tests = {
        name: gap["p_value"] for name, gap in differences.items() if gap["p_value"] is not None
    }
    apart = [name for name, p_value in tests.items() if p_value < _LEVEL / len(tests)]
    if apart:
        return (
            f"The two differ in {listed(apart)} by more than chance, at the 5% level. Either the "
            "model is wrong about the time after the sample, or the rule is too rigid."
        )
    return "The two differ by no more than chance, at the 5% level." if tests else ""
