"""From an objective to its fit, and what all problems of a user's functions share."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from dsgesens.arguments import UnknownKeyword, check_known, name_list, named_values, refuse_options
from dsgesens.errors import DsgesensError, SolutionError, warn
from dsgesens.estimation.fit import Estimates, Kind, Saved
from dsgesens.estimation.inputs import bound_pairs
from dsgesens.estimation.objective import Objective, Parameters, Reporting, SearchSettings, limited
from dsgesens.estimation.search import KnownStarts, Search, given_values, search_from_starts
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import Running
from dsgesens.report.progress import waiting


class Problem(ABC):
    """Named parameters within bounds, of which some are estimated. It is never changed."""

    def __init__(
        self, name: str, parameters: Mapping[str, float], estimated: Iterable[str], bounds: Any
    ) -> None:
        values = named_values("parameters", parameters)
        if isinstance(estimated, Mapping):
            values |= named_values("estimated", estimated)
        names = name_list("estimated", estimated)
        check_known(names, values, "among the parameters")
        if not names:
            raise DsgesensError("estimated names no parameter, so there is nothing to estimate.")
        self._name = str(name)
        self._parameters = Parameters(
            values, names, bound_pairs({} if bounds is None else bounds, values)
        )

    @property
    def name(self) -> str:
        """What reports call the problem."""
        return self._name

    @property
    def parameters(self) -> pd.Series:
        """The calibration, and where estimation starts."""
        return pd.Series(self._parameters.values, dtype=float, name="value")

    @property
    def estimated(self) -> list[str]:
        """The names of the parameters to estimate."""
        return list(self._parameters.estimated)

    @property
    def calibrated(self) -> list[str]:
        """The names of the parameters that are held fixed."""
        return [name for name in self._parameters.values if name not in self.estimated]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """(lower, upper) for each parameter that has bounds."""
        return dict(self._parameters.bounds)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Change some parameters' values.

        Parameters
        ----------
        values
            New values by name. For an estimated parameter the value is where estimation starts.

        Returns
        -------
        A new problem.
        """
        result = copy.copy(self)
        result._parameters = self._changed(values)
        bound_pairs(self.bounds, result._parameters.values)
        return result

    def _changed(self, values: Mapping[str, float]) -> Parameters:
        changes = named_values("parameters", values)
        check_known(changes, self._parameters.values, f"a parameter of {self.name}")
        return self._parameters.changed(changes)

    @abstractmethod
    def _objective(self, running: Running) -> Objective:
        """At the problem's values."""

    @abstractmethod
    def _estimate(self, search: SearchSettings, running: Running, at: Any, **options: Any) -> Any:
        """Its own kind of fit. It refuses the `options` that it does not take."""

    def _planned(self, periods: int, running: Running) -> Objective:
        """For a sample of this length, if it can do without data."""
        raise UnknownKeyword("'periods' is no option for a problem, which has its own data.")

    def _behind(self, saved: Objective) -> Objective:
        """The objective that a saved moment fit had, as far as the problem knows it."""
        return self._objective(Running())


def objective_behind(subject: object, running: Running, periods: int | None = None) -> Objective:
    """The objective of a fit at its estimates, or of a problem at its values."""
    match subject:
        case Problem() if periods is not None:
            return subject._planned(periods, running)
        case Estimates():
            return subject._objective().run_with(running)
        case Saved():
            raise DsgesensError(
                "These are two fits. Audit one of them: its `.full` or its `.robust`."
            )
        case Problem():
            return subject._objective(running)
        case Objective():
            return subject.run_with(running)
    raise DsgesensError(
        f"audit takes a Fit or a Model, or a problem or its fit, not {type(subject).__name__}."
    )


def estimate_objective(
    objective: Objective,
    method: str,
    at: Mapping[str, float] | None = None,
    quiet: bool = False,
    known: KnownStarts | None = None,
) -> Estimates:
    """Fit an objective by a search, or `at` the user's values.

    If `quiet`, the warnings are only in the fit, and the caller gives them.
    """
    if at is not None:
        values = given_values(at, objective.parameters.estimated)
        objective.check_names(list(values))
        objective = objective.at(values)
    objective = replace(objective, search=replace(objective.search, given=at is not None))
    with one_blas_thread(), waiting("estimating", objective.running.progress and not quiet):
        try:
            objective, notes = objective.prepared()
        except SolutionError as error:
            if known is None or known.nearby is None or at is not None:
                raise
            moved, note = known.nearby(error)
            objective, notes = moved.prepared()
            known, notes = replace(known, own={}, is_chosen=False), [note, *notes]
        for note in [] if quiet else notes:
            warn(note)
        found = search_from_starts(objective, known)
    findings = found.warnings()
    for note in [] if quiet else findings:
        warn(note)
    fitted, assessment = replace(found.best.objective, is_fitted=True), found.assessment
    estimates = pd.Series(found.best.estimates, name="estimate")
    fit = Estimates(
        method=method,
        estimates=estimates,
        standard_errors=pd.Series(assessment.standard_errors, estimates.index, name="sd"),
        converged=assessment.failure is None,
        at_bounds=list(assessment.at_bounds),
        warnings=[*objective.warnings, *notes, *findings],
        objective=found.best.value,
        other_optima=found.other_optima(),
        **_log_densities(found),
        _assessment=assessment,
        _source=fitted,
        _values=dict(fitted.parameters.values),
        _search=fitted.search,
        _facts={"model": fitted.name},
    )
    return in_reported_units(fit)


def _log_densities(found: Search) -> dict[str, Any]:
    """The log-likelihood, the log-posterior and the log data density, where there are any.

    The last is Laplace's, but no more than the largest likelihood, of which the density is a mean.
    A normal can overstate the mass of a prior that the data hardly change.
    """
    objective, value, laplace = found.best.objective, found.best.value, found.assessment.laplace
    loglikelihood = logposterior = density = None
    if isinstance(objective, SmoothObjective):
        surface = objective.surface(objective.parameters.estimated)
        loglikelihood = surface.value(surface.values)
        logposterior = value if objective.is_mode else None
        density = None if laplace is None else value + laplace
        if density is not None and density > loglikelihood and not objective.has_endogenous_prior:
            likelihood = replace(objective, is_mode=False, search=SearchSettings())
            density = min(
                density, limited(likelihood, 200 + 20 * len(surface.values)).maximise().value
            )
    return {
        "loglikelihood": loglikelihood,
        "logposterior": logposterior,
        "log_data_density": density,
    }


def reported_value(objective: Objective) -> float:
    return objective.reported_value() if isinstance(objective, Reporting) else objective.value()


def in_reported_units(fit: Kind) -> Kind:
    """With its objective and its other optima in the units that its users know."""
    source = fit._objective()
    if not isinstance(source, Reporting):
        return fit
    own, others = source.reported_value(), []
    for each in fit.other_optima:
        value = reported_value(source.at(each["estimates"]))
        others.append(each | {"value": value, "gap": value - own})
    return replace(fit, objective=own, other_optima=others)


def estimate_problem(
    problem: Problem | Objective, search: SearchSettings, running: Running, at: Any, **options: Any
) -> Any:
    if isinstance(problem, Problem):
        return problem._estimate(search, running, at, **options)
    refuse_options(problem.name, [*options, "method"] if search.method else options)
    method = "mode" if isinstance(problem, SmoothObjective) and problem.is_mode else "ml"
    return estimate_objective(replace(problem, search=search, running=running), method, at)


def check_functions(
    functions: Mapping[str, object], of: str = " of a dict of parameter values"
) -> None:
    for role, function in functions.items():
        if not callable(function):
            raise DsgesensError(f"{role} must be a function{of}, not a {type(function).__name__}.")


def function_name(function: object, otherwise: str) -> str:
    """A lambda or a partial has none."""
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else otherwise
