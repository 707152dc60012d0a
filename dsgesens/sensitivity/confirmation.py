"""Confirms the findings by re-estimation, within a budget of evaluations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge import edge
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.of_model import OfModel
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, Optimum, limited
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.pages.findings import LARGEST_MOVE, PLAIN_FALL
from dsgesens.sensitivity.pages.results import Move
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.refitting import Refitter, drift_notes, failure_of

_TRIES = 4  # for one finding
_SMALL = 25  # variables, with which evaluations are cheap


def budget(objective: Objective) -> int:
    """Of one re-estimation that an audit makes unasked, in gradients."""
    is_small = isinstance(objective, OfModel) and len(objective.base.definition.variables) <= _SMALL
    return (100 + 8 * len(objective.parameters.estimated)) * (4 if is_small else 1)


class Confirmation:
    """Raises the reason if there is no optimum to measure changes from."""

    times_budget = 1

    def __init__(self, quadratic: Quadratic) -> None:
        self._quadratic, self._refitter = quadratic, Refitter.of(quadratic)
        self._each = self.times_budget * budget(quadratic.objective)
        self._left = 3 * self._each  # for all findings
        self._baseline = self._refit({})
        if failure := failure_of(self._baseline):
            raise DsgesensError(
                f"Re-estimation finds no optimum even at the audited calibration. {failure}"
            )
        self.notes = drift_notes(quadratic, self._baseline.estimates)

    def confirm(self, moves: list[Move], stated: Mapping[str, float]) -> list[Move]:
        """By the actual move, the largest first. `notes` says why any has no result."""
        errors = dict(zip(self._quadratic.estimated, self._quadratic.standard_errors, strict=True))
        found = []
        for move in moves:
            name = move["calibrated"]
            with waiting(f"re-estimating, {name}"):
                result = self._confirmed(name, move["shift"], name in stated)
            if isinstance(result, str):
                self.notes.append(result)
            else:
                found.append(result)
        return sorted(found, key=lambda m: -round(abs(m["actual"]) / errors[m["estimate"]], 4))

    def _confirmed(self, name: str, shift: float, is_stated: bool) -> Move | str:
        """A shift that fails is reversed. A default one is also shortened, if it goes too far."""
        quadratic, waiting = self._quadratic, [shift]
        low, high = quadratic.domain(name)
        if low < quadratic.calibration[name] - shift < high:
            waiting.append(-shift)
        waiting += [] if is_stated else [float(f"{shift / 4:.2g}")]
        for _ in range(_TRIES):
            shift = waiting.pop(0)
            try:
                optimum = self._refit({name: shift})
                failure = failure_of(optimum)
            except DsgesensError as error:
                failure = str(error).strip().splitlines()[0]
            if failure is None:
                move, size = self._move(name, shift, optimum)
                excess = 1.0 if is_stated else self._excess(optimum, size)
                if excess <= 2:
                    return move
                failure = (
                    f"It moves {move['estimate']} by {size:.3g} standard errors, and the objective "
                    f"by {optimum.value - self._baseline.value:+.3g}, which is out of proportion."
                )
                waiting = [float(f"{shift / min(excess, 4):.2g}")]
            if not waiting or self._left <= 0:
                break
        return (
            f"Re-estimation failed with {name} shifted by {abs(shift):g}, so nothing is claimed "
            f"of it. {failure}"
        )

    def _excess(self, optimum: Optimum, size: float) -> float:
        """About how many times longer a shift is than the rule of shifts allows."""
        quadratic = self._quadratic
        if not isinstance(quadratic.objective, OfModel):
            return 1.0
        is_likelihood = isinstance(quadratic.objective, SmoothObjective)
        fall = max(self._baseline.value - optimum.value, 0.0) if is_likelihood else 0.0
        return max(size / LARGEST_MOVE, (fall / PLAIN_FALL) ** 0.75)

    def _move(self, name: str, shift: float, optimum: Optimum) -> tuple[Move, float]:
        """With its size in standard errors."""
        quadratic, after, before = self._quadratic, optimum.estimates, self._baseline.estimates
        actual = np.array([after[each] - before[each] for each in quadratic.estimated])
        predicted = self._refitter.predicted({name: shift})
        sizes = np.nan_to_num(np.abs(actual) / quadratic.standard_errors)
        if not np.isnan(predicted).all():
            sizes[np.isnan(predicted)] = -1.0  # they are not identified
        row = int(sizes.argmax())
        move = Move(
            calibrated=name,
            shift=shift,
            estimate=quadratic.estimated[row],
            predicted=float(predicted[row]),
            actual=float(actual[row]),
        )
        return move, float(sizes[row])

    def _refit(self, shifts: Mapping[str, float]) -> Optimum:
        if self._left <= 0:
            raise DsgesensError("The earlier findings have spent the budget of evaluations.")
        objective = limited(self._refitter.objective, min(self._each, self._left))
        optimum = self._search(objective, shifts)
        self._left -= optimum.evaluations
        return optimum

    def _search(self, objective: Objective, shifts: Mapping[str, float]) -> Optimum:
        return replace(self._refitter, objective=objective).refit(shifts)


class ConfirmationOnEdge(Confirmation):
    """Each re-estimation finds the best point on the edge of determinacy, or inside it."""

    times_budget = 4

    def __init__(self, quadratic: Quadratic) -> None:
        objective = quadratic.objective.estimating(quadratic.reestimated)
        assert isinstance(objective, DsgeLikelihood)
        self._inside: Vector = edge.inside_of(objective)
        super().__init__(quadratic)

    def _search(self, objective: Objective, shifts: Mapping[str, float]) -> Optimum:
        shifted = objective.estimating(self._refitter.free).at(self._refitter.shifted(shifts))
        assert isinstance(shifted, DsgeLikelihood)
        return edge.along_edge(shifted, self._inside)


def is_on_edge(quadratic: Quadratic) -> bool:
    objective = quadratic.objective
    return isinstance(objective, DsgeLikelihood) and edge.is_on_edge_of_determinacy(objective)


def sensitivity_on_edge(quadratic: Quadratic) -> Matrix:
    """A guide to which values matter: by the expected curvature, with the edge made a wall."""
    objective, exact = quadratic.objective, quadratic.exact
    assert isinstance(objective, DsgeLikelihood) and exact is not None
    surface, curvature = objective.surface(quadratic.names), exact.value.curvature
    normal = edge.margin_slopes(surface, surface.values, np.ones(len(quadratic.names), bool))
    spread = np.linalg.norm(np.nan_to_num(normal[curvature.estimated] * quadratic.scales))
    walled = curvature.expected + 1e4 * np.outer(normal, normal) / (spread**2 or np.inf)
    return sensitivity(Curvature(walled, walled, curvature.estimated_count))
