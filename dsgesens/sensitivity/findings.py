"""Chooses an audit's findings, and gathers what re-estimation says of them."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dsgesens.arguments import by_name
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.priors import OF_SPAN
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.sensitivity.confirmation import (
    Confirmation,
    is_on_edge,
    sensitivity_on_edge,
)
from dsgesens.sensitivity.following import evaluated_once
from dsgesens.sensitivity.measures import measure_results, sensitivity_table
from dsgesens.sensitivity.pages.results import AuditFindings, AuditMeasures, AuditResults, Move
from dsgesens.sensitivity.pages.terminal import audit_page
from dsgesens.sensitivity.posterior_gains import posterior_gains
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.uncertainty import error_covariance
from dsgesens.sensitivity.shifts import Shift, ShiftRule
from dsgesens.storage import without_nonfinite

_MOST_FINDINGS, _LEAST_MOVE = 3, 0.01  # the second in standard errors
_SIZEABLE = 0.1  # of the largest move
_CONTRADICTS = 1 / 3  # a gap, as a share of the larger of two moves


class Findings:
    """A quadratic, with the user's own uncertainty about its calibration."""

    def __init__(
        self,
        quadratic: Quadratic,
        sd: Any,
        confirm: bool | None,
        priors: Mapping[str, str] | None = None,
    ) -> None:
        """`priors` are those under which to free calibrated values at a posterior mode."""
        self.quadratic, self._priors = quadratic, priors or {}
        self.confirm = quadratic.is_cheap if confirm is None else confirm
        if self.confirm and quadratic.hessian is None:
            raise DsgesensError("confirm re-estimates, so it needs a fit of the audit's estimates.")
        own = {} if sd is None else by_name("sd", sd, "{'delta': 0.005}")
        names = error_covariance(quadratic, own, None, None) if own else []
        self.sd = {name: float(own[name]) for name in names}
        self._stated = {n: ShiftRule(quadratic).stated(n, size) for n, size in self.sd.items()}
        if self.confirm:  # now, so that showing an audit never runs an optimiser
            with one_blas_thread():
                self.found = self._find()

    @cached_property
    def shifts(self) -> dict[str, Shift]:
        rule, names = ShiftRule(self.quadratic), self.quadratic.calibrated
        with one_blas_thread():
            return {name: self._stated.get(name) or rule.shift(name) for name in names}

    @cached_property
    def found(self) -> AuditFindings:
        with one_blas_thread():
            return self._find()

    def shown_with(self, **changes: Any) -> Findings:
        """With other labels or warnings. It keeps what has been computed."""
        other = copy(self)
        other.quadratic = replace(self.quadratic, **changes)
        return other

    def measures(self) -> AuditMeasures:
        with one_blas_thread():
            return measure_results(self.quadratic, self.shifts, list(self.sd))

    def results(self) -> AuditResults:
        measures, found = self.measures(), without_nonfinite(self.found)
        others = {**measures.get("other_step", {}), **found.get("other_step", {})}
        results: AuditResults = {**measures, **found}
        return {**results, "other_step": others} if others else results

    def contradiction(self) -> str | None:
        """A warning, if the exact sensitivity is far from the approximate one where it matters."""
        quadratic, shifts = self.quadratic, list(_amounts(self.shifts).values())
        tables = [sensitivity_table(quadratic).to_numpy(), quadratic.response.total.to_numpy()]
        approximate, exact = (table * shifts / quadratic.row_units[:, None] for table in tables)
        sizes = np.nan_to_num(np.maximum(np.abs(approximate), np.abs(exact)))
        sizeable = sizes >= max(_SIZEABLE * sizes.max(initial=0.0), _LEAST_MOVE)
        gaps = np.nan_to_num(np.abs(approximate - exact))
        wrong = sizeable & (gaps > _CONTRADICTS * sizes)
        if not wrong.any():
            return None
        row, column = divmod(int((gaps * wrong).argmax()), len(shifts))
        return (
            f"The exact derivative of these estimates contradicts {wrong.sum()} of the "
            f"{sizeable.sum()} sizeable values of sensitivity(), which assumes that the model is "
            f"right: {quadratic.rows[row]} moves by {tables[1][row, column]:.3g} per unit of "
            f"{quadratic.calibrated[column]}, not by {tables[0][row, column]:.3g}. To predict a "
            "re-estimation, use exact_sensitivity()."
        )

    def _find(self) -> AuditFindings:
        quadratic, confirm = self.quadratic, self.confirm
        exact, shifts = quadratic.exactly_if_free(), _amounts(self.shifts)
        found: AuditFindings = {
            "evaluated_once": evaluated_once(quadratic, confirm),
            "confirmed": [],
            "unconfirmed": [],
            "confirmation_notes": [],
            "posterior": None,
        }
        has_no_maximum = quadratic.stopped_short or bool(exact and exact.no_maximum)
        if has_no_maximum and not (confirm and is_on_edge(quadratic)):
            return found
        slopes = (
            sensitivity_on_edge(quadratic)
            if has_no_maximum
            else quadratic.response.total.to_numpy()
        )
        moves = _strongest(quadratic, slopes, self.shifts)
        if not confirm:
            found["unconfirmed"] = moves
        elif moves:
            try:
                check = Confirmation(quadratic, on_edge=has_no_maximum)
                found["confirmed"] = check.confirm(moves, self.sd)
                found["confirmation_notes"] = check.notes
            except DsgesensError as error:
                found["confirmation_notes"] = [f"No finding could be confirmed. {error}"]
        if exact is not None and not has_no_maximum:
            found["posterior"] = posterior_gains(exact, shifts, self.sd, self._priors, confirm)
            if exact.other_step is not None:
                other = posterior_gains(exact.other_step, shifts, self.sd, self._priors, confirm)
                found["other_step"] = {"posterior": other}
        return found


class Audited(Displayed):
    """What reports take of an `Audit`."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._quadratic = findings, findings.quadratic

    def _page(self) -> Page:
        return audit_page(self._findings.results(), self._quadratic.shown_names().long)


def _amounts(shifts: Mapping[str, Shift]) -> dict[str, float]:
    return {name: shift.amount for name, shift in shifts.items()}


def _strongest(quadratic: Quadratic, slopes: Matrix, shifts: Mapping[str, Shift]) -> list[Move]:
    """For the few calibrated values whose shifts are predicted to matter most."""
    changes, names = slopes * list(_amounts(shifts).values()), list(shifts)
    sizes = np.nan_to_num(np.abs(changes) / quadratic.row_units[:, None]).round(6)
    rows, largest = sizes.argmax(axis=0), sizes.max(axis=0, initial=0.0)
    for k, name in enumerate(names):
        if shifts[name].shortened_by == "move":  # these would all tie
            largest[k] *= OF_SPAN * quadratic.usual_span(name) / abs(shifts[name].amount)
    return [
        Move(
            calibrated=names[k],
            shift=shifts[names[k]].amount,
            estimate=quadratic.rows[rows[k]],
            predicted=float(changes[rows[k], k]),
        )
        for k in np.argsort(-largest, kind="stable")[:_MOST_FINDINGS]
        if largest[k] >= _LEAST_MOVE
    ]
