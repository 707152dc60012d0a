"""An audit again at a second difference step, where the estimator has one to check it by."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dsgesens.estimation.objective import Objective
from dsgesens.measures import gains
from dsgesens.sensitivity.quadratic import Hessian, Quadratic

_POINTS, _SHARE = 0.5, 0.02  # the gaps in gains and in sensitivities that deserve a warning


def at_other_step(quadratic: Quadratic, objective: Objective) -> Quadratic:
    rows, columns = quadratic.estimated, quadratic.calibrated
    objective = objective.expanded(rows, columns)
    information = objective.information(rows, columns)
    hessian = quadratic.hessian and Hessian(objective, rows, columns)
    if hessian and quadratic.information.is_exact:
        information = replace(information, criterion=hessian.exact.curvature, is_exact=True)
    fit: Any = quadratic.fit
    fit = fit and {**fit, **fit["other_step"]}
    return replace(
        quadratic, objective=objective, information=information, hessian=hessian, fit=fit
    )


def disagreement(quadratic: Quadratic, other: Quadratic) -> list[str]:
    """A warning, if the two are far enough apart to matter."""
    whole, each = (
        np.nan_to_num(np.abs(gain(quadratic.precision) - gain(other.precision))).max(initial=0.0)
        for gain in (gains.total_gains, gains.gains_from_each)
    )
    # Each calibrated value's largest effect, in standard errors, is the unit for its column.
    moves = [np.nan_to_num(q.sensitivity / quadratic.scales[:, None]) for q in (quadratic, other)]
    least = [0.01 / quadratic.usual_span(name) for name in quadratic.calibrated]
    sizes = np.maximum(np.abs(moves).max(axis=(0, 1)), least)
    share = (np.abs(moves[0] - moves[1]) / sizes).max(initial=0.0)
    if not (max(whole, each) > _POINTS or share > _SHARE):
        return []
    return [
        f"The results depend on the difference step. Between two steps, the gains move by up to "
        f"{whole:.1f} points, those from single parameters by {each:.1f}, and the sensitivities by "
        f"{100 * share:.0f}%. The audit prints only the digits that agree, but its methods return "
        "all. A finer grid or a tighter tolerance in the model may help."
    ]
