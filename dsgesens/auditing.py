"""`audit`: one entry to the audit of every kind of fit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from dsgesens.arguments import check_flag
from dsgesens.audits.of_likelihood import audit_likelihood
from dsgesens.audits.result import Audit
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError


def audit(
    subject: Any,
    calibrated: Iterable[str] | None = None,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    information: str = "exact",
    means: bool = True,
    prior: bool = False,
    robust: bool = False,
    **options: Any,
) -> Audit:
    """Audit a fit at its estimates, or a model at its values for a sample of `periods`.

    `calibrated` defaults to every calibrated parameter, and may name estimated ones to treat them
    as calibrated. Parameters in neither list are taken as known. `information` is "exact",
    "limit" or "observed". `means=False` ignores what the observables' means tell, and
    `prior=True` adds the priors' curvature. `robust=True` takes the exact curvature of what the
    fit optimised, so that sensitivities are true derivatives even if the model is wrong.
    `**options` are Dynare's, for a model only.
    """
    for name, flag in {"means": means, "prior": prior, "robust": robust}.items():
        check_flag(name, flag)
    given: dict[str, Any] = {"periods": periods, "estimated": estimated, "robust": robust or None}
    options |= {name: value for name, value in given.items() if value is not None}
    if isinstance(subject, Fit | Model):
        return audit_likelihood(
            subject, calibrated, information, bool(means), bool(prior), **options
        )
    if (information, means, prior) != ("exact", True, False):
        raise DsgesensError("information, means and prior apply only to a DSGE likelihood.")
    return _audit_problem(subject, calibrated, options)


def _audit_problem(
    subject: object, calibrated: Iterable[str] | None, options: dict[str, Any]
) -> Audit:
    # Imported here, so that a DSGE model does not wait for them.
    from dsgesens.ages.estimation import weighted_at_values
    from dsgesens.ages.problem import AgeProfileProblem
    from dsgesens.audits.of_moments import audit_problem
    from dsgesens.audits.of_terminal import audit_fit
    from dsgesens.moments.fit import MomentFit
    from dsgesens.moments.problem import MomentProblem
    from dsgesens.terminal.fit import PseudoTerminalFit, PseudoTerminalFits
    from dsgesens.terminal.problem import PseudoTerminalProblem

    match subject:
        case MomentFit():
            return audit_problem(subject.problem, subject, calibrated, **options)
        case MomentProblem():
            return audit_problem(subject, None, calibrated, **options)
        case AgeProfileProblem():
            return audit_problem(weighted_at_values(subject, options), None, calibrated, **options)
        case PseudoTerminalFit():
            return audit_fit(subject, calibrated, **options)
        case PseudoTerminalFits():
            raise DsgesensError(
                "These are two fits. Audit one of them: its `.full` or its `.robust`."
            )
        case PseudoTerminalProblem():
            raise DsgesensError("Estimate it first, then audit the result's `.full` or `.robust`.")
    raise DsgesensError(
        f"audit takes a Fit or a Model, or a problem or its fit, not {type(subject).__name__}."
    )
