"""Advice as text: the findings, the costs and the score tests."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, listed

_LEVEL = 0.05
_CHEAP = 10.0


def advice_text(results: Results) -> str:
    return page(
        paragraph(f"Should {results['model']} estimate what it calibrates?"),
        bullets("Findings", [*_test_findings(results), *_cost_findings(results)]),
        _costs(results),
        "" if results["untested"] else _tests(results),
        bullets("Warnings", results["warnings"]),
    )


def _test_findings(results: Results) -> list[str]:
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


def _cost_findings(results: Results) -> list[str]:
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


def _costs(results: Results) -> str:
    entries = list(results["parameters"].items())
    entries += [("all together", results["joint"])] if len(entries) > 1 else []
    rows = [
        (name, number(row["cost"], ".1f", "inf" if row["hardest_hit"] else "-"), hit)
        for name, row in entries
        for hit in [row["hardest_hit"] if isinstance(row["hardest_hit"], str) else ""]
    ]
    title = "The cost of freeing each: the largest rise in a standard error"
    return table(title, ("calibrated", "rise %", "for"), rows, "<><")


def _tests(results: Results) -> str:
    entries = list(results["parameters"].items())
    entries += [("all together", results["joint"])] if len(entries) > 1 else []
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
    return table("Score tests of the calibrated values", headers, rows, "<>>>>>>")
