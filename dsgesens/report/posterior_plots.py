"""Plots of sampled measures. Importing this module imports Matplotlib."""

from __future__ import annotations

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
    table: pd.DataFrame, what: str, ax: Axes | None, names: Names | None = None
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


def two_posteriors(
    name: str, fixed: Vector, freed: Vector, ax: Axes | None, names: Names | None = None
) -> Axes:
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
