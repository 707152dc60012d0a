"""The sections of a report, in the order that a referee reads them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dsgesens.report.blocks import Block, Bullets, Document, Facts, Paragraph, Section, WhatIf
from dsgesens.report.names import Names
from dsgesens.report.sentences import identification_sentences, listed
from dsgesens.sensitivity.pages import figures as figures
from dsgesens.sensitivity.pages import tables as tables
from dsgesens.sensitivity.pages.findings import findings
from dsgesens.sensitivity.pages.results import ShownAudit, wording

NOT_CONVERGED = (
    "The estimation has NOT CONVERGED. These values are not an optimum, and nothing below should "
    "be relied on."
)
_GAINS = (
    "A calibrated parameter is treated as known, so the estimates look more precise than the data "
    "alone would make them. The gain is the percent fall in an estimate's standard deviation "
    "(Iskrev 2019): at 50%, it would double were the calibrated values estimated too. The gains "
    "from single parameters do not add up to the total."
)
_POSTERIOR = (
    "At a posterior mode there are two such gains. The first table counts the priors, and is about "
    "the standard errors that the fit reports. Iskrev's gain follows, and asks what the data alone "
    "would tell: its standard deviations are not the posterior's."
)
_EXACT = (
    " The exact sensitivity is the derivative that re-estimation finds. The approximation holds "
    "only on average over samples, if the model is right."
)
_REFERENCES = (
    "Iskrev, Nikolay (2019). What to expect when you're calibrating: measuring the effect of "
    "calibration on the estimation of macroeconomic models.",
    "J\u00f8rgensen, Thomas H. (2021). Sensitivity to calibrated parameters. CEBI Working Paper "
    "14/20, University of Copenhagen.",
)
_SENSITIVITY = (
    "Sensitivity is how far {} would move had a calibrated parameter been given another "
    "value (Iskrev 2019; J\u00f8rgensen 2021). To apply values of your own, multiply each change "
    "by its column of the last table below, and add."
)
_WHAT_IF = "Move a slider, or type a value, to see the {} predicted under your calibration. "
_VERIFIED = "Green marks the range in which re-estimation bore the linear prediction out."
_UNVERIFIED = "This linear prediction has not been checked against re-estimation."
_CORRELATIONS = (
    "Correlations show the paths by which a calibrated value reaches an estimate. A conditional "
    "one holds all other parameters fixed, and is high where two play similar roles in the model. "
    "A marginal one leaves them all free."
)


@dataclass(frozen=True)
class Contents:
    results: ShownAudit | None  # of the audit; None where only checks are reported
    names: Names
    what_if: WhatIf | None
    responses: Sequence[Block]
    checks: Sequence[Section]
    warnings: Sequence[str]
    record: Sequence[tuple[str, str]]


def appendix(contents: Contents, title: str) -> Document:
    results, names = contents.results, contents.names
    sections = [
        Section("findings", "Findings", _findings(contents)),
        Section("warnings", "Warnings", [Bullets(contents.warnings)] if contents.warnings else []),
        *([] if results is None else _measures(results, contents)),
        *contents.checks,
        *([] if results is None else [_further_tables(results, names)]),
        Section("references", "References", [Bullets(_REFERENCES)]),
        Section("record", "To repeat this", [Facts(contents.record)]),
    ]
    lines = [] if results is None else [results["setting"], results["method"]]
    # The terminal's notice gives way to the one that opens the findings.
    described = re.sub("NOT CONVERGED.*", "", "\n".join(lines))
    shown = [section for section in sections if section.blocks]
    return Document(title, " ".join(described.split()), shown, names)


def _findings(contents: Contents) -> list[Block]:
    results, count = contents.results, len(contents.warnings)
    blocks: list[Block] = []
    if results is not None and results["converged"] is False:
        blocks.append(Paragraph(NOT_CONVERGED, alarming=True))
    sentences = [] if results is None else findings(results, contents.names)
    sentences += [sentence for check in contents.checks for sentence in check.findings]
    if count:
        some = "is one warning" if count == 1 else f"are {count} warnings"
        sentences.append(f"There {some} to read before relying on these numbers.")
    return [*blocks, Bullets(sentences)] if sentences else blocks


def _measures(results: ShownAudit, contents: Contents) -> list[Section]:
    names, panel = contents.names, contents.what_if
    inputs: list[Block] = [
        *_data(results),
        *tables.quantities_table(results, names),
        tables.estimates_table(results, names),
    ]
    sections = [Section("estimates", "What was estimated", inputs)]
    if results["calibrated"]:
        inputs.append(tables.calibrated_table(results, names))
        posterior = tables.posterior_table(results, names, fold=True)
        precision: list[Block] = [Paragraph(_GAINS), *(Paragraph(_POSTERIOR) for _ in posterior)]
        precision += [*posterior, *figures.gains_picture(results, names)]
        precision += tables.gain_tables(results, names, fold=True)
        sections.append(Section("sensitivity", "Sensitivity", _sensitivity(results, names)))
        sections.append(Section("precision", "Precision", precision))
    if panel is not None and panel.sliders:
        verified = any(slider.verified for slider in panel.sliders)
        lead = Paragraph(
            _WHAT_IF.format(wording(results).several) + (_VERIFIED if verified else _UNVERIFIED)
        )
        sections.append(Section("what-if", "What if", [lead, panel]))
    if pictures := figures.correlation_pictures(results, names):
        sections.append(
            Section("correlations", "Correlations", [Paragraph(_CORRELATIONS), *pictures])
        )
    sections.append(Section("responses", "Impulse responses", contents.responses))
    return [*sections, Section("identification", "Identification", _identification(results, names))]


def _data(results: ShownAudit) -> list[Block]:
    known = {
        "Data file": results["data_file"],
        "Observables": ", ".join(results["observables"]),
    }
    facts = [(term, text) for term, text in known.items() if text]
    return [Facts(facts)] if facts else []


def _sensitivity(results: ShownAudit, names: Names) -> list[Block]:
    if results["no_maximum"]:
        return []
    lead = _SENSITIVITY.format(wording(results).any_one)
    return [
        Paragraph(lead + _EXACT if tables.sensitivity_keys(results)[1:] else lead),
        *tables.responses_table(results, names),
        *figures.sensitivity_pictures(results, names),
        *tables.matrix_tables(results, names, _predicting(results)),
    ]


def _predicting(results: ShownAudit) -> tables.TableKey:
    return tables.sensitivity_keys(results)[0 if results["prediction"] == "exact" else -1]


def _identification(results: ShownAudit, names: Names) -> list[Block]:
    sets = identification_sentences(results["unidentified"], results["evidence"], names.mark)
    alike: dict[str, list[str]] = {}
    for name, why in results["undefined"].items():
        alike.setdefault(why, []).append(names.mark(name))
    reasons = [f"{listed(marks)}: {why}." for why, marks in alike.items()]
    blocks: list[Block] = [Paragraph("The data identify all these parameters.")]
    if sets:
        blocks = [Paragraph("With the calibrated parameters free as well:"), Bullets(sets)]
    return [*blocks, Bullets(reasons, "Why some measures are undefined")] if reasons else blocks


def _further_tables(results: ShownAudit, names: Names) -> Section:
    keys = [key for key in tables.sensitivity_keys(results) if key != _predicting(results)]
    keys += ["sensitivity_sd", "predicted_elasticity"]
    keys = ["gain_each", *([] if results["no_maximum"] else keys)]
    blocks = [table for key in keys for table in tables.matrix_tables(results, names, key)]
    return Section("tables", "Further tables", blocks, open_tables=0)
