"""The tables of an audit, for the terminal and for a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from dsgesens.report.blocks import Table, padded_length
from dsgesens.report.names import Names
from dsgesens.report.results import NameSets, Values
from dsgesens.report.sentences import listed, number, ranked, some
from dsgesens.sensitivity.pages.findings import shift_rule
from dsgesens.sensitivity.pages.results import GainsView, ShownAudit, wording
from dsgesens.sensitivity.pages.scales import (
    ScaleKey,
    column,
    held_note,
    largest,
    largest_by_column,
    main_sources,
    posterior_view,
    with_held_view,
)

TableKey = Literal[ScaleKey, "exact_sensitivity", "sensitivity", "sensitivity_sd", "gain_each"]

UNDEFINED, INFINITE = "undefined", "\u221e"
_PAGE_CHARACTERS, _NOISE, _MOST_PAIRS = 92, 1e-10, 12
_PER_UNIT = "change in each {row} per unit rise in each calibrated value"
_MATRICES = {
    "exact_sensitivity": (f"Exact sensitivity: the {_PER_UNIT}", ".3g"),
    "sensitivity": (f"{{author}} sensitivity: the approximate {_PER_UNIT}", ".3g"),
    "gain_each": ("Gain in percent from fixing one calibrated parameter alone", ".1f"),
    "sensitivity_sd": (
        "{author} sensitivity, in standard deviations per standard deviation",
        ".2f",
    ),
    "predicted_elasticity": ("Elasticity of each {row} to each calibrated value", ".3f"),
}


def estimates_table(results: ShownAudit, names: Names) -> Table:
    """What was estimated, in the user's order."""
    fit, priors, lost = results["fit"], results["priors"], results["unidentified_estimates"]
    cells = {
        name: (number(results["values"][name]), _deviation(results["standard_errors"], name, lost))
        for name in results["estimated"]
    }
    rows = {
        name: [priors.get(name) or "", *found] if priors else list(found)
        for name, found in (cells | _held(results)).items()
    }
    headers = ["Estimated", "Value", "s.e." if fit else "sd"]
    note = "The standard errors are the fit's own. " if fit else ""
    if priors:
        headers.insert(1, "Prior")
        note += "A prior has its mean and standard deviation in brackets."
    align = "<" * (len(headers) - 2) + ">>"
    return _described("The estimates", headers, align, rows, names, note.strip())


def quantities_table(results: ShownAudit, names: Names) -> list[Table]:
    rows = {
        name: [number(results["values"][name]), _deviation(results["standard_errors"], name, [])]
        for name in results.get("quantities", [])
    }
    note = "The standard errors are by the delta method, and take the calibration as known."
    headers = ["Quantity", "Value", "s.e." if results["fit"] else "sd"]
    return [_described("The quantities", headers, "<>>", rows, names, note)] if rows else []


def _held(results: ShownAudit) -> dict[str, tuple[str, str]]:
    """The estimates that the audit holds fixed, each with its value and the reason."""
    reasons = dict.fromkeys(results["at_bounds"], "on a bound")
    reasons |= dict.fromkeys(results["without_effect"], "no effect")
    reasons |= dict.fromkeys(results["awkward"], "held")
    values = results["fit"]["estimates"] if results["fit"] else {}
    return {name: (number(values.get(name), undefined=""), why) for name, why in reasons.items()}


def calibrated_table(results: ShownAudit, names: Names) -> Table:
    largest, rows = largest_by_column(results["gain_each"], results["calibrated"]), {}
    for name in ranked(largest):
        best = ranked(column(results["gain_each"], name))[0]
        rows[name] = [
            number(results["values"][name]),
            _deviation(results["sd_unrestricted"], name, results["unidentified"]),
            number(largest[name], ".1f", UNDEFINED),
            names.mark(best) if (largest[name] or 0) >= 0.05 else "",
        ]
    note = "The gain is from fixing that parameter alone, with the other calibrated ones free."
    note += held_note(results, names)
    if idle := [names.mark(name) for name in results["idle"]]:
        note += f" Left out, having no effect: {listed(idle)}."
    headers = ("Calibrated", "Value", "sd, all free", "Largest gain, %", "For")
    return _described("The calibrated parameters", headers, "<>>><", rows, names, note)


def responses_table(results: ShownAudit, names: Names) -> list[Table]:
    """The pairs in which a shift moves an estimate most."""
    words, moves = wording(results), dict[tuple[str, str], float]()
    for name, row in results["predicted_se"].items():
        if results["standard_errors"][name] == 0:  # so its largest move counts as one
            slopes = results["predicted"][name]
            sizes = {c: (slopes[c] or 0.0) * shift for c, shift in results["shifts"].items()}
            row = {c: size / (largest(sizes.values()) or 1.0) for c, size in sizes.items()}
        moves |= {(name, calibrated): move for calibrated, move in row.items() if move}
    pairs = sorted(moves, key=lambda pair: -round(abs(moves[pair]), 6))[:_MOST_PAIRS]
    columns: dict[TableKey, tuple[str, str]] = {"predicted_se": ("In s.e.", ".2f")}
    columns |= {key: (_kind(results, key), ".3g") for key in sensitivity_keys(results)}
    columns["predicted_elasticity"] = ("Elasticity", ".3g")
    rows = [
        [
            *map(names.mark, pair),
            number(results["shifts"][pair[1]], "+.3g"),
            *(_cell(results, key, *pair, pattern) for key, (_, pattern) in columns.items()),
        ]
        for pair in pairs
        if abs(moves[pair]) >= 0.005
    ]
    kinds = [header for header, _ in columns.values()][1:-1]
    used = "exact sensitivity" if results["prediction"] == "exact" else "approximation"
    note = (
        f"{listed(kinds)}: the change in the {words.one} per unit of the calibrated value. Its "
        f"move in standard errors and its elasticity are by the {used}. {shift_rule(results)}"
    )
    headers = [words.header, "Calibrated", "Shift", *(header for header, _ in columns.values())]
    title = f"Largest responses of the {words.several} to a calibrated value"
    align = "<<" + ">" * (len(headers) - 2)
    return [Table(title, headers, rows, align, note)] if rows and not results["no_maximum"] else []


def sensitivity_keys(results: ShownAudit) -> list[TableKey]:
    """The exact one, and the approximation, as far as the audit has them."""
    if results["robust"] or results["exact_sensitivity"] is None:
        return ["sensitivity"]
    return ["exact_sensitivity", "sensitivity"]


def posterior_table(results: ShownAudit, names: Names, fold: bool) -> list[Table]:
    if results["posterior"] is None:
        return []
    view = posterior_view(results["posterior"])
    freed = view["estimates"]
    order = sorted(view["gain"], key=lambda n: 1e9 if (gain := view["gain"][n]) is None else -gain)
    rows = {
        name: [
            number(results["values"][name]),
            _deviation(view["sd"], name, results["unidentified_estimates"]),
            *([number(freed[name])] if freed else []),
            number(view["sd_unrestricted"][name], ".3g", UNDEFINED),
        ]
        for name in order
    }
    priors = [f"{prior} for {names.mark(name)}" for name, prior in view["priors"].items()]
    note = f"Freed, the calibrated values are estimated too, under {listed(priors)}. "
    if freed:
        note += "That model was re-estimated. Its mode lies elsewhere, so a gain can be negative."
    else:
        note += "These gains are approximate: from the Fisher information and the priors. "
        note += f"Re-estimating that model failed. {view['failure']}" if view["failure"] else ""
    headers = [wording(results).header, "Value", "s.e.", "Value, freed", "s.e., freed"]
    if not freed:
        headers.remove("Value, freed")
    title = "Precision of the posterior that is owed to the calibration"
    return [_gain_table(title, headers, rows, view, names, note.strip(), fold)]


def gain_tables(results: ShownAudit, names: Names, fold: bool) -> list[Table]:
    """Iskrev's; then the same with some values held, for the estimates that need it."""
    own = ["s.e."] if results["fit"] and results["posterior"] is None else []
    lost = results["unidentified_estimates"]

    def cells(view: GainsView, name: str) -> list[str]:
        return [
            number(results["values"][name]),
            *(_deviation(results["standard_errors"], name, lost) for _ in own),
            _deviation(results["sd"], name, lost),
            _deviation(view["sd_unrestricted"], name, results["unidentified"]),
        ]

    rows = {name: cells(results, name) for name in ranked(results["gain"])}
    title = "Precision owed to the calibration"
    headers = [wording(results).header, "Value", *own, "sd", "sd, all free"]
    if results["priors"] and not results["curvature"]["prior"]:
        title += ", in the data alone (Iskrev's gain)"
    note = ("s.e. is the fit's own standard error. " if own else "") + (
        "sd is the asymptotic standard deviation with the calibrated parameters fixed. The last "
        "column names the one whose fixing alone gives most, if that is a quarter of the gain."
    )
    tables = [_gain_table(title, headers, rows, results, names, note, fold)]
    if not fold and "quantities" not in results:  # a report has these in its table of the estimates
        blank = [""] * (len(headers) - 1)
        held = [[n, value, *blank, f"({why})"] for n, (value, why) in _held(results).items()]
        tables = [replace(tables[0], rows=[*tables[0].rows, *held])]
    view = with_held_view(results)
    rows = {
        name: cells(view, name)
        for name in ranked(view["gain"])
        if results["sd_unrestricted"][name] is None and view["sd_unrestricted"][name] is not None
        if (view["gain"][name] or 0) >= 0.05
    }
    if rows:
        title = f"The same with {some([names.mark(name) for name in view['held']], 8)} held"
        note = "Holding these lets the data identify the other parameters."
        tables.append(_gain_table(title, headers, rows, view, names, note, fold=False))
    return tables


def _gain_table(
    title: str,
    headers: Sequence[str],
    rows: dict[str, list[str]],
    view: GainsView,
    names: Names,
    note: str,
    fold: bool,
) -> Table:
    gains = {name: number(view["gain"][name], ".1f", UNDEFINED) for name in rows}
    folded = [name for name in rows if fold and gains[name] == "0.0"]
    folded = folded if len(folded) < len(rows) else []
    lines = [
        [names.mark(name), *cells, gains[name], _sources(view, name, names)]
        for name, cells in rows.items()
        if name not in folded
    ]
    note += f" No gain for {listed([names.mark(name) for name in folded])}." if folded else ""
    headers = [*headers, "Gain, %", "Chiefly from"]
    return Table(title, headers, lines, f"<{'>' * (len(headers) - 2)}<", _with_key(note, lines))


def _sources(view: GainsView, name: str, names: Names) -> str:
    marks = [names.mark(source) for source in main_sources(view, name)]
    return ", ".join(marks if len(marks) <= 4 else [*marks[:3], f"{len(marks) - 3} more"])


def matrix_tables(results: ShownAudit, names: Names, key: TableKey) -> list[Table]:
    """In as many parts as it takes to fit a page, and without the rows and columns of zeros."""
    title, pattern = _MATRICES["exact_sensitivity" if _kind(results, key) == "Exact" else key]
    order, calibrated = ranked(results["gain"]), results["calibrated"]
    cells = {(e, c): _cell(results, key, e, c, pattern) for e in order for c in calibrated}
    live = {pair for pair, cell in cells.items() if cell.strip("0.")}
    rows = [e for e in order if any((e, c) in live for c in calibrated)]
    columns = {c: [cells[e, c] for e in rows] for c in calibrated}
    columns = {c: texts for c, texts in columns.items() if any((e, c) in live for e in rows)}
    if all(cells[pair] == UNDEFINED for pair in live):
        return []
    note = held_note(results, names) if key in ("gain_each", "sensitivity_sd") else ""
    if zeros := [names.mark(n) for n in [*order, *calibrated] if n not in (*rows, *columns)]:
        note += f" Left out, being 0 throughout: {listed(zeros)}."
    widths = {name: 2 + max(names.length(name), padded_length(columns[name])) for name in columns}
    first = min(max(9, *(names.length(name) for name in rows)), 28)
    parts = _parts(widths, _PAGE_CHARACTERS - first)
    title = title.format(
        author="Exact" if results["robust"] else _author(results), row=wording(results).one
    )
    counts = [f" ({'continued, ' if k else ''}{k + 1} of {len(parts)})" for k in range(len(parts))]
    return [
        Table(
            title + counts[index - 1] if parts[1:] else title,
            [wording(results).header, *map(names.mark, part)],
            list(zip(map(names.mark, rows), *(columns[name] for name in part), strict=True)),
            "<" + ">" * len(part),
            note.strip() if index == len(parts) else "",
        )
        for index, part in enumerate(parts, 1)
    ]


def _author(results: ShownAudit) -> str:
    return "J\u00f8rgensen's" if results["evidence"] == "moments" else "Iskrev's"


def _kind(results: ShownAudit, key: TableKey) -> str:
    exact = key == "exact_sensitivity" or (key == "sensitivity" and results["robust"])
    return "Exact" if exact else _author(results)


def _cell(results: ShownAudit, key: TableKey, estimated: str, calibrated: str, pattern: str) -> str:
    table = results[key]
    value = table[estimated][calibrated] if table else None
    size = abs(results["values"][calibrated])
    if key in ("sensitivity", "exact_sensitivity") and value and size:
        # An exact zero comes out of the solve as rounding noise, and out of differences as more.
        noise = 1e-6 if _kind(results, key) == "Exact" else _NOISE
        if abs(value) * size < noise * (results["standard_errors"][estimated] or 0):
            value = 0.0
    return number(value, pattern, UNDEFINED)


def _deviation(deviations: Values, name: str, unidentified: NameSets) -> str:
    is_infinite = any(name in members for members in unidentified)
    return number(deviations[name], ".3g", INFINITE if is_infinite else UNDEFINED)


def _parts(widths: dict[str, int], room: int) -> list[list[str]]:
    """The fewest runs of columns that fit, about equally wide."""

    def runs(limit: int) -> list[list[str]]:
        parts: list[list[str]] = []
        for name, width in widths.items():
            if not parts or width + sum(widths[each] for each in parts[-1]) > limit:
                parts.append([])
            parts[-1].append(name)
        return parts

    fewest = len(runs(room))
    return next(parts for limit in range(room + 1) if len(parts := runs(limit)) == fewest)


def _described(
    title: str,
    headers: Sequence[str],
    align: str,
    rows: dict[str, list[str]],
    names: Names,
    note: str,
) -> Table:
    """Beside each symbol goes its plain name, and beside each name its description."""
    extra = {
        "Name": {name: name for name in rows if name in names.symbols},
        "Description": {name: names.long[name] for name in rows if name in names.long},
    }
    extra = {header: texts for header, texts in extra.items() if texts}
    lines = [
        [names.mark(name), *(texts.get(name, "") for texts in extra.values()), *cells]
        for name, cells in rows.items()
    ]
    headers, align = [headers[0], *extra, *headers[1:]], "<" * len(extra) + align
    return Table(title, headers, lines, align, _with_key(note, lines))


def _with_key(note: str, lines: Sequence[Sequence[str]]) -> str:
    marked = any(INFINITE in cells for cells in lines)
    return (
        f"{note} {INFINITE} marks a parameter that is not identified." if marked else note
    ).strip()
