"""A further result as a section of a report: its own page, with its figures and its verdict."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import pandas as pd

from dsgesens.report.blocks import (
    Block,
    Bullets,
    Page,
    Paragraph,
    Picture,
    Section,
    Table,
    panel_grid,
)
from dsgesens.report.names import Names
from dsgesens.report.record import without_folders
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.pages.figures import WIDTH
from dsgesens.sensitivity.pages.influences import (
    InfluenceResults,
    influence_findings,
    influence_picture,
)
from dsgesens.sensitivity.pages.results import wording
from dsgesens.sensitivity.robustness.verification_page import VerificationResults, range_figures
from dsgesens.sensitivity.sampled.comparison_page import ComparisonResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS, _MOST_RANGES = 9, 4


def check_section(kind: str, page: Page, results: Mapping[str, object], names: Names) -> Section:
    """`kind` is the result's stored key, numbered from the second with that key."""
    shown = [
        _tidied(block, names)
        for block in page
        if not (isinstance(block, Bullets) and block.title == "Warnings")  # they have a section
    ]
    if shown and isinstance(shown[0], Paragraph):  # its heading, which here is a sentence
        shown[0] = Paragraph(re.sub(r"(?<![.?])$", ".", shown[0].text))
    anchor, title = kind.replace("_", "-"), kind.replace("_", " ").capitalize()
    title = title.replace("carlo", "Carlo")
    if kind.startswith("verification"):
        verified = cast("VerificationResults", results)
        shown[2:2] = _verification_pictures(anchor, verified, names)
        verdict = _verified_sentence(verified, names)
        return Section(anchor, title, shown, open_tables=1, findings=[verdict])
    if kind.startswith("comparison"):
        compared = cast("ComparisonResults", results)
        shown.insert(2, _comparison_picture(anchor, compared, names))
        title = "Comparison with sampled posteriors"
        return Section(anchor, title, shown, findings=[compared["verdict"]])
    if kind.startswith("influences"):
        found = cast("InfluenceResults", results)
        shown = [b for b in shown[1:] if not isinstance(b, Bullets)]  # those open the report
        shown.insert(0, influence_picture(anchor, found, names))
        title = f"What else the {wording(found).several} rest on"
        return Section(anchor, title, shown, findings=influence_findings(found, names))
    return Section(anchor, title, shown, findings=_own_findings(shown))


def _tidied(block: Block, names: Names) -> Block:
    """With no local paths, and with names set as in the audit's own tables."""
    match block:
        case Paragraph(text, _):
            return replace(block, text=without_folders(text))
        case Bullets(items, _):
            return replace(block, items=without_folders(list(items)))
        case Table(title, _, rows, align, _):
            marked = [
                [names.mark(c) if side == "<" else c for c, side in zip(row, align, strict=True)]
                for row in rows
            ]
            return replace(block, title=without_folders(title), rows=marked)
    return block


def _own_findings(blocks: Sequence[Block]) -> list[str]:
    """On one line, behind the question that they answer."""
    lists = [b.items for b in blocks if isinstance(b, Bullets) and b.title == "Findings"]
    question = [b.text for b in blocks[:1] if isinstance(b, Paragraph) and b.text.endswith("?")]
    return [" ".join([*question, *items]) for items in lists]


def _verified_sentence(results: VerificationResults, names: Names) -> str:
    rows = {names.mark(name): found for name, found in results["parameters"].items()}
    missed = [mark for mark, found in rows.items() if not any(found["range"])]
    held = [
        f"{mark} from {low} to {high}"
        for mark, found in rows.items()
        for _, low, high in [range_figures(found)]
        if mark not in missed
    ]
    if len(held) > _MOST_RANGES:
        held = [f"a range of each of {len(held)} parameters"]
    parts = [f"for {listed(held)}"] if held else []
    parts += [f"at no shift tried of {listed(missed)}"] if missed else []
    kind = "linear" if results["prediction"] == "exact" else "approximate linear"
    return (
        f"The {kind} prediction is within {100 * results['tolerance']:g}% of re-estimation "
        f"{', but '.join(parts)}."
    )


def _verification_pictures(
    anchor: str, results: VerificationResults, names: Names
) -> list[Picture]:
    shifted = list(results["parameters"])
    return [
        Picture(
            f"{anchor}-{start // _PANELS + 1}",
            "Predicted against re-estimated changes",
            f"For the {wording(results).several} that move most, as one calibrated value is "
            "shifted. Lines are the linear prediction and marks are re-estimates. The "
            "verified range is shaded.",
            partial(_draw_verification, results, names, shifted[start : start + _PANELS]),
        )
        for start in range(0, len(shifted), _PANELS)
    ]


def _draw_verification(
    results: VerificationResults, names: Names, shown: list[str], figure: Figure
) -> None:
    from dsgesens.sensitivity.robustness.verification_plots import along_shifts

    rows, columns = panel_grid(len(shown))
    figure.set_size_inches(min(4.5 * columns, WIDTH), 2.6 * rows)
    for index, name in enumerate(shown):
        ax = along_shifts(results, name, names, figure.add_subplot(rows, columns, index + 1))
        ax.set_ylabel("" if index % columns else ax.get_ylabel())
        if legend := ax.get_legend():
            legend.set_title("")  # the caption says it
        ax.locator_params(nbins=4)


def _comparison_picture(anchor: str, results: ComparisonResults, names: Names) -> Picture:
    def draw(figure: Figure) -> None:
        from dsgesens.sensitivity.sampled.plots import sampled_against_asymptotic

        figure.set_size_inches(WIDTH, 3.5)
        panels = [
            (results["gain"], ["estimated"], "gain, %"),
            (results["sensitivity_sd"], ["estimated", "calibrated"], "sensitivity"),
        ]
        for ax, (rows, index, what) in zip(figure.subplots(1, 2), panels, strict=True):
            numbers = dict.fromkeys(("fisher", "with_prior", "sampled", "mcse"), float)
            table = pd.DataFrame(rows).set_index(index).astype(numbers)
            sampled_against_asymptotic(table, what, ax, names)

    note = (
        "Points on the line agree. Sensitivities are in standard deviations of the unrestricted "
        "posterior. MCSE is the Monte Carlo standard error."
    )
    return Picture(anchor, "Sampled against asymptotic measures", note, draw)
