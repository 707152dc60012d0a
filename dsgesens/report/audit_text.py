"""An audit as text: the findings, then ranked tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dsgesens.report import audit_tables as tables
from dsgesens.report.blocks import Table
from dsgesens.report.findings import findings
from dsgesens.report.fit_text import fit_summary
from dsgesens.report.layout import bullets, page, paragraph, table
from dsgesens.report.names import Names
from dsgesens.report.scales import shown
from dsgesens.report.sentences import Results, identification_sentences

_INFORMATION = {
    "exact": "the exact Fisher information",
    "limit": "the large-sample limit of the Fisher information",
    "observed": "the observed Hessian",
}
_PLAIN = {tables.UNDEFINED: "-", tables.INFINITE: "inf"}


def described(results: Results) -> dict[str, Any]:
    """With what was audited in words. The defaults are for a DSGE likelihood.

    `setting` is the lines under the title, and `method` the closing paragraph.
    """
    return {
        **results,
        "setting": results.get("setting") or _setting(results),
        "method": results.get("method") or _method(results),
    }


def audit_text(results: Results, descriptions: Mapping[str, str]) -> str:
    results, plain = shown(results), Names()
    names = Names(descriptions, long=descriptions)
    identification = identification_sentences(results["unidentified"], results["evidence"])
    shown_tables = [
        *tables.responses_table(results, plain),
        *tables.posterior_table(results, plain, fold=False),
        *tables.gain_tables(results, plain, fold=False),
        *[tables.calibrated_table(results, plain)] * bool(results["calibrated"]),
    ]
    return page(
        paragraph(f"Calibration audit of {results['model']}") + "\n" + _wrapped(results["setting"]),
        "\n".join(paragraph(names.plain(each), "- ") for each in findings(results, names)),
        *(part for each in shown_tables for part in _printed(each)),
        bullets(
            "Identification, were the calibrated parameters estimated too",
            identification or ["The data identify all these parameters."],
        ),
        bullets("Warnings", results["warnings"]),
        paragraph(results["method"] + _hints(results)),
    )


def _printed(block: Table) -> list[str]:
    rows = [[_PLAIN.get(cell, cell) for cell in row] for row in block.rows]
    headers = [header if "'" in header else header.lower() for header in block.headers]
    note = block.note.replace(tables.INFINITE, _PLAIN[tables.INFINITE])
    return [table(block.title, headers, rows, block.align), paragraph(note)]


def _wrapped(text: str) -> str:
    return "\n".join(map(paragraph, text.splitlines()))


def _setting(results: Results) -> str:
    if results["fit"]:
        return fit_summary(results["fit"])
    return f"At the model's values, for a sample of {results['periods']} periods."


def _method(results: Results) -> str:
    choices, priors = results["curvature"], ", plus the priors' curvature"
    source = _INFORMATION[choices["information"]] + ", without the means" * (not choices["means"])
    source += priors * choices["prior"]
    text = f"These are local measures, from {source}."
    if results["prediction"] == "exact":
        exact = _INFORMATION["observed"] + priors * bool(results["priors"])
        text = (
            f"These are local measures. The exact sensitivity comes from {exact}, and holds even "
            f"if the model is wrong. Iskrev's measures come from {source}."
        )
    caveats = ["take the model as right"] * (choices["information"] != "observed")
    if results["priors"] and not choices["prior"]:
        caveats.append("leave out the priors, so they are not the posterior's")
    return f"{text} They {' and '.join(caveats)}." if caveats and results["fit"] else text


def _hints(results: Results) -> str:
    """How the author can get more. They add no caveat, so a report leaves them out."""
    if not results["fit"] or results["no_maximum"] or not results["calibrated"]:
        return ""
    hints = " sd= (--sd) states your own shifts." * (not results["own_shifts"])
    if results["exact_sensitivity"] is None:
        hints += " robust=True predicts from the exact derivative."
    return hints + " confirm=True re-estimates at each finding." * bool(results["unconfirmed"])
