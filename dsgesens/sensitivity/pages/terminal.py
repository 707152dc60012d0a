"""An audit's page: the findings, then ranked tables."""

from __future__ import annotations

from collections.abc import Mapping

from dsgesens.report.blocks import Bullets, Page, PageBlock, Paragraph, Table, attached_lines, page
from dsgesens.report.digits import TWO_STEPS
from dsgesens.report.names import Names
from dsgesens.report.sentences import identification_sentences
from dsgesens.sensitivity.pages import tables as tables
from dsgesens.sensitivity.pages.findings import findings
from dsgesens.sensitivity.pages.results import AuditMeasures, AuditResults, ShownAudit
from dsgesens.sensitivity.pages.scales import shown

_INFORMATION = {
    "exact": "the exact Fisher information",
    "limit": "the large-sample limit of the Fisher information",
    "observed": "the observed Hessian",
    "scores": "the outer product of the observations' scores",
}
_PLAIN = {tables.UNDEFINED: "-", tables.INFINITE: "inf"}


def audit_page(audit: AuditResults, descriptions: Mapping[str, str]) -> Page:
    results, plain = shown(audit), Names()
    names = Names(descriptions, long=descriptions)
    identification = identification_sentences(results["unidentified"], results["evidence"])
    shown_tables = [
        *tables.quantities_table(results, plain),
        *tables.responses_table(results, plain),
        *tables.posterior_table(results, plain, fold=False),
        *tables.gain_tables(results, plain, fold=False),
        *([tables.calibrated_table(results, plain)] if results["calibrated"] else []),
    ]
    return page(
        Paragraph(f"Calibration audit of {results['model']}"),
        *attached_lines(results["setting"].splitlines()),
        Bullets([names.plain(each) for each in findings(results, names)]),
        *(part for each in shown_tables for part in _printed(each)),
        Bullets(
            identification or ["The data identify all these parameters."],
            "Identification, were the calibrated parameters estimated too",
        ),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(results["method"] + _hints(results)),
    )


def _printed(block: Table) -> list[PageBlock]:
    rows = [[_PLAIN.get(cell, cell) for cell in row] for row in block.rows]
    headers = [header if "'" in header else header.lower() for header in block.headers]
    note = block.note.replace(tables.INFINITE, _PLAIN[tables.INFINITE])
    return [Table(block.title, headers, rows, block.align), Paragraph(note)]


def likelihood_method(results: AuditMeasures) -> str:
    """The closing paragraph, unless the estimator has one of its own."""
    choices, with_priors = results["curvature"], "{}, plus the priors' curvature".format
    source, observed = _INFORMATION[choices["information"]], _INFORMATION["observed"]
    if not choices["means"]:
        source += ", without the means"
    if choices["prior"]:
        source = with_priors(source)
    sentences = [f"These are local measures, from {source}."]
    if results["prediction"] == "exact":
        exact = with_priors(observed) if results["priors"] else observed
        sentences = [
            f"These are local measures. The exact sensitivity comes from {exact}, and holds even "
            f"if the model is wrong. Iskrev's measures come from {source}."
        ]
    caveats = [] if choices["information"] == "observed" else ["take the model as right"]
    if results["priors"] and not choices["prior"]:
        caveats.append("leave out the priors, so they are not the posterior's")
    if caveats and results["fit"]:
        sentences.append(f"They {' and '.join(caveats)}.")
    if "other_step" in results:
        sentences.append(TWO_STEPS)
    return " ".join(sentences)


def _hints(results: ShownAudit) -> str:
    """How the author can get more. They add no caveat, so a report leaves them out."""
    if not results["fit"] or results["no_maximum"] or not results["calibrated"]:
        return ""
    hints = {
        " sd= (--sd) states your own shifts.": not results["own_shifts"],
        " robust=True predicts from the exact derivative.": results["exact_sensitivity"] is None,
        " confirm=True re-estimates at each finding.": results["unconfirmed"],
    }
    return "".join(hint for hint, applies in hints.items() if applies)
