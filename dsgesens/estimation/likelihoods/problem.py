"""`LikelihoodProblem`: a likelihood that the user writes in Python."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    by_name,
    check_choice,
    check_count,
    check_known,
    positive_number,
    public,
    refuse_options,
)
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import Call
from dsgesens.estimation.estimating import estimate_objective
from dsgesens.estimation.fit import Estimates, variant
from dsgesens.estimation.fit_pages import (
    FROM_HESSIAN,
    LikelihoodFitResults,
    estimates_page,
    fit_summary,
)
from dsgesens.estimation.likelihoods.forms import (
    ArrayReader,
    Form,
    Function,
    MovingAverageForm,
    StateSpaceForm,
    UserFunctions,
)
from dsgesens.estimation.likelihoods.objective import UserLikelihood
from dsgesens.estimation.likelihoods.reading import first_call
from dsgesens.estimation.likelihoods.surface import Evaluations
from dsgesens.estimation.objective import SearchSettings
from dsgesens.estimation.posterior import bounds as bounds_of
from dsgesens.estimation.priors import freed_parameter
from dsgesens.estimation.problem import Problem, check_functions, function_name
from dsgesens.estimation.stored import check_kind, opened_problem_fit
from dsgesens.parallel import Running
from dsgesens.readers.data import read_observations
from dsgesens.report.blocks import Page
from dsgesens.report.digits import TWO_STEPS, checked

_TITLE = "The model"


class LikelihoodProblem(Problem):
    """A likelihood written in Python, for `estimate`, `audit` and `sample`.

    Give one of `moving_average`, `state_space` and `contributions`. Each function takes a dict of
    all the parameters, and is first called here.

    Parameters
    ----------
    parameters
        Every value by name: the calibration, and the start of the search.
    estimated
        The names to estimate, or a dict of their starting values.
    data
        A DataFrame or an array with a column for each observable, in the functions' order, and NaN
        where a value is missing. Any dates go in the index. Without data, `audit` takes `periods`.
    moving_average
        Gives an array of (lags, observables, shocks): the responses to shocks of unit variance.
    state_space
        Gives the matrices (A, B, C) of x(t) = A x(t-1) + B e(t) and y(t) = C x(t), where the shocks
        e have unit variance.
    contributions
        Gives each observation's log-likelihood. It holds its own data.
    means, measurement_errors
        For the first two forms. They give each observable's mean, and the standard deviation of its
        measurement error; by default zero.
    priors
        By name, as in {"rho": "beta_pdf, 0.5, 0.2"}: a shape, a mean and a standard deviation.
    bounds
        (lower, upper) by name, where None is no bound. No evaluation leaves them, or a prior's
        support.
    step
        The difference step as a share of each value. By default it is chosen for each parameter.
    folder
        Where to keep the functions' results, so that a stopped estimation or audit resumes.
    name
        What reports call the problem; by default the function's name.

    Examples
    --------
    >>> def responses(p):
    ...     return (p["sigma"] * p["rho"] ** np.arange(100)).reshape(-1, 1, 1)
    >>> problem = ds.LikelihoodProblem({"rho": 0.5, "sigma": 1}, ["rho"], moving_average=responses)
    >>> round(float(ds.audit(problem, periods=300).standard_deviations()["rho"]), 3)
    0.05
    """

    @public()
    def __init__(
        self,
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        data: Any = None,
        *,
        moving_average: Function | None = None,
        state_space: Function | None = None,
        contributions: Function | None = None,
        means: Function | None = None,
        measurement_errors: Function | None = None,
        priors: Mapping[str, str] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        step: float | None = None,
        folder: str | os.PathLike[str] | None = None,
        name: str | None = None,
    ) -> None:
        functions = _functions(
            data,
            moving_average=moving_average,
            state_space=state_space,
            contributions=contributions,
            means=means,
            measurement_errors=measurement_errors,
        )
        name = name or function_name(
            next(iter(functions.by_role.values())), "the likelihood problem"
        )
        super().__init__(name, parameters, estimated, bounds)
        self._take_priors({} if priors is None else priors)
        self._step = None if step is None else positive_number("step", step, 0.5)
        self._data = None if data is None else _table(data)
        self._reader, names, x = None, list(self._parameters.values), self._parameters.x
        if contributions is None:
            form = MovingAverageForm if state_space is None else StateSpaceForm
            self._reader = ArrayReader(form, None if self._data is None else self._data.columns)
            self._evaluations = Evaluations(Call(_TITLE, functions, names, self._reader))
        else:
            call, first, _ = first_call(_TITLE, functions, "contributions", self._parameters)
            self._evaluations = Evaluations(call)
            self._evaluations.remember(x, first.ravel())
        self._evaluations(x)
        self._evaluations = self._evaluations.kept_in(folder, self._parameters)

    def __repr__(self) -> str:
        return (
            f"<LikelihoodProblem {self.name}: {len(self.estimated)} estimated and "
            f"{len(self.calibrated)} calibrated parameters>"
        )

    def _take_priors(self, priors: Any) -> None:
        texts, own = by_name("priors", priors, "{'rho': 'beta_pdf, 0.5, 0.2'}"), self._parameters
        check_known(texts, own.values, "a parameter, so it can have no prior")
        self._lines, ends = {}, dict(own.bounds)
        for name, text in texts.items():
            line, (low, high) = freed_parameter(name, text), ends.get(name, (-np.inf, np.inf))
            line = replace(line, lower=max(low, line.lower), upper=min(high, line.upper))
            self._lines[name], ends[name] = line, bounds_of(line, False)
        self._parameters = replace(own, bounds=inputs.bound_pairs(ends, own.values))

    def _objective(self, running: Running) -> UserLikelihood:
        if self._reader is not None and self._data is None:
            raise DsgesensError(
                f"{self.name} has no data. Give it data, or audit it for a sample of `periods`."
            )
        return self._on(self._data, running)

    def _planned(self, periods: int, running: Running) -> UserLikelihood:
        if self._reader is None or self._data is not None:
            return super()._planned(periods, running)  # type: ignore[return-value]
        assert self._reader.shapes is not None
        shape = check_count("periods", periods, 1), *self._reader.shapes["means"]
        return self._on(pd.DataFrame(np.zeros(shape)), running)

    def _on(self, data: pd.DataFrame | None, running: Running) -> UserLikelihood:
        form = Form()
        if self._reader is not None and self._reader.shapes is not None:
            arrays = self._evaluations(self._parameters.x)
            form = self._reader.form(self._reader.shapes, data).starting_at(arrays)
        return UserLikelihood(
            name=self.name,
            parameters=self._parameters,
            running=running,
            lines=self._lines,
            form=form,
            evaluations=self._evaluations,
            step=self._step,
        )

    def _estimate(
        self, search: SearchSettings, running: Running, at: Any, **options: Any
    ) -> LikelihoodFit:
        folder = options.pop("folder", None)
        refuse_options("a likelihood problem", options)
        has_priors = any(name in self._lines for name in self.estimated)
        method = search.method or ("mode" if has_priors else "ml")
        check_choice("method", method, ("ml", "mode"))
        objective = replace(self._objective(running), search=search, is_mode=method == "mode")
        if folder is not None:
            kept = self._evaluations.kept_in(folder, self._parameters)
            objective = replace(objective, evaluations=kept)
        fit = estimate_objective(objective, method, at)
        facts = cast("UserLikelihood", fit._objective()).fit_results()
        return variant(LikelihoodFit, fit, _facts=facts, _problem=self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodFit(Estimates):
    """Made by `estimate` or `load_fit`. Standard errors are from the observed Hessian."""

    _problem: LikelihoodProblem  # if it has its objective

    @property
    def problem(self) -> LikelihoodProblem:
        """The problem, at the estimates."""
        values = self._objective().parameters.values
        return self._problem.with_parameters(values)

    def _page(self) -> Page:
        results = cast("LikelihoodFitResults", self.to_dict())
        return estimates_page(checked(results), fit_summary(results), f"{FROM_HESSIAN} {TWO_STEPS}")


def opened_likelihood_fit(stored: Mapping[str, Any], path: str, problem: object) -> LikelihoodFit:
    check_kind(problem, LikelihoodProblem, path)
    return variant(LikelihoodFit, opened_problem_fit(stored, path, problem), _problem=problem)


def _functions(data: Any, **given: Function | None) -> UserFunctions:
    functions = {role: function for role, function in given.items() if function is not None}
    check_functions(functions)
    if len(functions.keys() - {"means", "measurement_errors"}) != 1:
        raise DsgesensError("Give exactly one of moving_average, state_space and contributions.")
    if "contributions" in functions and (len(functions) > 1 or data is not None):
        raise DsgesensError(
            "contributions is the whole likelihood and holds its own data, so leave out data, "
            "means and measurement_errors."
        )
    return UserFunctions(functions)


def _table(data: Any) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        raise DataError("data must be a DataFrame or an array. Read the file first, with pandas.")
    frame = inputs.frame(data, "data")
    if frame.empty:
        raise DataError("data has no observations.")
    named = frame.rename(columns=str)
    table = read_observations(named, list(named.columns))
    for name in table.columns[table.isna().all()]:
        warn(f"Every value of '{name}' in data is missing. Only the rest is used.")
    return table.set_axis(frame.columns, axis=1)
