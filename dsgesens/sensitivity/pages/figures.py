"""The figures of an audit's report, with their captions. Matplotlib is imported only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from dsgesens.report.blocks import Band, Picture, panel_grid
from dsgesens.report.names import Names
from dsgesens.report.sentences import listed, ranked
from dsgesens.sensitivity import pages
from dsgesens.sensitivity.pages.findings import shift_rule
from dsgesens.sensitivity.pages.results import ShownMeasures, wording
from dsgesens.sensitivity.pages.scales import (
    COMPARABLE,
    SCALES,
    ScaleKey,
    by_size,
    defined_scales,
    held_note,
    largest_by_column,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH, _TALLEST = 7.0, 8.6  # inches: a printed page, less a caption
THRESHOLD = 0.4  # Iskrev's, for an edge of a network
_MEANING = {
    "se": "The change in each {}, in its standard errors, under the shift of one calibrated value.",
    "sd": "The change in each {}, in its standard deviations, when one calibrated value "
    "rises by one of its own. Both are standard deviations with all parameters free.",
    "elasticity": "The percent change in each {} when one calibrated value rises by 1%.",
    "raw": "The change in each {} per unit rise in one calibrated value.",
}


def gains_picture(results: ShownMeasures, names: Names) -> list[Picture]:
    if all(gain is None for gain in results["gain"].values()):
        return []
    defined = largest_by_column(results["gain_each"], results["calibrated"])
    alone = [name for name in _most_informative(results) if defined[name] is not None]
    alone = alone[: 3 - _wordy(results, names)] if results["calibrated"][1:] else []
    note = f"The percent fall in each {wording(results).one}'s standard deviation from fixing all "
    note += "calibrated parameters together"
    note += f", and from fixing one alone{_of(alone, results)}." if alone else "."
    if any(results["sd_unrestricted"][name] is None for name in results["gain"]):
        note += (
            f" A hatched bar marks {wording(results).any_one} that only the calibration identifies."
        )
    if alone:
        note += held_note(results, names)
    draw = partial(_draw_gains, results, names, alone)
    return [Picture("gains", "Iskrev's information gains from calibration", note, draw)]


def sensitivity_pictures(results: ShownMeasures, names: Names) -> list[Picture]:
    scales = defined_scales(results)
    if not scales:
        return []
    has_errors = bool(_strongest(results, "predicted_se", 1))
    if results["prediction"] == "exact" and results["evidence"] != "moments" and has_errors:
        scales = ["se", *(scale for scale in scales if scale != "sd")]  # the fit's own units
    scales = scales[:2]
    kind = "Exact" if results["prediction"] == "exact" else "Approximate"
    rule = {"se": f" {shift_rule(results)}", "sd": held_note(results, names)}.get(scales[0], "")
    moved = _strongest(results, SCALES[scales[0]].key, 3 - _wordy(results, names))
    meanings = {scale: _MEANING[scale].format(wording(results).one) for scale in scales}
    if scales[0] not in COMPARABLE and len(moved) > 1:
        rule += " Each panel has its own scale."
    pictures = [
        Picture(
            "sensitivity",
            f"{kind} sensitivity to the calibrated values{_of(moved, results)}",
            meanings[scales[0]] + rule,
            partial(_draw_sensitivities, results, names, scales[0], moved),
        )
    ]
    side_by_side = len(results["calibrated"]) <= 5 and not _wordy(results, names)
    for group in [scales] if side_by_side else [[scale] for scale in scales]:
        sides = ("Left: ", "Right: ") if group[1:] else ("",)
        note = " ".join(side + meanings[scale] for side, scale in zip(sides, group, strict=True))
        cells = (v for s in group for row in results[SCALES[s].key].values() for v in row.values())
        if None in cells:
            note += " Grey cells are undefined."
        draw = partial(_draw_heat_maps, results, names, group)
        title = "Every elasticity" if group == ["elasticity"] else "Every sensitivity"
        pictures.append(Picture(f"heat-map-{'-'.join(group)}", title, note, draw))
    return pictures


def correlation_pictures(results: ShownMeasures, names: Names) -> list[Picture]:
    if len(results["correlation_marginal"]) < 2:
        return []
    marginal = results["correlation_marginal"]
    candidates = _most_informative(results)
    centres = [name for name in candidates if marginal[name][name] is not None] or candidates
    networks = [
        Picture(
            "networks",
            f"Parameters connected with {names.mark(centre)}",
            f"Those up to two links away. A link is a correlation of at least {THRESHOLD} in size: "
            "solid and blue if positive, dashed and red if negative, and thicker if stronger. "
            f"Numbers are correlations with {names.mark(centre)}. Squares are calibrated.",
            partial(_draw_networks, results, names, centre),
        )
        for centre in centres[:1]
    ]
    note = "Correlations under 0.1 in size are left blank."
    if centres:
        note += " The calibrated parameters come last, beyond the rules."
    if any(marginal[name][name] is None for name in marginal):
        note += " Grey cells are undefined."
    draw = partial(_draw_matrix, results, names)
    return [*networks, Picture("correlations", "Correlations of all parameters", note, draw)]


def responses_picture(
    shown: Sequence[Band], names: Names, known: Sequence[str] | None, results: ShownMeasures
) -> Picture:
    """If the user gave errors, `known` has the marks of the calibrated parameters without any."""
    note = (
        "To shocks of one standard deviation, where calibration widens the band most. The inner "
        "band takes the calibrated values as known. The outer one "
    )
    if known is None:
        note += f"takes each value's shift for its standard deviation. {shift_rule(results)}"
    else:
        note += "adds the errors given under Standard errors."
        note += f" It still takes {listed(known)} as known." if known else ""
    draw = partial(_draw_responses, shown, names)
    return Picture("responses", "Impulse responses, with 95% bands", note, draw)


def _strongest(results: ShownMeasures, key: ScaleKey, count: int) -> list[str]:
    sizes = largest_by_column(results[key], results["calibrated"])
    return [name for name in ranked(sizes) if sizes[name] is not None][:count]


def _wordy(results: ShownMeasures, names: Names) -> bool:
    """Long names leave room for fewer panels."""
    return max(map(names.length, results["values"])) > 14


def _most_informative(results: ShownMeasures) -> list[str]:
    """Gains of 100% are left aside: the findings name their source, and they would rank first."""
    sds = results["sd_unrestricted"]
    gains = {
        name: {c: None if sds[name] is None and gain == 100 else gain for c, gain in row.items()}
        for name, row in results["gain_each"].items()
    }
    return ranked(largest_by_column(gains, results["calibrated"]))


def _of(shown: Sequence[str], results: ShownMeasures) -> str:
    count = len(results["calibrated"])
    return f" ({len(shown)} of the {count} are shown)" if len(shown) < count else ""


def _draw_gains(results: ShownMeasures, names: Names, alone: Sequence[str], figure: Figure) -> None:
    order, width = ranked(results["gain"]), WIDTH if alone else 4.5
    figure.set_size_inches(width, min(pages.plots.height_for(order, names), _TALLEST))
    panels = figure.subplots(1, 1 + len(alone), squeeze=False)[0]
    for ax, calibrated in zip(panels, [None, *alone], strict=True):
        pages.plots.gain_bars(results, names, calibrated, order, ax)
        pages.plots.gain_axis(ax, results["gain"][order[0]] or 0)
    for ax in panels[1:]:
        ax.set_yticks([])


def _draw_sensitivities(
    results: ShownMeasures, names: Names, scale: str, moved: Sequence[str], figure: Figure
) -> None:
    order, width = by_size(results, scale), min(2 + 2.5 * len(moved), WIDTH)
    figure.set_size_inches(width, min(pages.plots.height_for(order, names), _TALLEST))
    panels = figure.subplots(1, len(moved), squeeze=False)[0]
    longest = largest_by_column(results[SCALES[scale].key], list(moved))[moved[0]]
    for ax, calibrated in zip(panels, moved, strict=True):
        pages.plots.sensitivity_bars(results, names, calibrated, scale, order, ax)
        if scale in COMPARABLE:
            pages.plots.sensitivity_axis(ax, longest or 0)
    for ax in panels[1:]:
        ax.set_yticks([])


def _draw_heat_maps(
    results: ShownMeasures, names: Names, scales: Sequence[str], figure: Figure
) -> None:
    order = by_size(results, scales[0])
    width, height = pages.plots.heat_map_size(order, results["calibrated"], names)
    figure.set_size_inches(min(width * len(scales), WIDTH), min(height, _TALLEST))
    panels = figure.subplots(1, len(scales), squeeze=False, gridspec_kw={"wspace": 0.08})[0]
    for ax, scale in zip(panels, scales, strict=True):
        pages.plots.heat_map(results, names, scale, order, ax)


def _draw_networks(results: ShownMeasures, names: Names, centre: str, figure: Figure) -> None:
    stacked = _wordy(results, names)
    figure.set_size_inches(WIDTH, 6.4 if stacked else 3.2)
    panels = figure.subplots(*((2, 1) if stacked else (1, 2)), gridspec_kw={"wspace": 0.1})
    for ax, kind in zip(panels, ("conditional", "marginal"), strict=True):
        pages.plots.network(results, names, centre, kind, THRESHOLD, ax)


def _draw_matrix(results: ShownMeasures, names: Names, figure: Figure) -> None:
    side = min(2.9 + 0.2 * len(results["correlation_marginal"]), WIDTH)
    figure.set_size_inches(side + 0.6, side + 0.3)
    pages.plots.correlation_matrix(results, names, figure.subplots())


def _draw_responses(shown: Sequence[Band], names: Names, figure: Figure) -> None:
    rows, columns = panel_grid(len(shown))
    figure.set_size_inches(WIDTH if columns > 1 else 5.5, 0.6 + 2.1 * rows)
    for index, response in enumerate(shown):
        ax = figure.add_subplot(rows, columns, index + 1)
        pages.plots.response_band(response, names, ax)
        ax.legend().remove()
        if index + columns < len(shown):
            ax.set_xlabel("")
    entries = ax.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False, reverse=True)
