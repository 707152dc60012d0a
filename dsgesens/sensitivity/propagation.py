"""How functions of the parameters follow the calibration (Jørgensen 2021, eq. 7), with bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.errors import DsgesensError, warn
from dsgesens.measures.curvature import covariance, mapped_deviations
from dsgesens.measures.sensitivity import added_deviations
from dsgesens.report.blocks import Response
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.measures import deviations
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities import quantities_of
from dsgesens.sensitivity.robustness.uncertainty import error_covariance

_LEAST_SHARE = 0.05  # of a variable's squared responses, for a shock to matter to it


def propagate(quadratic: Quadratic, function: Any, scale: str, **options: Any) -> pd.DataFrame:
    check_choice("scale", scale, ("raw", "elasticity"))
    if scale == "elasticity" and function is None and "A" in options:
        raise DsgesensError("Elasticities need the values, as in propagate(19.2, A=A, B=B).")
    found = quantities_of(quadratic, function, **options)
    indirect = quadratic.through_estimates(found.gradient)
    for note in [
        *found.warnings,
        *quadratic.unpredicted() * bool(indirect.isna().any(axis=None)),
    ]:
        warn(note)
    effects = {"direct": found.gradient[quadratic.calibrated], "indirect": indirect}
    effects["total"] = effects["direct"] + effects["indirect"]
    if scale == "elasticity":
        values, levels = quadratic.values[quadratic.calibrated].to_numpy(), found.values.to_numpy()
        ratios = np.where(values, values, np.nan) / np.where(levels, levels, np.nan)[:, None]
        effects = {name: table * ratios + 0.0 for name, table in effects.items()}
    if found.scalar:
        return pd.DataFrame({name: table.iloc[0] for name, table in effects.items()})
    return pd.concat(effects, axis=1)


def responses(
    quadratic: Quadratic, uncertainty: dict[str, Any], **options: Any
) -> tuple[list[Response], list[str]]:
    """With the warnings. `uncertainty` is for `standard_errors`, `options` for `propagate`."""
    found = quantities_of(quadratic, "irf", workers=1, **options)
    by_estimates = found.gradient[quadratic.estimated]
    errors = error_covariance(quadratic, *map(uncertainty.get, ("sd", "ranges", "covariance")))
    total = found.gradient[quadratic.calibrated] + quadratic.through_estimates(found.gradient)
    columns = {
        "path": found.values,
        "usual": mapped_deviations(by_estimates.to_numpy(), quadratic.covariance),
        "added": added_deviations(total[errors.columns].to_numpy(float), errors.to_numpy()),
    }
    groups = pd.DataFrame(columns).groupby(level=[0, 1], sort=False)
    notes = [*found.warnings, *quadratic.unpredicted() * bool(total.isna().any(axis=None))]
    return [Response(*key, *table.to_numpy().T) for key, table in groups], notes


def left_by_the_data(quadratic: Quadratic) -> tuple[pd.DataFrame, list[str]]:
    """The covariance of the calibrated values were they estimated, and those that have none."""
    sds = deviations(quadratic, unrestricted=True)[quadratic.calibrated]
    held, free = list(sds.index[np.isinf(sds)]), list(sds.index[np.isfinite(sds)])
    if not free:
        reason = f"do not identify {listed(held)}" if held else "give no calibrated value an sd"
        raise DsgesensError(f"The data {reason}, so say how uncertain the calibration is, with sd.")
    places = np.array([quadratic.names.index(name) for name in [*quadratic.estimated, *free]])
    count = len(quadratic.estimated)
    return pd.DataFrame(covariance(quadratic.precision, places)[count:, count:], free, free), held


def most_widened(found: Sequence[Response], count: int) -> list[Response]:
    """Among the responses that matter to their variable."""
    sizes: dict[str, float] = {}
    for each in found:
        sizes[each.variable] = sizes.get(each.variable, 0.0) + float(each.path @ each.path)
    notable = [r for r in found if r.path @ r.path > _LEAST_SHARE * sizes[r.variable]]
    notable = [r for r in notable if np.isfinite(r.usual + r.added).all()]

    def share_added(response: Response) -> float:
        whole = np.hypot(response.usual, response.added).sum()
        return round(float(response.added.sum() / whole), 6) if whole else 0.0

    return sorted(notable, key=share_added, reverse=True)[:count]
