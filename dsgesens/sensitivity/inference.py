"""`Change` and `Inference`. With a `Quantity`, they are all that a check is written against.

A check gives changes to `under`, and sets what comes back beside the `response`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.objective import Objective
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import mapped
from dsgesens.parallel import Outcome
from dsgesens.sensitivity.quantities.partials import Partials
from dsgesens.sensitivity.quantities.quantity import Quantity


@dataclass(frozen=True)
class Change:
    """What is different from the fit: calibrated values, priors, and data that are left out."""

    shifts: Mapping[str, float] = field(default_factory=dict)  # "rho.prior_mean" may be among them
    series: Sequence[int] = ()  # columns of the data
    periods: Sequence[int] = ()  # and rows

    def values(self, objective: Objective) -> dict[str, float]:
        """Those that it shifts, after the shift."""
        own = dict(objective.parameters.values)
        if not self.shifts.keys() <= own.keys():
            assert isinstance(objective, SmoothObjective)
            own |= {name: each.value for name, each in objective.hyperparameters.items()}
        return {name: own[name] + shift for name, shift in self.shifts.items()}

    def applied(self, objective: Objective) -> Objective:
        if self.series or self.periods:
            assert isinstance(objective, SmoothObjective)
            objective = objective.without(self.series, self.periods)
        return objective.at(self.values(objective))


@dataclass(frozen=True)
class Response:
    """How quantities follow the inputs, to first order. Tables have a column for each input."""

    partials: Partials
    indirect: pd.DataFrame  # through the estimates
    sd: Vector  # with the inputs taken as known

    @property
    def values(self) -> pd.Series:
        return self.partials.values

    @property
    def direct(self) -> pd.DataFrame:
        return self.partials.gradient[self.indirect.columns]

    @cached_property
    def total(self) -> pd.DataFrame:
        return self.direct + self.indirect

    @cached_property
    def by_estimates(self) -> Matrix:
        return np.asarray(self.partials.gradient.drop(columns=self.indirect.columns), float)

    def predicted(self, shifts: Mapping[str, float]) -> Vector:
        """The change in each quantity; NaN where there is no prediction."""
        return linear_change(self.total.to_numpy(), list(self.total), shifts)


def linear_change(slopes: Matrix, inputs: Sequence[str], shifts: Mapping[str, float]) -> Vector:
    """An undefined slope spoils the result only if its input is shifted."""
    return np.asarray(mapped(np.array([[shifts.get(name, 0.0) for name in inputs]]), slopes.T)[0])


class Attempt(TypedDict):
    """What was learned under a change. It has plain values, as run folders keep it."""

    estimates: dict[str, float] | None  # also when the optimiser stopped short
    at_bounds: list[str]
    failure: str | None
    quantities: NotRequired[dict[str, float]]
    objective: NotRequired[float]
    evaluations: NotRequired[int]


def failed(reason: str) -> Attempt:
    return {"estimates": None, "at_bounds": [], "failure": reason.strip().splitlines()[0]}


def attempt_of(outcome: Outcome) -> Attempt:
    return outcome.value if outcome.failure is None else failed(outcome.failure)


def rows_of(attempt: Attempt) -> dict[str, float]:
    """The quantities that were asked for, or else the estimates. It is empty without a result."""
    return attempt.get("quantities", attempt["estimates"]) or {}


@dataclass(frozen=True)
class Inference(ABC):
    """What was learned from an objective. It is all that a worker needs, and it pickles."""

    objective: Objective
    estimates: dict[str, float]
    inputs: dict[str, float]  # the calibrated values, then any priors' means and sds

    @abstractmethod
    def response(self, quantity: Quantity | Partials | None) -> Response:
        """Of a quantity, or of its known `Partials`. None stands for the estimates."""

    @abstractmethod
    def predicted(self, shifts: Mapping[str, float]) -> Vector:
        """The change in the estimates, as a guess for `under`: 0 where there is no prediction."""

    @abstractmethod
    def under(
        self, change: Change, quantity: Quantity | None = None, guess: Vector | None = None
    ) -> Attempt:
        """Learn again, starting from a `guess` at the change in the estimates. It never raises."""
