"""The pages of age effects and of a fit to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dsgesens.estimation.fit_pages import estimate_cells
from dsgesens.estimation.moments.pages import MomentFitResults, moment_lines
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Paths, Values, Warned
from dsgesens.report.sentences import listed, number

_VIEWS = {
    "cohort": "the cohort view (no trend in the year effects)",
    "period": "the period view (no trend in the cohort effects)",
    "restriction": "the given restriction",
}
_ERRORS = {
    "robust": "Standard errors are robust.",
    "classical": "Standard errors are classical.",
    "clustered": "Standard errors are clustered.",
    "known": "Standard errors follow from those of the cells.",
}
_OUTCOMES_IN_A_TABLE = 3


class AgeProfileFitResults(MomentFitResults):
    slopes: Values
    tied_slopes: Mapping[str, Mapping[str, float]]  # the multiple of each parameter in each
    condition_nl: Mapping[str, str]
    standard: AgeProfileFitResults | None


class AgeEffectsResults(Warned):
    """Age effects as plain values."""

    normalisation: str
    covariance: str
    rows: Mapping[str, int]
    ages: Sequence[float]
    effects: Paths
    standard_errors: Paths | None


def age_effects_page(first: AgeEffectsResults) -> Page:
    names, errors = list(first["effects"]), first["standard_errors"]
    heading = (
        f"The slope is that of {_VIEWS[first['normalisation']]}. The data give only the "
        f"curvature. {_ERRORS[first['covariance']] if errors else ''}"
    )
    tables = []
    for start in range(0, len(names), _OUTCOMES_IN_A_TABLE):
        shown, columns = names[start : start + _OUTCOMES_IN_A_TABLE], []
        for name in shown:
            columns.append([name, *map(number, first["effects"][name])])
            if errors:
                columns.append(["s.e.", *(number(each, ".3g") for each in errors[name])])
        ages = ["age", *(f"{age:g}" for age in first["ages"])]
        headers, *rows = zip(ages, *columns, strict=True)
        counts = ", ".join(f"{first['rows'][name]:,} for {name}" for name in shown)
        tables.append(Table(f"Rows used: {counts}.", headers, rows, "<" + ">" * len(columns)))
    title = Paragraph(f"Age effects of {listed(names)}")
    return page(title, Paragraph(heading), *tables, Bullets(first["warnings"], "Warnings"))


def nonlinearity_findings(sources: Mapping[str, str], slopes_are_free: bool) -> list[str]:
    """`sources` says what identifies each parameter: "curvature", "slope" or "nothing"."""
    findings = []
    if names := [name for name, source in sources.items() if source == "slope"]:
        consequence = (
            "The other estimates stand, but these and the slope are arbitrary."
            if slopes_are_free
            else "These estimates rest on the normalisation alone."
        )
        findings.append(
            f"Condition NL fails: only the slope would identify {listed(names)}. {consequence}"
        )
    if names := [name for name, source in sources.items() if source == "nothing"]:
        findings.append(
            f"At these values, even a known slope would not identify {listed(names)}. A parameter "
            "that moves only a profile's level needs match_levels."
        )
    return findings


def age_profile_fit_page(fit: AgeProfileFitResults) -> Page:
    free = any(name in fit["estimates"] for name in fit["slopes"])
    fits = {"Free slopes" if free else "Standard method": fit}
    if fit["standard"]:
        fits["Standard method"] = fit["standard"]
    method = (
        "Standard errors are corrected for the first stage."
        if fit["has_covariance"]
        else "The profiles have no covariance, so standard errors take the inverse of W for it."
    )
    headers = ["", *(each for label in fits for each in (label.lower(), "s.e."))]
    rows = [
        [name, *(cell for each in fits.values() for cell in _age_cells(each, name))]
        for name in {**fit["estimates"], **fit["slopes"]}
    ]
    holds = set(fit["condition_nl"].values()) == {"curvature"}
    others = fit["standard"]["warnings"] if fit["standard"] else []
    return page(
        Paragraph(f"Estimates of {fit['model']}"),
        *(Paragraph(f"{label}: {' '.join(moment_lines(each))}") for label, each in fits.items()),
        Table(method, headers, rows, "<" + ">>" * len(fits)),
        *(Paragraph(_tie(name, multiples)) for name, multiples in fit["tied_slopes"].items()),
        Paragraph("Condition NL holds here: no estimate needs a slope." if holds else ""),
        Bullets(fit["warnings"], "Warnings"),
        Bullets([w for w in others if w not in fit["warnings"]], "Warnings of the standard method"),
    )


def _tie(slope: str, multiples: Mapping[str, float]) -> str:
    (gap, _), *others = multiples.items()
    terms = [name if multiple == 1 else f"{multiple:g} {name}" for name, multiple in others]
    return f"{slope} = {' + '.join(terms).replace('+ -', '- ')} + {gap}, which is calibrated."


def _age_cells(fit: AgeProfileFitResults, name: str) -> tuple[str, str]:
    if name not in fit["estimates"]:
        return number(fit["slopes"][name], ".5g"), "tied" if name in fit["tied_slopes"] else "fixed"
    return estimate_cells(fit, name, ".4g")
