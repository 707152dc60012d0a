"""The audit of a DSGE fit, or of a model for a planned sample."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, name_list
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.information import KINDS
from dsgesens.dsge.information import information as information_matrix
from dsgesens.dsge.model import Model
from dsgesens.dsge.origin import DsgeOrigin, prior_expansion
from dsgesens.dsge.sample import Sample
from dsgesens.errors import DsgesensError, SolutionError, warn
from dsgesens.measures.curvature import Curvature
from dsgesens.report.sentences import held_sentence
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.exact import NOT_AT_OPTIMUM, Basis, ExactCurvature, Once

_REMEDY = (
    "Calibrate one of each set: name it under --calibrated, or take it out of "
    "estimated_params. If they have priors, --prior lets those identify them."
)


def audit_likelihood(
    subject: Fit | Model,
    calibrated: Iterable[str] | None,
    information: str,
    means: bool,
    prior: bool,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    robust: bool | None = None,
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
    whole = information_matrix(density, density.values)
    silent = [n for n, size in zip(rows, np.diag(whole), strict=False) if size == 0]
    idle = _held(model, rows, silent, prior)
    if idle:
        kept = [place for place, name in enumerate(density.names) if name not in idle]
        rows, whole = [name for name in rows if name not in idle], whole[np.ix_(kept, kept)]
        density = model._density(sample, rows + columns)
        notes.append(held_sentence(idle, "observables", _silenced_by(fit, sample, idle)))
    matrix = whole
    if (information, means) != ("exact", True):
        matrix = information_matrix(density, density.values, information, means)
    from_data = whole if information == "observed" else matrix
    added = prior_expansion(model, rows + columns, len(rows))[1] if prior else np.zeros(len(matrix))
    precision = Curvature(matrix + np.diag(added), from_data + np.diag(added.clip(0)), len(rows))

    origin = DsgeOrigin(model, density, whole, len(rows), idle, fit)
    exact = Once(partial(_exact, origin, fit))
    is_own = fit is not None and set(rows) <= set(model.estimated)
    is_exact = information == "observed" and fit is not None and prior == origin.is_mode
    context = {
        "model": model.name,
        "periods": len(sample.values),
        "curvature": {"information": information, "means": means, "prior": prior},
        "robust": bool(robust or is_exact),
        "at_bounds": list(at_bounds),
        "without_effect": idle,
        "converged": fit.converged if fit else None,
        "fit": fit.to_dict() if fit else None,
        **origin.inputs(),
    }
    values = pd.Series(density.values, rows + columns)
    notes = list(dict.fromkeys([*inherited, *density.notes, *notes]))
    curvature = exact.value.curvature if robust else precision
    basis = Basis(exact, robust is not False, cheap=True) if is_own else Basis()
    measures = curvature, values, from_data, notes, context, origin, precision
    result = Audit(*measures, basis=basis, remedy=_REMEDY)
    for note in result.warnings:
        if note not in inherited:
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


def _held(model: Model, rows: list[str], silent: list[str], prior: bool) -> list[str]:
    """The estimates with no effect, unless their priors count or no other would be left."""
    if silent and prior:
        bend = prior_expansion(model, rows, len(rows))[1]
        silent = [name for name in silent if bend[rows.index(name)] <= 0]
    return silent if len(silent) < len(rows) else []


def _silenced_by(fit: Fit | None, sample: Sample, idle: list[str]) -> list[str]:
    """The estimates on a bound of 0 that would, off it, give one of these an effect."""
    if fit is None:
        return []
    found = []
    for name in (name for name in fit.at_bounds if abs(fit.estimates[name]) < 1e-6):
        density = fit.model.with_parameters({name: 0.01})._density(sample, idle)
        with suppress(SolutionError):
            found += [name] if information_matrix(density, density.values).any() else []
    return found


def _exact(origin: DsgeOrigin, fit: Fit | None) -> ExactCurvature:
    obstacle = origin.edge()
    if fit and not fit.converged:
        obstacle = obstacle or NOT_AT_OPTIMUM
    return ExactCurvature(origin.curvature(), obstacle=obstacle)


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
