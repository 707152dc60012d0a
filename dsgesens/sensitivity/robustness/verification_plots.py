"""Predicted against re-estimated changes. Importing this module imports Matplotlib."""

from __future__ import annotations

import math
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from dsgesens.arrays import Matrix
from dsgesens.report.names import Names
from dsgesens.report.style import FAINT, GREY, INK, PALETTE, axes, label, label_length
from dsgesens.sensitivity.robustness.verification_page import VerificationResults

_MARKERS = "osD^vP<"
_MOST_LINES = 4
_LEGEND_WIDTH = 15  # in font sizes: a panel of the report, three abreast


def _changes(
    results: VerificationResults, name: str, kind: Literal["predicted", "actual"]
) -> Matrix:
    """(estimates, shifts), in standard errors; NaN where re-estimation failed."""
    found, errors = results["parameters"][name], results["standard_errors"]
    levels = np.array([found[kind][estimate] for estimate in errors], dtype=float)
    if kind == "actual":
        levels[:, np.array(found["status"]) == "failed"] = np.nan
    centres = np.array([results["estimates"][estimate] for estimate in errors])
    return np.asarray((levels - centres[:, None]) / np.array(list(errors.values()))[:, None])


def _legend_inside(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """With a frame, or its marks would pass for re-estimates."""
    legend = ax.legend(
        handles,
        labels,
        loc="upper left",
        ncols=1 + len(labels) // 9,
        fontsize="small",
        edgecolor=GREY,
        fancybox=False,
        handletextpad=0.2,
    )
    legend.get_frame().set_linewidth(0.5)


def _legend_above(ax: Axes, handles: list[Any], labels: list[str], length: float) -> None:
    """Lines that fan out both ways leave no corner free. `length` is the longest label's."""
    abreast = _LEGEND_WIDTH / (length + 2)
    rows = math.ceil(len(labels) / max(1, int(abreast)))
    ax.legend(
        handles,
        labels,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=math.ceil(len(labels) / rows),
        title="lines: predicted; marks: re-estimated",
        title_fontsize="small",
        fontsize=FontProperties(size="small").get_size() * min(1, abreast),
        frameon=False,
        borderaxespad=0,
        columnspacing=0.8,
        handlelength=1,
        handletextpad=0.2,
    )


def actual_against_predicted(results: VerificationResults, names: Names, ax: Axes | None) -> Axes:
    ax = axes(ax, 5.5, 4.5)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    handles, labels = [], []
    for (name, found), colour, marker in zip(
        results["parameters"].items(), cycle(PALETTE), cycle(_MARKERS)
    ):
        predicted, actual = (_changes(results, name, kind) for kind in ("predicted", "actual"))
        shifts = np.array(found["shifts"])
        inside = (found["range"][0] <= shifts) & (shifts <= found["range"][1])
        for chosen, fill in ((~inside, "none"), (inside, colour)):
            points = predicted[:, chosen].ravel(), actual[:, chosen].ravel()
            [dots] = ax.plot(*points, marker, ms=4, mew=0.7, color=colour, mfc=fill, alpha=0.85)
        failures = found["status"].count("failed")
        handles.append(dots)
        labels.append(label(name, names) + (f" ({failures} failed)" if failures else ""))
    _legend_inside(ax, handles, labels)
    note = "hollow: outside the verified range"
    ax.text(0.98, 0.02, note, transform=ax.transAxes, ha="right", color=GREY, fontsize="small")
    ax.set(xlabel="Predicted change, in standard errors", ylabel="Change on re-estimation")
    return ax


def along_shifts(results: VerificationResults, name: str, names: Names, ax: Axes | None) -> Axes:
    """For the estimates that move most. The verified range is shaded."""
    ax, found = axes(ax), results["parameters"][name]
    predicted, actual = (_changes(results, name, kind) for kind in ("predicted", "actual"))
    values = found["value"] + np.array(found["shifts"])
    ax.axvspan(*(found["value"] + np.array(found["range"])), color=FAINT, linewidth=0, zorder=0)
    ax.axvline(found["value"], color=GREY, linewidth=0.6, zorder=1)
    sizes = np.fmax(np.abs(predicted), np.abs(actual)).max(axis=1)
    estimated = list(results["standard_errors"])
    handles, shown = [], []
    for row, colour, marker in zip(
        np.argsort(-sizes)[:_MOST_LINES], PALETTE, _MARKERS, strict=False
    ):
        if sizes[row] > 1e-4 * sizes.max():
            line = sorted(zip([found["value"], *values], [0, *predicted[row]], strict=True))
            ax.plot(*np.transpose(line), color=colour, linewidth=1)
            handles += ax.plot(values, actual[row], marker, color=colour, markersize=4)
            shown.append(estimated[row])
    labels = [label(estimate, names) for estimate in shown]
    failures = values[np.array(found["status"]) == "failed"]
    if len(failures):
        along_axis = ax.get_xaxis_transform()
        handles += ax.plot(failures, [0.03] * len(failures), "x", color=INK, transform=along_axis)
        shown.append("failed")
        labels.append("failed")
    if sizes.max() < 1e-4:  # the optimiser's noise would fill the panel
        ax.set_ylim(-1, 1)
    if handles:
        _legend_above(ax, handles, labels, label_length(shown, names))
    ax.set(xlabel=label(name, names), ylabel="Change, in standard errors")
    return ax
