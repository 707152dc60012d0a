"""The sections of a report, in the order that a referee reads them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dsgesens.report import appendix_figures as figures
from dsgesens.report import appendix_tables as tables
from dsgesens.report.blocks import (
    Block,
    Bullets,
    Document,
    Facts,
    Paragraph,
    Section,
    WhatIf,
)
from dsgesens.report.names import Names
from dsgesens.report.sentences import Results, findings, listed, unidentified_sentence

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
_SENSITIVITY = (
    "Sensitivity is how far an estimate would move had a calibrated parameter been given another "
    "value (Iskrev 2019; J\u00f8rgensen 2021). To apply values of your own, multiply each change "
    "by its column of the table below, and add."
)
_WHAT_IF = "Move a slider, or type a value, to see the estimates predicted under your calibration. "
_VERIFIED = "Green marks the range in which re-estimation bore the linear prediction out."
_UNVERIFIED = "This linear prediction has not been checked against re-estimation."
_CORRELATIONS = (
    "Correlations show the paths by which a calibrated value reaches an estimate. A conditional "
    "one holds all other parameters fixed, and is high where two play similar roles in the model. "
    "A marginal one leaves them all free."
)


@dataclass(frozen=True)
class Check:
    """A further result, such as a comparison or a verification."""

    name: str
    title: str
    blocks: Sequence[Block]
    findings: Sequence[str] = ()
    open_tables: int | None = None


@dataclass(frozen=True)
class Contents:
    results: Results | None  # of the audit; None where only checks are reported
    names: Names
    what_if: WhatIf | None
    responses: Sequence[Block]
    checks: Sequence[Check]
    warnings: Sequence[str]
    record: Sequence[tuple[str, str]]


def appendix(contents: Contents, title: str) -> Document:
    results, names = contents.results, contents.names
    checks = [Section(c.name, c.title, c.blocks, c.open_tables) for c in contents.checks]
    sections = [
        Section("findings", "Findings", _findings(contents)),
        *([] if results is None else _measures(results, contents)),
        Section(
            "warnings",
            "Warnings",
            [Bullets(contents.warnings) if contents.warnings else Paragraph("There were none.")],
        ),
        *checks,
        *([] if results is None else [_further_tables(results, names)]),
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
    sentences = [] if results is None else findings(contents.names.marked(results))
    sentences += [sentence for check in contents.checks for sentence in check.findings]
    if count:
        some = "is one warning" if count == 1 else f"are {count} warnings"
        sentences.append(f"There {some} to read before relying on these numbers.")
    return [*blocks, Bullets(sentences)] if sentences else blocks


def _measures(results: Results, contents: Contents) -> list[Section]:
    names, panel = contents.names, contents.what_if
    estimates = tables.estimates_table(results, names)
    sections = [Section("precision", "Estimates", [estimates])]
    if results["calibrated"]:
        # The short table explains the figure's symbols, and in print fills the first page.
        precision: list[Block] = [tables.calibrated_table(results, names)]
        precision += [*figures.gains_picture(results, names), estimates]
        sensitivity: list[Block] = [*figures.sensitivity_pictures(results, names)]
        sensitivity += tables.matrix_tables(results, names, "sensitivity")
        sections = [
            Section("precision", "Precision", [Paragraph(_GAINS), *precision]),
            Section("sensitivity", "Sensitivity", [Paragraph(_SENSITIVITY), *sensitivity]),
        ]
    if panel is not None and panel.sliders:
        verified = any(slider.verified for slider in panel.sliders)
        lead = Paragraph(_WHAT_IF + (_VERIFIED if verified else _UNVERIFIED))
        sections.append(Section("what-if", "What if", [lead, panel]))
    if pictures := figures.correlation_pictures(results, names):
        sections.append(
            Section("correlations", "Correlations", [Paragraph(_CORRELATIONS), *pictures])
        )
    sections.append(Section("responses", "Impulse responses", contents.responses))
    return [*sections, Section("identification", "Identification", _identification(results, names))]


def _identification(results: Results, names: Names) -> list[Block]:
    sets = [
        unidentified_sentence(members, results["evidence"])
        for members in names.marked(results["unidentified"])
    ]
    alike: dict[str, list[str]] = {}
    for name, why in results["undefined"].items():
        alike.setdefault(why, []).append(names.mark(name))
    reasons = [f"{listed(marks)}: {why}." for why, marks in alike.items()]
    blocks: list[Block] = [Paragraph("The data identify all these parameters.")]
    if sets:
        blocks = [Paragraph("With the calibrated parameters free as well:"), Bullets(sets)]
    return [*blocks, Bullets(reasons, "Why some measures are undefined")] if reasons else blocks


def _further_tables(results: Results, names: Names) -> Section:
    keys = [
        key
        for key in ("gain_each", "sensitivity_sd", "sensitivity_elasticity")
        if any(value is not None for row in results[key].values() for value in row.values())
    ]
    blocks = [table for key in keys for table in tables.matrix_tables(results, names, key)]
    return Section("tables", "Further tables", blocks, open_tables=0)
