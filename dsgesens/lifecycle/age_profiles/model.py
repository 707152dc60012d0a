"""A user's life-cycle model as a moment function with a slope for each profile.

Condition NL asks, locally, that no change in the parameters add only a line to the profiles.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.moments.expansion import Function
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.inputs import read_result
from dsgesens.lifecycle.age_profiles.slope_algebra import Profile
from dsgesens.measures.curvature import standard_deviations
from dsgesens.parallel import Running

_INPUT_STEP = 0.05  # in standard errors: far above a model's noise, and below its curvature
_ROUGH_STEP = 2.0  # for a simulator: as far as the errors themselves move its households
_LOPSIDED = 0.02  # gap between a rise and the fall opposite, beyond what curvature would give


@dataclass(frozen=True, eq=False)
class SlopedModel:
    """q(θ, inputs + k a) - k a, to be matched to the profiles as they were estimated."""

    function: Callable[..., Any]
    matched: list[Profile]
    inputs: list[Profile]

    def __call__(self, values: Mapping[str, float], errors: Vector | None = None) -> Vector:
        """`errors` are added to the stacked inputs."""
        slopes, given = self.slopes, {}
        own = {name: value for name, value in values.items() if name not in slopes}
        places = slope_algebra.places(self.inputs)
        for each in self.inputs:
            moved = each.values + each.slope_at(values) * each.trend
            moved += 0.0 if errors is None else errors[places[each.name]]
            given[each.name] = pd.Series(moved, pd.Index(each.ages, name="age"), name=each.name)
        result = self.function(own, given) if given else self.function(own)
        pairs = zip(self.matched, read_result(result, self.matched), strict=True)
        return np.concatenate([p.to_moments @ (q - p.slope_at(values) * p.trend) for p, q in pairs])

    @property
    def slopes(self) -> list[str]:
        """The parameters that turn the profiles."""
        return [each.parameter for each in self.matched + self.inputs]

    @property
    def target(self) -> pd.Series:
        labels = [
            (p.name, age) for p in self.matched for age in p.ages[: len(p.to_moments)].tolist()
        ]
        values = np.concatenate([each.to_moments @ each.values for each in self.matched])
        return pd.Series(values, pd.MultiIndex.from_tuples(labels))

    def jacobian(self, values: Mapping[str, float]) -> dict[str, Vector]:
        """Slopes that turn no input need no evaluation of the model."""
        lines = slope_algebra.trends(self.matched)
        return {
            name: -np.array([each.multiples.get(name, 0.0) for each in self.matched]) @ lines
            for name in (each.parameter for each in self.matched)
            if not any(name in each.tied for each in self.inputs)
        }

    @property
    def known_derivatives(self) -> Function | None:
        return self.jacobian if self.jacobian({}) else None

    def input_response(
        self, values: Mapping[str, float], variances: Vector, running: Running
    ) -> tuple[Matrix, Vector]:
        """The derivative of the moments in each input at each age, and the steps that it took.

        Both are zero for an input without error.
        """
        errors = np.sqrt(variances.clip(0))
        for place in slope_algebra.places(self.inputs).values():
            errors[place] = np.maximum(errors[place], errors[place].mean() / 100)
        for share in (_INPUT_STEP, _ROUGH_STEP):
            response, is_smooth = self.input_differences(values, share * errors, running)
            if is_smooth:
                break
        return response, share * errors

    def input_differences(
        self, values: Mapping[str, float], steps: Vector, running: Running
    ) -> tuple[Matrix, bool]:
        """Central ones, and whether each rise matches the fall opposite."""
        count, moving = sum(len(each.to_moments) for each in self.matched), np.flatnonzero(steps)
        response = np.zeros((count, len(steps)))
        if not len(moving):
            return response, True
        function = partial(self._with_error, dict(values), len(steps))
        role = "With an input moved to correct for its error, the model"
        box = BlackBox(Call(role, function, ["entry", "change"], np.asarray), *running)
        points = [np.array([entry, sign * steps[entry]]) for sign in (1, -1) for entry in moving]
        box.many([np.zeros(2), *points])
        ups, downs = np.split(np.array([box(x) for x in points]) - box(np.zeros(2)), 2)
        response[:, moving] = (ups - downs).T / (2 * steps[moving])
        lopsided = np.linalg.norm(ups + downs) > _LOPSIDED * np.linalg.norm(ups - downs)
        return response, not lopsided

    def _with_error(self, values: dict[str, float], count: int, error: dict[str, float]) -> Vector:
        return self(values, error["change"] * (np.arange(count) == error["entry"]))


def nonlinearity(
    objective: MinimumDistance, matched: Sequence[Profile], structural: list[str], slopes: list[str]
) -> pd.Series:
    """What identifies each parameter: "curvature", only the "slope", or "nothing".

    Every age counts alike, and each profile in units of its own curvature. So neither the
    weights, the normalisation nor any unit plays a part.
    """
    root = scipy.linalg.block_diag(*(each.from_moments / _size(each) for each in matched))
    curvature = objective.jacobian(structural + slopes).curvature(root, len(structural))
    fixed = standard_deviations(curvature, curvature.estimated)
    free = standard_deviations(curvature, curvature.everything)[: len(structural)]
    source = np.select([np.isfinite(free), np.isfinite(fixed)], ["curvature", "slope"], "nothing")
    return pd.Series(source, structural, name="identified_by")


def _size(profile: Profile) -> float:
    """The spread around a straight line; for one that is straight, its own size."""
    ages = profile.ages - profile.ages.mean()
    bend = np.std(profile.values - ages * (ages @ profile.values) / (ages @ ages))
    whole = np.abs(profile.values).max()
    return float(bend if bend > 1e-10 * whole else whole or 1.0)
