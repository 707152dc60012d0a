"""`AgeProfileProblem`: a life-cycle model, and age profiles that are known only up to a slope."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    check_choice,
    check_flag,
    check_known,
    name_list,
    named_values,
    public,
    refuse_options,
)
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.problem import MomentProblem, distance_behind
from dsgesens.estimation.moments.weighting import CORRECTED
from dsgesens.estimation.objective import Objective, SearchSettings
from dsgesens.estimation.problem import Problem
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.effects import AgeEffects
from dsgesens.lifecycle.age_profiles.estimation import (
    Profiles,
    estimate_profiles,
    objective_at_values,
)
from dsgesens.lifecycle.age_profiles.fit import AgeProfileFit
from dsgesens.lifecycle.age_profiles.inputs import read_matrix, read_profiles, with_ties
from dsgesens.lifecycle.age_profiles.model import SlopedModel
from dsgesens.parallel import Running

_WEIGHTS = ("identity", "second-difference", "optimal")


class AgeProfileProblem(Problem):
    """Match a model's age profiles to the data's plus a free slope (Schulhofer-Wohl 2017).

    Each profile adds a parameter `k_<name>`, its slope. Pass the problem to `estimate`.

    Parameters
    ----------
    model
        A function from a dict of the parameters to an array over the profile's ages, or a Series
        indexed by age. For several profiles it returns a dict or a DataFrame.
    profiles
        From `age_effects`, or published ones indexed by age.
    parameters
        Every value by name, without the slopes: the calibration, and the start of the search.
    estimated
        The names to estimate, without the slopes; or a dict of their starting values.
    inputs
        Profiles that are not matched, but passed to `model` as a second dict, of Series.
    free_slopes
        The profiles whose slope is estimated; by default all. The others' is calibrated at 0.
    tied_slopes
        Restrictions across slopes: {"c": "income"} is k_c = k_income, and {"c": {"income": 0.8}}
        is k_c = 0.8 k_income. Any difference, `k_c_gap`, is a parameter that is calibrated at 0.
    match_levels
        The profiles whose mean is matched too. By default it is removed.
    weights
        "identity", "second-difference", "optimal", or a matrix or its diagonal over the matched
        profiles' ages, one profile after another.
    covariance
        Of published profiles, inputs included: laid out as `weights`, or a dict by profile.
    correct_attenuation
        Whether to remove the bias from noise in the inputs; by default only under second-difference
        weights. Each evaluation then calls `model` twice more for each age of an input.
    bounds, step, name
        As for `MomentProblem`.

    Examples
    --------
    >>> ages = np.arange(25, 60)
    >>> published = pd.Series(np.sin(ages / 12) + 0.01 * ages, ages, name="c")
    >>> def hump(p):
    ...     return p["size"] * np.sin(ages / 12)
    >>> problem = ds.AgeProfileProblem(hump, published, {"size": 0.5}, ["size"])
    >>> ds.estimate(problem).estimates.round(3).to_dict()
    {'size': 1.0, 'k_c': -0.01}
    """

    @public()
    def __init__(
        self,
        model: Callable[..., Any],
        profiles: AgeEffects | pd.Series | pd.DataFrame | Mapping[str, pd.Series],
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        *,
        inputs: Iterable[str] = (),
        free_slopes: Iterable[str] | None = None,
        tied_slopes: Mapping[str, str | Mapping[str, float]] | None = None,
        match_levels: Iterable[str] = (),
        weights: Any = "identity",
        covariance: Any = None,
        correct_attenuation: bool | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        step: float | Mapping[str, float] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(model):
            raise DsgesensError(f"model must be a function, not a {type(model).__name__}.")
        taken = name_list("inputs", inputs)
        every = read_profiles(profiles, taken, name_list("match_levels", match_levels))
        every = every if tied_slopes is None else with_ties(every, tied_slopes)
        matched = [each for each in every if each.name not in taken]
        sloped = SlopedModel(model, matched, [each for each in every if each.name in taken])
        untied = [each.name for each in every if not each.tied]
        free = untied if free_slopes is None else name_list("free_slopes", free_slopes)
        check_known(free, [each.name for each in every], "one of the profiles")
        for both in [each for each in free if each not in untied]:
            raise DsgesensError(f"'{both}' is in both free_slopes and tied_slopes. Keep it in one.")

        notes = profiles.warnings if isinstance(profiles, AgeEffects) else []
        matrix = _read_covariance(covariance, profiles, every, sloped)
        kind, over_ages = _read_weights(weights, matched)
        if kind == "optimal" and matrix is None:
            raise DsgesensError("Optimal weights need the covariance of the profiles.")
        if kind == "second-difference" and (
            lost := slope_algebra.in_ties(every) & {p.name for p in matched}
        ):
            raise DsgesensError(
                f"Second differences ignore the slope of '{min(lost)}', so it cannot be tied to "
                "another. Choose other weights."
            )
        corrects = _read_correction(correct_attenuation, kind, matrix, sloped)

        values = named_values("parameters", parameters)
        structural = name_list("estimated", estimated)
        reserved = [*sloped.slopes, *(each.slope for each in every)]
        if len(set(sloped.slopes)) < len(every):
            raise DsgesensError(
                "A profile has the name of a tied one with '_gap' added. Rename it."
            )
        for slope in [each for each in reserved if each in (*values, *structural)]:
            raise DsgesensError(
                f"{slope} is the name of a profile's slope, which is added for you. Choose the "
                "slopes to estimate with free_slopes, and rename any parameter of your own."
            )
        if isinstance(estimated, Mapping):
            values |= named_values("estimated", estimated)
        base = MomentProblem(
            sloped,
            sloped.target,
            values | dict.fromkeys(sloped.slopes, 0.0),
            structural,
            bounds=bounds,
            jacobian=sloped.known_derivatives,
            step=step,
            name=name or getattr(model, "__name__", "").strip("<>") or "age profiles",
        )
        plain = replace(distance_behind(base), warnings=notes)
        self._profiles = Profiles(sloped, free, kind, over_ages, matrix, plain, corrects)
        own, slopes = plain.parameters, self._profiles.slopes
        super().__init__(plain.name, dict(own.values), [*structural, *slopes], own.bounds)

    def __repr__(self) -> str:
        matched = ", ".join(each.name for each in self._profiles.model.matched)
        estimated = ", ".join(self.estimated)
        return f"<AgeProfileProblem {self.name}: matches {matched}; estimates {estimated}>"

    def condition_nl(self) -> pd.Series:
        """What identifies each parameter here: "curvature", only the "slope", or "nothing"."""
        return self._profiles.nonlinearity(self._at_values().base)

    def _at_values(self, **settings: Any) -> Profiles:
        base = replace(self._profiles.base.at(self._parameters.values), **settings)
        return replace(self._profiles, base=base)

    def _objective(self, running: Running) -> MinimumDistance:
        return objective_at_values(self._at_values(running=running))

    def _estimate(
        self, search: SearchSettings, running: Running, at: Any, **options: Any
    ) -> AgeProfileFit:
        standard = check_flag("standard", options.pop("standard", True))
        refuse_options("an age-profile problem", options)
        problem = self if at is None else self.with_parameters(at)
        return estimate_profiles(problem._at_values(search=search, running=running), at, standard)

    def _behind(self, saved: Objective) -> MinimumDistance:
        """The weights may depend on an estimate, so the file's are taken."""
        assert isinstance(saved, MinimumDistance)
        own, values = self._at_values(), saved.parameters.values
        is_corrected = saved.weighting.kind.startswith(CORRECTED)
        if is_corrected and set(values) == set(self._parameters.values):
            corrects = _read_correction(True, own.kind, own.covariance, own.model)
            return objective_at_values(
                replace(own.at(values), corrects=corrects), saved.weighting.weights
            )
        return own.as_moments(saved.weighting.weights, None)


def _read_correction(
    given: bool | None, kind: str, covariance: Matrix | None, model: SlopedModel
) -> bool | None:
    """None leaves the estimates as they are, but warns if they are biased."""
    matched = sum(len(each.ages) for each in model.matched)
    is_noisy = covariance is not None and np.diag(covariance)[matched:].any()
    if given is None:
        return (kind == "second-difference" or None) if is_noisy else False
    if check_flag("correct_attenuation", given) and not is_noisy:
        raise DsgesensError("To correct for attenuation, give `inputs` and their covariance.")
    return bool(given)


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
