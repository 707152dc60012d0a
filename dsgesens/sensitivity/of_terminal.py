"""The audit of a full-solution or robust fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsgesens.arguments import check_known, name_list, refuse_options
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.contributions.expansion import Expansion
from dsgesens.estimation.moments.bend import extrapolated
from dsgesens.lifecycle.pseudo_terminal.estimation import step_doubts
from dsgesens.lifecycle.pseudo_terminal.fit import PseudoTerminalFit
from dsgesens.lifecycle.pseudo_terminal.origin import PseudoTerminalOrigin
from dsgesens.lifecycle.pseudo_terminal.problem import METHODS, Setting
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import check_workers
from dsgesens.report.fit_text import audit_method, fit_lines
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.exact import Basis, ExactCurvature, Once

_OPTIONS = ("calibrated", "robust", "sd", "confirm", "workers", "scheduler", "progress")
_REMEDY = "Calibrate one of each set, or give the pseudo-terminal rule fewer parameters."
_LIKE_THE_SANDWICH = 1.25  # a ratio of standard errors


def audit_fit(
    fit: PseudoTerminalFit,
    calibrated: Iterable[str] | None,
    *,
    robust: bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> Audit:
    refuse_options("this audit", unknown, _OPTIONS)
    check_workers(workers, scheduler)
    problem, setting = fit.problem, fit.problem._setting(fit.method)
    if not np.allclose(setting.contributions, fit._expansion.contributions, 1e-6, 1e-9):
        raise DsgesensError(
            f"The {problem._role} at the estimates are not what they were in the fit. The data or "
            "the functions have changed, or they draw random numbers. Estimate again."
        )
    rows, columns, idle = _roles(fit, setting, calibrated)
    evaluate = setting.evaluator(workers, scheduler, progress)
    known = dict(zip(fit.estimates.index, fit._expansion.columns, strict=True))
    new, names = [name for name in columns if name not in known], rows + columns
    with one_blas_thread():
        more = Expansion.of(
            evaluate, problem._least_squares, setting.box, setting.x, setting.places(new)
        )
        known |= dict(zip(new, more.columns, strict=True))
        found = replace(more, places=setting.places(names), columns=[known[n] for n in names])
        curvature = information = found.information(len(rows))
        notes = step_doubts(problem, {n: doubt for n in new if (doubt := known[n].doubt)})
    exact = Once(partial(_exact, setting, found, information, (workers, scheduler, progress)))
    robust = bool(robust)
    if robust:
        curvature, notes = exact.value.curvature, [*notes, *exact.value.warnings]
    if idle:
        notes.append(f"The audit holds {listed(idle)} fixed, as the data do not identify that.")
    origin = PseudoTerminalOrigin(fit, setting, rows, columns, found)
    results = fit.to_dict()
    context = {
        "model": problem.name,
        "periods": None,
        "setting": "\n".join(fit_lines(results)),
        "method": audit_method(results, robust),
        "evidence": "residuals" if problem._least_squares else "likelihood",
        "curvature": {"information": results["criterion"]},
        "robust": robust,
        "at_bounds": list(fit.at_bounds),
        "converged": fit.converged,
        "fit": results,
    }
    notes = [*fit.warnings, *notes, *_unlike_the_sandwich(information, origin.covariance(), rows)]
    values = problem.parameters[names]
    measures = curvature, values, information.expected, notes, context, origin, information
    audit = Audit(*measures, basis=Basis(exact, robust), remedy=_REMEDY)
    for note in audit.warnings[len(fit.warnings) :]:
        warn(note)
    return audit


def _exact(
    setting: Setting, found: Expansion, information: Curvature, running: tuple[Any, Any, bool]
) -> ExactCurvature:
    evaluate = setting.evaluator(*running)
    with one_blas_thread():
        near, wide = (found.observed(evaluate, setting.box, k) - information.matrix for k in (1, 2))
    bend, doubts = extrapolated(information, near, wide, has_step=False)
    count = information.estimated_count
    return ExactCurvature(Curvature(information.matrix + bend, information.expected, count), doubts)


def _roles(
    fit: PseudoTerminalFit, setting: Setting, calibrated: Iterable[str] | None
) -> tuple[list[str], list[str], list[str]]:
    """The rows, the columns, and the nuisance parameters that are held as they add nothing."""
    problem = fit.problem
    chosen = problem.calibrated if calibrated is None else calibrated
    columns = name_list("calibrated", chosen)
    check_known(columns, setting.names, f"a parameter of the {METHODS[fit.method]} model")
    idle = [name for name in fit._redundant if name in problem.nuisance and name not in columns]
    rows = [name for name in fit.estimates.index if name not in (*columns, *fit.at_bounds, *idle)]
    if not rows:
        raise DsgesensError("No estimate is left that is off its bounds, so there is no audit.")
    return rows, columns, idle


def _unlike_the_sandwich(information: Curvature, sandwich: Matrix, rows: list[str]) -> list[str]:
    plain = standard_deviations(information, information.estimated)
    with np.errstate(invalid="ignore"):
        ratios = dict(zip(rows, np.sqrt(np.diag(sandwich)) / plain, strict=True))
    far = [
        f"{name} ({ratio:.2g} times)"
        for name, ratio in ratios.items()
        if ratio > _LIKE_THE_SANDWICH or 0 < ratio < 1 / _LIKE_THE_SANDWICH
    ]
    if not far:
        return []
    return [
        "The audit's standard deviations and gains take the observations as independent and the "
        f"model as right. The sandwich, which does not, differs for {listed(far)}. Quote the fit's "
        "standard errors. If the model fits badly, only robust=True gives true sensitivities."
    ]
