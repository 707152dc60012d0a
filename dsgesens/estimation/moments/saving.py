"""Writes the file of a `MomentFit`. docs/moments.md describes it."""

from __future__ import annotations

from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, warn
from dsgesens.storage import MOMENT_FIT, to_json, write_atomically

if TYPE_CHECKING:
    from dsgesens.estimation.moments.fit import MomentFit


def save(fit: MomentFit, path: Path) -> None:
    """The estimates go first, as the derivatives that are still missing may take hours, or fail."""
    write_atomically(path, _text(fit))
    names = list(fit.problem._values)
    if fit.problem._moments is None or set(names) <= set(fit._point.columns):
        return
    try:
        fit._point.slopes(names)
    except DsgesensError as error:
        warn(f"{path} has the fit, but not the derivatives in every calibrated parameter. {error}")
    write_atomically(path, _text(fit))


def _text(fit: MomentFit) -> str:
    problem, point, criterion = fit.problem, fit._point, fit.problem._criterion
    stored = {
        **MOMENT_FIT.header(),
        **fit.to_dict(),
        "options": fit._options,
        "problem": {
            "parameters": problem._values,
            "bounds": problem._bounds,
            "step": problem._steps,
            "labels": criterion.keys and [_plain(key) for key in criterion.keys],
            "target": problem._target.tolist(),
            "weights": _compact(criterion.weights),
            "covariance": _compact(criterion.target_covariance),
        },
        "model_moments": point.moments.tolist(),
        "derivatives": {
            name: {
                "slope": found.slope.tolist(),
                "error": found.error.tolist(),
                "step": found.step,
                "doubt": found.doubt,
            }
            for name, found in point.columns.items()
        },
        "second_derivatives": [
            {"names": names, "near": bend.near.tolist(), "wide": bend.wide.tolist()}
            for names, bend in point.bends.items()
        ],
    }
    return to_json(stored)


def _plain(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_plain(part) for part in key]
    return int(key) if isinstance(key, Integral) and not isinstance(key, bool) else str(key)


def _compact(matrix: Matrix | None) -> Any:
    if matrix is None:
        return None
    return (matrix if np.any(matrix - np.diag(np.diag(matrix))) else np.diag(matrix)).tolist()
