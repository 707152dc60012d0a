"""`matching_problem`: estimate a DSGE model by matching its moments or its responses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_known, name_list, public
from dsgesens.arrays import IndexTable, Indices, Matrix
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.matched_moments import MatchedMoments, bartlett_sum, sample_means
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.of_model import OfModel, bounds_by_name
from dsgesens.dsge.quantities import ModelFunction, responses_at
from dsgesens.dsge.sample import DataOptions, Sample, estimation_options, series_means
from dsgesens.dsge.solver.moments import Implied
from dsgesens.errors import DataError, DsgesensError, ModelError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.labels import moment_names, order
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.problem import (
    MomentProblem,
    converted,
    distance_behind,
    estimate_distance,
    problem_with,
)
from dsgesens.numerics.dual import Dual
from dsgesens.readers.dynare.definition import MomentMethod
from dsgesens.readers.table import listing

_MOST_PERSISTENT = 0.97  # Andrews and Monahan's cap, which keeps recolouring finite


def products(count: int, lags: int) -> IndexTable:
    """Rows of (lag, i, j) for each distinct Cov(y_i(t), y_j(t - lag))."""
    every = np.indices((lags + 1, count, count)).reshape(3, -1).T
    return np.asarray(every[(every[:, 0] > 0) | (every[:, 1] <= every[:, 2])], np.int64)


def contributions(values: Matrix, lags: int, means: bool) -> Matrix:
    """(periods, moments): each moment is the mean of its column, where that is not NaN."""
    deviations = values - series_means(values)
    padded = np.vstack([np.full((lags, values.shape[1]), np.nan), deviations])
    columns = [
        deviations[:, i] * padded[lags - lag : len(padded) - lag, j]
        for lag, i, j in products(values.shape[1], lags)
    ]
    return np.column_stack([values, *columns] if means else columns)


def mean_covariance(terms: Matrix, bandwidth: int | None) -> Matrix:
    """Of the columns' means: Newey and West's estimator, after removing an AR(1) from each.

    A missing term counts as its column's mean, and the others are scaled up to make good. The
    AR(1) runs from each term to the next one present, or gaps would hide the persistence.
    """
    periods, seen = len(terms), ~np.isnan(terms)
    # An annual series among quarters is correlated only with itself four rows on.
    step = max(int(np.diff(np.flatnonzero(column)).min(initial=periods)) for column in seen.T)
    centred = np.where(seen, terms - np.nanmean(terms, axis=0), 0.0) / seen.mean(axis=0)
    latest = np.maximum.accumulate(seen * np.arange(periods)[:, None])
    before = np.take_along_axis(centred, latest[:-1], axis=0) * seen[1:]
    squares = np.sum(before**2, axis=0)
    slopes = np.sum(centred[1:] * before, axis=0) / np.where(squares > 0, squares, 1.0)
    persistence = np.clip(slopes, -_MOST_PERSISTENT, _MOST_PERSISTENT)
    white = centred[1:] - persistence * before
    if bandwidth is None:
        bandwidth = step * int(4 * (periods / step / 100) ** (2 / 9))
    total = bartlett_sum(white, bandwidth)
    return np.asarray(total / np.outer(1 - persistence, 1 - persistence) / len(white) / periods)


@public(DataOptions)
def matching_problem(
    model: Model,
    data: DataSource | None = None,
    *,
    responses: Mapping[str, Any] | None = None,
    size: float | None = None,
    lags: int | None = None,
    means: bool | None = None,
    bandwidth: int | None = None,
    estimated: Iterable[str] | None = None,
    weights: Any = None,
    covariance: Any = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    **options: Unpack[DataOptions],
) -> MomentProblem:
    """Set a DSGE model to match the data's moments, or else given impulse responses.

    Starts and bounds are those of estimated_params. A prior only limits the range.

    If the file has a `method_of_moments`, its data, moments and weights are the defaults, and as in
    Dynare priors penalise the distance. Every stage of weights but the last is estimated here.
    `lags` or `means` sets those moments aside.

    Parameters
    ----------
    model
        From `load_model`.
    data
        As `load_data`'s source; by default the model's own datafile.
    responses
        For each shock, a table like `Solution.irf`'s, with NaN for what is not matched. With them,
        leave out `data`, `lags`, `means`, `bandwidth` and the data's options.
    size
        That of the shocks behind `responses`; by default one standard deviation.
    lags
        The longest lag of the autocovariances to match; by default 1.
    means
        Whether the means are matched too. By default they are, unless `prefilter` removes them.
    bandwidth
        Newey and West's, for the covariance of the data's moments; by default 4 (T/100)^(2/9).
    estimated
        The names to estimate; by default the model's.
    weights
        As for `MomentProblem`, but "diagonal" by default if there is a covariance.
    covariance
        Of the target: a matrix in its order, or for responses their variances, laid out as they
        are. That of moments is estimated by default.
    bounds
        (lower, upper) by name, in place of the file's.

    Returns
    -------
    A problem with an exact Jacobian, for `estimate` or `audit`.

    Examples
    --------
    >>> measured = model.with_parameters({"h": 0.6}).solve().irf("e_r", 12)[["y", "pi"]]
    >>> problem = ds.matching_problem(model, responses={"e_r": measured}, estimated=["h"])
    >>> problem.target
    """
    if not isinstance(model, Model):
        raise DsgesensError(f"matching_problem takes a Model, not {type(model).__name__}.")
    rows = model.estimated if estimated is None else name_list("estimated", estimated)
    if not rows:
        raise ModelError(f"{model.name} estimates nothing, so name the parameters as estimated.")
    model._calibration.check_names(rows)
    model = model.with_parameters({n: v for n, v in model.starting_values.items() if n in rows})
    names = list(dict.fromkeys([*rows, *model.estimated, *model.calibrated]))
    estimation_options(model._definition)
    method = model._definition.moments
    notes: list[str] = []
    setting = _Setting(model, names, rows, dict(bounds or {}))
    if responses is None:
        if size is not None:
            raise DsgesensError("size is that of a shock, so it applies only to responses.")
        if model._definition.trends:
            raise ModelError(
                f"{model.name} has observation_trends, so its moments change over time."
            )
        bandwidth = bandwidth if bandwidth is None else check_count("bandwidth", bandwidth, 0)
        defaults = method.options if method else None
        sample = prepare_data(model._calibration, data, dict(options), defaults)[1]
        if method and method.products and lags is None and means is None:
            method = method if bandwidth is None else replace(method, bandwidth=bandwidth)
            return setting.as_in_file(method, sample, weights, covariance)
        function, target, found, notes = _moments(model, names, sample, lags, means, bandwidth)
        covariance = found if covariance is None else covariance
    else:
        unused = {"data": data, "lags": lags, "means": means, "bandwidth": bandwidth, **options}
        for name in (name for name, value in unused.items() if value is not None):
            raise DsgesensError(f"{name} does not apply when responses are matched.")
        target = _stacked(model, responses, "responses")
        measure = responses_at(model, target.index, size)
        function = ModelFunction(model, names, measure, target.index)
        if isinstance(covariance, Mapping):
            variances = _stacked(model, covariance, "covariance")
            labels = moment_names(target.index)
            covariance = variances.iloc[order(list(variances.index), labels, "covariance")]
    if method:
        notes.append(f"{model.name}: the moments and weights of method_of_moments are not used.")
    weights = "diagonal" if weights is None and covariance is not None else weights
    return setting.problem(function, target, weights, covariance, notes)


@dataclass(frozen=True)
class _Setting:
    model: Model
    names: list[str]
    estimated: list[str]
    bounds: dict[str, Any]

    def problem(
        self,
        function: ModelFunction,
        target: pd.Series,
        weights: Any,
        covariance: Any,
        notes: list[str],
    ) -> MomentProblem:
        calibration = self.model._calibration
        own = bounds_by_name(calibration.definition, self.names, self.estimated, truncated=False)
        problem = MomentProblem(
            _Unlabelled(function),
            target,
            {name: calibration.values[name] for name in self.names},
            self.estimated,
            weights,
            covariance,
            own | self.bounds,
            jacobian=_Unlabelled(function).jacobian,
            name=self.model.name,
        )
        warn(*notes)
        plain, told = distance_behind(problem), [*calibration.notes(), *notes]
        return problem_with(converted(ModelDistance, plain, warnings=told, base=calibration))

    def as_in_file(
        self, method: MomentMethod, sample: Sample, weights: Any, covariance: Any
    ) -> MomentProblem:
        """Its last stage, which starts where the one before ended."""
        model, notes = self.model, list(sample.notes)
        matched = MatchedMoments(model._definition, method, sample, self.estimated)
        target, loglinear = matched.target, sample.options.loglinear
        function = ModelFunction(model, self.names, matched.measure, target.index, loglinear)
        function(model._calibration.values)  # says now if there is a unit root
        if method.kind != "GMM":
            notes.append(
                f"{model.name}: the model's moments are exact here, where mom_method={method.kind} "
                "simulates them. So Dynare's estimates differ by the noise of its simulation."
            )
        if matched.measure.penalised:
            notes.append(
                f"{model.name}: as in Dynare, the priors penalise the distance. The standard "
                "errors are those of the penalised estimates, and so smaller than Dynare's."
            )
        if matched.has_gaps:
            notes.append(
                f"{model.name}: Dynare fills the data's gaps with each moment's mean, which "
                "shrinks its standard errors. The weights here are Dynare's, but the errors and "
                "the test of fit count only the periods observed."
            )
        centre = target.to_numpy()
        start: dict[str, float] = {}
        *earlier, last = method.weights if weights is None else ["identity_matrix"]
        for number, kind in enumerate(earlier, 1):
            stage = self.problem(function, target, *matched.stage(kind, centre), [])
            fit = estimate_distance(distance_behind(stage.with_parameters(start)), None, quiet=True)
            centre, start = fit.moments["model"].to_numpy(), fit.estimates.to_dict()
            if not fit.converged:
                notes.append(
                    f"Stage {number}, which sets the next one's weights, did not converge."
                )
        own_weights, own_covariance = matched.stage(last, centre)
        weights = own_weights if weights is None else weights
        covariance = own_covariance if covariance is None else covariance
        return self.problem(function, target, weights, covariance, notes).with_parameters(start)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelDistance(OfModel, MinimumDistance):
    """Its moments come with exact Jacobians, and cost next to nothing."""

    def rebased(self, base: Calibration) -> Self:
        other, old = super().rebased(base), self.distance.function
        assert isinstance(old, _Unlabelled)
        names = list(other.parameters.values)
        function = _Unlabelled(old.function.of(Model(base), names))
        columns = names, self.distance.columns[1]
        distance = replace(
            self.distance, function=function, jacobian=function.jacobian, columns=columns
        )
        return replace(other, distance=distance, functions=None, known=None)


@dataclass(frozen=True)
class _Unlabelled:
    """The results are in the target's order already, and matching labels would cost more."""

    function: ModelFunction

    def __call__(self, values: Mapping[str, float]) -> Any:
        return self.function(values).to_numpy()

    def jacobian(self, values: Mapping[str, float]) -> pd.DataFrame:
        return self.function.jacobian(values).reset_index(drop=True)


def _stacked(model: Model, tables: Any, what: str) -> pd.Series:
    """By shock, then variable, then period."""
    if not isinstance(tables, Mapping) or not tables:
        raise DsgesensError(
            f"{what} must map each shock to a table with a column for each variable and a row for "
            "each period, as in {'e_r': solution.irf('e_r')}."
        )
    check_known(tables, model.shocks, "a shock of the model")
    found = {}
    for shock, given in tables.items():
        table = inputs.frame(given, f"{what}['{shock}']")
        check_known(table.columns, model.variables, "a variable of the model")
        periods = table.index
        if not (pd.api.types.is_integer_dtype(periods) and periods.is_unique and min(periods) >= 0):
            raise DataError(f"The rows of {what}['{shock}'] must be periods, with 0 for impact.")
        numbers = inputs.floats(table, f"{what}['{shock}']")
        for column, row in np.argwhere(~np.isnan(numbers.T)):
            found[shock, table.columns[column], int(periods[row])] = numbers[row, column]
    if not found:
        raise DataError(f"{what} holds no numbers.")
    return pd.Series(found).rename_axis(["shock", "variable", "period"])


@dataclass(frozen=True)
class _Moments:
    lags: int
    means: bool
    kept: Indices

    def __call__(self, implied: Implied) -> Dual:
        program = implied.program
        places = tuple(products(len(program.observed), self.lags).T)
        parts = [implied.tangents.of(program.means)] if self.means else []
        parts.append(implied.stationary_autocovariances(self.lags)[places])
        every = Dual(np.hstack([p.value for p in parts]), np.hstack([p.tangent for p in parts]))
        return every[self.kept]


def _moments(
    model: Model,
    names: list[str],
    sample: Sample,
    lags: int | None,
    means: bool | None,
    bandwidth: int | None,
) -> tuple[ModelFunction, pd.Series, Any, list[str]]:
    values, observables = sample.values, model.observables
    lags = check_count("lags", 1 if lags is None else lags, 0, max(len(values) - 3, 0))
    if means and sample.options.prefilter:
        raise DsgesensError("prefilter removes the data's means, so they cannot be matched.")
    means = not sample.options.prefilter if means is None else bool(means)
    labels = [f"mean({name})" for name in observables] if means else []
    labels += [
        f"cov({observables[i]}, {observables[j]}{f'(-{lag})' if lag else ''})"
        for lag, i, j in products(len(observables), lags)
    ]
    terms = contributions(values, lags, means)
    kept, notes = np.flatnonzero((~np.isnan(terms)).sum(axis=0) >= 3), list(sample.notes)
    if not len(kept):
        raise DataError("The data have fewer than three periods from which to take any moment.")
    if lacking := [label for k, label in enumerate(labels) if k not in kept]:
        notes.append(f"Not matched, as fewer than three periods give them: {listing(lacking)}.")
    terms = terms[:, kept]
    target = sample_means(terms, [labels[k] for k in kept])
    measure, loglinear = _Moments(lags, means, kept), sample.options.loglinear
    function = ModelFunction(model, names, measure, target.index, loglinear)
    function(model._calibration.values)  # says now if there is a unit root
    return function, target, mean_covariance(terms, bandwidth), notes
