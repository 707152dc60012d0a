"""y = intercept + age + year + cohort effects + controls (Schulhofer-Wohl 2017, eq. 2).

Coefficients are in that order, and each kind of effect sums to zero. The design is sparse, so time
and memory are linear in the rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.errors import DataError, DsgesensError, IdentificationError
from dsgesens.measures.curvature import inverse_if_definite
from dsgesens.numerics.null_space import flat_directions, redundant

KINDS = ("age", "year", "cohort")
_OFF_GRID = 1e-3  # in steps; months written as 0.0833 are still on the grid
_MOST_EFFECTS = 3000


@dataclass(frozen=True)
class AgeGrid:
    """Each field has one entry for each of KINDS."""

    levels: list[Vector]  # the values that occur, ascending
    codes: list[Indices]  # each row's place among them
    skipped_ages: Vector  # on the grid and inside the range, but in no row


def on_grid(ages: Vector, years: Vector) -> AgeGrid:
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
    return AgeGrid(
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


VIEWS = {"cohort": "year", "period": "cohort"}  # the effects that each view leaves without a trend
_BLOCK = 16_384


@dataclass(frozen=True)
class Restriction:
    """The sum of coefficient times effect `equals` a number."""

    coefficients: Mapping[str, Mapping[float, float]]  # by kind, then by level
    equals: float = 0.0


@dataclass(frozen=True)
class Regression:
    levels: list[Vector]
    design: sparse.csr_array
    coefficients: Vector
    residuals: Vector
    response: Matrix  # of the profile, intercept + age effects, to X'Wy
    spare_rows: int  # beyond the rank
    used: Mask  # over the table's rows
    weights: Vector  # of the used rows

    @property
    def pivot(self) -> float:
        """The age at which intercept + age effect is the same under every normalisation."""
        return float(self.levels[1].mean() - self.levels[2].mean())

    def effects(self, kind: str) -> Vector:
        return self.coefficients[_places(self.levels)[kind]]


def regress(
    grid: AgeGrid,
    used: Mask,
    outcome: Vector,
    weights: Vector,
    controls: Mapping[str, Vector],
    normalisation: str | Restriction,
) -> Regression:
    """Least squares with four effects held at zero, then moved to the normalisation (eq. 2')."""
    design = _design(grid, list(controls.values()))
    places, size = _places(grid.levels), design.shape[1]
    held = [places["age"].start + 1, *(place.start for place in places.values())]
    free = np.delete(np.arange(size), held)
    _check_identified(design, grid.levels, list(controls))
    inverse = np.zeros((size, size))
    products = cross_product(design, design * weights[:, None])
    inverse[np.ix_(free, free)] = inverse_if_definite(products[np.ix_(free, free)])
    centre = np.average(outcome, weights=weights)
    solution, residuals = np.zeros(size), outcome - centre
    for _ in range(2):  # the second pass repairs what the normal equations lose to rounding
        step = inverse @ (design.T @ (weights * residuals))
        solution, residuals = solution + step, residuals - design @ step
    if not np.abs(step).max() <= 1e-4 * np.abs(outcome - centre).max():
        raise DataError(
            f"The weights, from {weights.min():g} to {weights.max():g}, are too unequal to solve "
            "the regression accurately."
        )
    solution[0] += centre
    move, offset = _normaliser(grid.levels, size, normalisation)
    response = (move[places["age"]] + move[0]) @ inverse
    coefficients, spare = move @ solution + offset, len(outcome) - len(free)
    return Regression(grid.levels, design, coefficients, residuals, response, spare, used, weights)


def cross_product(left: sparse.sparray, right: sparse.sparray) -> Matrix:
    """left' right, by blocks of rows that fit in the processor's cache."""
    left, right, total = left.tocsr(), right.tocsr(), np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, left.shape[0], _BLOCK):
        total += (left[start : start + _BLOCK].T @ right[start : start + _BLOCK]).toarray()
    return total


def _places(levels: Sequence[Vector]) -> dict[str, slice]:
    ends = np.cumsum([1, *map(len, levels)]).tolist()
    return {kind: slice(ends[i], ends[i + 1]) for i, kind in enumerate(KINDS)}


def _design(grid: AgeGrid, controls: list[Vector]) -> sparse.csr_array:
    """Controls are centred, so the intercept is that of a row with average controls."""
    count, width = len(grid.codes[0]), 4 + len(controls)
    places = _places(grid.levels)
    columns = np.zeros((count, width), np.int32 if count * width < 2**31 else np.int64)
    values = np.ones((count, width))
    for i, place in enumerate(places.values()):
        columns[:, 1 + i] = place.start + grid.codes[i]
    for i, control in enumerate(controls):
        columns[:, 4 + i] = places["cohort"].stop + i
        values[:, 4 + i] = control - control.mean()
    starts = np.arange(0, count * width + 1, width, dtype=columns.dtype)
    shape = count, places["cohort"].stop + len(controls)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)


def _trend(levels: Sequence[Vector], size: int) -> Vector:
    """The change in the coefficients that adds a unit slope in age and leaves the fit as it is."""
    direction = np.zeros(size)
    for place, values, sign in zip(_places(levels).values(), levels, (1, -1, 1), strict=True):
        direction[place] = sign * (values - values.mean())
        direction[0] += sign * values.mean()
    return direction


def _normaliser(
    levels: Sequence[Vector], size: int, normalisation: str | Restriction
) -> tuple[Matrix, Vector]:
    """b -> matrix @ b + offset takes any solution to the normalised one."""
    centring = np.eye(size)
    for place in _places(levels).values():
        centring[place, place] -= 1 / (place.stop - place.start)
        centring[0, place] = 1 / (place.stop - place.start)
    row, equals = _restriction_row(levels, size, normalisation)
    trend = _trend(levels, size)
    if abs(row @ trend) <= 1e-9 * np.abs(row).sum() * np.abs(trend[1:]).max():
        raise IdentificationError(
            "The restriction does not identify the slope: a linear trend, added to the age and "
            "cohort effects and taken from the year effects, leaves its value as it is. Second "
            "differences are of this kind. Setting two effects of one kind equal would do."
        )
    trend /= row @ trend
    return centring - np.outer(trend, row @ centring), trend * equals


def _restriction_row(
    levels: Sequence[Vector], size: int, normalisation: str | Restriction
) -> tuple[Vector, float]:
    row, places = np.zeros(size), _places(levels)
    if isinstance(normalisation, str):
        kind = VIEWS[normalisation]
        values = levels[KINDS.index(kind)]
        row[places[kind]] = values - values.mean()
        return row, 0.0
    for kind, coefficients in normalisation.coefficients.items():
        values = levels[KINDS.index(kind)]
        for level, coefficient in coefficients.items():
            nearest = int(np.abs(values - level).argmin())
            if abs(values[nearest] - level) > 0.01 * np.diff(values).min():
                raise DsgesensError(
                    f"The restriction names {kind} {level:.10g}, which is not in the table. Its "
                    f"{kind}s run from {values[0]:.10g} to {values[-1]:.10g}."
                )
            row[places[kind].start + nearest] += coefficient
    return row, normalisation.equals


def _check_identified(
    design: sparse.csr_array, levels: Sequence[Vector], controls: list[str]
) -> None:
    """Only the three means and the trend may be flat. Weights play no part."""
    products = cross_product(design, design)
    count = len(products) - len(controls)
    null = flat_directions(products[:count, :count])
    if null.shape[1] > 4:
        raise IdentificationError(
            f"The table is too thin to identify the effects: beyond the slope, {null.shape[1] - 4} "
            f"more restriction(s) would be needed. Look at {_loosest(products, null, levels)}. "
            "Each age, year and cohort must be linked to the rest through shared cells: add cells, "
            "widen the bands, or leave out the isolated ones."
        )
    for i, name in enumerate(controls):
        if flat_directions(products[: count + i + 1, : count + i + 1]).shape[1] > 4:
            raise IdentificationError(
                f"The control '{name}' is explained in full by age, year, cohort and the controls "
                "before it. A control must vary among rows of the same age and of the same year."
            )


def _loosest(products: Matrix, null: Matrix, levels: Sequence[Vector]) -> str:
    """The effects that move most along the flat directions, apart from the four expected ones."""
    directions = null / np.sqrt(np.diag(products))[: len(null), None]
    expected = np.zeros((len(null), 4))
    for i, place in enumerate(_places(levels).values()):
        expected[place, i], expected[0, i] = 1.0, -1.0
    expected[:, 3] = _trend(levels, len(null))
    known = scipy.linalg.orth(expected[1:])
    rest = directions[1:] - known @ (known.T @ directions[1:])
    extra = np.linalg.svd(rest, full_matrices=False)[0][:, :-4]
    labels = [f"{kind} {x:.10g}" for kind, each in zip(KINDS, levels, strict=True) for x in each]
    return ", ".join(labels[i] for i in sorted(redundant(extra, np.ones(len(extra), np.bool_))[:5]))
