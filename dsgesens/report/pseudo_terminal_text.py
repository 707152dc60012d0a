"""Full-solution and robust fits as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, listed

_LEVEL = 0.05


def fit_lines(fit: Results) -> list[str]:
    return [_sample(fit), *_outcome(fit)]


def one_fit_text(fit: Results) -> str:
    rows = [(name, *_cells(fit, name), _remark(fit, name)) for name in fit["estimates"]]
    return page(
        paragraph(f"Estimates of {fit['model']}"),
        *map(paragraph, fit_lines(fit)),
        table(_errors(fit), ("", "estimate", "s.e.", ""), rows, "<>><"),
        bullets("Warnings", fit["warnings"]),
    )


def side_by_side_text(fits: Results) -> str:
    full, robust = fits["full"], fits["robust"]
    rows = [
        (name, *_cells(full, name), *_cells(robust, name), _remark(robust, name))
        for name in robust["estimates"]
    ]
    gaps = [
        (name, number(gap["difference"]), number(gap["sd"], ".3g"), number(gap["p_value"], ".2g"))
        for name, gap in fits["differences"].items()
    ]
    return page(
        paragraph(f"Full-solution and robust estimates of {full['model']}"),
        bullets(_sample(full), [*_outcome(full), *_outcome(robust)]),
        table(_errors(full), ("", "full", "s.e.", "robust", "s.e.", ""), rows, "<>>>><"),
        table("Full less robust", ("", "difference", "s.e.", "p-value"), gaps, "<>>>"),
        _verdict(fits["differences"]),
        bullets("Warnings", fits["warnings"]),
    )


def audit_method(fit: Results, robust: bool) -> str:
    squares = fit["criterion"] == "least squares"
    information = "J'J over the residuals' variance" if squares else "the scores' outer product"
    exact = " Sensitivities are from the exact Hessian." if robust else ""
    return f"These are local measures, from {information}.{exact}"


def _sample(fit: Results) -> str:
    clusters = f" in {fit['clusters']:,} clusters" if fit["clusters"] else ""
    return f"{fit['criterion'].capitalize()} on {fit['observations']:,} observations{clusters}."


def _outcome(fit: Results) -> list[str]:
    start = f"Full solution, from period {fit['horizon']}"
    if fit["method"] == "robust":
        start = f"Robust, from the rule at period {fit['pseudo_terminal']}"
    label = "sum of squares" if fit["criterion"] == "least squares" else "log-likelihood"
    failure = "" if fit["converged"] else " NOT CONVERGED: see the warnings below."
    return [f"{start}: {label} {fit['objective']:.7g}.{failure}"]


def _errors(fit: Results) -> str:
    return f"Standard errors are from the {'clustered ' * bool(fit['clusters'])}sandwich."


def _cells(fit: Results, name: str) -> tuple[str, str]:
    if name not in fit["estimates"]:
        return "", ""
    undefined = "inf" if name in fit["infinite_standard_errors"] else "-"
    error = number(fit["standard_errors"][name], ".3g", undefined)
    return number(fit["estimates"][name], ".5g"), "bound" if name in fit["at_bounds"] else error


def _remark(fit: Results, name: str) -> str:
    return "nuisance" if name in fit["nuisance"] else ""


def _verdict(differences: Results) -> str:
    """Bonferroni's level, so that the sentence is wrong at most 5% of the time."""
    tests = {
        name: gap["p_value"] for name, gap in differences.items() if gap["p_value"] is not None
    }
    apart = [name for name, p_value in tests.items() if p_value < _LEVEL / len(tests)]
    if apart:
        return paragraph(
            f"The two differ in {listed(apart)} by more than chance, at the 5% level. Either the "
            "model is wrong about the time after the sample, or the rule is too rigid."
        )
    return paragraph("The two differ by no more than chance, at the 5% level.") if tests else ""
