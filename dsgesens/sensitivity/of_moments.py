"""The audit of a fit to moments, or of a problem at its values."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, name_list, refuse_options
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.estimation.moments.bend import robust_term
from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.estimation.moments.origin import JacobianOrigin, MomentOrigin
from dsgesens.estimation.moments.point import Functions, Point
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.weighting import Jacobian
from dsgesens.measures.curvature import Curvature, spanning
from dsgesens.report.fit_text import moment_fit_summary, moment_method
from dsgesens.report.sentences import held_sentence
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.exact import NOT_AT_OPTIMUM, Basis, ExactCurvature, Once

_OPTIONS = (
    "calibrated",
    "estimated",
    "robust",
    "sd",
    "confirm",
    "workers",
    "scheduler",
    "progress",
)
_REMEDY = "Calibrate one of each set, or add moments that tell them apart."


def audit_problem(
    problem: MomentProblem,
    fit: MomentFit | None,
    calibrated: Iterable[str] | None,
    *,
    estimated: Iterable[str] | None = None,
    robust: bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> Audit:
    refuse_options("an audit of moments", unknown, _OPTIONS)
    if robust and fit is None:
        raise DsgesensError("The robust formula holds only at a minimum, so estimate first.")
    rows, columns = _roles(problem, estimated, calibrated, fit.at_bounds if fit else [])
    point = fit._point if fit else Point.of(problem, Functions(problem))
    if workers is None and scheduler is None:  # as in the estimation
        workers, scheduler = point.functions.moments.workers, point.functions.moments.scheduler
    point.functions.run_with(workers, scheduler, progress)

    slopes = point.slopes(rows + columns)
    silent = np.diag(slopes.curvature(problem._criterion.root, len(rows)).expected) == 0
    idle = [name for name, flag in zip(rows, silent, strict=False) if flag]
    idle = idle if fit and len(idle) < len(rows) else []
    rows = [name for name in rows if name not in idle]
    slopes = point.slopes(rows + columns)
    inherited = fit.warnings if fit else problem._notes
    told = problem.estimated if fit else []
    notes = point.doubts([name for name in rows + columns if name not in told])
    notes += [held_sentence(idle, "moments"), *point.doubts(idle)] if idle else []
    freed = [name for name in rows if name not in problem.estimated]
    if fit and freed:
        notes.append(
            f"The fit did not estimate {', '.join(freed)}, so these values are no minimum in them."
        )
    # A DSGE model's moments come with exact Jacobians, and cost next to nothing.
    cheap = problem._model is not None and fit is not None and not freed
    stopped = NOT_AT_OPTIMUM if cheap and fit and not fit.converged else None
    exact = Once(partial(_exact, point, rows, columns, stopped))
    leads = bool(robust) or (cheap and robust is None)
    basis = Basis(exact, leads, cheap) if fit and not freed else Basis()
    notes += exact.value.warnings if leads else []
    setting = f"At the problem's values, on {len(point.moments)} moments."
    context = {
        "model": problem.name,
        "setting": moment_fit_summary(fit.to_dict()) if fit else setting,
        "at_bounds": list(fit.at_bounds) if fit else [],
        "without_effect": idle,
        "converged": fit.converged if fit else None,
        "fit": fit.to_dict() if fit else None,
    }
    gaps, options = (point.gaps, fit._options) if fit else (None, {})
    on_bounds = [name for name in fit.at_bounds if name not in columns] if fit else []
    origin = MomentOrigin(problem, slopes.matrix, rows, gaps, options, on_bounds + idle)
    notes = list(dict.fromkeys(note for note in notes if note not in inherited))
    for note in notes:
        warn(note)
    try:
        criterion = exact.value.curvature if robust else None
        return build_audit(origin, slopes, columns, context, [*inherited, *notes], basis, criterion)
    except IdentificationError as error:
        raise IdentificationError("\n".join([str(error), *point.doubts(rows)])) from None


def _exact(
    point: Point, rows: list[str], columns: list[str], obstacle: str | None
) -> ExactCurvature:
    base = point.slopes(rows + columns).curvature(point.problem._criterion.root, len(rows))
    bend, doubts = robust_term(point, rows + columns, len(rows))
    return ExactCurvature(Curvature(base.matrix + bend, base.expected, len(rows)), doubts, obstacle)


def build_audit(
    origin: JacobianOrigin,
    slopes: Jacobian,
    calibrated: list[str],
    context: dict[str, Any],
    notes: list[str],
    basis: Basis = Basis(),  # noqa: B008, it is frozen
    robust: Curvature | None = None,
) -> Audit:
    """Sensitivities come from J'WJ, or `robust`; gains and identification from J' inv(Ω) J."""
    criterion, count = origin.criterion, len(origin.estimated)
    curvature = robust or slopes.curvature(criterion.root, count)
    origin.spanning = spanning(curvature, curvature.estimated)
    precision = slopes.curvature(criterion.precision_root, count)
    has_covariance = criterion.whitener is not None
    if not has_covariance:
        given = criterion.covariance is not None
        lack = "The covariance is singular" if given else "No covariance was given"
        notes = [
            *notes,
            f"{lack}, so gains, standard deviations and "
            "identification take the inverse of the weight matrix W for the moments' covariance.",
        ]
    context = {
        "periods": None,
        "curvature": {
            "information": "moments",
            "weights": criterion.kind,
            "covariance": "given" if has_covariance else "inverse weights",
        },
        "method": moment_method(basis.leads or robust is not None, has_covariance, criterion.kind),
        "evidence": "moments",
        "robust": robust is not None,
        **context,
    }
    values = pd.Series(origin.values)[origin.estimated + calibrated]
    measures = curvature, values, precision.expected, notes, context, origin, precision
    result = Audit(*measures, basis=basis, remedy=_REMEDY)
    for note in result.warnings[len(notes) :]:
        warn(note)
    return result


def _roles(
    problem: MomentProblem, estimated: Any, calibrated: Any, at_bounds: list[str]
) -> tuple[list[str], list[str]]:
    rows = None if estimated is None else name_list("estimated", estimated)
    if calibrated is None:
        taken = [*(problem.estimated if rows is None else rows), *at_bounds]
        columns = [name for name in problem._values if name not in taken]
    else:
        columns = name_list("calibrated", calibrated)
    if rows is None:
        rows = [name for name in problem.estimated if name not in columns]
    check_known(rows + columns, problem._values, f"a parameter of {problem.name}")
    rows = [name for name in rows if name not in at_bounds]
    if not rows:
        reason = f"Every estimate is on a bound ({', '.join(at_bounds)})"
        raise DsgesensError(
            f"{reason if at_bounds else 'No parameter is left estimated'}, so there is nothing to "
            "audit."
        )
    return rows, columns
