"""The pages of a posterior, and of its comparison with the asymptotic measures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import (
    ComparedMeasures,
    ComparedRow,
    ComparisonResults,
    Discrepancy,
    PosteriorResults,
    RunDiagnostics,
)
from dsgesens.report.sentences import number

_NAMING_A_MODE = 4  # parameters


def diagnostics_sentence(run: RunDiagnostics) -> str:
    rows = run["summary"].values()
    highest, lowest = (
        max(r["r_hat"] or float("inf") for r in rows),
        min(r["ess_bulk"] or 0 for r in rows),
    )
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


_MOST_PAIRS = 15
_ELSEWHERE = 0.01  # the share of other modes from which a verdict names them


def verdict(results: ComparedMeasures) -> str:
    alone, with_prior = results["material"]["fisher"], results["material"]["with_prior"]
    if not (results["restricted"]["converged"] and results["unrestricted"]["converged"]):
        return (
            "No verdict on the asymptotic audit: the chains have not converged, so take more draws."
        )
    if not alone:
        if results["imprecise"]:
            return (
                "No verdict on the asymptotic audit: the Monte Carlo errors could hide a large gap."
            )
        return (
            "The asymptotic audit can be trusted: no gain is off by more than 10 points, and no "
            "sensitivity by more than 0.25 standard deviations, beyond Monte Carlo error."
        )
    if not with_prior:
        return (
            "The asymptotic audit can be trusted only with the priors' curvature: without it, "
            f"{_gaps(alone)}."
        )
    return (
        "The asymptotic audit cannot be trusted throughout: even with the priors' curvature, "
        f"{_gaps(with_prior)}.{_other_modes(results)}"
    )


def _other_modes(results: ComparedMeasures) -> str:
    for kind, run in ("fixed", results["restricted"]), ("freed", results["unrestricted"]):
        elsewhere = sum(mode["share"] for mode in run["modes"] if not mode["holds_fit"])
        if elsewhere >= _ELSEWHERE:
            return (
                f" The audit describes one mode, and with the calibration {kind} {elsewhere:.0%} "
                "of the posterior lies elsewhere."
            )
    return ""


def _gaps(gaps: Sequence[Discrepancy]) -> str:
    worst = gaps[0]
    if worst["measure"] == "gain":
        what, pattern, unit = f"the gain for {worst['estimated']}", ".0f", "%"
    else:
        what = f"the response of {worst['estimated']} to {worst['calibrated']}"
        pattern, unit = ".2f", " sd"
    claimed = (
        "undefined" if worst["asymptotic"] is None else number(worst["asymptotic"], pattern) + unit
    )
    count = (
        "one figure is far off:" if len(gaps) == 1 else f"{len(gaps)} figures are far off; at worst"
    )
    return (
        f"{count} {what} is {claimed} against a sampled {number(worst['sampled'], pattern)}{unit}"
    )


def _cells(row: ComparedRow, pattern: str) -> list[str]:
    flagged = [
        number(row["fisher"], pattern) + ("*" if row["fisher_differs"] else " "),
        number(row["with_prior"], pattern) + ("*" if row["with_prior_differs"] else " "),
    ]
    return [*flagged, *(number(row[key], pattern) for key in ("sampled", "mcse", "partitioned"))]


def _largest_first(rows: Sequence[ComparedRow]) -> list[ComparedRow]:
    return sorted(rows, key=lambda row: -max(abs(row[key] or 0) for key in ("fisher", "sampled")))


def comparison_page(results: ComparisonResults) -> Page:
    headers = ("Fisher ", "+ prior ", "sampled", "MCSE", "partitioned")
    gains = [(row["estimated"], *_cells(row, ".1f")) for row in _largest_first(results["gain"])]
    pairs = _largest_first(results["sensitivity_sd"])
    moves = [(r["estimated"], r["calibrated"], *_cells(r, ".2f")) for r in pairs[:_MOST_PAIRS]]
    title = (
        f"Largest {len(moves)} of {len(pairs)} sensitivities, in sd of the unrestricted posterior"
    )
    runs = [
        f"{n.capitalize()}: {diagnostics_sentence(results[n])}"
        for n in ("restricted", "unrestricted")
    ]
    return page(
        Paragraph(f"Asymptotic and sampled measures of {results['model']}"),
        Paragraph(results["verdict"]),
        Table("Gains in percent", ("estimated", *headers), gains, "<>>>>>"),
        Table(title, ("estimated", "calibrated", *headers), moves, "<<>>>>>"),
        Paragraph("* differs from the sampled value by more than three Monte Carlo errors (MCSE)."),
        freed_priors(results["priors"]),
        Bullets(runs, "Sampling"),
        Bullets(results["warnings"], "Warnings"),
    )
