"""Gains and sensitivities as bars, one row for each estimate (Iskrev 2019, Figures 2 and 3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from dsgesens.report import style
from dsgesens.report.names import Names
from dsgesens.report.scales import COMPARABLE, SCALES, column
from dsgesens.report.sentences import Results

Values = Mapping[str, float | None]

_NUMBER_WIDTH, _MARGINS = 24, (22, 55)  # points


def height_for(rows: Sequence[str], names: Names) -> float:
    """In inches, with the title and the axis."""
    line = 9.5 * style.line_height(rows, names) / 72
    return 0.85 + len(rows) * max(line, min(0.25, 3.75 / len(rows)))


def gain_bars(
    results: Results, names: Names, calibrated: str | None, order: Sequence[str], ax: Axes | None
) -> Axes:
    """From fixing one calibrated parameter, or all if None. Hatched where that identifies it."""
    gains = results["gain"] if calibrated is None else column(results["gain_each"], calibrated)
    ax = _bars({name: gains[name] for name in order}, names, ".0f", 0.5, ax)
    for name, bar in zip(
        [n for n in order if gains[n] is not None], ax.containers[-1], strict=True
    ):
        if results["sd_unrestricted"][name] is None and gains[name] == 100:
            bar.set(facecolor="white", edgecolor=style.BLUE, hatch="//////", linewidth=0.6)
    for text in ax.texts:
        if text.get_text() == "100" and getattr(text, "xy", (100,))[0] < 100:
            text.set_text(">99")  # 100 would say that the data alone tell nothing
    _title(ax, "Fixing all" if calibrated is None else "Fixing", calibrated, names)
    ax.set_xlabel("Gain, percent")
    gain_axis(ax, max(gains[name] or 0 for name in order))
    return ax


def gain_axis(ax: Axes, largest: float) -> None:
    ax.set_xlim(0, 1.2 * max(largest, 5))
    if largest > 75:
        ax.set_xticks([0, 50, 100])


def sensitivity_bars(
    results: Results,
    names: Names,
    calibrated: str,
    scale: str,
    order: Sequence[str],
    ax: Axes | None,
) -> Axes:
    moves = column(results[SCALES[scale].key], calibrated)
    largest = max(abs(moves[name] or 0) for name in order)
    pattern, least = (".2f", 0.045) if scale in COMPARABLE else (".2g", largest / 50)
    ax = _bars({name: moves[name] for name in order}, names, pattern, least, ax)
    shift = results["shifts"][calibrated] if scale == "se" else None
    words = "Lowering" if (shift or 0) < 0 else "Raising"
    _title(ax, words, calibrated, names, "" if shift is None else f" by {abs(shift):g}")
    ax.set_xlabel(SCALES[scale].unit.capitalize())
    sensitivity_axis(ax, largest)
    return ax


def sensitivity_axis(ax: Axes, largest: float) -> None:
    """With room for the longest bar's number."""
    half = 0.5 * style.size_in_points(ax, _MARGINS)[0]
    reach = largest / max(1 - _NUMBER_WIDTH / half, 0.4) or 1.0
    ax.set_xlim(-reach, reach)


def _bars(values: Values, names: Names, pattern: str, least: float, ax: Axes | None) -> Axes:
    """Bars of at least `least` show their number."""
    ax = style.axes(
        ax, 4.5 + style.label_length(list(values), names) / 8, height_for(list(values), names)
    )
    defined = {row: value for row, value in enumerate(values.values()) if value is not None}
    colours = [style.NEGATIVE if value < 0 else style.POSITIVE for value in defined.values()]
    ax.barh(list(defined), list(defined.values()), height=0.66, color=colours or None)
    if len(values) > 6:
        _stripes(ax, len(values))
    room = style.size_in_points(ax, _MARGINS)[1] / len(values)
    for row, value in enumerate(values.values()):
        if value is None or abs(value) > least:
            left = value is not None and value < 0
            ax.annotate(
                "undefined" if value is None else style.signed(value, pattern),
                (value or 0, row),
                (-2 if left else 2, 0),
                textcoords="offset points",
                ha="right" if left else "left",
                va="center_baseline",
                fontsize=min(8, 0.7 * room),
                fontstyle="italic" if value is None else "normal",
                color=style.GREY if value is None else style.INK,
            ).set_in_layout(False)
    style.name_ticks(ax.yaxis, list(values), names, room)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.axvline(0, color=style.GREY, linewidth=0.6, clip_on=False)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return ax


def _title(ax: Axes, words: str, name: str | None, names: Names, tail: str = "") -> None:
    """On two lines, and then in smaller type, if it would run into the next panel's."""
    size, width = style.font_size("axes.titlesize"), style.size_in_points(ax, _MARGINS)[0]
    if name is not None:
        length = style.label_length([name], names) + 0.6 * len(tail)
        words += ("\n" if (4 + length) * size > width else " ") + style.label(name, names) + tail
        size = min(size, width / length)
    ax.set_title(words, fontsize=size, usetex=False)


def _stripes(ax: Axes, rows: int) -> None:
    corners = np.array([(0, -0.5), (1, -0.5), (1, 0.5), (0, 0.5)])
    bands = [corners + np.array([0, row]) for row in range(0, rows, 2)]
    across = ax.get_yaxis_transform()
    stripes = PolyCollection(bands, color="#f4f4f4", linewidth=0, zorder=0, transform=across)
    ax.add_collection(stripes, autolim=False)
