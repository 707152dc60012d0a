"""Sampling distributions from a Monte Carlo. Importing this module imports Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import gaussian_kde

from dsgesens.arrays import Vector
from dsgesens.report import style
from dsgesens.report.names import Names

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
