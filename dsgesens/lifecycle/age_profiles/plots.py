"""Fitted against measured age profiles. Importing this module imports Matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dsgesens.report.style import BLUE, INK, VERMILION, axes, label


def fitted_against_measured(
    name: str, own: pd.DataFrame, standard: pd.DataFrame | None, detrended: bool, ax: Axes | None
) -> Axes:
    """Figure 2 of Schulhofer-Wohl (2017), or if `detrended` his Figure 1.

    Each table is by age, and has the data, the rotated data and the model.
    """
    ax, ages = axes(ax), own.index.to_numpy(float)
    turned = not own["rotated"].equals(own["data"])
    beside = standard is not None and bool(standard["model"].notna().any())
    dots = {"marker": "o", "markersize": 3, "linestyle": ""}

    def draw(values: pd.Series, text: str, colour: str, **style: Any) -> None:
        if values.notna().any():  # an input has no model
            line = np.polynomial.Polynomial.fit(ages, values, 1)(ages) if detrended else 0.0
            ax.plot(ages, values - line, label=text, color=colour, **style)

    draw(own["data"], "data", BLUE if beside and turned and not detrended else INK, **dots)
    if turned and not detrended:
        draw(own["rotated"], "data, rotated by the slope", VERMILION, mfc="none", **dots)
    if standard is not None:
        draw(standard["model"], "model, standard method", BLUE, linestyle="--", linewidth=1.3)
    draw(own["model"], "model, free slopes" if beside else "model", VERMILION, linewidth=1.3)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Age")
    ax.set_ylabel(f"{label(name)}, less its trend" if detrended else label(name), usetex=False)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0.2,
        frameon=False,
        ncols=2,
        fontsize="small",
    )
    return ax
