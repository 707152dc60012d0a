"""How each panel of a paper's figures is drawn. Importing this module imports Matplotlib."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from scipy.special import ndtri

from dsgesens.arrays import Vector
from dsgesens.report import style

_OUTER, _INNER = "#C4DEEE", "#7FB5D6"  # tints of style.BLUE
_NOISE, _TINY = 1e-9, 1e-13  # rounding, relative to a number and in any units


class _Numerals(ScalarFormatter):
    """Only the power of ten is set as mathematics, which is slow to parse."""

    def get_offset(self) -> str:
        return re.sub(r"^1e(.*)", r"$\\times10^{\1}$", super().get_offset())


def titled(ax: Axes, title: str) -> Axes:
    # With `text.usetex`, LaTeX would read the plain names as code.
    style.axes(ax).set_title(title, fontsize="medium", usetex=False, y=1, pad=5)
    ax.tick_params(labelsize="small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4, 5, 10], min_n_ticks=3))
        axis.set_major_formatter(_Numerals(useOffset=False))
        axis.get_offset_text().set_fontsize("x-small")
    ax.ticklabel_format(scilimits=(-4, 5))
    ax.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
    return ax


def positions(periods: pd.Index) -> Vector:
    """Dates in years, so that 1990Q2 is 1990.25."""
    if not isinstance(periods, pd.PeriodIndex):
        return periods.to_numpy(float)
    starts = periods.asfreq("M", "start")
    return np.asarray(starts.year + (starts.month - 1) / 12)


def time_axis(ax: Axes, periods: pd.Index, ticks: int = 5) -> None:
    """Whole years or periods. A span too short for those gets its dates in full."""
    x = positions(periods)
    ax.margins(x=0)
    if isinstance(periods, pd.PeriodIndex) and np.ptp(x) < 3:
        step = -(-len(x) // (ticks - 2))
        ax.set_xticks(x[::step], list(map(str, periods[::step])))
    else:
        steps = [1, 2, 5, 10] if isinstance(periods, pd.PeriodIndex) else [1, 2, 4, 5, 10]
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=steps, min_n_ticks=3))
        ax.ticklabel_format(axis="x", style="plain")


def _bands(ax: Axes, table: pd.DataFrame, level: float) -> None:
    """Wherever they are finite, unless they are too thin to see."""
    value = table["value"]
    if np.isinf(table["sd"]).all():  # or the line would look certain
        ax.text(
            0.98, 0.98, "Infinite band", ha="right", va="top", size="small", transform=ax.transAxes
        )
    least = max(1e-4 * (value.max() - value.min()), _NOISE * value.abs().max(), _TINY)
    for prefix, colour, share in (("", _OUTER, level), ("inner_", _INNER, 0.5)):
        low, high = table.get(f"{prefix}lower"), table.get(f"{prefix}upper")
        if low is None or high is None or not (high - low).between(least, np.inf, "neither").any():
            continue
        label = f"{100 * share:g}% band"
        ax.fill_between(positions(table.index), low, high, color=colour, lw=0, label=label)


def _line(ax: Axes, values: pd.Series, label: str, colour: str = style.BLUE) -> None:
    width, marker = 1.3 if len(values) < 80 else 0.9, "o" if len(values) == 1 else ""
    ax.plot(positions(values.index), values, color=colour, lw=width, marker=marker, label=label)


def around_zero(ax: Axes, table: pd.DataFrame, label: str, level: float) -> None:
    _bands(ax, table, level)
    _line(ax, table["value"], label)
    ax.axhline(0, color=style.GREY, lw=0.6, zorder=1.5)
    time_axis(ax, table.index)
    _flatten_noise(ax)


def smoothed(
    ax: Axes,
    table: pd.DataFrame,
    data: pd.Series | None,
    level: float,
    ahead: pd.DataFrame | None = None,
) -> None:
    """With the fan of any forecasts `ahead`, which opens from the last smoothed value's band."""
    _line(ax, table["value"], "Smoothed", style.BLUE if ahead is None else style.GREY)
    if data is not None:
        x, size = positions(table.index), 3.6 if len(table) < 100 else 2.8
        dots = data.reindex(table.index)
        ax.plot(x, dots, ".", color=style.INK, ms=size, mew=0, zorder=3, label="Data")
    if ahead is not None:
        last = table.iloc[-1:]
        reach = ndtri(0.75) * last["sd"]
        last = last.assign(inner_lower=last["value"] - reach, inner_upper=last["value"] + reach)
        _line(ax, pd.concat([last, ahead])["value"], "Forecast")
        ax.axvline(positions(last.index)[0], color=style.GREY, lw=0.6, ls=":")
        table = pd.concat([table.iloc[:-1], last, ahead])
    _bands(ax, table, level)
    time_axis(ax, table.index)
    _flatten_noise(ax)


def _flatten_noise(ax: Axes) -> None:
    """A constant would otherwise fill its panel with its last digits."""
    low, high = ax.dataLim.intervaly
    if 0 <= high - low < max(_NOISE * abs(high), _TINY):
        level = high if abs(high) > _TINY else 0.0
        ax.set(ylim=level + np.array([-1, 1]) * max(abs(level), 1), yticks=[level])


def densities(ax: Axes, table: pd.DataFrame, mode: float) -> None:
    """A prior that towers over the posterior leaves the top of the panel, so that both show."""
    prior, posterior = (table[name].dropna() for name in ("prior", "posterior"))
    ax.plot(prior, color=style.GREY, lw=1.1, ls="--", label="Prior")
    if posterior.any():
        ax.fill_between(posterior.index, posterior, color=_OUTER, lw=0)
        ax.plot(posterior, color=style.BLUE, lw=1.3, label="Posterior")
    _mark(ax, mode, "Mode")
    top = posterior.max() if posterior.any() else prior.quantile(0.9)
    ax.set_ylim(0, 1.05 * np.clip(prior.max(), top, 2 * top) or 1)
    ax.margins(x=0)


def objective(ax: Axes, table: pd.DataFrame, mode: float, label: str) -> None:
    """Each curve less its value at the mode. Crosses mark values at which there is none."""
    lines = {"logposterior": ("-", style.BLUE), "loglikelihood": ("--", style.VERMILION)}
    curves = table.reindex(columns=list(lines)).replace([-np.inf, np.inf], np.nan)
    curves = curves.dropna(axis="columns", how="all")
    for (name, curve), (dashes, colour) in zip(curves.items(), lines.values(), strict=False):
        known = curve.dropna()
        height = (curve - np.interp(mode, known.index, known)).round(8)
        ax.plot(height, dashes, color=colour, lw=1.3, label=f"Log-{str(name)[3:]}")
    _mark(ax, mode, label)
    if (failed := table.index[curves.isna().all(axis="columns")]).size:
        floor, low = ax.get_xaxis_transform(), np.full(failed.size, 0.04)
        ax.plot(failed, low, "kx", ms=3, mew=0.7, transform=floor, label="No likelihood")


def _mark(ax: Axes, x: float, label: str) -> None:
    if np.isfinite(x):
        ax.axvline(x, color=style.INK, lw=0.7, ls=":", label=label)


def stack(
    ax: Axes, at: Vector, parts: pd.DataFrame, width: float, looks: Mapping[str, tuple[str, str]]
) -> None:
    """Bars with positive parts above zero and negative ones below. `looks` has each column's
    label and colour. One patch for each column is far quicker than one for each bar."""
    values = np.nan_to_num(parts.to_numpy())
    ends = np.where(values > 0, values.clip(min=0).cumsum(1), values.clip(max=0).cumsum(1))
    x = np.add.outer(at, np.array([-1, 1, 1, -1]) * width / 2)
    for name, end, start in zip(parts.columns, ends.T, (ends - values).T, strict=True):
        corners = np.stack([x, np.column_stack([start, start, end, end])], axis=-1)
        label, colour = looks[name]
        outline = Path.make_compound_path_from_polys(corners)
        ax.add_artist(PathPatch(outline, facecolor=colour, lw=0, label=label, snap=False))
        ax.update_datalim(corners.reshape(-1, 2))
    ax.autoscale_view()


def history(ax: Axes, parts: pd.DataFrame, looks: Mapping[str, tuple[str, str]]) -> None:
    x = positions(parts.index)
    period = float(x[1] - x[0]) if len(x) > 1 else 1.0
    stack(ax, x, parts, period * (0.85 if len(x) < 100 else 1), looks)
    ax.axhline(0, color=style.INK, lw=0.5)
    ax.plot(x, parts.sum(axis="columns"), color="black", lw=1.1, label="Total")
    time_axis(ax, parts.index, ticks=9)
    _flatten_noise(ax)
