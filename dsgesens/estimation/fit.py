"""`Estimates`: the fit of any objective. Each estimator's own fit is a thin variant of it."""

from __future__ import annotations

import inspect
import math
import os
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, distinct_names, positive_number, public
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.fit_pages import FitResults, OtherOptimum, objective_fit_page
from dsgesens.estimation.objective import Assessment, Objective, Optimum, SearchSettings
from dsgesens.estimation.profile import ProfileIntervals, profile_intervals
from dsgesens.parallel import Running, check_workers
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.storage import (
    PROBLEM_FIT,
    Format,
    to_json,
    user_path,
    without_nonfinite,
    write_atomically,
)

_ATTRIBUTES = "Attributes\n----------\n"
_SAME_ERRORS = 1e-3  # as a share: a Hessian's differences may take other steps in another release


class Saved(Displayed):
    """A result that `load_fit` opens."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `load_fit`.

        The file of a DSGE fit holds the model and the data. No file holds a function of yours.

        Parameters
        ----------
        path
            The file to write.
        """
        write_atomically(user_path(path), to_json(self._stored() | self._late_results()))

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """The content of its file."""

    def _late_results(self) -> dict[str, Any]:
        """The results that take re-estimations, which an audit or a sampler should not wait for."""
        return {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Saved, key="problem_fit"):
    """Made by `estimate` or `load_fit`.

    Attributes
    ----------
    method, converged, warnings
        How it was estimated, whether that reached an optimum, and what you should know of it.
    estimates, standard_errors, at_bounds
        By name. A standard error is NaN on a bound, and infinite if nothing identifies it.
    objective
        The value of what was maximised or minimised, at the estimates.
    other_optima
        Where the search ended elsewhere, best first. Each has the objective's `value`, its `gap` to
        the fit, its `estimates`, its `kind`, the number of its `starts`, and `from_own_start`.
    loglikelihood, logposterior
        At the estimates. The first is None without a likelihood, and the second without priors.
    log_data_density
        Laplace's approximation, at an interior posterior mode; otherwise None.
    """

    method: str
    estimates: pd.Series
    standard_errors: pd.Series
    converged: bool
    at_bounds: list[str]
    warnings: list[str]
    objective: float
    other_optima: list[OtherOptimum]
    loglikelihood: float | None
    logposterior: float | None
    log_data_density: float | None
    _assessment: Assessment  # if it is from a file, it may lack the covariance
    _source: Objective | None = None  # at the estimates; None if it was read without its problem
    _values: dict[str, float] = field(default_factory=dict)  # of every parameter
    _search: SearchSettings = field(default_factory=SearchSettings)
    _facts: dict[str, Any] = field(default_factory=dict)  # further keys of `to_dict`

    _format: ClassVar[Format] = PROBLEM_FIT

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
        known = self._assessment.covariance
        if known is None:
            known = self._recomputed_covariance() if finite.any() else np.array(np.nan)
        matrix = np.where(np.outer(finite, finite), known, np.nan)
        np.fill_diagonal(matrix, errors**2)
        return pd.DataFrame(matrix, names, names)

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
        warn(*found.warnings)
        return found

    def _page(self) -> Page:
        return objective_fit_page(self.to_dict(), self.objective)

    def _results(self) -> dict[str, Any]:
        """The keys of `to_dict` that only this kind of fit has."""
        return {**self._facts, "objective": self.objective}

    def _stored(self) -> dict[str, Any]:
        covariance = self._assessment.covariance
        return {
            **self._format.header(),
            **self.to_dict(intervals=False),
            "objective": self.objective,
            "loglikelihood": self.loglikelihood,
            "logposterior": self.logposterior,
            "log_data_density": self.log_data_density,
            "other_optima": self.other_optima,
            "covariance": None if covariance is None else covariance.tolist(),
            **self._stored_objective(),
        }

    def _stored_objective(self) -> dict[str, Any]:
        """What its file needs to give the objective back."""
        search = {
            key: value for key, value in asdict(self._search).items() if key != "max_evaluations"
        }
        return {
            "kind": self._key,
            "facts": list(self._facts),
            "parameters": self._values,
            "search": search,
        }

    def _objective(self) -> Objective:
        if self._source is None:
            raise DsgesensError(
                "That needs the problem's functions, which a file cannot hold. Open the fit with "
                "load_fit(path, problem=problem)."
            )
        return self._source

    def _recomputed_covariance(self) -> Matrix:
        """For a file that has only the standard errors, to which the result is scaled."""
        objective, stored = self._objective(), self.standard_errors.to_numpy()
        names, finite = self.estimates.index, np.isfinite(stored)
        free = names.drop(self.at_bounds)
        if (sandwich := objective.covariance(list(free), [])) is None:
            optimum = Optimum(objective, objective.value(), self.at_bounds, None)
            matrix = np.asarray(objective.assess(optimum).covariance)
        else:
            matrix = (
                pd.DataFrame(sandwich, free, free).reindex(index=names, columns=names).to_numpy()
            )
        errors = np.sqrt(np.diag(matrix))
        if not np.allclose(errors[finite], stored[finite], rtol=_SAME_ERRORS, atol=0):
            raise DsgesensError(
                "This fit's file has no covariance, and what it holds does not give its standard "
                "errors. Estimate again, or pass its problem to load_fit if it has one."
            )
        scale = np.divide(stored, errors, out=np.ones(len(stored)), where=finite & (errors > 0))
        return matrix * np.outer(scale, scale)


Kind = TypeVar("Kind", bound=Estimates)


def variant(kind: type[Kind], fit: Estimates, **own: Any) -> Kind:
    """The same fit as a `kind`, with the fields that this kind adds or changes."""
    return kind(**{each.name: getattr(fit, each.name) for each in fields(fit)} | own)
