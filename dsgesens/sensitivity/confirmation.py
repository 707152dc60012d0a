"""Confirms the findings by re-estimation, within a budget of evaluations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge import edge
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.of_model import OfModel
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, limited
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.inference import Attempt, Change, failed, rows_of
from dsgesens.sensitivity.optimum import OnEdge
from dsgesens.sensitivity.pages.findings import LARGEST_MOVE, PLAIN_FALL
from dsgesens.sensitivity.pages.results import Move
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.rounds import drift_notes

_TRIES = 4  # for one finding
_SMALL = 25  # variables, with which evaluations are cheap


def budget(objective: Objective) -> int:
    """Of one re-estimation that an audit makes unasked, in gradients."""
    is_small = isinstance(objective, OfModel) and len(objective.base.definition.variables) <= _SMALL
    return (100 + 8 * len(objective.parameters.estimated)) * (4 if is_small else 1)


class Confirmation:
    """Raises the reason if there is no optimum to measure changes from."""

    def __init__(self, quadratic: Quadratic, on_edge: bool) -> None:
        self._quadratic = quadratic
        self._inference = OnEdge.of(quadratic.inference) if on_edge else quadratic.inference
        self._each = budget(quadratic.objective) * (4 if on_edge else 1)
        self._left = 3 * self._each  # for all findings
        self._baseline = self._under({})
        if failure := self._baseline["failure"]:
            raise DsgesensError(
                f"Re-estimation finds no optimum even at the audited calibration. {failure}"
            )
        self.notes = drift_notes(quadratic, self._baseline["estimates"] or {})

    def confirm(self, moves: list[Move], stated: Mapping[str, float]) -> list[Move]:
        """By the actual move, the largest first. `notes` says why any has no result."""
        units = dict(zip(self._quadratic.rows, self._quadratic.row_units, strict=True))
        found = []
        for move in moves:
            name = move["calibrated"]
            with waiting(f"re-estimating, {name}"):
                result = self._confirmed(name, move["shift"], name in stated)
            if isinstance(result, str):
                self.notes.append(result)
            else:
                found.append(result)
        return sorted(found, key=lambda m: -round(abs(m["actual"]) / units[m["estimate"]], 4))

    def _confirmed(self, name: str, shift: float, is_stated: bool) -> Move | str:
        """A shift that fails is reversed. A default one is also shortened, if it goes too far."""
        quadratic, untried = self._quadratic, [shift]
        low, high = quadratic.domain(name)
        if low < quadratic.calibration[name] - shift < high:
            untried.append(-shift)
        if not is_stated:
            untried.append(float(f"{shift / 4:.2g}"))
        for _ in range(_TRIES):
            shift = untried.pop(0)
            attempt = self._under({name: shift})
            if (failure := attempt["failure"]) is None:
                excess, failure = self._excess(attempt, name)
                if is_stated or excess <= 2:
                    return self._move(name, shift, attempt)
                untried = [float(f"{shift / min(excess, 4):.2g}")]
            if not untried or self._left <= 0:
                break
        return (
            f"Re-estimation failed with {name} shifted by {abs(shift):g}, so nothing is claimed "
            f"of it. {failure}"
        )

    def _excess(self, attempt: Attempt, name: str) -> tuple[float, str]:
        """About how many times longer a shift is than the rule of shifts allows, and why."""
        quadratic, baseline = self._quadratic, self._baseline
        moves = pd.Series(attempt["estimates"]) - pd.Series(baseline["estimates"])
        slopes = quadratic.sensitivity[:, quadratic.calibrated.index(name)]
        row, size = _largest(moves[quadratic.estimated] / quadratic.standard_errors, slopes)
        rise = attempt["objective"] - baseline["objective"]
        fall = max(-rise, 0.0) if isinstance(quadratic.objective, SmoothObjective) else 0.0
        excess = max(size / LARGEST_MOVE, (fall / PLAIN_FALL) ** 0.75) if quadratic.model else 1.0
        return excess, (
            f"It moves {row} by {size:.3g} standard errors, and the objective by {rise:+.3g}, "
            "which is out of proportion."
        )

    def _move(self, name: str, shift: float, attempt: Attempt) -> Move:
        quadratic = self._quadratic
        actual = (pd.Series(rows_of(attempt)) - pd.Series(rows_of(self._baseline)))[quadratic.rows]
        predicted = shift * quadratic.response.total[name]
        row, _ = _largest(actual / quadratic.row_units, predicted.to_numpy())
        return Move(
            calibrated=name,
            shift=shift,
            estimate=row,
            predicted=float(predicted[row]),
            actual=float(actual[row]),
        )

    def _under(self, shifts: Mapping[str, float]) -> Attempt:
        if self._left <= 0:
            return failed("The earlier findings have spent the budget of evaluations.")
        objective = limited(self._inference.objective, min(self._each, self._left))
        inference = replace(self._inference, objective=objective)
        attempt = inference.under(Change(shifts), self._quadratic.quantity)
        self._left -= attempt.get("evaluations", 0)
        return attempt


def _largest(moves: pd.Series, predicted: Vector) -> tuple[str, float]:
    """Of those that have a prediction, if any has. The others are not identified."""
    sizes = moves.abs().fillna(0.0)
    if not np.isnan(predicted).all():
        sizes[np.isnan(predicted)] = -1.0
    return sizes.idxmax(), float(sizes.max())


def is_on_edge(quadratic: Quadratic) -> bool:
    objective = quadratic.objective
    return isinstance(objective, DsgeLikelihood) and edge.is_on_edge_of_determinacy(objective)


def sensitivity_on_edge(quadratic: Quadratic) -> Matrix:
    """A guide to which values matter: by the expected curvature, with the edge made a wall."""
    objective, hessian = quadratic.objective, quadratic.hessian
    assert isinstance(objective, DsgeLikelihood) and hessian is not None
    surface, curvature = objective.surface(quadratic.names), hessian.exact.curvature
    normal = edge.margin_slopes(surface, surface.values, np.ones(len(quadratic.names), bool))
    spread = np.linalg.norm(np.nan_to_num(normal[curvature.estimated] * quadratic.scales))
    walled = curvature.expected + 1e4 * np.outer(normal, normal) / (spread**2 or np.inf)
    return sensitivity(Curvature(walled, walled, curvature.estimated_count), quadratic.gradient)
