"""The results of advice as plain values, and their page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Cells, Number, Warned
from dsgesens.report.sentences import listed, number
from dsgesens.sensitivity.pages.results import OfAudit

_LEVEL = 0.05


_CHEAP = 10.0


class Freeing(TypedDict):
    """Of one calibrated parameter, or of all together, which have nothing from `value` on."""

    cost: Number
    hardest_hit: str | None
    statistic: Number
    degrees_of_freedom: int
    p_value: Number
    value: NotRequired[float]
    one_step: NotRequired[Number]
    one_step_se: NotRequired[Number]
    joint_one_step: NotRequired[Number]
    joint_one_step_se: NotRequired[Number]


class AdviceResults(OfAudit, Warned):
    untested: str | None
    parameters: Mapping[str, Freeing]
    joint: Freeing
    costs: Cells
    infinite_costs: list[str]


def advice_page(results: AdviceResults) -> Page:
    entries = list(results["parameters"].items())
    entries += [("all together", results["joint"])] if len(entries) > 1 else []
    return page(
        Paragraph(f"Should {results['model']} estimate what it calibrates?"),
        Bullets([*_test_findings(results), *_cost_findings(results)], "Findings"),
        _costs(entries),
        None if results["untested"] else _tests(entries),
        Bullets(results["warnings"], "Warnings"),
    )


def _test_findings(results: AdviceResults) -> list[str]:
    if results["untested"]:
        return [f"Nothing is tested. {results['untested']}"]
    rows, joint, sentences = results["parameters"], results["joint"], []
    if joint["p_value"] is not None:
        verdict = "reject" if joint["p_value"] < _LEVEL else "do not reject"
        sentences.append(
            f"At the 5% level the data {verdict} these calibrated values as a whole "
            f"(p = {joint['p_value']:.2g})."
        )
    tested = {name: row["p_value"] for name, row in rows.items() if row["p_value"] is not None}
    if rejected := sorted((n for n, p in tested.items() if p < _LEVEL), key=lambda n: tested[n]):
        sentences.append(
            f"Taken one at a time, they reject {listed(rejected)}. Another wrong value, or a "
            "fault elsewhere in the model, can cause that too."
        )
    if blind := [name for name in rows if name not in tested]:
        sentences.append(
            f"The data cannot test {listed(blind)}: other values fit as well, once the estimates "
            "adjust."
        )
    return sentences


def _cost_findings(results: AdviceResults) -> list[str]:
    cheap = [
        name
        for name, row in results["parameters"].items()
        if row["cost"] is not None
        and row["cost"] < _CHEAP
        and (row["hardest_hit"] if results["untested"] else row["degrees_of_freedom"])
    ]
    if not cheap:
        return []
    which = cheap[0] if len(cheap) == 1 else f"any one of {listed(cheap)}"
    return [f"Freeing {which} raises no standard error by as much as {_CHEAP:g}%."]


def _costs(entries: list[tuple[str, Freeing]]) -> Table:
    rows = [
        (name, number(row["cost"], ".1f", "inf" if row["hardest_hit"] else "-"), hit)
        for name, row in entries
        for hit in [row["hardest_hit"] if isinstance(row["hardest_hit"], str) else ""]
    ]
    title = "The cost of freeing each: the largest rise in a standard error"
    return Table(title, ("calibrated", "rise %", "for"), rows, "<><")


def _tests(entries: list[tuple[str, Freeing]]) -> Table:
    rows = [
        (
            name,
            number(row.get("value"), undefined=""),
            number(row["statistic"], ".2f"),
            str(row["degrees_of_freedom"]),
            number(row["p_value"], ".2g"),
            number(row.get("one_step"), undefined="-" if "value" in row else ""),
            number(row.get("one_step_se"), ".3g", "-" if "value" in row else ""),
        )
        for name, row in entries
    ]
    headers = ("calibrated", "value", "chi-squared", "df", "p", "one-step estimate", "se")
    return Table("Score tests of the calibrated values", headers, rows, "<>>>>>>")
