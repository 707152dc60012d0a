"""The results of sampling as plain values, and their page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Cells, Number, Warned
from dsgesens.report.sentences import number

_NAMING_A_MODE = 4  # parameters


class ModeShare(TypedDict):
    share: float  # of the draws
    mcse: Number
    peak: Mapping[str, float]
    holds_fit: bool


class Diagnostics(Warned):
    chains: int
    draws: int
    divergences: int | None
    boundary_rejections: int | None
    converged: bool
    summary: Cells  # by parameter, then by statistic
    modes: Sequence[ModeShare]  # empty for draws that do not record them


class RunDiagnostics(Diagnostics):
    method: str
    freed: Mapping[str, str]
    seed: int
    interrupted: bool


class PosteriorResults(RunDiagnostics):
    model: str


def diagnostics_sentence(run: RunDiagnostics) -> str:
    rows = run["summary"].values()
    highest = max(row["r_hat"] or float("inf") for row in rows)
    lowest = min(row["ess_bulk"] or 0 for row in rows)
    mishaps = "SMC has no divergences."
    if run["divergences"] is not None:
        mishaps = (
            f"Divergences: {run['divergences']}. Boundary rejections: {run['boundary_rejections']}."
        )
    method = run["method"].upper()
    if (count := len(run["modes"])) > 1:
        method += f" with jumps between {count} modes" if method == "NUTS" else f" on {count} modes"
    return (
        f"{method}, {run['chains']} x {run['draws']} draws. Largest R-hat: "
        f"{highest:.3f}. Smallest effective sample size: {lowest:.0f}. {mishaps}"
    )


def posterior_page(results: PosteriorResults) -> Page:
    formats = {"mean": ".4g", "sd": ".3g", "5%": ".4g", "95%": ".4g", "r_hat": ".3f"}
    formats |= {"ess_bulk": ".0f", "ess_tail": ".0f"}
    rows = [
        (name, *(number(row[key], pattern) for key, pattern in formats.items()))
        for name, row in results["summary"].items()
    ]
    headers = ("", "mean", "sd", "5%", "95%", "R-hat", "ESS", "tail ESS")
    return page(
        Table(f"Posterior of {results['model']}", headers, rows, "<>>>>>>>"),
        _modes(results),
        Paragraph(diagnostics_sentence(results)),
        freed_priors(results["freed"]),
        Bullets(results["warnings"], "Warnings"),
    )


def _modes(run: RunDiagnostics) -> Table | None:
    """Each is named by the parameters in which the peaks lie furthest apart."""
    if len(modes := run["modes"]) < 2:
        return None

    def spread(name: str) -> float:
        values = [mode["peak"][name] for mode in modes]
        return (max(values) - min(values)) / (run["summary"][name]["sd"] or 1.0)

    names = sorted(run["summary"], key=spread, reverse=True)[:_NAMING_A_MODE]
    rows = [
        (
            f"{place} (the fit's)" if mode["holds_fit"] else str(place),
            number(mode["share"], ".1%"),
            number(mode["mcse"], ".1%"),
            *(number(mode["peak"][name], ".4g") for name in names),
        )
        for place, mode in enumerate(modes, 1)
    ]
    headers = ("mode", "share", "MCSE", *names)
    return Table("The modes, and where they peak", headers, rows, "<" + ">" * (len(headers) - 1))


def freed_priors(priors: Mapping[str, str]) -> Bullets:
    return Bullets([f"{n} ~ {p}" for n, p in priors.items()], "Priors of the freed parameters")
