"""The tables of an audit's report."""

from __future__ import annotations

from collections.abc import Sequence

from dsgesens.report.audit_text import unrestricted_sd
from dsgesens.report.blocks import Table
from dsgesens.report.layout import number
from dsgesens.report.names import Names
from dsgesens.report.scales import column, largest_by_column
from dsgesens.report.sentences import Results, main_source, ranked

UNDEFINED, INFINITE = "undefined", "\u221e"
_PAGE_CHARACTERS, _NOISE = 92, 1e-10
_MATRICES = {
    "sensitivity": ("Change in each estimate per unit rise in each calibrated value", ".3g"),
    "gain_each": ("Gain in percent from fixing one calibrated parameter alone", ".1f"),
    "sensitivity_sd": ("Sensitivity, in standard deviations per standard deviation", ".2f"),
    "sensitivity_elasticity": ("Elasticity of each estimate to each calibrated value", ".3f"),
}


def estimates_table(results: Results, names: Names) -> Table:
    marked = names.marked(results)
    rows = {
        name: [
            number(results["values"][name]),
            number(results["sd"][name], ".3g", UNDEFINED),
            unrestricted_sd(results, name, INFINITE, UNDEFINED),
            number(results["gain"][name], ".1f", UNDEFINED),
            main_source(marked, names.mark(name)) or "",
        ]
        for name in ranked(results["gain"])
    }
    for name in results["at_bounds"]:
        rows[name] = [number(results["fit"]["estimates"][name]), "", "", "", "on a bound"]
    return _described(
        "Precision owed to the calibration",
        ("Estimated", "Value", "sd", "sd, all free", "Gain, %", "Chiefly from"),
        rows,
        names,
        "sd is the asymptotic standard deviation with the calibrated parameters fixed. The last "
        "column names the one whose fixing alone gives most, if that is a quarter of the gain.",
    )


def calibrated_table(results: Results, names: Names) -> Table:
    largest, rows = largest_by_column(results["gain_each"], results["calibrated"]), {}
    for name in ranked(largest):
        best = ranked(column(results["gain_each"], name))[0]
        rows[name] = [
            number(results["values"][name]),
            unrestricted_sd(results, name, INFINITE, UNDEFINED),
            number(largest[name], ".1f", UNDEFINED),
            names.mark(best) if (largest[name] or 0) >= 0.05 else "",
        ]
    return _described(
        "The calibrated parameters",
        ("Calibrated", "Value", "sd, all free", "Largest gain, %", "For"),
        rows,
        names,
        "The gain is from fixing that parameter alone, with the other calibrated ones free.",
    )


def matrix_tables(results: Results, names: Names, key: str) -> list[Table]:
    """In as many parts as it takes to fit a page."""
    (title, pattern), rows = _MATRICES[key], ranked(results["gain"])
    columns = {
        name: [_cell(results, key, row, name, pattern) for row in rows]
        for name in results["calibrated"]
    }
    widths = {name: 2 + max(names.length(name), *map(len, columns[name])) for name in columns}
    first = min(max(9, *(names.length(name) for name in rows)), 28)
    parts = _parts(widths, _PAGE_CHARACTERS - first)
    return [
        Table(
            title + (f" ({index} of {len(parts)})" if parts[1:] else ""),
            ["Estimated", *map(names.mark, part)],
            list(zip(map(names.mark, rows), *(columns[name] for name in part), strict=True)),
            "<" + ">" * len(part),
        )
        for index, part in enumerate(parts, 1)
    ]


def _cell(results: Results, key: str, estimated: str, calibrated: str, pattern: str) -> str:
    value, size = results[key][estimated][calibrated], abs(results["values"][calibrated])
    if key == "sensitivity" and value and size:
        # An exact zero comes out of the solve as rounding noise.
        value *= abs(value) * size >= _NOISE * (results["sd"][estimated] or 0)
    return number(value, pattern, UNDEFINED)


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
    title: str, headers: Sequence[str], rows: dict[str, list[str]], names: Names, note: str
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
    align = "<" * (1 + len(extra)) + ">" * (len(headers) - 2) + "<"
    if any(INFINITE in cells for cells in rows.values()):
        note += f" {INFINITE} marks a parameter that is not identified with all of them free."
    return Table(title, [headers[0], *extra, *headers[1:]], lines, align, note)
