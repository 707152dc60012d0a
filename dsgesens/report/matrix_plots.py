"""Sensitivities as a heat map, and the matrix of correlations (Iskrev 2019, Figure 5)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import FuncFormatter

from dsgesens.arrays import Matrix
from dsgesens.report import style
from dsgesens.report.bar_plots import height_for
from dsgesens.report.names import Names
from dsgesens.report.scales import COMPARABLE, SCALES
from dsgesens.report.sentences import Results

LEAST_CORRELATION = 0.1
_UNDEFINED, _SMALLEST_TYPE = "#d4d4d4", 4.2


def heat_map_size(rows: Sequence[str], columns: Sequence[str], names: Names) -> tuple[float, float]:
    """In inches, with the labels and the key."""
    beside, above = (style.label_length(shown, names) * 10 / 72 for shown in (rows, columns))
    return min(1.5 + beside + 0.6 * len(columns), 10.0), height_for(rows, names) + above - 0.3


def heat_map(
    results: Results, names: Names, scale: str, rows: Sequence[str], ax: Axes | None
) -> Axes:
    columns = results["calibrated"]
    ax = style.axes(ax, *heat_map_size(rows, columns, names))
    cells = _array(results[SCALES[scale].key], rows, columns)
    largest = float(np.nanmax(np.abs(cells), initial=0.0)) or 1.0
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


def correlation_matrix(results: Results, names: Names, ax: Axes | None) -> Axes:
    shown, count = [*results["estimated"], *results["calibrated"]], len(results["estimated"])
    side = float(np.clip(2.5 + 0.2 * len(shown), 4.0, 11.0))
    ax = style.axes(ax, side + 0.7, side)
    below, above = (
        _array(results[f"correlation_{kind}"], shown, shown) for kind in ("conditional", "marginal")
    )
    cells = np.tril(below, -1) + np.triu(above, 1)
    cells[np.abs(cells) < LEAST_CORRELATION] = 0.0
    size = _cells(ax, cells, shown, shown, names, Normalize(-1, 1), _hundredths, 3)
    ends = (-0.5, len(shown) - 0.5)
    ax.plot(ends, ends, color=style.INK, linewidth=0.7)
    if count < len(shown):
        for line in (ax.axhline, ax.axvline):
            line(count - 0.5, color=style.INK, linewidth=0.7)
    ax.set_xlabel("Conditional below the diagonal, marginal above\n(in hundredths)")
    _key(ax, size, "Correlation", [-1, -0.5, 0, 0.5, 1])
    return ax


def _array(table: Results, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
    return np.array([[table[row][column] for column in columns] for row in rows], dtype=float)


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
    for (row, column), value in np.ndenumerate(cells):
        if text := "\u2013" if np.isnan(value) else written(float(value)):
            colour = "white" if strengths[row, column] > 0.78 else style.INK
            fitted = size * min(1, characters / len(text))
            ax.text(
                column, row, text, size=fitted, color=colour, ha="center", va="center_baseline"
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
