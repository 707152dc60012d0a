"""How functions of the parameters follow the calibration (Jørgensen 2021, eq. 7), with bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, refuse_options
from dsgesens.dsge.quantities import table_of
from dsgesens.errors import DsgesensError, warn
from dsgesens.measures.curvature import covariance
from dsgesens.measures.sensitivity import added_deviations
from dsgesens.parallel import Running
from dsgesens.report.blocks import Band
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.inference import Response
from dsgesens.sensitivity.measures import deviations
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities.forms import labelled, quantity_of, vocabulary_of
from dsgesens.sensitivity.quantities.functions import Vocabulary
from dsgesens.sensitivity.quantities.partials import Partials, from_jacobians
from dsgesens.sensitivity.quantities.quantity import OfSolution, plain_labels

_LEAST_SHARE = 0.05  # of a variable's squared responses, for a shock to matter to it


def partials_of(
    quadratic: Quadratic, given: Any, is_flat: bool = False, **options: Any
) -> Partials:
    """Of any form of quantity, with the options of `propagate`. By default, of the audit's own.

    If `is_flat`, each of its numbers has a plain label.
    """
    A, B, step = (options.pop(key, None) for key in ("A", "B", "step"))
    running = Running(**{k: options.pop(k) for k in Running.__annotations__ if k in options})
    if A is not None or B is not None:
        refuse_options("propagating a function", options)
        if A is None or B is None or callable(given):
            raise DsgesensError("Give both A and B with the quantities' values, or a function.")
        found = from_jacobians(given, A, B, quadratic.estimated, quadratic.calibrated)
        labels = (
            plain_labels(found.values.index, None, "function") if is_flat else found.values.index
        )
        return replace(
            found, values=found.values.set_axis(labels), gradient=found.gradient.set_axis(labels)
        )
    if given is None and quadratic.quantity is not None:
        given = quadratic.quantity.quantity
    quantity = quantity_of(given, vocabulary(quadratic), **options)
    return quadratic.inference.partials(labelled(quantity) if is_flat else quantity, step, running)


def vocabulary(quadratic: Quadratic) -> Vocabulary:
    """A text may use the names of the audit's own quantities."""
    own = None if quadratic.quantity is None else labelled(quadratic.quantity.quantity)
    return vocabulary_of(quadratic.objective, own)


def propagate(quadratic: Quadratic, function: Any, scale: str, **options: Any) -> pd.DataFrame:
    check_choice("scale", scale, ("raw", "elasticity"))
    if scale == "elasticity" and function is None and "A" in options:
        raise DsgesensError("Elasticities need the values, as in propagate(19.2, A=A, B=B).")
    found = quadratic.inference.response(partials_of(quadratic, function, **options))
    warn(*_notes(quadratic, found))
    effects = {"direct": found.direct, "indirect": found.indirect, "total": found.total}
    if scale == "elasticity":
        values, levels = quadratic.values[quadratic.calibrated].to_numpy(), found.values.to_numpy()
        ratios = np.where(values, values, np.nan) / np.where(levels, levels, np.nan)[:, None]
        effects = {name: table * ratios + 0.0 for name, table in effects.items()}
    if found.partials.is_scalar:
        return pd.DataFrame({name: table.iloc[0] for name, table in effects.items()})
    return pd.concat(effects, axis=1)


def _notes(quadratic: Quadratic, found: Response) -> list[str]:
    is_missing = found.indirect.isna().any(axis=None)
    return [*found.partials.warnings, *(quadratic.unpredicted() if is_missing else [])]


def responses(
    quadratic: Quadratic, errors: pd.DataFrame, **options: Any
) -> tuple[list[Band], list[str]]:
    """With the warnings. `errors` is the calibrated values' covariance, as a table."""
    irf = OfSolution(*table_of("irf", quadratic.model, options))
    found = quadratic.inference.response(irf)
    added = added_deviations(found.total[errors.columns].to_numpy(float), errors.to_numpy())
    columns = pd.DataFrame({"path": found.values, "usual": found.sd, "added": added})
    groups = columns.groupby(level=[0, 1], sort=False)
    return [Band(*key, *table.to_numpy().T) for key, table in groups], _notes(quadratic, found)


def left_by_the_data(quadratic: Quadratic) -> pd.DataFrame:
    """The covariance of the calibrated values were they estimated, for a band."""
    sds = deviations(quadratic, unrestricted=True)[quadratic.calibrated]
    held, free = list(sds.index[np.isinf(sds)]), list(sds.index[np.isfinite(sds)])
    if not free:
        reason = f"do not identify {listed(held)}" if held else "give no calibrated value an sd"
        raise DsgesensError(f"The data {reason}, so say how uncertain the calibration is, with sd.")
    if held:
        warn(f"The band takes {listed(held)} as known, as the data give no sd there.")
    places, count = quadratic.places_with(free), len(quadratic.estimated)
    return pd.DataFrame(covariance(quadratic.precision, places)[count:, count:], free, free)


def most_widened(found: Sequence[Band], count: int) -> list[Band]:
    """Among the responses that matter to their variable."""
    sizes: dict[str, float] = {}
    for each in found:
        sizes[each.variable] = sizes.get(each.variable, 0.0) + float(each.path @ each.path)
    notable = [r for r in found if r.path @ r.path > _LEAST_SHARE * sizes[r.variable]]
    notable = [r for r in notable if np.isfinite(r.usual + r.added).all()]

    def share_added(response: Band) -> float:
        whole = np.hypot(response.usual, response.added).sum()
        return round(float(response.added.sum() / whole), 6) if whole else 0.0

    return sorted(notable, key=share_added, reverse=True)[:count]
