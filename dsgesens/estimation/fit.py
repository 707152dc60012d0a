"""What every kind of fit has, and the fit of an estimator that needs no class of its own."""

from __future__ import annotations

import inspect
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, distinct_names, named_values, positive_number, public
from dsgesens.arrays import Matrix
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation.fit_pages import FitResults, ProblemFitResults, problem_fit_page
from dsgesens.estimation.objective import Objective, Optimum, SearchSettings
from dsgesens.estimation.profile import ProfileIntervals, profile_intervals
from dsgesens.estimation.search import Estimation, SharedFields
from dsgesens.parallel import Running, check_workers
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.storage import PROBLEM_FIT, to_json, user_path, without_nonfinite, write_atomically

_ATTRIBUTES = "Attributes\n----------\n"
_SAME_ERRORS = 1e-3  # as a share: differences for a Hessian may take other steps in another release


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Displayed, ABC):
    """What every fit has.

    Attributes
    ----------
    method, converged, warnings
        How it was estimated, whether that reached an optimum, and what you should know of it.
    estimates, standard_errors, at_bounds
        By name. A standard error is NaN on a bound, and infinite if nothing identifies it.
    """

    method: str
    estimates: pd.Series
    standard_errors: pd.Series
    converged: bool
    at_bounds: list[str]
    warnings: list[str]
    _covariance: Matrix | None  # None in a file that lacks it

    def __init_subclass__(cls, key: str | None = None) -> None:
        """`help` shows no base's docstring, so each fit lists the attributes that it inherits."""
        super().__init_subclass__(key)
        inherited = (inspect.getdoc(cls.__mro__[1]) or "").partition(_ATTRIBUTES)[2]
        own = inspect.cleandoc(cls.__doc__ or "")
        cls.__doc__ = own + ("\n" if _ATTRIBUTES in own else f"\n\n{_ATTRIBUTES}") + inherited

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, with the squared standard errors on its diagonal.

        An estimate with no finite standard error has NaN for all its covariances.
        """
        errors, names = self.standard_errors.to_numpy(), self.estimates.index
        finite = np.isfinite(errors)
        known = self._recomputed_covariance() if self._covariance is None else self._covariance
        matrix = np.where(np.outer(finite, finite), known, np.nan)
        np.fill_diagonal(matrix, errors**2)
        return pd.DataFrame(matrix, names, names)

    def _recomputed_covariance(self) -> Matrix:
        """For a file that has only the standard errors, to which it is scaled."""
        objective, stored = self._objective(), self.standard_errors.to_numpy()
        free = np.flatnonzero(~self.estimates.index.isin(self.at_bounds))
        matrix = np.full((len(stored), len(stored)), np.nan)
        if not (finite := np.isfinite(stored)).any():
            return matrix
        sandwich = objective.covariance(list(self.estimates.index[free]), [])
        if sandwich is None:
            optimum = Optimum(objective, objective.value(), self.at_bounds, None)
            matrix = np.asarray(objective.assess(optimum).covariance)
        else:
            matrix[np.ix_(free, free)] = sandwich
        errors = np.sqrt(np.diag(matrix))
        if not np.allclose(errors[finite], stored[finite], rtol=_SAME_ERRORS, atol=0):
            raise DsgesensError(
                "This fit's file has no covariance, and what it holds no longer gives its standard "
                "errors. Estimate again, or pass its problem to load_fit if it has one."
            )
        scale = np.divide(stored, errors, out=np.ones(len(stored)), where=finite & (errors > 0))
        return matrix * np.outer(scale, scale)

    @public()
    def to_dict(self, *, intervals: bool = True) -> FitResults:
        """The results as plain values, with None for what is infinite or undefined.

        Parameters
        ----------
        intervals
            False leaves out the profile intervals of a DSGE fit with an estimate on a bound, which
            are computed when they are first needed.

        Returns
        -------
        A dict that JSON can hold.
        """
        errors = self.standard_errors
        results: dict[str, Any] = without_nonfinite(
            {
                **self._results(),
                "method": self.method,
                "converged": self.converged,
                "estimates": self.estimates.to_dict(),
                "standard_errors": errors.to_dict(),
                "at_bounds": list(self.at_bounds),
                "infinite_standard_errors": list(errors.index[errors == math.inf]),
                "warnings": list(self.warnings),
                **(self._late_results() if intervals else {}),
            }
        )
        return cast("FitResults", results)

    @public()
    def profile_intervals(
        self,
        names: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        workers: int | None = None,
        scheduler: Any = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> ProfileIntervals:
        """Confidence intervals that do not take the objective to be quadratic.

        Each holds the values of one parameter that a likelihood-ratio test does not reject, with
        the others estimated again. For distances and sandwich errors, the statistic is scaled to
        be chi-squared. An interval takes about 15 re-estimations.

        Parameters
        ----------
        names
            Estimated parameters; by default all.
        level
            The probability that an interval covers the truth.
        workers, scheduler
            The number of processes, by default all cores if that saves time; or a Dask scheduler.
        folder
            Where to keep each finished end, so that a stopped run resumes.
        progress
            Whether a long run shows its progress on standard error.

        Returns
        -------
        The intervals beside Wald's, in its `table`.

        Examples
        --------
        >>> fit.profile_intervals("psi_pi", level=0.9).table
        """
        known = list(self.estimates.index)
        chosen = known if names is None else distinct_names("names", names)
        check_known(chosen, known, "an estimated parameter")
        level = positive_number("level", level, below=1)
        check_workers(workers, scheduler)
        if not chosen:
            raise DsgesensError("names is empty, so there is no interval to find.")
        if not self.converged:
            raise DsgesensError(
                "Profile intervals are measured from an optimum, and this fit did not converge. "
                "See its warnings."
            )
        errors, running = self.standard_errors[chosen], Running(workers, scheduler, progress)
        found = profile_intervals(
            self._objective(), errors.to_dict(), self.at_bounds, level, running, folder
        )
        for note in found.warnings:
            warn(note)
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `load_fit`.

        The file of a DSGE fit holds the model and the data. No file holds a function of yours.

        Parameters
        ----------
        path
            The file to write.
        """
        write_atomically(user_path(path), to_json(file_content(self) | self._late_results()))

    def _late_results(self) -> dict[str, Any]:
        """Those that take re-estimations, which an audit or a sampler should not wait for."""
        return {}

    @abstractmethod
    def _results(self) -> dict[str, Any]:
        """Those that only this kind of fit has."""

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """The content of its file."""

    @abstractmethod
    def _objective(self) -> Objective:
        """At the estimates."""


def file_content(fit: Estimates) -> dict[str, Any]:
    return fit._stored() | {
        "covariance": None if fit._covariance is None else fit._covariance.tolist()
    }


def stored_fields(stored: Mapping[str, Any]) -> SharedFields:
    estimates = pd.Series(named_values("estimates", stored["estimates"]), name="estimate")
    errors = pd.Series(stored["standard_errors"], dtype=float, name="sd")[estimates.index]
    infinite = list(stored["infinite_standard_errors"])
    check_known(infinite, estimates.index, "an estimated parameter")
    errors[infinite] = math.inf
    check_known(stored["at_bounds"], estimates.index, "an estimated parameter")
    matrix, size = stored.get("covariance"), len(estimates)
    return {
        "_covariance": None if matrix is None else np.array(matrix, float).reshape(size, size),
        "estimates": estimates,
        "standard_errors": errors,
        "converged": bool(stored["converged"]),
        "at_bounds": list(stored["at_bounds"]),
        "warnings": [str(note) for note in stored["warnings"]],
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProblemFit(Estimates, key="problem_fit"):
    """Made by `estimate` or `load_fit`.

    Attributes
    ----------
    objective
        Its value at the estimates.
    """

    objective: float
    _facts: dict[str, Any]  # the objective's `fit_results`
    _values: dict[str, float]
    _search: SearchSettings
    _source: Objective | None  # None in a fit that was read without its problem

    def _page(self) -> Page:
        return problem_fit_page(cast("ProblemFitResults", self.to_dict()))

    def _results(self) -> dict[str, Any]:
        return {**self._facts, "objective": self.objective}

    def _stored(self) -> dict[str, Any]:
        return {
            **PROBLEM_FIT.header(),
            "kind": self._key,
            **self.to_dict(),
            "facts": list(self._facts),
            "parameters": self._values,
            "search": {k: v for k, v in asdict(self._search).items() if k != "max_evaluations"},
        }

    def _objective(self) -> Objective:
        if self._source is None:
            raise DsgesensError(
                "That needs the problem's functions, which a file cannot hold. Open the fit with "
                "load_fit(path, problem=problem)."
            )
        return self._source


Kind = TypeVar("Kind", bound=ProblemFit)


def _reported(objective: Objective) -> float:
    """Its value in the units that its users know, such as a sum of squares."""
    return float(getattr(objective, "reported_value", objective.value)())


def problem_fit(kind: type[Kind], found: Estimation, method: str, **facts: Any) -> Kind:
    objective = found.objective
    return kind(
        **found.fields(),
        method=method,
        objective=_reported(objective),
        _facts={"model": objective.name, **getattr(objective, "fit_results", dict)(), **facts},
        _values=dict(objective.parameters.values),
        _search=objective.search,
        _source=objective,
    )


def stored_problem_fit(kind: type[Kind], stored: Mapping[str, Any]) -> Kind:
    return kind(
        **stored_fields(stored),
        method=str(stored["method"]),
        objective=float(stored["objective"]),
        _facts={key: stored[key] for key in stored["facts"]},
        _values=named_values("parameters", stored["parameters"]),
        _search=SearchSettings(**stored["search"]),
        _source=None,
    )


def with_objective(fit: Kind, objective: Objective, path: str) -> Kind:
    """With its objective back, if that is the one which was estimated."""
    if set(objective.parameters.values) != set(fit._values):
        raise DataError(f"{path} is not a fit of this problem: the parameters' names differ.")
    source = objective.estimating(list(fit.estimates.index)).at(fit._values)
    source = replace(source, search=fit._search, is_fitted=True)
    now = _reported(source)
    if not math.isclose(now, fit.objective, rel_tol=1e-6, abs_tol=1e-12):
        raise DataError(
            f"{path} is not a fit of this problem: at its estimates the objective is "
            f"{now:.7g}, not {fit.objective:.7g}. Have the data or the functions changed?"
        )
    return replace(fit, _source=source)
