"""The pages of an audit's checks: verification, standard errors, breakdown points and advice."""

from __future__ import annotations

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import (
    AdviceResults,
    BreakdownResults,
    Freeing,
    SingleBreakdown,
    StandardErrorsResults,
    Trials,
    Values,
    VerificationResults,
)
from dsgesens.report.sentences import listed, number, ranked, some

_ENDS = {None: "all tried", "misses": "a miss", "failed": "a failure"}


def verification_page(results: VerificationResults) -> Page:
    parameters = results["parameters"]
    kind = "exact sensitivity" if results["robust"] else "approximate sensitivity"
    return page(
        Paragraph(f"The {kind} of {results['model']} against re-estimation"),
        _ranges(results),
        *(_trials(name, found) for name, found in parameters.items()),
        Bullets([note for item in parameters.items() for note in _notes(*item)], "Notes"),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(
            "The move is the largest change in any estimate, in its standard errors. The error is "
            "the largest miss, as a share of the move. The slope error is what remains of it as "
            "the shift gets small."
        ),
    )


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, ".1f")


def _ranges(results: VerificationResults) -> Table:
    rows = []
    for name, found in results["parameters"].items():
        tried = (min(found["shifts"]) < 0, max(found["shifts"]) > 0)
        causes = [
            _ENDS[cause] if any_tried else "none tried"
            for cause, any_tried in zip(found["ended_by"], tried, strict=True)
        ]
        ended = ", ".join(dict.fromkeys(causes))
        rows.append((name, *range_figures(found), percent(found["slope_error"]), ended))
    headers = ("calibrated", "value", "from", "to", "slope error %", "ends at")
    title = f"Where the linear prediction holds to {100 * results['tolerance']:g}%"
    return Table(title, headers, rows, "<>>>><")


def range_figures(found: Trials) -> list[str]:
    """A calibrated value, and the ends of its verified range."""
    value, (low, high) = found["value"], found["range"]
    pattern = _telling(value, min((abs(end) for end in (low, high) if end), default=0))
    ends = [number(value + shift, pattern) if low or high else "-" for shift in (low, high)]
    return [number(value, pattern), *ends]


def _telling(value: float, shift: float) -> str:
    """A format with enough digits to show the shift in the value."""
    digits = 4
    while shift and abs(value) > shift * 10 ** (digits - 2) and digits < 12:
        digits += 1
    return f".{digits}g"


def _trials(name: str, found: Trials) -> Paragraph | Table:
    if set(found["status"]) == {"holds"} and not any(found["worst"]):
        return Paragraph(f"No estimate moves with {name}, as predicted.")
    rows = []
    for i, shift in enumerate(found["shifts"]):
        if found["refining"][i] and shift not in found["range"] and found["status"][i] != "failed":
            continue
        worst = found["worst"][i]
        pair = [found[key][worst][i] if worst else None for key in ("predicted", "actual")]
        rows.append(
            (
                number(shift, "+.3g"),
                number(found["move"][i], ".3g"),
                percent(found["error"][i]),
                worst or "",
                *(number(value, ".5g") for value in pair),
                found["status"][i],
            )
        )
    headers = ("shift", "move", "error %", "worst for", "predicted", "actual", "")
    return Table(f"Shifts of {name} from {found['value']:.6g}", headers, rows, ">>><>><")


def _notes(name: str, found: Trials) -> list[str]:
    shifts: dict[str, list[str]] = {}
    for shift, note in zip(found["shifts"], found["note"], strict=True):
        if note:
            shifts.setdefault(note, []).append(format(shift, "+.3g"))
    return [f"{name} {', '.join(where)}: {note}" for note, where in shifts.items()]


_MOST_RANGES = 4
_MOST_SOURCES = 2


def standard_errors_page(results: StandardErrorsResults) -> Page:
    given = listed([f"{name} {sd:.3g}" for name, sd in results["sd"].items()])
    known = f" Taken as known: {listed(results['known'])}." if results["known"] else ""
    together = "correlated as given" if results["correlated"] else "independent"
    return page(
        Paragraph(f"Standard errors of {results['model']} with an uncertain calibration"),
        Paragraph(f"Standard deviations of the calibrated values: {given}.{known}"),
        _errors(results),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(
            f"The total takes the calibrated values' errors as {together}, and the worst case is "
            "the largest over all their correlations. Both take them as independent of this sample."
        ),
    )


def _errors(results: StandardErrorsResults) -> Table:
    rows = [
        (
            str(name),
            number(row["value"]),
            *(number(row[key], ".3g") for key in ("usual", "total", "worst_total")),
            _sources(results["shares"][name]),
        )
        for name, row in results["table"].items()
    ]
    headers = ("", "value", "usual se", "total se", "worst case", "% of variance")
    return Table("Usual and total standard errors", headers, rows, "<>>>><")


def _sources(shares: Values) -> str:
    largest = [name for name in ranked(shares)[:_MOST_SOURCES] if abs(shares[name] or 0) >= 0.5]
    return ", ".join(f"{name} {shares[name]:.0f}" for name in largest)


def breakdown_page(results: BreakdownResults) -> Page:
    title = Paragraph(f"What would overturn {results['claim']} in {results['model']}?")
    if not results["holds"] or results["joint"]["status"] == "not predicted":
        return page(title, Bullets(results["warnings"], "Warnings"))
    return page(
        title,
        Bullets(_findings(results), "Findings"),
        _alone(results),
        _jointly(results),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(_method(results)),
    )


def _findings(results: BreakdownResults) -> list[str]:
    rows, joint = results["parameters"], results["joint"]
    confirmed = results["confirmed"]
    distance = joint["distance"] if confirmed else joint["predicted_distance"]
    sentences = [f"The claim holds now, by a margin of {results['margin']:.4g}."]
    falls = "falls" if confirmed else "is predicted to fall"
    unsure = [name for name, row in rows.items() if row["status"] == "failed"]
    for name, row in rows.items():
        if (shift := row["shift"] if confirmed else row["predicted_shift"]) is not None:
            sentences.append(
                f"It {falls} if {name} alone goes from {row['value']:.5g} to "
                f"{row['value'] + shift:.5g}, a distance of {abs(shift) / row['unit']:.3g}."
            )
            break
    else:
        how = "was found to overturn" if confirmed else "is predicted to overturn"
        sentences.append(f"No change in one parameter {how} it, within the ranges below.")
    tried = [f"{name} from {_range(row)}" for name, row in rows.items() if row["status"] == "holds"]
    if tried:
        sentences.append(
            f"Changed alone, it holds for {some(tried, _MOST_RANGES)}. No value beyond was tried."
        )
    if unsure:
        sentences.append(f"Failures cut the search short for {listed(unsure)}.")
    if len(rows) > 1 and distance is not None:
        sentences.append(f"With all of them changing, it {falls} at a distance of {distance:.3g}.")
    elif len(rows) > 1:
        how = "was found" if confirmed else "is predicted"
        cut = ", but failures cut the search short" if joint["status"] == "failed" else ""
        sentences.append(
            f"No joint change {how} to overturn it within a distance of {results['within']:g}{cut}."
        )
    return sentences


def _range(row: SingleBreakdown) -> str:
    """With the digits that tell each end from the value."""
    ends = row["lowest"], row["highest"]
    digits = (n for n in range(4, 12) if all(f"{x:.{n}g}" != f"{row['value']:.{n}g}" for x in ends))
    pattern = f".{next(digits, 4)}g"
    return f"{number(ends[0], pattern)} to {number(ends[1], pattern)}"


def _status(status: str) -> str:
    return "holds in range" if status == "holds" else status


def _alone(results: BreakdownResults) -> Table:
    rows = [
        (
            name,
            number(row["value"]),
            number(row["unit"], ".3g"),
            _range(row),
            number(row["predicted_shift"], "+.3g"),
            number(row["shift"], "+.3g", _status(row["status"]) if results["confirmed"] else "-"),
            number(row["distance"], ".3g"),
        )
        for name, row in results["parameters"].items()
    ]
    headers = ("calibrated", "value", "unit", "range", "predicted", "confirmed", "distance")
    return Table("The change that it takes in each alone", headers, rows, "<>>>>>>")


def _jointly(results: BreakdownResults) -> Table | None:
    joint = results["joint"]
    distances = joint["predicted_distance"], joint["distance"]
    if len(joint["shifts"]) == 1 or distances == (None, None):
        return None
    rows = [
        (name, *(number(joint[key][name], "+.3g") for key in ("predicted_shifts", "shifts")))
        for name in results["parameters"]
    ]
    rows.append(("distance", *(number(each, ".3g") for each in distances)))
    return Table("The smallest joint change", ("calibrated", "predicted", "confirmed"), rows, "<>>")


def _method(results: BreakdownResults) -> str:
    units = "The unit of distance is the standard deviation that you gave."
    if results["units"] == "spans":
        of_priors = any(".prior_" in name for name in results["parameters"])
        units = (
            "The unit of distance is half the way from a value to the nearest of 0, 1 and -1, and "
            "next to 1 it is 0.005. "
            + "For a prior it is its sd, or half the way to a limit if less. " * of_priors
            + "Give sd, ranges or a covariance to use your own."
        )
    effort = "Nothing was re-estimated."
    if results["confirmed"]:
        effort = f"It took {results['reestimations']} re-estimations."
    return f"{units} The claim is judged at the point estimates. {effort}"


_LEVEL = 0.05
_CHEAP = 10.0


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
