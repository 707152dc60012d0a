"""The audit of a DSGE fit, or of a model for a planned sample."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, name_list
from dsgesens.arrays import Matrix, Vector
from dsgesens.audits.result import Audit
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.origin import DsgeOrigin, prior_expansion
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.estimation.density import Density
from dsgesens.estimation.information import KINDS
from dsgesens.estimation.information import information as information_matrix
from dsgesens.estimation.sample import Sample
from dsgesens.measures.curvature import Curvature


def audit_likelihood(
    subject: Fit | Model,
    calibrated: Iterable[str] | None,
    information: str,
    means: bool,
    prior: bool,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    robust: bool = False,
    **options: Any,
) -> Audit:
    model, sample, fit = setting(subject, periods, options)
    if robust:
        _check_robust(fit, information, means, prior)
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
    added = prior_expansion(model, rows + columns, len(rows))[1] if prior else np.zeros(len(matrix))
    curvature = Curvature(matrix + np.diag(added), from_data + np.diag(added.clip(0)), len(rows))
    exact = information == "observed" and fit is not None and prior == (fit.method == "mode")
    criterion = _exact_curvature(model, density, from_data, len(rows), fit) if robust else curvature

    context = {
        "model": model.name,
        "periods": len(sample.values),
        "curvature": {"information": information, "means": means, "prior": prior},
        "robust": bool(robust or exact),
        "at_bounds": list(at_bounds),
        "converged": fit.converged if fit else None,
        "fit": fit.to_dict() if fit else None,
    }
    values = pd.Series(density.values, rows + columns)
    notes = [*inherited, *density.notes, *notes]
    origin = DsgeOrigin(model, sample, rows, columns, fit)
    result = Audit(criterion, values, from_data, notes, context, origin, curvature)
    if result.sensitivity().isna().any(axis=None) and robust:
        raise IdentificationError(
            "The observed curvature is not positive definite in the estimated parameters, so "
            "these values are not a maximum. Estimate again, or leave out robust."
        )
    for note in result.warnings[len(inherited) :]:
        warn(note)
    return result


def check_request(
    model: Model, estimated: list[str] | None, calibrated: list[str] | None, information: str
) -> None:
    """Raise what `audit` would for a mistyped request, before the wait for an estimation."""
    check_choice("information", information, KINDS)
    _roles(model, estimated, calibrated, [])


def _check_robust(fit: Fit | None, information: str, means: bool, prior: bool) -> None:
    if fit is None:
        raise DsgesensError("robust uses the observed Hessian, so it needs a fit to data.")
    check_choice("information", information, KINDS)
    if information == "limit" or not means or (prior and fit.method == "ml"):
        raise DsgesensError(
            "robust takes the curvature of what the fit maximised, with the priors only at a "
            "posterior mode. Leave out information, means and prior."
        )


def _exact_curvature(
    model: Model, density: Density, from_data: Matrix, count: int, fit: Fit | None
) -> Curvature:
    """Of what the fit maximised: the observed Hessian, and at a mode the priors' curvature."""
    added: Vector = np.zeros(len(from_data))
    if fit and fit.method == "mode":
        added = prior_expansion(model, list(density.names), count)[1]
    observed = information_matrix(density, density.values, "observed")
    return Curvature(observed + np.diag(added), from_data + np.diag(added.clip(0)), count)


def setting(
    subject: Fit | Model, periods: int | None, options: dict[str, Any]
) -> tuple[Model, Sample, Fit | None]:
    if isinstance(subject, Fit):
        given = [
            name for name, value in {"periods": periods, **options}.items() if value is not None
        ]
        if given:
            raise DsgesensError(f"A fit is audited on its own sample, so leave out {given[0]}.")
        return subject.model, Sample.of(subject.data, subject._options), subject
    if periods is None:
        raise DsgesensError("To audit a model without data, give the sample's length as periods.")
    return subject, subject._without_data(periods, options), None


def _roles(
    model: Model,
    estimated: Iterable[str] | None,
    calibrated: Iterable[str] | None,
    at_bounds: list[str],
) -> tuple[list[str], list[str]]:
    columns = model.calibrated if calibrated is None else name_list("calibrated", calibrated)
    if estimated is None:
        rows = [name for name in model.estimated if name not in (*columns, *at_bounds)]
    else:
        rows = [name for name in name_list("estimated", estimated) if name not in at_bounds]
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
