"""An audit's plots (Iskrev 2019, Figures 2 to 5). Importing this module imports Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dsgesens.arrays import Matrix
from dsgesens.report import style
from dsgesens.report.blocks import Band
from dsgesens.report.names import Names
from dsgesens.report.results import Cells, Values
from dsgesens.sensitivity.pages.results import ShownMeasures
from dsgesens.sensitivity.pages.scales import COMPARABLE, SCALES, column

_NUMBER_WIDTH, _MARGINS = 24, (22, 55)  # points


def height_for(rows: Sequence[str], names: Names) -> float:
    """In inches, with the title and the axis."""
    line = 9.5 * style.line_height(rows, names) / 72
    return 0.85 + len(rows) * max(line, min(0.25, 3.75 / len(rows)))


def gain_bars(
    results: ShownMeasures,
    names: Names,
    calibrated: str | None,
    order: Sequence[str],
    ax: Axes | None,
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
        text.set_text(text.get_text().replace(" to ", "\u2013"))
    _title(ax, "Fixing all" if calibrated is None else "Fixing", calibrated, names)
    ax.set_xlabel("Gain, percent")
    gain_axis(ax, max(gains[name] or 0 for name in order))
    return ax


def gain_axis(ax: Axes, largest: float) -> None:
    ax.set_xlim(0, 1.2 * max(largest, 5))
    if largest > 75:
        ax.set_xticks([0, 50, 100])


def sensitivity_bars(
    results: ShownMeasures,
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


LEAST_CORRELATION = 0.1
_UNDEFINED, _SMALLEST_TYPE = "#d4d4d4", 4.2


def heat_map_size(rows: Sequence[str], columns: Sequence[str], names: Names) -> tuple[float, float]:
    """In inches, with the labels and the key."""
    beside, above = (style.label_length(shown, names) * 10 / 72 for shown in (rows, columns))
    return min(1.5 + beside + 0.6 * len(columns), 10.0), height_for(rows, names) + above - 0.3


def heat_map(
    results: ShownMeasures, names: Names, scale: str, rows: Sequence[str], ax: Axes | None
) -> Axes:
    columns = results["calibrated"]
    ax = style.axes(ax, *heat_map_size(rows, columns, names))
    cells = _array(results[SCALES[scale].key], rows, columns)
    largest = float(np.nanmax(np.abs(cells.astype(float)), initial=0.0)) or 1.0
    # On other scales, one parameter near 0 or 1 would leave all other cells white.
    if scale in COMPARABLE or (scale == "elasticity" and largest <= 3):
        norm, ticks = Normalize(-largest, largest), None
    else:
        top = 10 ** np.floor(np.log10(largest))
        norm = SymLogNorm(top / 100, linscale=0.5, vmin=-largest, vmax=largest)
        ticks = [-top, -top / 10, -top / 100, 0, top / 100, top / 10, top]
    written = _short if scale != "raw" else lambda value: style.signed(value, ".2g")
    size = _cells(ax, cells, rows, columns, names, norm, written, 8 if scale == "raw" else 5)
    _key(ax, size, SCALES[scale].unit.capitalize(), ticks)
    return ax


def correlation_matrix(results: ShownMeasures, names: Names, ax: Axes | None) -> Axes:
    shown, count = [*results["estimated"], *results["calibrated"]], len(results["estimated"])
    side = float(np.clip(2.5 + 0.2 * len(shown), 4.0, 11.0))
    ax = style.axes(ax, side + 0.7, side)
    below, above = (
        _array(results[key], shown, shown)
        for key in ("correlation_conditional", "correlation_marginal")
    )
    cells = np.where(np.tri(len(shown), dtype=bool), below, above)
    cells[np.eye(len(shown), dtype=bool) | (np.abs(cells.astype(float)) < LEAST_CORRELATION)] = 0.0
    size = _cells(ax, cells, shown, shown, names, Normalize(-1, 1), _hundredths, 3)
    ends = (-0.5, len(shown) - 0.5)
    ax.plot(ends, ends, color=style.INK, linewidth=0.7)
    if count < len(shown):
        for line in (ax.axhline, ax.axvline):
            line(count - 0.5, color=style.INK, linewidth=0.7)
    ax.set_xlabel("Conditional below the diagonal, marginal above\n(in hundredths)")
    _key(ax, size, "Correlation", [-1, -0.5, 0, 0.5, 1])
    return ax


def _array(table: Cells, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
    """Of objects, as a number may know how many of its digits to show."""
    cells = np.array([[table[row][column] for column in columns] for row in rows], dtype=object)
    return np.where(np.isnan(cells.astype(float)), np.nan, cells)


def _short(value: float) -> str:
    size = abs(value)
    pattern = ".2f" if size < 9.995 else ".0f" if size < 9999 else ".0e"
    return style.signed(value, pattern) if size >= 0.005 else ""


def _hundredths(value: float) -> str:
    return style.signed(100 * value, ".0f") if value else ""


def _cells(
    ax: Axes,
    cells: Matrix,
    rows: Sequence[str],
    columns: Sequence[str],
    names: Names,
    norm: Normalize,
    written: Callable[[float], str],
    characters: int,
) -> tuple[float, float]:
    """Cells show their numbers if `characters` fit in legible type. Gives their whole size."""
    edges = [np.arange(count + 1) - 0.5 for count in (len(columns), len(rows))]
    numbers, cells = cells.astype(object), cells.astype(float)
    ax.set_facecolor(_UNDEFINED)
    ax.pcolormesh(*edges, np.ma.masked_invalid(cells), cmap=style.SIGNED, norm=norm)
    ax.vlines(edges[0], -0.5, edges[1][-1], color=style.FAINT, linewidth=0.4, clip_on=False)
    ax.hlines(edges[1], -0.5, edges[0][-1], color=style.FAINT, linewidth=0.4, clip_on=False)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]])
    ax.spines[:].set_visible(False)
    ax.grid(False)
    beside, above = (9 * style.label_length(shown, names) for shown in (rows, columns))
    whole = style.size_in_points(ax, (60 + beside, 30 + above))
    width, height = np.divide(whole, (len(columns), len(rows)))
    ax.xaxis.tick_top()
    style.name_ticks(ax.xaxis, columns, names, width, rotation=90 * (above > width))
    style.name_ticks(ax.yaxis, rows, names, height)
    size = min(8.0, 0.72 * height, 1.65 * width / characters)
    if size < _SMALLEST_TYPE:
        return whole
    strengths = np.abs(2 * np.asarray(norm(np.nan_to_num(cells))) - 1)
    for (row, place), value in np.ndenumerate(numbers):
        if text := "\u2013" if np.isnan(value) else written(value):
            text = "?" if " to " in text else text  # a range would be illegible
            colour = "white" if strengths[row, place] > 0.78 else style.INK
            fitted = size * min(1, characters / len(text))
            ax.text(
                place, row, text, size=fitted, color=colour, ha="center", va="center_baseline"
            ).set_in_layout(False)
    return whole


def _key(ax: Axes, size: tuple[float, float], title: str, ticks: Sequence[float] | None) -> None:
    width, height = size
    share = min(1.0, 130 / height)
    place = ax.inset_axes((1 + 7 / width, 1 - share, 7 / width, share))
    mesh = next(c for c in reversed(ax.collections) if c.get_array() is not None)
    plain = FuncFormatter(lambda value, _: style.signed(value, "g"))
    key = ax.figure.colorbar(mesh, cax=place, ticks=ticks, format=plain)
    key.set_label(title, fontsize=8)
    key.outline.set_visible(False)
    key.minorticks_off()
    place.tick_params(labelsize=7, length=2, width=0.5, color=style.GREY)


_MOST_NODES = 19


def network(
    results: ShownMeasures, names: Names, centre: str, kind: str, threshold: float, ax: Axes | None
) -> Axes:
    """Those up to two links away. On a circle, no link runs through a node or a label."""
    table = results["correlation_marginal" if kind == "marginal" else "correlation_conditional"]
    graph = nx.Graph()
    graph.add_node(centre)
    graph.add_edges_from(
        (first, second, {"correlation": value, "weight": 2 - abs(value)})
        for first, row in table.items()
        for second, value in row.items()
        if first != second and value is not None and abs(value) >= threshold
    )
    graph = nx.ego_graph(graph, centre, radius=2)
    connected = list(nx.single_source_dijkstra_path_length(graph, centre))  # nearest first
    graph = graph.subgraph(connected[:_MOST_NODES])
    places = _places(connected[:_MOST_NODES])

    length = 3.5 + style.label_length(list(places), names)  # with the correlation
    ax = style.axes(ax, min(3.0 + length / 3.6, 9.0), 3.8)
    size = min(style.font_size("font.size"), 0.33 * style.size_in_points(ax, (0, 0))[0] / length)
    for first, second in ((a, b) for i, a in enumerate(places) for b in list(places)[:i]):
        if graph.has_edge(first, second):
            value, direct = table[first][second] or 0, second == centre
            ax.plot(
                *zip(places[first], places[second], strict=True),
                color=style.NEGATIVE if value < 0 else style.POSITIVE,
                linestyle=(0, (3, 1)) if value < 0 else "-",
                linewidth=2.8 * abs(value),
                alpha=1.0 if direct else 0.38,
                zorder=2 if direct else 1,
            )
    for name, (x, y) in places.items():
        fixed = name in results["calibrated"]
        face = style.INK if fixed else "white"
        ax.plot(x, y, "s" if fixed else "o", mfc=face, mec=style.INK, mew=0.9, ms=6, zorder=3)
        text = style.label(name, names)
        if name != centre and graph.has_edge(name, centre):
            beside = f"({style.signed(table[name][centre] or 0, '.2f')})"
            text = f"{text} {beside}" if x > 0 else f"{beside} {text}"
        side = (x > 0) - (x < 0)
        ax.annotate(
            text,
            (x, y),
            (7 * side, 0 if side else 12),
            textcoords="offset points",
            ha=("center", "left", "right")[side],
            va="center",
            fontsize=1.2 * size if name == centre else size,
            usetex=False,
        )
    remark = f"{len(connected) - len(places)} more not shown" * (len(connected) > len(places))
    if len(places) == 1:
        undefined = table[centre][centre] is None
        remark = "Its correlations are undefined" if undefined else f"None reaches {threshold:g}"
    ax.text(0, 0.6 if len(places) == 1 else -1.2, remark, ha="center", color=style.GREY, size=8)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.35), title=f"{kind.capitalize()} correlations")
    ax.set_axis_off()
    return ax


def _places(nodes: list[str]) -> dict[str, tuple[float, float]]:
    """The first at the top, and the others down both sides."""
    levels = len(nodes) // 2
    places = {nodes[0]: (0.0, 1.0)}
    for index, name in enumerate(nodes[1:]):
        y = 1 - 2 * (index // 2 + 1) / (levels + 0.3)
        places[name] = ((-1) ** index * math.sqrt(1 - y * y), y)
    return places


_NORMAL_95 = 1.959963984540054


def response_band(response: Band, names: Names, ax: Axes | None) -> Axes:
    ax, path = style.axes(ax, 5.0, 3.5), response.path
    periods = np.arange(len(path))
    bands = [
        (np.hypot(response.usual, response.added), "#F5D28A", "95%, calibration uncertain"),
        (response.usual, "#8FC1DE", "95%, calibration known"),
    ]
    for deviations, colour, label in bands:
        reach = _NORMAL_95 * deviations
        ax.fill_between(periods, path - reach, path + reach, color=colour, lw=0, label=label)
    ax.plot(periods, path, color=style.INK, linewidth=1.3, label="Response")
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    variable, shock = (
        style.label(names.long[name]) if name in names.long else style.label(name, names)
        for name in (response.variable, response.shock)
    )
    shock = shock if response.shock in names.long else f"Shock {shock}"
    ax.set_title(f"{variable}\n{shock}", usetex=False, fontsize="medium")
    ax.set_xlabel("Periods after the shock")
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 4, 5, 10]))
    ax.legend(frameon=False, fontsize="small", reverse=True)
    return ax
