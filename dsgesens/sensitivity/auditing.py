"""`audit` and `audit_jacobians`: from a fit, a model or a problem to its `Audit`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from dsgesens.arguments import (
    check_choice,
    check_flag,
    name_list,
    named_values,
    positive_number,
    public,
)
from dsgesens.dsge.information import KINDS
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.sample import DataOptions
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.fit_pages import FitResults
from dsgesens.estimation.hyperparameters import is_hyperparameter
from dsgesens.estimation.labels import moment_names
from dsgesens.estimation.objective import Cost, Objective, Parameters, TwoStepped
from dsgesens.estimation.problem import Problem
from dsgesens.fitting import objective_of
from dsgesens.parallel import Running, check_workers
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.awkward import awkward_estimates
from dsgesens.sensitivity.findings import Findings
from dsgesens.sensitivity.measures import deviations, missing_measures, require_identified
from dsgesens.sensitivity.other_step import at_other_step, disagreement
from dsgesens.sensitivity.quadratic import Hessian, Quadratic, predicts_from_hessian
from dsgesens.sensitivity.quantities.forms import labelled, quantity_of, vocabulary_of
from dsgesens.sensitivity.quantities.partials import shaped
from dsgesens.sensitivity.quantities.quantity import Parameter, Several


@public(DataOptions)
def audit(
    subject: Estimates | Model | Problem | Objective,
    calibrated: Iterable[str] | None = None,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    quantities: Any = None,
    information: str = "exact",
    means: bool = True,
    prior: bool = False,
    robust: bool | None = None,
    sd: Mapping[str, float] | None = None,
    confirm: bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> Audit:
    """Audit a fit at its estimates, or a model at its values for a sample of `periods`.

    Parameters
    ----------
    subject
        A fit; or a model or a problem, to audit without estimating.
    calibrated, estimated
        The parameters in each role; by default, those of the fit. `calibrated` may name estimated
        ones, to treat them as calibrated. Parameters in neither list are taken as known.
    quantities
        What to audit in place of the estimates: a text such as "irf(y, e_r, 4)" or an estimate's
        name, a function of a dict of the parameters, a list of those, or a dict that names them.
    periods
        The length of the sample, for a model or a `LikelihoodProblem` without data.
    information, means, prior
        The curvature behind Iskrev's measures. `information` is "exact", "limit" or "observed".
        `means=False` ignores what the observables' means tell, and `prior=True` adds the priors.
    robust
        What predicts the estimates. By default that is the exact derivative for the fit of a DSGE
        model or a `LikelihoodProblem`, and otherwise the approximation. False always takes the
        approximation. True always takes the exact derivative, and makes `sensitivity()` exact too.
    sd
        How uncertain you are of calibrated values, by name. The findings shift each by this much,
        and otherwise by a fifth of the way to the nearest of 0, 1, -1 and its bounds, as far as the
        model and the data allow.
    confirm
        Whether the findings are confirmed by re-estimation. By default they are for a DSGE fit.
        False is quicker if you want only the tables.
    workers, scheduler, progress
        As for `estimate`, for the evaluations of a function of yours.

    Returns
    -------
    An `Audit`. Print it, `save` it, or take its measures as pandas objects.

    Examples
    --------
    >>> print(ds.audit(fit))
    >>> ds.audit(model, ["phi"], periods=200).gains()
    >>> ds.audit(fit, quantities={"impact": "irf(y, e_r, 0)"}).exact_sensitivity()
    """
    means, prior = check_flag("means", means), check_flag("prior", prior)
    robust = None if robust is None else check_flag("robust", robust)
    confirm = None if confirm is None else check_flag("confirm", confirm)
    check_workers(workers, scheduler)
    objective = objective_of(subject, periods, Running(workers, scheduler, progress), options)
    fit = subject.to_dict(intervals=False) if isinstance(subject, Estimates) else None
    if robust and fit is None:
        raise DsgesensError(
            "robust uses the observed Hessian, which holds only at an optimum. So it needs a fit "
            "to data: estimate first."
        )
    if isinstance(objective, DsgeLikelihood):
        objective = objective.measured(information, means, prior, bool(robust))
    elif (information, means, prior) != ("exact", True, False):
        raise DsgesensError("information, means and prior apply only to a DSGE likelihood.")
    rows = None if quantities is None else _rows(quantities, objective)
    with waiting("auditing", progress):
        quadratic = expand(objective, fit, estimated, calibrated, robust, rows)
    return Audit(Findings(quadratic, sd, confirm))


def _rows(given: Any, objective: Objective) -> Several:
    """A label that is a parameter's name must be that parameter, as they share the tables."""
    vocabulary = vocabulary_of(objective)
    rows = labelled(quantity_of(given, vocabulary))
    found, values, _ = shaped(rows, objective)
    for label, value in zip(found.index, values, strict=True):
        if is_hyperparameter(label) or (
            isinstance(named := vocabulary.names.get(label), Parameter)
            and value != named.at(objective)
        ):
            raise DsgesensError(f"{label} is a parameter, so give that quantity another name.")
    return rows


def restated(
    audit: Audit, confirm: bool | None, sd: Any = None, priors: Mapping[str, str] | None = None
) -> Audit:
    """With other findings, for a report. `sd` and `priors` are as for `Findings`."""
    return Audit(Findings(audit._quadratic, sd, confirm, priors))


def with_warnings(audit: Audit, warnings: Sequence[str]) -> Audit:
    every = list(dict.fromkeys([*audit.warnings, *warnings]))
    return Audit(audit._findings.shown_with(warnings=every))


def expand(
    objective: Objective,
    fit: FitResults | None,
    estimated: Iterable[str] | None,
    calibrated: Iterable[str] | None,
    robust: bool | None,
    quantities: Several | None = None,
) -> Quadratic:
    """Gives the warnings that the fit has not given."""
    own, at_bounds, notes = objective.parameters.estimated, fit["at_bounds"] if fit else [], []
    dsge = objective if isinstance(objective, DsgeLikelihood) else None
    candidates = dsge.candidates if dsge else list(objective.parameters.values)
    rows, columns = _roles(objective.name, own, candidates, estimated, calibrated, at_bounds)
    objective.check_names(rows + columns)
    if dsge and calibrated is None:
        smooth = dsge.differentiable(columns)
        if kinked := [name for name in columns if name not in smooth]:
            notes.append(f"Left out, as the model has no derivative there: {', '.join(kinked)}.")
        columns = smooth
    objective = objective.expanded(rows, columns)
    held = objective.held(rows, columns)
    rows = [name for name in rows if name not in (*held.without_effect, *held.redundant)]
    information = objective.information(rows, columns)
    notes += [*held.warnings, *information.warnings]

    stopped = fit is not None and not fit["converged"]
    hessian = Hessian(objective, rows, columns, stopped)
    is_own, awkward = fit is not None and set(rows) <= set(own), {}
    if (
        is_own
        and objective.cost is Cost.LOW
        and (stopped or robust is not False)
        and hessian.exact.no_maximum
    ):
        awkward = awkward_estimates(objective, rows, hessian.exact.curvature)
    if awkward:
        rows = [name for name in rows if name not in awkward]
        information = objective.information(rows, columns)
        hessian = Hessian(objective, rows, columns)
        notes += [
            f"The audit holds {name} fixed, and covers the other estimates: {reason}."
            for name, reason in awkward.items()
        ]
    uses_hessian = is_own and predicts_from_hessian(objective, robust)
    if robust:
        information = replace(information, criterion=hessian.exact.curvature, is_exact=True)
    if robust or uses_hessian:
        notes += hessian.exact.warnings
    inherited = fit["warnings"] if fit else objective.warnings
    notes = [note for note in dict.fromkeys(notes) if note not in inherited]
    idle, told = list(held.without_effect), [*inherited, *notes, *information.caveats]
    found = Quadratic(
        objective,
        rows,
        columns,
        information,
        fit,
        idle,
        hessian if is_own else None,
        uses_hessian,
        told,
    )
    found = replace(found, awkward=awkward)
    _require_a_measure(found, notes)
    missing = missing_measures(found)
    if quantities is not None:
        partials = found.inference.partials(quantities, running=objective.running)
        found, missing = replace(found, quantities=partials), [*missing, *partials.warnings]
    if isinstance(objective, TwoStepped):
        other = objective.at_other_step()
        found = replace(found, other_step=(again := at_other_step(found, other)))
        missing += disagreement(found, again)
    warn(*notes, *missing)
    return replace(found, warnings=[*told, *missing])


def _require_a_measure(quadratic: Quadratic, notes: list[str]) -> None:
    """`notes` may hold the cause, such as a step that is too short."""
    if np.isfinite([*deviations(quadratic), *quadratic.scales]).any():
        return
    try:
        require_identified(quadratic)
    except IdentificationError as error:
        raise IdentificationError("\n".join([str(error), *notes])) from None
    raise IdentificationError(
        "The curvature in the estimated parameters is not positive definite, so these "
        "values are not an optimum. Use the expected information."
    )


def _roles(
    name: str,
    own: Sequence[str],
    candidates: Sequence[str],
    estimated: Iterable[str] | None,
    calibrated: Iterable[str] | None,
    at_bounds: Sequence[str],
) -> tuple[list[str], list[str]]:
    columns = [] if calibrated is None else name_list("calibrated", calibrated)
    rows = (
        [n for n in own if n not in columns]
        if estimated is None
        else name_list("estimated", estimated)
    )
    rows = [each for each in rows if each not in at_bounds]
    if calibrated is None:
        columns = [each for each in candidates if each not in (*rows, *at_bounds)]
    if not rows:
        reason = f"No parameter of {name} is left estimated"
        if at_bounds:
            reason = f"Every estimate is on a bound ({', '.join(at_bounds)})"
        raise DsgesensError(
            f"{reason}, so there is nothing to audit. Name the parameters to treat as estimated "
            "with estimated= or --estimated, or in a model file's estimated_params."
        )
    return rows, columns


def check_request(
    model: Model, estimated: list[str] | None, calibrated: list[str] | None, information: str
) -> None:
    """Raise what `audit` would for a mistyped request, before the wait for an estimation."""
    check_choice("information", information, KINDS)
    rows, columns = _roles(model.name, model.estimated, [], estimated, calibrated, [])
    calibration_of(model).check_names(rows + columns)


@public()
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
    """Audit the minimum of g'Wg from the derivatives of g there, for a model in another program.

    g may be model less data or the reverse, if it is the same in G, D and `residuals`.

    Parameters
    ----------
    G, D
        A row for each moment. G has a column for each estimated parameter, and D for each
        calibrated one.
    W, covariance, simulations
        As the weights, the covariance and the simulations of a `MomentProblem`.
    estimated, calibrated
        The values, by name.
    residuals
        g at the estimates, for `generalise` and `advice`.
    accuracy
        The derivatives' relative error, within which parameters cannot be told apart.
    name
        What reports call the model.

    Returns
    -------
    An `Audit`, with all that needs no re-estimation.

    Examples
    --------
    >>> G, D = [[1.0], [2.0]], [[0.5], [0.0]]
    >>> ds.audit_jacobians(G, D, "identity", {"beta": 0.9}, {"r": 0.03}).sensitivity()
            r
    beta -0.1
    """
    from dsgesens.estimation.moments.objective import GivenJacobian
    from dsgesens.estimation.moments.weighting import Jacobian, Weighting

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
    weighting = Weighting.of(count, keys, W, covariance, simulations)
    names = weighting.names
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
    share = 0.0 if accuracy is None else positive_number("accuracy", accuracy, 0.1)
    # Signs that follow no pattern, as those of errors do: weights may cancel what is regular.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], jacobian.shape)
    objective = GivenJacobian(
        name=str(name),
        parameters=Parameters(rows | columns, list(rows)),
        whole=Jacobian(jacobian, share * signs * jacobian),
        given_weighting=weighting,
        given_residuals=residuals,
    )
    return Audit(Findings(expand(objective, None, None, None, None), None, confirm=False))
