"""The numbers behind the sliders, with which a reader applies her own calibration."""

from __future__ import annotations

import math
from collections.abc import Mapping

from dsgesens.report.blocks import Prediction, Slider, WhatIf
from dsgesens.report.sentences import ranked
from dsgesens.sensitivity.pages.results import ShownMeasures, wording

Ranges = Mapping[str, tuple[float, float]]

_OPEN = (-math.inf, math.inf)


def what_if(results: ShownMeasures, bounds: Ranges, verified: Ranges) -> WhatIf:
    """`bounds` are values. `verified` are shifts, within which re-estimation bore the line out."""
    sliders = [
        _slider(results, name, bounds.get(name, _OPEN), verified.get(name))
        for name in results["calibrated"]
    ]
    predictions = []
    for name in results.get("quantities") or ranked(results["gain"]):
        if results["values"][name] is None:
            continue
        low, high = (end if math.isfinite(end) else None for end in bounds.get(name, _OPEN))
        slopes = [results["predicted"][name][slider.name] for slider in sliders]
        value, sd = results["values"][name], results["standard_errors"][name]
        predictions.append(Prediction(name, value, sd, (low, high), slopes))
    return WhatIf(sliders, predictions, wording(results).header)


def _slider(
    results: ShownMeasures,
    name: str,
    bounds: tuple[float, float],
    verified: tuple[float, float] | None,
) -> Slider:
    value, reach = results["values"][name], _reach(results, name)
    if verified is not None:  # far enough to leave that range
        reach = max(reach, 1.25 * max(map(abs, verified)))
    unit = 10.0 ** math.floor(math.log10(reach / 50))
    step = float(f"{max(m for m in (1, 2, 5) if m * unit <= reach / 49.9) * unit:.0e}")
    below, above = (
        max(math.floor(min(reach, room) / step + 1e-9), 0)
        for room in (value - bounds[0], bounds[1] - value)
    )
    lowest, highest = (float(f"{count * step:.6g}") for count in (-below, above))
    return Slider(name, value, lowest, highest, step, verified)


def _reach(results: ShownMeasures, name: str) -> float:
    """Two standard deviations, at most half the value, and for a share no further than 1.

    Without a standard deviation, the shift that moves an estimate by four of its own.
    """
    size = abs(results["values"][name])
    limits = [size / 2, 1 - size] if 0 < size < 1 else [size / 2]
    if (sd := results["sd_unrestricted"][name]) is not None:
        limits.append(2 * sd)
    else:
        limits += [
            4 * (results["standard_errors"][estimate] or 0) / abs(slope)
            for estimate, row in results["predicted"].items()
            if (slope := row[name])
        ]
    return min((limit for limit in limits if 1e-200 < limit < 1e12), default=1.0)
