"""`audit_jacobians`: the audit of a model that lives in another program."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsgesens.arguments import named_values, positive_number
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.labels import moment_names
from dsgesens.estimation.moments.origin import JacobianOrigin
from dsgesens.estimation.moments.weighting import Jacobian, Weighting
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.of_moments import build_audit


def audit_jacobians(
    G: Any,
    D: Any,
    W: Any,
    estimated: Mapping[str, float],
    calibrated: Mapping[str, float],
    *,
    covariance: Any = None,
    residuals: Any = None,
    simulations: float | None = None,
    accuracy: float | None = None,
    name: str = "the Jacobians",
) -> Audit:
    """Audit the minimum of g'Wg from the derivatives of g there: a row for each moment.

    G has a column for each `estimated` parameter, and D for each `calibrated` one; both map names
    to values. g may be model less data or the reverse, if it is the same in G, D and `residuals`,
    which is g at the estimates. W, `covariance` and `simulations` are as in `MomentProblem`.
    `accuracy` is the derivatives' relative error, within which parameters cannot be told apart.
    """
    rows = named_values("estimated", estimated)
    columns = named_values("calibrated", {} if calibrated is None else calibrated)
    if not rows:
        raise DsgesensError("estimated names no parameter, so there is nothing to audit.")
    for both in rows.keys() & columns.keys():
        raise DsgesensError(f"{both} is both estimated and calibrated.")
    keys = inputs.row_labels(G, "G", list(rows))
    first = inputs.table(G, "G", moment_names(keys), list(rows), "estimated parameters", columns)
    count = len(first)
    if not count:
        raise DsgesensError("G has no rows, so there are no moments.")
    if not columns and (D is None or not np.size(D)):
        D = np.zeros((count, 0))
    criterion = Weighting.of(count, keys, W, covariance, simulations)
    names = criterion.names
    second = inputs.table(D, "D", names, list(columns), "calibrated parameters", rows)
    if len(second) != count:
        raise DsgesensError(
            f"Mismatched shapes: G is {inputs.shape(first)} and D is {inputs.shape(second)}, but "
            "both need a row for each moment."
        )
    if residuals is not None:
        residuals = inputs.in_order(inputs.unstacked(residuals), names, "The vector of residuals")
        if len(residuals) != count:
            raise DsgesensError(
                f"Mismatched shapes: there are {len(residuals)} residuals, but G has {count} rows."
            )
        inputs.check_finite(residuals, "The vector of residuals")

    jacobian = np.hstack([first, second])
    origin = JacobianOrigin(rows | columns, criterion, jacobian, list(rows), residuals)
    context: dict[str, Any] = {
        "model": str(name),
        "setting": f"From the derivatives of {count} moment{'s' * (count != 1)}.",
        "at_bounds": [],
        "converged": None,
        "fit": None,
    }
    share = 0.0 if accuracy is None else positive_number("accuracy", accuracy, 0.1)
    # Signs that follow no pattern, as those of errors do: weights may cancel what is regular.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], jacobian.shape)
    return build_audit(
        origin, Jacobian(jacobian, share * signs * jacobian), list(columns), context, []
    )
