"""Ages, years and cohorts as whole steps on one grid, so that cohort = year - age holds exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Vector
from dsgesens.errors import DataError

KINDS = ("age", "year", "cohort")
_OFF_GRID = 1e-3  # in steps; months written as 0.0833 are still on the grid
_MOST_EFFECTS = 3000


@dataclass(frozen=True)
class Grid:
    """Each field has one entry for each of KINDS."""

    levels: list[Vector]  # the values that occur, ascending
    codes: list[Indices]  # each row's place among them
    skipped_ages: Vector  # on the grid and inside the range, but in no row


def on_grid(ages: Vector, years: Vector) -> Grid:
    age_levels, year_levels = np.unique(ages), np.unique(years)
    if len(age_levels) < 3 or len(year_levels) < 2:
        raise DataError(
            "The table is too thin: age, year and cohort effects take at least 3 ages and 2 years, "
            f"and it has {len(age_levels)} and {len(year_levels)}."
        )
    step = _band_width(age_levels)
    age_codes, year_codes = np.searchsorted(age_levels, ages), np.searchsorted(year_levels, years)
    age_steps = np.rint((age_levels - age_levels[0]) / step).astype(np.int64)
    births = _year_steps(year_levels, step)[year_codes] - age_steps[age_codes]
    cohort_steps = np.unique(births)
    cohort_levels = year_levels[0] - age_levels[0] + step * cohort_steps
    count = len(age_levels) + len(year_levels) + len(cohort_levels)
    if max(count, age_steps[-1]) > _MOST_EFFECTS:
        raise DataError(
            f"Ages run from {age_levels[0]:g} to {age_levels[-1]:g} in steps of {step:g}, over "
            f"{len(year_levels)} years: more than {_MOST_EFFECTS:,} effects. Look for a code that "
            "stands for a missing value, or group the ages and years."
        )
    return Grid(
        [age_levels, year_levels, cohort_levels],
        [age_codes, year_codes, np.searchsorted(cohort_steps, births)],
        age_levels[0] + step * np.setdiff1d(np.arange(age_steps[-1]), age_steps),
    )


def _band_width(ages: Vector) -> float:
    """The commonest distance between neighbouring ages, which every other must be a multiple of."""
    gaps = np.diff(ages)
    ordered = np.sort(gaps)
    alike = np.searchsorted(ordered, ordered * (1 + 10 * _OFF_GRID)) - np.arange(len(gaps))
    first = int(alike.argmax())
    step = float(ordered[first : first + alike[first]].mean())
    for gap in np.flatnonzero(_is_fractional(gaps / step))[:1]:
        raise DataError(
            f"The age bands differ in width: {ages[gap]:.10g} is followed by {ages[gap + 1]:.10g}, "
            f"but most ages are {step:g} apart. Cohorts can be followed only through equal bands, "
            "as wide as the interval between surveys."
        )
    return step


def _year_steps(years: Vector, step: float) -> Indices:
    gaps = np.diff(years) / step
    for gap in np.flatnonzero(_is_fractional(gaps))[:1]:
        raise DataError(
            f"The age bands are {step:g} wide, but the surveys of {years[gap]:.10g} and "
            f"{years[gap + 1]:.10g} are {years[gap + 1] - years[gap]:g} apart, so year less age is "
            f"not a cohort. Use narrower bands, or pool the years into periods of {step:g}."
        )
    whole = np.rint(gaps).astype(np.int64)
    interval = step * np.gcd.reduce(whole)
    if interval > 1.5 * step:
        raise DataError(
            f"The surveys are {interval:g} apart, but the age bands are {step:g} wide. No cohort "
            "is then seen at neighbouring ages, and more than the slope is unidentified. Group the "
            f"ages into bands of {interval:g}."
        )
    return np.concatenate([[0], np.cumsum(whole)])


def _is_fractional(steps: Vector) -> np.ndarray:
    whole = np.maximum(np.rint(steps), 1)
    return np.asarray(np.abs(steps - whole) > _OFF_GRID * np.minimum(whole, 100))
