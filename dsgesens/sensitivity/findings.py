"""Chooses an audit's findings, and gathers what re-estimation says of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsgesens.arguments import by_name
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.priors import OF_SPAN
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.blocks import Page
from dsgesens.sensitivity.confirmation import (
    Confirmation,
    ConfirmationOnEdge,
    is_on_edge,
    sensitivity_on_edge,
)
from dsgesens.sensitivity.following import evaluated_once
from dsgesens.sensitivity.measures import measure_results
from dsgesens.sensitivity.pages.results import AuditFindings, AuditMeasures, AuditResults, Move
from dsgesens.sensitivity.pages.terminal import audit_page
from dsgesens.sensitivity.posterior_gains import posterior_gains
from dsgesens.sensitivity.quadratic import Once, Quadratic
from dsgesens.sensitivity.robustness.uncertainty import error_covariance
from dsgesens.sensitivity.shifts import Shift, ShiftRule
from dsgesens.storage import without_nonfinite

_MOST_FINDINGS, _LEAST_MOVE = 3, 0.01  # the second in standard errors
_SIZEABLE = 0.1  # of the largest move
_CONTRADICTS = 1 / 3  # a gap, as a share of the larger of two moves


@dataclass(frozen=True, eq=False)
class Findings:
    """A quadratic, with the user's own uncertainty about its calibration."""

    quadratic: Quadratic
    sd: Mapping[str, float]
    confirm: bool
    shifts: Once[dict[str, Shift]]
    found: Once[AuditFindings]

    @classmethod
    def of(
        cls, quadratic: Quadratic, sd: Any, confirm: bool, priors: Mapping[str, str] | None = None
    ) -> Findings:
        """`priors` are those under which to free calibrated values at a posterior mode."""
        own = {} if sd is None else by_name("sd", sd, "{'delta': 0.005}")
        if own:
            own = {n: float(own[n]) for n in error_covariance(quadratic, own, None, None)}
        stated = {name: ShiftRule(quadratic).stated(name, size) for name, size in own.items()}
        shifts = Once(partial(_shifts, quadratic, stated))
        found = Once(partial(_find, quadratic, shifts, own, priors or {}, confirm))
        return cls(quadratic, own, confirm, shifts, found)

    def measures(self) -> AuditMeasures:
        with one_blas_thread():
            return measure_results(self.quadratic, self.shifts.value, list(self.sd))

    def results(self) -> AuditResults:
        with one_blas_thread():
            measures, found = self.measures(), without_nonfinite(self.found.value)
        others = {**measures.get("other_step", {}), **found.get("other_step", {})}
        results: AuditResults = {**measures, **found}
        return {**results, "other_step": others} if others else results

    def page(self, warnings: Sequence[str] = ()) -> Page:
        """With these further warnings."""
        results = self.results()
        results["warnings"] = list(dict.fromkeys([*results["warnings"], *warnings]))
        return audit_page(results, self.quadratic.shown_names().long)

    def contradiction(self) -> str | None:
        """A warning, if the exact sensitivity is far from the approximate one where it matters."""
        quadratic, shifts = self.quadratic, list(_amounts(self.shifts.value).values())
        tables: list[Matrix] = [sensitivity(quadratic.information.criterion), quadratic.sensitivity]
        approximate, exact = (
            table * shifts / quadratic.standard_errors[:, None] for table in tables
        )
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
            f"right: {quadratic.estimated[row]} moves by {tables[1][row, column]:.3g} per unit of "
            f"{quadratic.calibrated[column]}, not by {tables[0][row, column]:.3g}. To predict a "
            "re-estimation, use exact_sensitivity()."
        )


def _shifts(quadratic: Quadratic, stated: Mapping[str, Shift]) -> dict[str, Shift]:
    rule = ShiftRule(quadratic)
    with one_blas_thread():
        return {name: stated.get(name) or rule.shift(name) for name in quadratic.calibrated}


def _find(
    quadratic: Quadratic,
    chosen: Once[dict[str, Shift]],
    sd: Mapping[str, float],
    priors: Mapping[str, str],
    confirm: bool,
) -> AuditFindings:
    exact, shifts = quadratic.exactly_if_free(), _amounts(chosen.value)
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
    slopes = sensitivity_on_edge(quadratic) if has_no_maximum else quadratic.sensitivity
    moves = _strongest(quadratic, slopes, chosen.value)
    if not confirm:
        found["unconfirmed"] = moves
    elif moves:
        try:
            check = (ConfirmationOnEdge if has_no_maximum else Confirmation)(quadratic)
            found["confirmed"], found["confirmation_notes"] = check.confirm(moves, sd), check.notes
        except DsgesensError as error:
            found["confirmation_notes"] = [f"No finding could be confirmed. {error}"]
    if exact is not None and not has_no_maximum:
        found["posterior"] = posterior_gains(exact, shifts, sd, priors, confirm)
        if exact.other_step is not None:
            other = posterior_gains(exact.other_step, shifts, sd, priors, confirm)
            found["other_step"] = {"posterior": other}
    return found


def _amounts(shifts: Mapping[str, Shift]) -> dict[str, float]:
    return {name: shift.amount for name, shift in shifts.items()}


def _strongest(quadratic: Quadratic, slopes: Matrix, shifts: Mapping[str, Shift]) -> list[Move]:
    """For the few calibrated values whose shifts are predicted to matter most."""
    changes, names = slopes * list(_amounts(shifts).values()), list(shifts)
    sizes = np.nan_to_num(np.abs(changes) / quadratic.standard_errors[:, None]).round(6)
    rows, largest = sizes.argmax(axis=0), sizes.max(axis=0, initial=0.0)
    for k, name in enumerate(names):
        if shifts[name].shortened_by == "move":  # these would all tie
            largest[k] *= OF_SPAN * quadratic.usual_span(name) / abs(shifts[name].amount)
    return [
        Move(
            calibrated=names[k],
            shift=shifts[names[k]].amount,
            estimate=quadratic.estimated[rows[k]],
            predicted=float(changes[rows[k], k]),
        )
        for k in np.argsort(-largest, kind="stable")[:_MOST_FINDINGS]
        if largest[k] >= _LEAST_MOVE
    ]
