"""Users' age profiles, the matrices that go with them, and their models' results, as arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from dsgesens.arguments import by_name, check_known, named_values
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DataError, DsgesensError, suggestion
from dsgesens.estimation.inputs import floats, semi_definite
from dsgesens.estimation.labels import by_position, keys_of, label
from dsgesens.lifecycle.age_profiles.effects import AgeEffects
from dsgesens.lifecycle.age_profiles.slope_algebra import Profile


def read_profiles(given: Any, inputs: list[str], levels: list[str]) -> list[Profile]:
    pivots: Mapping[str, float] = {}
    if isinstance(given, AgeEffects):
        given, pivots = given.effects + given.intercepts, given._pivots
    if isinstance(given, pd.Series):
        given = {given.name if isinstance(given.name, str) else "profile": given}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise DsgesensError(
            "profiles must be the result of age_effects, or a Series, a DataFrame or a dict of "
            f"Series indexed by age, not {type(given).__name__}."
        )
    profiles = [_profile(name, values) for name, values in given.items()]
    names = [each.name for each in profiles]
    for listed in (names, inputs, levels):
        check_known(listed, names, "one of the profiles")
    if len(inputs) == len(names):
        raise DsgesensError("There is no profile to match, apart from the model's inputs.")
    return [
        replace(
            each, pivot=pivots.get(each.name, each.pivot), has_level=each.name in (*inputs, *levels)
        )
        for each in profiles
    ]


def with_ties(profiles: list[Profile], given: Any) -> list[Profile]:
    """`given` has, for each tied profile, another's name or the multiples of several."""
    names, ties = [each.name for each in profiles], by_name("tied_slopes", given, "{'c': 'income'}")
    check_known(ties, names, "one of the profiles")
    for name, tie in ties.items():
        what = f"tied_slopes['{name}']"
        ties[name] = multiples = {tie: 1.0} if isinstance(tie, str) else named_values(what, tie)
        check_known(multiples, names, "one of the profiles")
        if not multiples:
            raise DsgesensError(f"{what} names no profile. To fix a slope, use free_slopes.")
        for other in [other for other in multiples if other in ties]:
            raise DsgesensError(
                f"{what} names '{other}', whose slope is tied itself. Write each tied slope in "
                "terms of those that are not."
            )
    slopes = {each.name: each.slope for each in profiles}
    return [
        replace(each, tied={slopes[other]: x for other, x in ties.get(each.name, {}).items()})
        for each in profiles
    ]


def _profile(name: Any, given: Any) -> Profile:
    if not isinstance(name, str) or not isinstance(given, pd.Series):
        raise DsgesensError(f"The profile {name!r} must be a Series by age, with a name in text.")
    if name.lower() in ("age", "year"):
        raise DataError(
            f"'{name}' is no profile. Make the ages the index, and pass a long table through "
            "age_effects first."
        )
    given = given.dropna()
    ages = floats(given.index.to_numpy(), f"The ages that index '{name}'")
    values = floats(given.to_numpy(), f"The profile '{name}'")
    if len(ages) < 3:
        raise DataError(f"'{name}' has {len(ages)} ages, and a curvature takes at least 3.")
    for i in np.flatnonzero(~(np.diff(ages) > 0) | np.isinf(np.diff(ages)))[:1]:
        raise DataError(f"The ages of '{name}' must rise, but {ages[i + 1]:g} follows {ages[i]:g}.")
    for i in np.flatnonzero(np.isinf(values))[:1]:
        raise DataError(f"'{name}' is {values[i]} at age {ages[i]:g}.")
    labels = ages.astype(np.int64) if given.index.dtype.kind in "iu" else ages
    return Profile(name, labels, values, float(ages.mean()), has_level=False)


def read_matrix(
    given: Any, what: str, profiles: Sequence[Profile], optional: Collection[str] = ()
) -> Matrix:
    """Over the stacked ages: whole, as a diagonal, or by profile with zero for `optional` ones."""
    names = [each.name for each in profiles]
    if isinstance(given, pd.DataFrame) and any(key in names for key in given.columns):
        given = {key: values.dropna() for key, values in given.items()}
    if isinstance(given, Mapping):
        check_known(given, names, f"a profile that {what.lower()} can cover")
        for name in [name for name in names if name not in (*given, *optional)][:1]:
            raise DsgesensError(f"{what} has no entry for '{name}'.")
        blocks = [
            _matrix(given[p.name], f"{what} of '{p.name}'", [p])
            if p.name in given
            else np.zeros((len(p.ages),) * 2)
            for p in profiles
        ]
        return np.asarray(scipy.linalg.block_diag(*blocks))
    return _matrix(given, what, profiles)


def _matrix(given: Any, what: str, profiles: Sequence[Profile]) -> Matrix:
    by_age = len(profiles) == 1 and not isinstance(getattr(given, "index", None), pd.MultiIndex)
    labels = [label(age if by_age else (p.name, age)) for p in profiles for age in p.ages.tolist()]
    return semi_definite(given, what, len(labels), labels)


def read_result(result: Any, profiles: Sequence[Profile]) -> list[Vector]:
    """What the model gave for each profile, at its ages."""
    if not isinstance(result, Mapping | pd.DataFrame):
        if len(profiles) > 1:
            names = ", ".join(each.name for each in profiles)
            raise DsgesensError(f"it must return a dict or a DataFrame with {names}.")
        result = {profiles[0].name: result}
    for name in [each.name for each in profiles if each.name not in result][:1]:
        hint = suggestion(name, map(str, result)) or " If the model takes it, list it in `inputs`."
        raise DsgesensError(f"its result has no '{name}'.{hint}")
    return [_at_ages(result[each.name], each) for each in profiles]


def _at_ages(given: Any, profile: Profile) -> Vector:
    name, ages = profile.name, profile.ages
    values = floats(given, f"its '{name}'")
    if isinstance(given, pd.Series):
        if not given.index.is_unique:
            raise DsgesensError(f"its '{name}' has an age twice.")
        found = given.index.get_indexer(ages)
        if (found >= 0).all():
            values = values[found]
        elif not (
            given.index.equals(pd.RangeIndex(len(ages)))
            and by_position(keys_of(given.index), ages.tolist())
        ):
            raise DsgesensError(f"its '{name}' has no age {ages[found < 0][0]:g}.")
    if values.shape != ages.shape:
        raise DsgesensError(
            f"its '{name}' has the shape {values.shape}, but the profile has {len(ages)} ages, "
            f"from {ages[0]:g} to {ages[-1]:g}. A Series indexed by age may cover more."
        )
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise DsgesensError(f"its '{name}' is {values[i]} at age {ages[i]:g}.")
    return values
