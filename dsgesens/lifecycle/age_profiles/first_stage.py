"""`age_effects`: age profiles from a long table, with the year and cohort effects removed."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, name_list, public
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DataError, DsgesensError, suggestion, warn
from dsgesens.lifecycle.age_profiles import regression, sandwich
from dsgesens.lifecycle.age_profiles.effects import AgeEffects
from dsgesens.lifecycle.age_profiles.regression import KINDS, VIEWS, Regression, Restriction
from dsgesens.numerics.null_space import unit_diagonal
from dsgesens.numerics.threads import one_blas_thread

_EXAMPLE = "{'age': {30: 1, 31: -1}, 'equals': 0}"


def column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column, or a level of the index, as `groupby` leaves it."""
    if not isinstance(name, Hashable):
        raise DsgesensError(f"{role} must be the name of a column, not {type(name).__name__}.")
    if name in table.columns:
        if isinstance(table[name], pd.DataFrame):
            raise DataError(f"The table has more than one column '{name}'.")
        return table[name]
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name).to_series(index=table.index)
    known = [str(each) for each in (*table.columns, *table.index.names) if each is not None]
    hint = suggestion(str(name), known) or f" It has {', '.join(known[:12])}."
    raise DataError(f"The table has no column '{name}' for {role}.{hint}")


def numbers(table: pd.DataFrame, name: Any, role: str, signed: bool = True) -> Vector:
    """NaN where a value is missing."""
    given = column(table, name, role)
    if isinstance(given.dtype, pd.CategoricalDtype):
        given = given.astype(object)
    if given.dtype.kind not in "biuf":
        given = given.astype(object)
        for row, value in given.dropna().drop_duplicates().items():
            if not isinstance(value, Real):
                bands = " Name a band by its lowest age." if role == "age" else ""
                raise DataError(f"'{name}' must hold numbers, but row {row} has {value!r}.{bands}")
    values = given.to_numpy(np.float64, na_value=np.nan)
    for place in np.flatnonzero(np.isinf(values) | ((values < 0) & (not signed)))[:1]:
        raise DataError(
            f"'{name}' is {values[place]:g} in row {table.index[place]}, but must be finite"
            f"{'' if signed else ' and not negative'}. Mark a missing value as NaN."
        )
    return np.asarray(values)


def as_normalisation(given: Any) -> str | Restriction:
    if isinstance(given, str):
        check_choice("normalisation", given, VIEWS)
        return given
    if not isinstance(given, Mapping):
        raise DsgesensError(
            f"normalisation must be 'cohort', 'period' or a restriction such as {_EXAMPLE}."
        )
    coefficients = {}
    for kind, terms in given.items():
        check_choice("Each key of a restriction", kind, (*KINDS, "equals"))
        if kind == "equals":
            continue
        if not isinstance(terms, Mapping | pd.Series):
            raise DsgesensError(f"Give a coefficient for each {kind}, as in {_EXAMPLE}.")
        coefficients[kind] = {_number(level): _number(value) for level, value in terms.items()}
    return Restriction(coefficients, _number(given.get("equals", 0.0)))


def _number(value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise DsgesensError(f"A restriction holds finite numbers, as in {_EXAMPLE}, not {value!r}.")
    return float(value)


_FEW_PER_AGE = 50  # independent rows or clusters, below which a sandwich makes the test too strict


@public()
def age_effects(
    table: pd.DataFrame,
    outcomes: str | Iterable[str],
    *,
    age: str = "age",
    year: str = "year",
    normalisation: str | Mapping[str, Any] = "cohort",
    weights: str | None = None,
    controls: str | Iterable[str] = (),
    covariance: str | None = "robust",
    cluster: str | None = None,
    standard_errors: str | Iterable[str] | None = None,
) -> AgeEffects:
    """Regress each outcome on age, year and cohort effects.

    Give at most one of `covariance`, `cluster` and `standard_errors`.

    Parameters
    ----------
    table
        A row for each person or cell. Age bands must be as wide as the interval between surveys.
    outcomes
        The columns to regress. Each uses its own complete rows.
    age, year
        The columns, or levels of the index, that hold them.
    normalisation
        What fixes the slope. "cohort" leaves no trend in the year effects, and "period" none in the
        cohort effects. {"age": {30: 1, 31: -1}, "equals": 0} is one linear restriction, which may
        also have the keys "year" and "cohort".
    weights
        A column of sampling weights, or of the cells' sizes. They are not frequencies.
    controls
        Columns of more regressors. Each must vary within ages and within years.
    covariance
        "robust" (HC1), "classical" (weights are inverse variances) or None.
    cluster
        A column to cluster by.
    standard_errors
        For each outcome, a column with the known standard errors of independent cells.

    Returns
    -------
    The effects and their covariance, which `AgeProfileProblem` takes as its profiles.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> survey = pd.DataFrame(random.integers([25, 2000], [45, 2010], (2000, 2)))
    >>> survey.columns = ["age", "year"]
    >>> survey["c"] = np.sin(survey.age / 12) + random.normal(0, 0.2, 2000)
    >>> ds.age_effects(survey, "c").effects
    """
    if not isinstance(table, pd.DataFrame):
        raise DsgesensError(f"The table must be a pandas DataFrame, not {type(table).__name__}.")
    names, restriction = name_list("outcomes", outcomes), as_normalisation(normalisation)
    kind = _covariance_kind(covariance, cluster, standard_errors)
    error_names = [] if standard_errors is None else name_list("standard_errors", standard_errors)
    if not names or len(set(names)) < len(names):
        raise DsgesensError("outcomes must name one or more columns, each once.")
    if kind == "known" and len(error_names) != len(names):
        raise DsgesensError(f"standard_errors must name a column for each of {names}, in order.")

    shared = {"age": numbers(table, age, "age"), "year": numbers(table, year, "year")}
    shared["weight"] = np.ones(len(table))
    if weights is not None:
        shared["weight"] = numbers(table, weights, "weights", signed=False)
    extra = {name: numbers(table, name, "controls") for name in name_list("controls", controls)}
    clusters = np.arange(len(table))
    if cluster is not None:
        clusters = pd.factorize(column(table, cluster, "cluster"))[0]
    gaps = {f"no {name}": np.isnan(each) for name, each in [*shared.items(), *extra.items()]}
    gaps |= {"no cluster": clusters < 0, "a weight of zero": shared["weight"] == 0}

    fitted, errors, notes = {}, [], list[str]()
    with one_blas_thread():
        for i, name in enumerate(names):
            values = numbers(table, name, "an outcome")
            lacking = {"no value": np.isnan(values), **gaps}
            used = ~np.logical_or.reduce(list(lacking.values()))
            if not used.all():
                causes = [
                    f"{rows.sum():,} with {why}" for why, rows in lacking.items() if rows.any()
                ]
                notes.append(
                    f"{name}: {(~used).sum():,} of {len(used):,} rows are left out "
                    f"({', '.join(causes)})."
                )
            fitted[name] = _fit(name, values, used, shared, extra, restriction, notes)
            if kind == "known":
                errors.append(_known_errors(table, error_names[i], used))
        matrix = _covariance(kind, fitted, clusters, errors, notes)
    warn(*notes)
    view = restriction if isinstance(restriction, str) else "restriction"
    return AgeEffects(fitted, matrix, {"normalisation": view, "covariance": kind}, notes)


def _covariance_kind(covariance: str | None, cluster: Any, standard_errors: Any) -> str:
    if covariance is not None:
        check_choice("covariance", covariance, ("robust", "classical"))
    asked = [covariance != "robust", cluster is not None, standard_errors is not None]
    if sum(asked) > 1:
        raise DsgesensError("Give only one of covariance, cluster and standard_errors.")
    return "clustered" if asked[1] else "known" if asked[2] else covariance or "none"


def _fit(
    name: str,
    values: Vector,
    used: np.ndarray,
    shared: Mapping[str, Vector],
    controls: Mapping[str, Vector],
    restriction: str | Restriction,
    notes: list[str],
) -> Regression:
    weights = shared["weight"][used]
    try:
        grid = regression.on_grid(shared["age"][used], shared["year"][used])
        kept = {control: each[used] for control, each in controls.items()}
        fit = regression.regress(grid, used, values[used], weights, kept, restriction)
    except DsgesensError as error:
        left_out = "" if used.all() else f" Only {used.sum():,} of {len(used):,} rows are complete."
        raise type(error)(f"{name}: {error}{left_out}") from None
    if len(skipped := grid.skipped_ages):
        shown = ", ".join(f"{each:g}" for each in skipped[:5]) + (
            ", ..." if len(skipped) > 5 else ""
        )
        notes.append(
            f"{name}: no row has age {shown}. That does no harm, unless the band before is wider "
            "than the others: its rows would then be put in the wrong cohorts."
        )
    return fit


def _known_errors(table: pd.DataFrame, name: str, used: np.ndarray) -> Vector:
    errors = numbers(table, name, "standard_errors", signed=False)
    for place in np.flatnonzero(np.isnan(errors) & used)[:1]:
        raise DataError(f"'{name}' has no standard error in row {table.index[place]}.")
    return errors[used]


def _covariance(
    kind: str,
    fitted: Mapping[str, Regression],
    clusters: Indices,
    errors: list[Vector],
    notes: list[str],
) -> Matrix | None:
    outcomes = list(fitted.values())
    if kind == "none":
        return None
    if kind == "known":
        if len(outcomes) > 1:
            notes.append(
                "With standard_errors, the outcomes' errors are taken as independent of each "
                "other. If they come from the same people, give the micro data."
            )
        return sandwich.from_standard_errors(outcomes, errors)
    for name in [name for name, outcome in fitted.items() if outcome.spare_rows == 0][:1]:
        notes.append(
            f"{name}: there are as many effects as rows, so no residual is left to estimate a "
            "covariance from. Give the cells' standard_errors, or the micro data."
        )
        return None
    if kind == "classical":
        matrix = sandwich.classical(outcomes)
        if np.linalg.eigvalsh(unit_diagonal(matrix)[0])[0] < -1e-8:
            raise DataError(
                "The outcomes' correlations, each from the rows that a pair shares, contradict "
                "each other. Use covariance='robust', or only the rows that have every outcome."
            )
        return matrix
    for name, outcome in fitted.items():
        notes += _caveats(name, outcome, clusters[outcome.used], kind)
    return sandwich.clustered(outcomes, clusters)


def _caveats(name: str, outcome: Regression, clusters: Indices, kind: str) -> list[str]:
    count, ages = np.count_nonzero(np.bincount(clusters)), len(outcome.levels[0])
    if count < 2:
        raise DataError(f"{name}: all rows are in one cluster.")
    if count >= _FEW_PER_AGE * ages:
        return []
    unit = "clusters" if kind == "clustered" else "rows"
    remedy = "" if kind == "clustered" else " For cells, give standard_errors or use 'classical'."
    return [
        f"{name}: {count:,} {unit} are few for a {kind} covariance of {ages} age effects. The "
        f"chi-squared test and optimal weights will overstate the evidence.{remedy}"
    ]
