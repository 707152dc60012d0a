"""`MomentProblem`, a model that is any Python function with moments to match, and its fit."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, TypeVar, cast

import pandas as pd

from dsgesens.arguments import check_choice, named_values, public, refuse_options
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.estimating import estimate_objective
from dsgesens.estimation.fit import Estimates, variant
from dsgesens.estimation.moments.expansion import Distance, Function
from dsgesens.estimation.moments.objective import MinimumDistance, TargetSimulator
from dsgesens.estimation.moments.pages import MomentFitResults, moment_fit_page
from dsgesens.estimation.moments.search import SEARCH_METHODS
from dsgesens.estimation.moments.stored import opened_objective, rejoined, stored_objective
from dsgesens.estimation.moments.weighting import Weighting
from dsgesens.estimation.objective import ChiSquaredTest, SearchSettings
from dsgesens.estimation.problem import Problem, check_functions, function_name
from dsgesens.estimation.stored import stored_fit
from dsgesens.parallel import Running
from dsgesens.report.blocks import Page
from dsgesens.storage import MOMENT_FIT, naming_damage

Distanced = TypeVar("Distanced", bound=MinimumDistance)


class MomentProblem(Problem):
    """Minimise g'Wg, where g = moments(parameters) - target. For `estimate` and `audit`.

    Inputs that both have labels are matched by them. An array is in the order of `target`.

    Parameters
    ----------
    moments
        A function from a dict of all the parameters to an array, list, dict, Series or DataFrame.
    target
        The data's moments; zeros if `moments` returns moment conditions.
    parameters
        Every value by name: the calibration, and the start of the search.
    estimated
        The names to estimate, or a dict of their starting values.
    weights
        W, its diagonal, "identity" (the default), "diagonal" or "optimal". The last two need
        `covariance`.
    covariance
        Of `target` itself, so already divided by the sample's size: a matrix, or the variances.
    bounds
        (lower, upper) by name, where None is no bound. No evaluation leaves them.
    jacobian
        A function like `moments` that gives its derivatives, with a column for each parameter, for
        each estimated one, or for any by name. The rest are differences.
    simulations
        S, if `moments` averages over S times as much data as you observe. The covariance is then
        multiplied by 1 + 1/S.
    step
        The difference step as a share of each value: one number, or one by name. By default it is
        chosen for you.
    name
        What reports call the problem; by default the function's name.

    Examples
    --------
    >>> def moments(p):
    ...     return [p["mean"], p["mean"] ** 2 + p["variance"]]
    >>> values = {"mean": 0.5, "variance": 1.0}
    >>> problem = ds.MomentProblem(moments, [1, 2], values, ["mean"], covariance=[0.01, 0.06])
    >>> round(float(ds.estimate(problem).estimates["mean"]), 3)
    1.0
    """

    @public()
    def __init__(
        self,
        moments: Function,
        target: Any,
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        weights: Any = None,
        covariance: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        jacobian: Function | None = None,
        simulations: float | None = None,
        step: float | Mapping[str, float] | None = None,
        name: str | None = None,
    ) -> None:
        check_functions({"moments": moments, "jacobian": jacobian or moments})
        name = name or function_name(moments, "the moment problem")
        super().__init__(name, parameters, estimated, bounds)
        values = self._parameters.values
        numbers, keys = inputs.flattened(target, "The target")
        if not len(numbers):
            raise DsgesensError("The target has no moments.")
        distance = Distance(
            moments,
            jacobian,
            (list(values), self.estimated),
            inputs.check_finite(numbers, "The target"),
            Weighting.of(len(numbers), keys, weights, covariance, simulations),
            inputs.step_shares(step, values),
        )
        self._template = MinimumDistance(
            name=self.name, parameters=self._parameters, distance=distance
        )

    def __repr__(self) -> str:
        return (
            f"<MomentProblem {self.name}: {len(self.target)} moments, {len(self.estimated)} "
            f"estimated and {len(self.calibrated)} calibrated parameters>"
        )

    @property
    def target(self) -> pd.Series:
        """The data's moments."""
        distance = self._template.distance
        return pd.Series(distance.target, distance.weighting.index, name="target", copy=True)

    @property
    def weights(self) -> pd.DataFrame:
        """The weight matrix W."""
        weighting = self._template.weighting
        return pd.DataFrame(weighting.weights, weighting.index, weighting.index, copy=True)

    @public()
    def moments(self, parameters: Mapping[str, float] | None = None) -> pd.Series:
        """Evaluate the model's moments.

        Parameters
        ----------
        parameters
            Values by name, in place of the problem's.

        Returns
        -------
        The moments, labelled as `target` is.
        """
        self._template.distance.require_function("Evaluating the moments")
        there = replace(
            self._template, parameters=self._changed({} if parameters is None else parameters)
        )
        return pd.Series(there.point.moments, there.weighting.index, name="model")

    def _objective(self, running: Running) -> MinimumDistance:
        return replace(self._template, parameters=self._parameters, running=running)

    def _estimate(
        self, search: SearchSettings, running: Running, at: Any, **options: Any
    ) -> MomentFit:
        folder = options.pop("folder", None)
        refuse_options("a moment problem", options)
        return estimate_distance(
            replace(self._objective(running), search=search, folder=folder), at
        )


def distance_behind(problem: MomentProblem) -> MinimumDistance:
    return problem._objective(Running())


def converted(kind: type[Distanced], source: MinimumDistance, **changes: Any) -> Distanced:
    """The same distance as another `kind` of objective, which has evaluated nothing yet."""
    parts = {each.name: getattr(source, each.name) for each in fields(MinimumDistance)}
    parts.update(functions=None, known=None, **changes)
    return kind(**parts)


def problem_with(objective: MinimumDistance) -> MomentProblem:
    problem = MomentProblem.__new__(MomentProblem)
    problem._name, problem._parameters = objective.name, objective.parameters
    problem._template = replace(objective.for_tasks(), is_fitted=False, search=SearchSettings())
    return problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentFit(Estimates, key="moment_fit"):
    """Made by `estimate` or `load_fit`. Standard errors are from the sandwich.

    Its `objective` is the distance g'Wg.

    Attributes
    ----------
    overidentification
        The test's `statistic`, `degrees_of_freedom` and `p_value`; or None if there is no test.
    """

    overidentification: ChiSquaredTest | None
    _source: MinimumDistance

    _format: ClassVar = MOMENT_FIT

    def _page(self) -> Page:
        return moment_fit_page(cast("MomentFitResults", self.to_dict()))

    @property
    def problem(self) -> MomentProblem:
        """The problem, at the estimates."""
        return problem_with(self._source)

    @property
    def moments(self) -> pd.DataFrame:
        """The target beside the model's moments at the estimates."""
        return self.problem.target.to_frame().assign(model=self._source.point.moments)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON with the whole Jacobian, so that an audit of it needs no function.

        Parameters
        ----------
        path
            The file to write.
        """
        super().save(path)  # first, as the derivatives that are missing may take hours, or fail
        point, names = self._source.point, list(self._source.parameters.values)
        if point.distance.function is None or set(names) <= set(point.columns):
            return
        try:
            point.jacobian(names)
        except DsgesensError as error:
            warn(
                f"{path} has the fit, but not the derivatives in every calibrated parameter. "
                f"{error}"
            )
        super().save(path)

    def _results(self) -> dict[str, Any]:
        weighting = self._source.weighting
        return {
            "model": self._source.name,
            "moments": len(weighting.weights),
            "weights": weighting.kind,
            "has_covariance": weighting.covariance is not None,
            "simulations": weighting.simulations,
            "objective": self.objective,
            "overidentification": self.overidentification,
        }

    def _stored_objective(self) -> dict[str, Any]:
        return stored_objective(self._source)

    def _objective(self) -> MinimumDistance:
        return self._source


def estimate_distance(objective: MinimumDistance, at: Any, quiet: bool = False) -> MomentFit:
    method = objective.search.method or SEARCH_METHODS[0]
    check_choice("method", method, SEARCH_METHODS)
    if at is not None:  # only a problem checks values against its bounds
        problem_with(objective).with_parameters(named_values("at", at))
    fit = estimate_objective(objective, method if at is None else "given", at, quiet)
    return variant(MomentFit, fit, overidentification=fit._assessment.overidentification)


def opened_moment_fit(stored: Mapping[str, Any], path: str, problem: object) -> MomentFit:
    with naming_damage(path, DsgesensError):
        objective, test = opened_objective(stored), stored["overidentification"]
        if test:
            test = {key: test[key] + 0 for key in ("statistic", "degrees_of_freedom", "p_value")}
        fit = variant(
            MomentFit, stored_fit(stored), overidentification=test or None, _source=objective
        )
    if problem is None:
        return fit
    own = problem._behind(objective) if isinstance(problem, Problem) else None
    if not isinstance(own, MinimumDistance):
        raise DsgesensError(f"problem must be a MomentProblem, not {type(problem).__name__}.")
    return replace(fit, _source=rejoined(objective, own, path))


def drawing_targets(
    objective: MinimumDistance, simulator: Any, method: str | None
) -> MinimumDistance:
    """For a Monte Carlo, with the user's simulator and search if there are any."""
    search = replace(objective.search, method=method or objective.search.method)
    check_choice("method", search.method or SEARCH_METHODS[0], SEARCH_METHODS)
    if simulator is None and objective.weighting.covariance is None:
        raise DsgesensError(
            "To draw targets, give the problem a covariance, or give simulator(parameters, seed)."
        )
    if simulator is not None and not callable(simulator):
        raise DsgesensError(f"simulator must be a function of parameters and a seed: {simulator!r}")
    return replace(objective, search=search, simulator=simulator and partial(_drawn, simulator))


def _drawn(simulator: TargetSimulator, parameters: dict[str, float], seed: int) -> Any:
    drawn = simulator(parameters, seed)
    return distance_behind(drawn) if isinstance(drawn, MomentProblem) else drawn
