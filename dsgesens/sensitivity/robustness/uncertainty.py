"""From what a user says of the calibrated values' errors to their covariance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import by_name, finite_number
from dsgesens.errors import DsgesensError
from dsgesens.numerics.null_space import unit_diagonal
from dsgesens.sensitivity.quadratic import Quadratic

_ROUNDING = 1e-8  # in a correlation matrix


def error_covariance(quadratic: Quadratic, sd: Any, ranges: Any, covariance: Any) -> pd.DataFrame:
    """Over the parameters named. Each is named once, and different arguments are independent."""
    blocks = [] if covariance is None else [_given_covariance(quadratic, covariance)]
    for name, value in checked_deviations(sd).items():
        quadratic.check_calibrated([name])
        blocks.append(pd.DataFrame([[value * value]], [name], [name]))
    for name, (low, high) in checked_ranges(quadratic, ranges).items():
        # The mean square error of the calibrated value, if the truth is uniform over the range.
        width, offset = high - low, (low + high) / 2 - quadratic.calibration[name]
        blocks.append(pd.DataFrame([[width * width / 12 + offset * offset]], [name], [name]))
    names = [name for block in blocks for name in block.index]
    if not names:
        raise DsgesensError(
            "Say how uncertain the calibrated values are, with sd, ranges or covariance, as in "
            "sd={'delta': 0.005}."
        )
    for name in names:
        if names.count(name) > 1:
            raise DsgesensError(f"The uncertainty of {name} is given twice.")
    order = [name for name in quadratic.calibrated if name in names]
    result = pd.DataFrame(0.0, order, order)
    for block in blocks:
        if not np.isfinite(block.to_numpy()).all():
            raise DsgesensError(f"The variance of {block.index[0]} must be a finite number.")
        result.loc[block.index, block.columns] = block
    return result


def checked_deviations(sd: Any) -> dict[str, float]:
    given = {} if sd is None else by_name("sd", sd, "{'delta': 0.005}")
    for name, value in given.items():
        if finite_number(f"The sd of {name}", value) < 0:
            raise DsgesensError(f"The sd of {name} cannot be negative, as {value!r} is.")
    return {name: float(value) for name, value in given.items()}


def checked_ranges(quadratic: Quadratic, ranges: Any) -> dict[str, tuple[float, float]]:
    given = {} if ranges is None else by_name("ranges", ranges, "{'delta': (0.02, 0.03)}")
    found = {}
    for name, ends in given.items():
        quadratic.check_calibrated([name])
        found[name] = as_interval(f"The range of {name}", ends, quadratic.calibration[name])
        if math.isinf(found[name][1] - found[name][0]):
            raise DsgesensError(f"The range of {name} must have finite ends.")
    return found


def _given_covariance(quadratic: Quadratic, given: Any) -> pd.DataFrame:
    try:
        if hasattr(given, "items"):
            table = pd.DataFrame(given, dtype=float)
        else:
            table = pd.DataFrame(
                np.atleast_2d(given), quadratic.calibrated, quadratic.calibrated, float
            )
    except (TypeError, ValueError):
        raise DsgesensError(
            "covariance must be a table of numbers with calibrated parameters as rows and "
            f"columns, or a square array in the order {', '.join(quadratic.calibrated)}."
        ) from None
    names = quadratic.check_calibrated(table.columns)
    if len(names) != len(table.columns) or sorted(map(str, table.index)) != sorted(names):
        raise DsgesensError("covariance must name the same parameters, once, in rows and columns.")
    matrix = table.loc[names, names].to_numpy()
    if not np.isfinite(matrix).all():
        raise DsgesensError("covariance has an entry that is missing or not finite.")
    scaled = unit_diagonal(matrix)[0]
    gaps = np.abs(scaled - scaled.T)
    if gaps.max() > _ROUNDING:
        row, column = divmod(int(gaps.argmax()), len(names))
        raise DsgesensError(f"covariance is not symmetric: see {names[row]} and {names[column]}.")
    if np.linalg.eigvalsh(scaled).min() < -_ROUNDING or matrix[np.diag(matrix) == 0].any():
        raise DsgesensError(
            "covariance is not positive semi-definite, so no errors can have it. Look for a "
            "negative variance or a correlation beyond 1."
        )
    return pd.DataFrame((matrix + matrix.T) / 2, names, names)


def as_interval(what: str, given: Any, around: float) -> tuple[float, float]:
    """Two ends, which may be infinite, on either side of a calibrated value."""
    try:
        low, high = (float(end) for end in ([] if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise DsgesensError(f"{what} must be two numbers, low and high, not {given!r}.") from None
    if not low <= around <= high:
        raise DsgesensError(
            f"{what}, from {low:g} to {high:g}, must hold its calibrated value, {around:g}."
        )
    return low, high
