"""`audit`: what the estimates of a fit, or of a planned sample, owe to the calibration."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Vector
from dsgesens.audit_result import Audit
from dsgesens.dsge_origin import DsgeOrigin
from dsgesens.errors import DsgesensError, check_choice, warn
from dsgesens.estimation.information import KINDS
from dsgesens.estimation.information import information as information_matrix
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.sample import Sample
from dsgesens.estimation.search import required_priors
from dsgesens.fit import Fit
from dsgesens.measures.curvature import Curvature
from dsgesens.model import Model, as_names
from dsgesens.problem import Auditable


def audit(
    subject: Fit | Model | Auditable,
    calibrated: Iterable[str] | None = None,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    information: str = "exact",
    means: bool = True,
    prior: bool = False,
    **options: Any,
) -> Audit:
    """Audit a fit at its estimates, or a model at its values for a sample of `periods`.

    `calibrated` defaults to every calibrated parameter, and may name estimated ones to treat them
    as calibrated. Parameters in neither list are taken as known. `information` is "exact",
    "limit" or "observed". `means=False` ignores what the observables' means tell, and
    `prior=True` adds the priors' curvature. `**options` are Dynare's, for a model only.
    """
    if isinstance(subject, Auditable):
        given = {"periods": periods, "estimated": estimated}
        given = {name: value for name, value in given.items() if value is not None}
        if (information, means, prior) != ("exact", True, False):
            raise DsgesensError("information, means and prior apply only to a DSGE likelihood.")
        return subject._audit(calibrated, **given, **options)
    model, sample, fit = _setting(subject, periods, options)
    at_bounds = fit.at_bounds if fit else []
    inherited = fit.warnings if fit else model._calibration.notes()
    rows, columns = _roles(model, estimated, calibrated, at_bounds)

    notes = []
    if calibrated is None:
        density = model._density(sample, columns)
        finite = density.tangents(density.solve(density.values), density.values).finite
        if not finite.all():
            notes.append(
                f"Left out, as the model has no derivative there: {density.listed(~finite)}."
            )
            columns = [name for name, keep in zip(columns, finite, strict=True) if keep]
    density = model._density(sample, rows + columns)
    matrix = information_matrix(density, density.values, information, means)
    from_data = information_matrix(density, density.values) if information == "observed" else matrix
    added = _prior_curvature(model, rows + columns, len(rows)) if prior else np.zeros(len(matrix))
    curvature = Curvature(matrix + np.diag(added), from_data + np.diag(added.clip(0)), len(rows))

    context = {
        "model": model.name,
        "periods": len(sample.values),
        "curvature": {"information": information, "means": means, "prior": prior},
        "at_bounds": list(at_bounds),
        "converged": fit.converged if fit else None,
        "fit": fit.to_dict() if fit else None,
    }
    values = pd.Series(density.values, rows + columns)
    notes = [*inherited, *density.notes, *notes]
    result = Audit(curvature, values, from_data, notes, context, DsgeOrigin(model))
    for note in result.warnings[len(inherited) :]:
        warn(note)
    return result


def check_request(
    model: Model, estimated: list[str] | None, calibrated: list[str] | None, information: str
) -> None:
    """Raise what `audit` would for a mistyped request, before the wait for an estimation."""
    check_choice("information", information, KINDS)
    _roles(model, estimated, calibrated, [])


def _setting(
    subject: Fit | Model, periods: int | None, options: dict[str, Any]
) -> tuple[Model, Sample, Fit | None]:
    if isinstance(subject, Fit):
        given = [
            name for name, value in {"periods": periods, **options}.items() if value is not None
        ]
        if given:
            raise DsgesensError(f"A fit is audited on its own sample, so leave out {given[0]}.")
        return subject.model, Sample.of(subject.data, subject._options), subject
    if not isinstance(subject, Model):
        raise DsgesensError(f"audit takes a Fit or a Model, not {type(subject).__name__}.")
    if periods is None:
        raise DsgesensError("To audit a model without data, give the sample's length as periods.")
    return subject, subject._without_data(periods, options), None


def _roles(
    model: Model,
    estimated: Iterable[str] | None,
    calibrated: Iterable[str] | None,
    at_bounds: list[str],
) -> tuple[list[str], list[str]]:
    columns = model.calibrated if calibrated is None else as_names(calibrated)
    if estimated is None:
        rows = [name for name in model.estimated if name not in (*columns, *at_bounds)]
    else:
        rows = [name for name in as_names(estimated) if name not in at_bounds]
        if calibrated is None:
            columns = [n for n in columns + model.estimated if n not in (*rows, *at_bounds)]
    model._calibration.check_names(rows + columns)
    if not rows:
        reason = (
            f"Every estimate is on a bound ({', '.join(at_bounds)})"
            if at_bounds
            else f"{model.name} leaves no parameter estimated"
        )
        raise DsgesensError(
            f"{reason}, so there is nothing to audit. Name the parameters to treat as estimated "
            "with --estimated, or in estimated_params."
        )
    return rows, columns


def _prior_curvature(model: Model, names: list[str], estimated_count: int) -> Vector:
    parameters = [p for p in model._definition.estimated if p.name in names[:estimated_count]]
    if not parameters:
        raise DsgesensError(f"{model.name} gives the estimated parameters no priors.")
    chosen = [parameter.name for parameter in parameters]
    value, _, bend = JointPrior(required_priors(parameters)).expansion(
        model.parameters[chosen].to_numpy()
    )
    if not np.isfinite(value):
        raise DsgesensError("The priors have no curvature here: a value is outside their support.")
    added = np.zeros(len(names))
    added[[names.index(name) for name in chosen]] = bend
    return added
