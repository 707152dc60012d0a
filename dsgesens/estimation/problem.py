"""What problems that are built on a user's functions have in common."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from dsgesens.arguments import UnknownKeyword, check_known, name_list, named_values, refuse_options
from dsgesens.errors import DsgesensError
from dsgesens.estimation.estimating import estimate_objective
from dsgesens.estimation.fit import Estimates, Saved
from dsgesens.estimation.inputs import bound_pairs
from dsgesens.estimation.objective import Objective, Parameters, SearchSettings
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.parallel import Running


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
