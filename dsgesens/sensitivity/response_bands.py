"""Impulse responses with their standard deviations, by the delta method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.errors import DsgesensError
from dsgesens.measures.curvature import covariance, mapped_deviations
from dsgesens.report.blocks import Response
from dsgesens.report.sentences import listed

if TYPE_CHECKING:
    from dsgesens.sensitivity.audit import Audit

_LEAST_SHARE = 0.05  # of a variable's squared responses, for a shock to matter to it


def responses(
    audit: Audit, uncertainty: dict[str, Any], **options: Any
) -> tuple[list[Response], list[str]]:
    """With the warnings. `uncertainty` is for `standard_errors`, `options` for `propagate`."""
    found = audit._quantities("irf", workers=1, **options)
    by_estimates, subject = found.gradient[audit.estimated], audit._subject()
    total = found.gradient[audit.calibrated] + subject.through_estimates(found.gradient)
    columns = {
        "path": found.values,
        "usual": mapped_deviations(by_estimates.to_numpy(), subject.covariance),
        "added": audit._added_deviations(total, **uncertainty).to_numpy(),
    }
    groups = pd.DataFrame(columns).groupby(level=[0, 1], sort=False)
    notes = [*found.warnings, *subject.unpredicted() * bool(total.isna().any(axis=None))]
    return [Response(*key, *table.to_numpy().T) for key, table in groups], notes


def left_by_the_data(audit: Audit) -> tuple[pd.DataFrame, list[str]]:
    """The covariance of the calibrated values were they estimated, and those that have none."""
    sds = audit.standard_deviations(unrestricted=True)[audit.calibrated]
    held, free = list(sds.index[np.isinf(sds)]), list(sds.index[np.isfinite(sds)])
    if not free:
        reason = f"do not identify {listed(held)}" if held else "give no calibrated value an sd"
        raise DsgesensError(f"The data {reason}, so say how uncertain the calibration is, with sd.")
    places = np.array([audit._names.index(name) for name in [*audit.estimated, *free]])
    count = len(audit.estimated)
    return pd.DataFrame(covariance(audit._precision, places)[count:, count:], free, free), held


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
