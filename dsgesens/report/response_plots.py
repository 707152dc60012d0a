"""An impulse response, with the band that uncertain calibration adds."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dsgesens.report import style
from dsgesens.report.blocks import Response
from dsgesens.report.names import Names

_NORMAL_95 = 1.959963984540054


def response_band(response: Response, names: Names, ax: Axes | None) -> Axes:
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
