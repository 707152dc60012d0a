"""The figures of a paper, with their pages and captions. Importing this imports Matplotlib."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsgesens.dsge.model_pages import MEASUREMENT
from dsgesens.outputs import plots
from dsgesens.outputs.pages import shares_note
from dsgesens.outputs.tables import INITIAL, MEAN, UNCONDITIONAL, Tables
from dsgesens.report import style
from dsgesens.report.blocks import Picture, panel_grid
from dsgesens.report.names import Names

_WIDTH, _TALLEST = 7.0, 8.4  # inches
_HORIZONS = 8  # the most on an axis
_OTHER = "other shocks"
# Okabe and Ito's yellow, and Tol's indigo and wine, stay distinct in colour-blind vision too.
_COLOURS = (*style.PALETTE, "#F0E442", "#332288", "#882255")
_GREYS = {_OTHER: "#999999", MEASUREMENT: "#444444", INITIAL: "#DDDDDD"}
_NOISE = 1e-10  # of a variable's largest response to any shock

Panel = Callable[[Axes, str], None]  # draws what has this name


@dataclass(frozen=True)
class Figures:
    """A method for each of the `tables`, which takes the names to draw, and gives the pages."""

    tables: Tables
    names_of: Callable[[Iterable[str]], Names]
    mark: Callable[[str], str] = str  # of a name in a caption

    def densities(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        def panel(ax: Axes, name: str) -> None:
            plots.densities(ax, _rows(table, name), self._mode(name))

        note = "The posterior is the normal approximation at the mode."
        if self.tables.basis == "draws":
            note = "The posterior is a kernel estimate from the draws."
        return self._pages("densities", "Priors and posteriors", note, self._symbols(shown), panel)

    def slices(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        peak = "Estimate" if self.tables.basis == "ml" else "Mode"

        def panel(ax: Axes, name: str) -> None:
            plots.objective(ax, _rows(table, name), self._mode(name), peak)

        note = (
            f"One parameter moves, and the others stay at the {peak.lower()}. Each curve is "
            f"measured from its value at the {peak.lower()}."
        )
        title = f"Slices of the objective through the {peak.lower()}"
        return self._pages("slices", title, note, self._symbols(shown), panel)

    def irfs(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        def panel(responses: pd.DataFrame, ax: Axes, name: str) -> None:
            path = _rows(responses, name)
            path = path.mask(path.abs() < _NOISE * largest[name], 0)
            plots.around_zero(ax, path, "Response", self.tables.level)

        assert self.tables.irfs is not None  # of all shocks, as `table` may not be
        largest = self.tables.irfs["value"].abs().groupby(level=1).max()
        for count, shock in enumerate(table.index.unique(0), 1):
            responses = _rows(table, shock)
            yield from self._pages(
                f"irfs-{count}-{shock:.40}",
                f"Impulse responses to {self._called(shock)}",
                "The shock is one standard deviation, and comes in period 0." + _gaps(responses),
                self._titles(shown),
                partial(panel, responses),
                "Periods after the shock",
            )

    def variance_decomposition(
        self, table: pd.DataFrame, shown: Sequence[str]
    ) -> Iterator[Picture]:
        every = list(table.index.unique(0))
        picks = np.unique(np.geomspace(1, len(every), _HORIZONS).round().astype(int)) - 1
        horizons = every if len(every) <= _HORIZONS else [every[pick] for pick in picks]
        rows = pd.MultiIndex.from_product([shown, horizons])
        shares = _merged(table.swaplevel().reindex(rows))
        looks = self._looks(table, shares)

        def panel(ax: Axes, name: str) -> None:
            plots.stack(ax, np.arange(float(len(horizons))), _rows(shares, name), 0.8, looks)
            labels = ["\u221e" if each == UNCONDITIONAL else str(each) for each in horizons]
            ax.set_xticks(range(len(labels)), labels)
            ax.set(ylim=(0, 100), yticks=[0, 50, 100], yticklabels=["0", "50", "100%"])

        title, note = "Variance decomposition", shares_note(self.tables, horizons)
        if shares.isna().all(axis="columns").any():
            note += " A bar is missing where the variance is zero or infinite."
        return self._pages("shares", title, note, self._titles(shown), panel, "Horizon")

    def smoothed(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        def panel(ax: Axes, name: str) -> None:
            plots.smoothed(ax, _rows(table, name), self._observed(name), self.tables.level)

        note = "The expected values given all the data." + _gaps(table)
        return self._pages("smoothed", "Smoothed variables", note, self._titles(shown), panel)

    def shocks(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        def panel(ax: Axes, name: str) -> None:
            plots.around_zero(ax, _rows(table, name), "Smoothed", self.tables.level)

        note = "The expected values given all the data, in the model's units." + _gaps(table)
        return self._pages("shocks", "Smoothed shocks", note, self._titles(shown), panel)

    def historical_decomposition(
        self, table: pd.DataFrame, shown: Sequence[str]
    ) -> Iterator[Picture]:
        table = table.drop(columns=MEAN)

        def draw(name: str, figure: Figure) -> None:
            parts = _merged(_rows(table, name))
            figure.set_size_inches(_WIDTH, 3.6)
            ax = plots.titled(figure.subplots(), titles[name])
            plots.history(ax, parts, self._looks(table, parts))
            _legend(figure)

        titles = self._titles(shown, 90)
        note = "The bars add up to the line: the smoothed path, less its mean and any trend."
        if len(_shocks(table)) > len(_COLOURS):
            note += " The colours go to the shocks that matter most to this variable."
        for count, name in enumerate(shown, 1):
            title = f"Historical decomposition of {self._called(name)}"
            yield Picture(f"history-{count}-{name:.40}", title, note, partial(draw, name))

    def forecasts(self, table: pd.DataFrame, shown: Sequence[str]) -> Iterator[Picture]:
        def panel(ax: Axes, name: str) -> None:
            assert self.tables.smoothed is not None
            ahead = _rows(table, name)
            past = _rows(self.tables.smoothed, name).iloc[-max(2 * len(ahead), 12) :]
            plots.smoothed(ax, past, self._observed(name), self.tables.level, ahead)

        note = "The dotted line marks the end of the sample." + _gaps(table)
        if MEASUREMENT in getattr(self.tables.variance_decomposition, "columns", ()):
            note += " The bands leave out measurement error."
        return self._pages("forecasts", "Forecasts", note, self._titles(shown), panel)

    def _pages(
        self, key: str, title: str, note: str, titles: dict[str, str], panel: Panel, x: str = ""
    ) -> Iterator[Picture]:
        """As few as can be, filled alike in whole rows. A whole sample needs wide panels."""
        is_long = key in ("smoothed", "shocks")
        most, across = (12, 2 if len(titles) > 3 else 1) if is_long else (15, 3)

        def draw(part: Sequence[str], figure: Figure) -> None:
            columns = min(panel_grid(len(part))[1], across)
            rows = -(-len(part) // columns)
            height = min(0.5 + (1.6 if rows > 2 else 2.0) * rows, _TALLEST)
            figure.set_size_inches((_WIDTH, height) if len(part) > 1 else (5.5, 3.2))
            grid = figure.add_gridspec(rows, columns, hspace=0.04 * rows, wspace=0.04)
            for place, name in enumerate(part):
                ax = plots.titled(figure.add_subplot(grid[place]), titles[name])
                panel(ax, name)
                ax.set_xlabel(x if place // columns == rows - 1 else "")
            _legend(figure)

        count = -(-len(titles) // most)
        size = across * -(-len(titles) // (across * count))
        for page in range(count):
            part = partial(draw, list(titles)[page * size : (page + 1) * size])
            name, of = (f"-{page + 1}", f", {page + 1} of {count}") if count > 1 else ("", "")
            yield Picture(key + name, title + of, note, part)

    def _titles(self, shown: Iterable[str], width: int = 30, lines: int = 2) -> dict[str, str]:
        """The long name, if it fits and no other has it; or else the TeX or the plain name."""
        titles, names = self._symbols(shown), self.names_of(shown)
        for name, long in names.long.items():
            wrapped = textwrap.wrap(long, width)
            if 0 < len(wrapped) <= lines and list(names.long.values()).count(long) == 1:
                titles[name] = "\n".join(map(style.literal, wrapped))
        return titles

    def _symbols(self, shown: Iterable[str]) -> dict[str, str]:
        names = self.names_of(shown)
        return {name: style.label(name, names) for name in shown}

    def _called(self, name: str) -> str:
        long = self.names_of([name]).long.get(name)
        return f"{self.mark(name)} ({long})" if long else self.mark(name)

    def _looks(self, table: pd.DataFrame, parts: pd.DataFrame) -> dict[str, tuple[str, str]]:
        """Labels and colours. If there are enough, a shock keeps its colour in every figure."""
        fits = len(_shocks(table)) <= len(_COLOURS)
        labels = self._titles(_shocks(table if fits else parts), 40, 1)
        looks = dict(zip(labels, zip(labels.values(), _COLOURS, strict=False), strict=True))
        return looks | {name: (name.capitalize(), grey) for name, grey in _GREYS.items()}

    def _mode(self, name: str) -> float:
        assert self.tables.parameters is not None
        row = self.tables.parameters.loc[name]
        return float(row["mode" if self.tables.basis == "draws" else "value"])

    def _observed(self, name: str) -> pd.Series | None:
        return None if self.tables.data is None else self.tables.data.get(name)


def _rows(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table.index.get_level_values(0) == name].droplevel(0)


def _gaps(table: pd.DataFrame) -> str:
    """Of bands that are missing. A table that has none at all needs no word."""
    missing = ~np.isfinite(table[["lower", "upper"]].to_numpy())
    is_needed = missing.any() and (not missing.all() or np.isinf(table["sd"]).any())
    return " A band is left out where it is infinite or undefined." if is_needed else ""


def _shocks(parts: pd.DataFrame) -> list[str]:
    return [name for name in parts.columns if name not in _GREYS]


def _merged(parts: pd.DataFrame) -> pd.DataFrame:
    """Without what is all zero, and with one column for the least shocks if colours run out."""
    parts = parts.loc[:, parts.any()]
    shocks = _shocks(parts)
    if len(shocks) <= len(_COLOURS):
        return parts
    sizes = parts[shocks].abs()
    sizes = sizes.groupby(level=0).sum().max() if parts.index.nlevels > 1 else sizes.sum()
    rest = sizes.nsmallest(max(len(shocks) - len(_COLOURS), 2)).index
    merged = parts.drop(columns=rest).assign(**{_OTHER: parts[rest].sum(axis=1, min_count=1)})
    return merged[[name for name in [*shocks, *_GREYS] if name in merged]]


def _legend(figure: Figure) -> None:
    """One for all the panels. Matplotlib's own search would drop a name that starts with _."""
    drawn = (each for ax in figure.axes for each in (*ax.patches, *ax.lines, *ax.collections))
    entries = {str(each.get_label()): each for each in drawn}
    entries = {label: each for label, each in entries.items() if not label.startswith("_child")}
    if len(entries) > 1 or any(ax.patches for ax in figure.axes):
        room = 72 * figure.get_figwidth() / style.font_size("legend.fontsize")  # in font sizes
        longest = max(4 if label.startswith("$") else len(label) for label in entries)
        rows = -(-len(entries) // max(int(room / (0.45 * longest + 3.2)), 1))
        legend = figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=-(-len(entries) // rows),
            frameon=False,
            markerscale=1.5,
            handlelength=1.5,
            handletextpad=0.5,
            columnspacing=1.2,
        )
        for text in legend.get_texts():
            text.set_usetex(False)
        figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
