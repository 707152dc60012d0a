"""`AgeProfileProblem`: a life-cycle model, and age profiles that are known only up to a slope."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_known, name_list, named_values
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.moments.point import Functions, Point
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.effects import AgeEffects
from dsgesens.lifecycle.age_profiles.inputs import read_matrix, read_profiles
from dsgesens.lifecycle.age_profiles.model import SlopedModel, nonlinearity

_WEIGHTS = ("identity", "second-difference", "optimal")


class AgeProfileProblem:
    """Match a model's age profiles to the data's plus a free slope (Schulhofer-Wohl 2017).

    `model` takes a dict of the `parameters`, and returns each profile by age. `profiles` come from
    `age_effects`, or are published ones indexed by age, with their `covariance` if it is known.
    Those named in `inputs` are not matched but passed to `model`, as a second dict. Each profile
    has a parameter `k_<name>`, which is estimated if the name is in `free_slopes` (by default all
    are) and is otherwise calibrated at 0. Means are removed, except from those in `match_levels`.
    `weights` is "identity", "second-difference", "optimal", or given over the ages.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        profiles: AgeEffects | pd.Series | pd.DataFrame | Mapping[str, pd.Series],
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        *,
        inputs: Iterable[str] = (),
        free_slopes: Iterable[str] | None = None,
        match_levels: Iterable[str] = (),
        weights: Any = "identity",
        covariance: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        step: float | Mapping[str, float] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(model):
            raise DsgesensError(f"model must be a function, not a {type(model).__name__}.")
        taken = name_list("inputs", inputs)
        every = read_profiles(profiles, taken, name_list("match_levels", match_levels))
        matched = [each for each in every if each.name not in taken]
        self._model = SlopedModel(model, matched, [each for each in every if each.name in taken])
        names = [each.name for each in every]
        self._free = names if free_slopes is None else name_list("free_slopes", free_slopes)
        check_known(self._free, names, "one of the profiles")

        self._notes = profiles.warnings if isinstance(profiles, AgeEffects) else []
        self._covariance = _read_covariance(covariance, profiles, every, self._model)
        self._kind, self._weights = _read_weights(weights, matched)
        if self._kind == "optimal" and self._covariance is None:
            raise DsgesensError("Optimal weights need the covariance of the profiles.")

        values = named_values("parameters", parameters)
        self._structural = name_list("estimated", estimated)
        for slope in [each for each in self._model.slopes if each in (*values, *self._structural)]:
            raise DsgesensError(
                f"{slope} is the name of a profile's slope, which is added for you. Choose the "
                "slopes to estimate with free_slopes, and rename any parameter of your own."
            )
        if not self._structural:
            raise DsgesensError("estimated names no parameter, so there is nothing to estimate.")
        values |= named_values("estimated", estimated) if isinstance(estimated, Mapping) else {}
        self._base = MomentProblem(
            self._model,
            self._model.target,
            values | dict.fromkeys(self._model.slopes, 0.0),
            self._structural,
            bounds=bounds,
            jacobian=self._model.jacobian,
            step=step,
            name=name or getattr(model, "__name__", "").strip("<>") or "age profiles",
        )

    def __repr__(self) -> str:
        matched = ", ".join(each.name for each in self._model.matched)
        estimated = ", ".join(self.estimated)
        return f"<AgeProfileProblem {self._base.name}: matches {matched}; estimates {estimated}>"

    @property
    def parameters(self) -> pd.Series:
        """The model's, then the slopes."""
        return self._base.parameters

    @property
    def estimated(self) -> list[str]:
        every = self._model.matched + self._model.inputs
        return [*self._structural, *(each.slope for each in every if each.name in self._free)]

    @property
    def calibrated(self) -> list[str]:
        return [name for name in self.parameters.index if name not in self.estimated]

    def with_parameters(self, values: Mapping[str, float]) -> AgeProfileProblem:
        """A new problem. For an estimated parameter the value is where estimation starts."""
        result = copy.copy(self)
        result._base = self._base.with_parameters(values)
        return result

    def condition_nl(self) -> pd.Series:
        """What identifies each parameter here: "curvature", only the "slope", or "nothing"."""
        point = Point.of(self._base, Functions(self._base))
        return self._nonlinearity(point)

    def _nonlinearity(self, point: Point) -> pd.Series:
        """The standard method is asked what would remain with every matched slope free."""
        slopes = self.estimated[len(self._structural) :] or [p.slope for p in self._model.matched]
        return nonlinearity(point, self._model.matched, self._structural, slopes)

    def _standard(self) -> AgeProfileProblem:
        result = self.with_parameters(dict.fromkeys(self.estimated[len(self._structural) :], 0.0))
        result._free = []
        return result

    def _as_moments(self, weights: Matrix, covariance: Matrix | None) -> MomentProblem:
        problem = self._base._estimating(self.estimated)
        problem._criterion = replace(
            problem._criterion, weights=weights, kind=self._kind, target_covariance=covariance
        )
        problem._notes = self._notes
        return problem

    def _behind_saved(self, saved: MomentProblem) -> MomentProblem:
        """For `load_fit`. The weights may depend on an estimate, so the file's are taken."""
        return self._as_moments(saved._criterion.weights, None)


def _read_covariance(
    given: Any, source: Any, every: list[slope_algebra.Profile], model: SlopedModel
) -> Matrix | None:
    """Over the matched profiles' ages, then the inputs'."""
    if given is not None:
        matrix = read_matrix(given, "The covariance", every, [each.name for each in model.inputs])
    elif isinstance(source, AgeEffects) and source._profile_covariance is not None:
        matrix = source._profile_covariance
    else:
        return None
    places = slope_algebra.places(every)
    order = np.r_[tuple(places[each.name] for each in model.matched + model.inputs)]
    return matrix[np.ix_(order, order)]


def _read_weights(given: Any, matched: list[slope_algebra.Profile]) -> tuple[str, Matrix]:
    """The kind, and the matrix over the ages: for optimal weights, that of the first step."""
    if given is not None and not isinstance(given, str):
        return "given", read_matrix(given, "The weight matrix", matched)
    check_choice("weights", given or "identity", _WEIGHTS)
    if given == "second-difference":
        return given, slope_algebra.second_differences(matched)
    return given or "identity", np.eye(sum(len(each.ages) for each in matched))
