"""`audit`: one entry to the audit of every kind of fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from dsgesens.arguments import check_flag
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.of_likelihood import audit_likelihood


def audit(
    subject: Any,
    calibrated: Iterable[str] | None = None,
    *,
    periods: int | None = None,
    estimated: Iterable[str] | None = None,
    information: str = "exact",
    means: bool = True,
    prior: bool = False,
    robust: bool | None = None,
    sd: Mapping[str, float] | None = None,
    confirm: bool | None = None,
    **options: Any,
) -> Audit:
    """Audit a fit at its estimates, or a model at its values for a sample of `periods`.

    Parameters
    ----------
    subject
        A fit; or a model or a problem, to audit without estimating.
    calibrated, estimated
        The parameters in each role; by default, those of the fit. `calibrated` may name estimated
        ones, to treat them as calibrated. Parameters in neither list are taken as known.
    periods
        The length of the sample, for a model without data.
    information, means, prior
        The curvature behind Iskrev's measures. `information` is "exact", "limit" or "observed".
        `means=False` ignores what the observables' means tell, and `prior=True` adds the priors.
    robust
        What predicts the estimates. By default that is the exact derivative for a DSGE fit, and
        the approximation for a function of yours. False always takes the approximation. True
        always takes the exact derivative, and makes `sensitivity()` exact too.
    sd
        How uncertain you are of calibrated values, by name. The findings shift each by this much,
        and otherwise by a fifth of the way to the nearest of 0, 1, -1 and its bounds.
    confirm
        Whether the findings are confirmed by re-estimation when the audit is first shown or
        exported. By default they are for a DSGE fit.
    **options
        Dynare's, for a model; `workers`, `scheduler` and `progress` for a problem.

    Returns
    -------
    An `Audit`. Print it, `save` it, or take its measures as pandas objects.
    """
    means, prior = check_flag("means", means), check_flag("prior", prior)
    robust = None if robust is None else check_flag("robust", robust)
    confirm = None if confirm is None else check_flag("confirm", confirm)
    given: dict[str, Any] = {"periods": periods, "estimated": estimated, "robust": robust}
    options |= {name: value for name, value in given.items() if value is not None}
    if isinstance(subject, Fit | Model):
        result = audit_likelihood(subject, calibrated, information, means, prior, **options)
    elif (information, means, prior) != ("exact", True, False):
        raise DsgesensError("information, means and prior apply only to a DSGE likelihood.")
    else:
        result = _audit_problem(subject, calibrated, options)
    if confirm and result._basis.exact is None:
        raise DsgesensError("confirm re-estimates, so it needs a fit of the audit's estimates.")
    return result._for_findings(sd, confirm)


def _audit_problem(
    subject: object, calibrated: Iterable[str] | None, options: dict[str, Any]
) -> Audit:
    # Imported here, so that a DSGE model does not wait for them.
    from dsgesens.estimation.moments.fit import MomentFit
    from dsgesens.estimation.moments.problem import MomentProblem
    from dsgesens.lifecycle.age_profiles.estimation import weighted_at_values
    from dsgesens.lifecycle.age_profiles.problem import AgeProfileProblem
    from dsgesens.lifecycle.pseudo_terminal.fit import PseudoTerminalFit, PseudoTerminalFits
    from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalProblem
    from dsgesens.sensitivity.of_moments import audit_problem
    from dsgesens.sensitivity.of_terminal import audit_fit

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
