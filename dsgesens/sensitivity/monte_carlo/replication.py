"""One replication of a Monte Carlo: a sample, and its estimates in every scenario."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NotRequired, TypedDict

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Optimum, Simulating
from dsgesens.estimation.search import reestimate

RIGHT, DRAWN = "right", "drawn"
_GOLDEN = 2654435761  # odd, so that no seed repeats and none is next to the one before


class Record(TypedDict):
    """One scenario of one replication. It has a `failure`, or else `estimates`."""

    failure: NotRequired[str]
    estimates: NotRequired[dict[str, float]]
    standard_errors: NotRequired[dict[str, float]]
    at_bounds: NotRequired[list[str]]
    errors: NotRequired[dict[str, float]]  # of the calibration, where they are drawn


@dataclass(frozen=True)
class Scenario:
    label: str
    shifts: Mapping[str, float] = field(default_factory=dict)
    freed: tuple[str, ...] = ()


def replication_seeds(seed: int, count: int) -> list[int]:
    """Below 2**32, as older generators need. More replications leave the first ones as they are."""
    first = int(np.random.SeedSequence(seed).generate_state(1)[0])
    return [(first + number * _GOLDEN) % 2**32 for number in range(count)]


@dataclass(frozen=True)
class Replication:
    """Estimates every scenario on one sample, so that their differences have little noise."""

    objective: Simulating  # at the truth
    scenarios: Sequence[Scenario]  # the first is RIGHT
    slopes: Mapping[str, Mapping[str, float]]  # the audit's, by calibrated parameter
    uncertain: Sequence[str]
    error_root: Matrix  # R'R is the covariance of the errors in `uncertain`

    def __call__(self, seed: int) -> list[Record]:
        sample, truth = self.objective.simulate(seed), self.objective.parameters.values
        estimated = self.objective.parameters.estimated
        centre = {name: truth[name] for name in estimated}
        records: list[Record] = []
        for scenario in self.scenarios:
            shifts = self._draw(seed) if scenario.label == DRAWN else scenario.shifts
            start = centre | {name: truth[name] for name in scenario.freed}
            for moved, shift in shifts.items():
                start |= {n: start[n] + slope * shift for n, slope in self.slopes[moved].items()}
            try:
                calibration = {name: truth[name] + shift for name, shift in shifts.items()}
                record = _record(
                    reestimate(sample.estimating(estimated, scenario.freed), calibration, start)
                )
            except DsgesensError as error:
                record = {"failure": " ".join(str(error).split())}
            if scenario.label == RIGHT:
                centre = record.get("estimates", centre)
            elif scenario.label == DRAWN:
                record["errors"] = dict(shifts)
            records.append(record)
        return records

    def _draw(self, seed: int) -> dict[str, float]:
        normals = np.random.default_rng([seed, 1]).standard_normal(len(self.error_root))
        return dict(zip(self.uncertain, (normals @ self.error_root).tolist(), strict=True))


def _record(optimum: Optimum) -> Record:
    if optimum.failure is not None:
        return {"failure": optimum.failure}
    found, estimates = optimum.objective.assess(optimum), optimum.estimates
    if found.failure is not None:
        return {"failure": " ".join(found.failure.split())}
    return {
        "estimates": estimates,
        "standard_errors": dict(zip(estimates, found.standard_errors.tolist(), strict=True)),
        "at_bounds": list(found.at_bounds),
    }


@dataclass(frozen=True)
class UsersReplication:
    function: Callable[[int], Any]

    def __call__(self, seed: int) -> list[Record]:
        returned = self.function(seed)
        if not hasattr(returned, "items") or not len(returned):
            raise DsgesensError(
                "The function must return named numbers, as in {'beta': 0.97}, and it returned "
                f"{returned!r:.60}."
            )
        for name, value in returned.items():
            if not isinstance(name, str) or not isinstance(value, Real | np.bool_):
                raise DsgesensError(f"The function must return named numbers, and {name!r} is not.")
            if not np.isfinite(float(value)):
                raise DsgesensError(f"The function returned {value} for {name}.")
        return [{"estimates": {name: float(value) for name, value in returned.items()}}]
