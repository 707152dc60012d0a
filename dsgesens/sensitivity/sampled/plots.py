"""Plots of posteriors and of Monte Carlo results. Importing this module imports Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import gaussian_kde

from dsgesens.arrays import Vector
from dsgesens.report import style
from dsgesens.report.names import Names
from dsgesens.report.style import BLUE, ORANGE

_LABELLED = 5


def sampled_against_asymptotic(
    table: pd.DataFrame, what: str, ax: Axes | None, names: Names
) -> Axes:
    ax = style.axes(ax, 5.5, 4.5)
    ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8, zorder=0)
    for column, label, colour, marker in [
        ("fisher", "Fisher information", BLUE, "o"),
        ("with_prior", "with the priors' curvature", ORANGE, "s"),
    ]:
        marks = {"markersize": 4, "elinewidth": 0.6, "color": colour, "label": label, "alpha": 0.85}
        ax.errorbar(table[column], table["sampled"], 2 * table["mcse"], fmt=marker, **marks)  # type: ignore[arg-type]
    ax.set(xlabel=f"Asymptotic {what}", ylabel=f"Sampled {what} (bars: 2 MCSE)")
    ax.margins(0.12)
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)

    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    taken: list[Vector] = []
    gaps = (table["fisher"] - table["sampled"]).abs()[table["fisher_differs"]]
    for key in gaps.nlargest(_LABELLED).index:
        place = table.loc[key, ["fisher", "sampled"]].to_numpy(float)
        if all((np.abs(place - other) / spans > [0.25, 0.05]).any() for other in taken):
            taken.append(place)
            name = " by ".join(
                style.label(n, names) for n in ([key] if isinstance(key, str) else key)
            )
            ax.annotate(name, tuple(place), (4, -9), textcoords="offset points", fontsize=8)
    return ax


def two_posteriors(name: str, fixed: Vector, freed: Vector, ax: Axes | None, names: Names) -> Axes:
    ax = style.axes(ax, 5.5, 4.5)
    for draws, label, colour, line in [(fixed, "fixed", BLUE, "-"), (freed, "freed", ORANGE, "--")]:
        grid = np.linspace(draws.min(), draws.max(), 300)  # no further: there may be a bound
        density = gaussian_kde(draws)(grid)
        ax.plot(grid, density, line, color=colour, label=f"{label}: sd {draws.std(ddof=1):.3g}")
        ax.fill_between(grid, density, color=colour, alpha=0.15)
    ax.set(
        xlabel=style.label(name, names),
        ylabel="Posterior density",
        ylim=(0, 1.25 * ax.get_ylim()[1]),
    )
    ax.legend(frameon=False, title="Calibrated parameters", loc="upper left", alignment="left")
    return ax


_LINES = ("--", "-.", ":")
_COLUMNS = 3  # of the legend


def sampling_densities(
    by_shift: Mapping[float, Vector],
    truth: float | None,
    parameter: str,
    calibrated: str | None,
    names: Names,
    ax: Axes | None,
) -> Axes:
    ax = style.axes(ax)
    for shift in sorted(by_shift):
        draws = by_shift[shift][~np.isnan(by_shift[shift])]
        nearer = sum(0 < other / shift < 1 for other in by_shift) if shift else 0
        colour = style.POSITIVE if shift > 0 else style.NEGATIVE if shift else style.INK
        line = _LINES[(nearer + (shift < 0)) % len(_LINES)] if shift else "-"
        look: dict[str, Any] = {
            "color": colour,
            "linestyle": line,
            "label": f"{shift:+.3g}" if shift else "none",
        }
        if len(draws) > 1 and draws.std() > 0:
            grid = np.linspace(draws.min(), draws.max(), 300)  # no further: there may be a bound
            ax.plot(grid, gaussian_kde(draws)(grid), **look)
        elif len(draws):
            ax.axvline(draws[0], **look)
    if truth is not None:
        ax.axvline(truth, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel=f"Estimate of {style.label(parameter, names)}", ylabel="Density")
    rows = -(-len(by_shift) // _COLUMNS)
    ax.set_ylim(0, ax.get_ylim()[1] * (1 if calibrated is None else 1.2 + 0.12 * rows))
    if calibrated is not None:
        ax.legend(
            title=f"Error in {style.label(calibrated, names)}",
            loc="upper center",
            ncols=_COLUMNS,
            columnspacing=1.0,
            borderaxespad=0.0,
            edgecolor="none",
            framealpha=1.0,
            fontsize="small",
            title_fontsize="small",
        )
    return ax
