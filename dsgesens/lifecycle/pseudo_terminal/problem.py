"""`PseudoTerminalProblem` and its fits: a model with and without what follows the sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dsgesens.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_known,
    named_values,
    public,
    refuse_options,
)
from dsgesens.arrays import Indices, Matrix
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.estimating import estimate_objective
from dsgesens.estimation.fit import Estimates, Saved, variant
from dsgesens.estimation.likelihoods.forms import Form, LeastSquares
from dsgesens.estimation.likelihoods.observations import Neighbourhood
from dsgesens.estimation.likelihoods.reading import first_call, row_labels, row_order
from dsgesens.estimation.objective import Objective, SearchSettings
from dsgesens.estimation.problem import Problem, check_functions
from dsgesens.estimation.profile import profile_intervals, unlike_a_quadratic
from dsgesens.lifecycle.pseudo_terminal.objective import (
    METHODS,
    Correction,
    PseudoTerminal,
    Recursion,
    Rule,
    Step,
    Terms,
    numbered,
)
from dsgesens.lifecycle.pseudo_terminal.pages import (
    PseudoTerminalFitResults,
    PseudoTerminalFitsResults,
    pseudo_terminal_fit_page,
    side_by_side_page,
)
from dsgesens.parallel import Running
from dsgesens.report.blocks import Page
from dsgesens.report.sentences import listed
from dsgesens.storage import PROBLEM_FIT, without_nonfinite

_MOST_PROFILED = 3  # unasked, as each takes about 15 re-estimations


class PseudoTerminalProblem(Problem):
    """A model that is solved backwards, and its fit to a sample that ends before the model does.

    `estimate` fits the full solution, and the robust one of Jørgensen and Tô (2017). Periods count
    from 1, `p` is a dict of parameter values, and a period's solution may be any object.

    Parameters
    ----------
    step
        `step(following, t, p)` gives the solution of period t. It must not change `following`,
        which is that of t + 1.
    last, horizon
        The full solution starts from `last(p)`, in the period `horizon`.
    rule, pseudo_terminal
        The robust one starts from `rule(p)`, in the period `pseudo_terminal`. For a policy that is
        the last observed period, and for a value function the next one.
    parameters
        The model's values by name: the calibration, and the start of the search.
    estimated
        The names to estimate.
    nuisance
        The rule's parameters, with starting values. Only the robust fit has them.
    residuals, loglikelihoods
        Give one, for least squares or maximum likelihood. It takes a dict of the solutions up to
        `pseudo_terminal`, and `p`, and returns an array with an entry for each observation.
    clusters
        The household of each entry, or of each row. Without it, entries are independent.
    bounds
        (lower, upper) by name, where None is no bound.
    corrects
        Whether the rule corrects the model's own solution of that period, as `rule(own, p)`. It
        then has only the model's error to approximate, but the later years must be solved too.
    name
        What reports call the problem.

    Examples
    --------
    Households spend a share of their wealth, which we see in the first 3 of 30 years.

    >>> seen = np.random.default_rng(0).normal([0.064, 0.065, 0.066], 0.001, (200, 3))
    >>> problem = ds.PseudoTerminalProblem(
    ...     step=lambda following, t, p: 1 / (1 + p["beta"] / following),
    ...     last=lambda p: 1 / (1 + p["bequest"]),
    ...     rule=lambda p: p["share"],
    ...     horizon=30,
    ...     pseudo_terminal=3,
    ...     parameters={"beta": 0.9, "bequest": 0.0},
    ...     estimated=["beta"],
    ...     nuisance={"share": 0.1},
    ...     residuals=lambda shares, p: seen - [shares[1], shares[2], shares[3]],
    ... )
    >>> ds.estimate(problem).estimates
    """

    @public()
    def __init__(
        self,
        step: Step,
        last: Rule,
        rule: Rule,
        *,
        horizon: int,
        pseudo_terminal: int,
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        nuisance: Mapping[str, float],
        residuals: Terms | None = None,
        loglikelihoods: Terms | None = None,
        clusters: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        corrects: bool = False,
        name: str = "the model",
    ) -> None:
        if (residuals is None) == (loglikelihoods is None):
            raise DsgesensError("Give either residuals or loglikelihoods, and not both.")
        self._role = "loglikelihoods" if residuals is None else "residuals"
        fit: Any = loglikelihoods if residuals is None else residuals
        check_functions({"step": step, "last": last, "rule": rule, self._role: fit}, of="")
        self._horizon = check_count("horizon", horizon, 1)
        self._pseudo_terminal = check_count("pseudo_terminal", pseudo_terminal, 1, horizon)
        structural = named_values("parameters", parameters)
        full = Recursion(step, last, self._horizon, self._pseudo_terminal, fit)
        if check_flag("corrects", corrects):
            rule = Correction(rule, full, list(structural))
        robust = replace(full, rule=rule, start=self._pseudo_terminal)
        self._recursions = {"full": full, "robust": robust}
        starts = named_values("nuisance", nuisance)
        if shared := [each for each in starts if each in structural]:
            raise DsgesensError(f"{shared[0]} is in both parameters and nuisance. Keep it in one.")
        if isinstance(estimated, Mapping):
            raise DsgesensError("estimated is a list of names. They start at their `parameters`.")
        super().__init__(name, structural | starts, estimated, bounds)
        check_known(self.estimated, structural, "among the parameters")
        self._nuisance = list(starts)
        self._clusters = None if clusters is None else numbered(clusters)
        self._cluster_rows = row_labels(clusters)

    def __repr__(self) -> str:
        return (
            f"<PseudoTerminalProblem {self.name}: period {self._pseudo_terminal} of "
            f"{self._horizon}, {len(self.estimated)} estimated, {len(self.nuisance)} nuisance and "
            f"{len(self.calibrated)} calibrated parameters>"
        )

    @property
    def nuisance(self) -> list[str]:
        """The names of the rule's parameters."""
        return list(self._nuisance)

    @property
    def calibrated(self) -> list[str]:
        """The names of the parameters that both estimators hold fixed."""
        return [name for name in super().calibrated if name not in self._nuisance]

    def _objective(self, running: Running) -> Objective:
        raise DsgesensError("Estimate it first, then audit the result's `.full` or `.robust`.")

    def _estimate(
        self, search: SearchSettings, running: Running, at: Any, **options: Any
    ) -> PseudoTerminalFit | PseudoTerminalFits:
        wanted = check_flag("intervals", options.pop("intervals", at is None))
        refuse_options("a pseudo-terminal problem", options)
        if search.method is not None:
            check_choice("method", search.method, METHODS)
        methods = METHODS if search.method is None else [search.method]
        given = {method: None if at is None else self._given(at, method) for method in methods}
        # Both are tried at their start first, so that a slip in one does not wait for the other.
        starts = {each: self.with_parameters(given[each] or {})._by(each) for each in methods}
        if len({len(objective.terms) for objective in starts.values()}) > 1:
            raise DsgesensError(f"The two solutions gave different numbers of {self._role}.")
        fits = []
        for method, objective in starts.items():
            objective = replace(objective, search=replace(search, method=method), running=running)
            fits.append(
                self._fit(estimate_objective(objective, method, given[method], True), wanted)
            )
        result: PseudoTerminalFit | PseudoTerminalFits = fits[0]
        if search.method is None:
            result = PseudoTerminalFits(fits[0], fits[1], _differences(*fits))
        warn(*result.warnings)
        return result

    def _fit(self, fit: Estimates, intervals: bool) -> PseudoTerminalFit:
        objective = fit._objective()
        assert isinstance(objective, PseudoTerminal)
        found, notes = _intervals_in_doubt(fit) if intervals and fit.converged else ({}, [])
        return variant(
            PseudoTerminalFit,
            fit,
            warnings=[*fit.warnings, *notes],
            loglikelihood=None if self._role == "residuals" else fit.objective,
            _facts=objective.fit_results() | found,
            _problem=self,
        )

    def _given(self, at: Any, method: str) -> dict[str, float]:
        """One set of values serves both estimators. A table has a column for each."""
        if isinstance(at, pd.DataFrame):
            if method not in at:
                raise DsgesensError(f"at has no column '{method}', for that estimator's values.")
            at = at[method].dropna()
        values = named_values("at", at)
        return {n: v for n, v in values.items() if method == "robust" or n not in self._nuisance}

    def _by(self, method: str) -> PseudoTerminal:
        nuisance, own = self._nuisance if method == "robust" else [], self._parameters
        values = {n: v for n, v in own.values.items() if n in nuisance or n not in self._nuisance}
        bounds = {name: ends for name, ends in own.bounds.items() if name in values}
        parameters = replace(
            own,
            values=values,
            estimated=[*own.estimated, *nuisance],
            bounds=bounds,
            nuisance=nuisance,
        )
        title = f"The {METHODS[method]} model"
        call, found, rows = first_call(title, self._recursions[method], self._role, parameters)
        evaluations = Neighbourhood(call)
        evaluations.remember(parameters.x, found.ravel())
        return PseudoTerminal(
            name=self.name,
            parameters=parameters,
            search=SearchSettings(method),
            form=LeastSquares() if self._role == "residuals" else Form(),
            evaluations=evaluations,
            clusters=self._cluster_of(found.shape, rows),
            horizon=self._horizon,
            pseudo_terminal=self._pseudo_terminal,
        )

    def _cluster_of(self, shape: tuple[int, ...], rows: pd.Index | None) -> Indices | None:
        if self._clusters is None:
            return None
        if self._clusters.shape not in (shape, shape[:1]):
            raise DsgesensError(
                f"clusters has the shape {self._clusters.shape}, but {self._role} gave {shape}. "
                "It needs a label for each entry, or for each row."
            )
        clusters = self._clusters[row_order(self._cluster_rows, rows, "The index of clusters")]
        return np.repeat(clusters.ravel(), np.prod(shape) // self._clusters.size)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PseudoTerminalFit(Estimates, key="pseudo_terminal_fit"):
    """Made by `estimate` or `load_fit`. Its method is "full" or "robust".

    Its `objective` is the sum of squares, or the log-likelihood.
    """

    _problem: PseudoTerminalProblem  # if it has its objective

    def _page(self) -> Page:
        return pseudo_terminal_fit_page(cast("PseudoTerminalFitResults", self.to_dict()))

    @property
    def problem(self) -> PseudoTerminalProblem:
        """The problem, at the estimates."""
        values = self._objective().parameters.values
        return self._problem.with_parameters(values)

    def _objective(self) -> PseudoTerminal:
        source = super()._objective()
        assert isinstance(source, PseudoTerminal)
        return replace(source, sandwich=self.covariance)

    def _influence(self, count: int) -> Matrix:
        """Of each cluster on the first `count` estimates."""
        return np.asarray(self._assessment.influence)[:, :count]


@dataclass(frozen=True, eq=False, repr=False)
class PseudoTerminalFits(Saved, key="pseudo_terminal_fits"):
    """Made by `estimate` or `load_fit`.

    Attributes
    ----------
    full, robust
        The fit of each estimator.
    differences
        Full less robust, with its standard error and the p-value of no difference. The standard
        error is from each cluster's influence on both estimates. Unlike Hausman's, it does not
        need the full solution to be efficient.
    """

    full: PseudoTerminalFit
    robust: PseudoTerminalFit
    differences: pd.DataFrame

    def _page(self) -> Page:
        return side_by_side_page(self.to_dict())

    @property
    def estimates(self) -> pd.DataFrame:
        """In the columns "full" and "robust"."""
        return self._beside(self.full.estimates, self.robust.estimates)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """In the columns "full" and "robust"."""
        return self._beside(self.full.standard_errors, self.robust.standard_errors)

    @property
    def converged(self) -> bool:
        """Whether both did."""
        return self.full.converged and self.robust.converged

    @property
    def warnings(self) -> list[str]:
        """Those of both, each marked with its fit."""
        return [
            f"{METHODS[fit.method].capitalize()} fit: {note}"
            for fit in (self.full, self.robust)
            for note in fit.warnings
        ]

    def to_dict(self) -> PseudoTerminalFitsResults:
        """The results as plain values, with None for what is infinite or undefined."""
        return {
            "full": cast("PseudoTerminalFitResults", self.full.to_dict()),
            "robust": cast("PseudoTerminalFitResults", self.robust.to_dict()),
            "differences": without_nonfinite(self.differences.to_dict("index")),
            "warnings": self.warnings,
        }

    def _stored(self) -> dict[str, Any]:
        fits = {"full": self.full._stored(), "robust": self.robust._stored()}
        return {**PROBLEM_FIT.header(), "kind": self._key, **self.to_dict(), **fits}

    def _beside(self, full: pd.Series, robust: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({"full": full, "robust": robust}, robust.index)


def _intervals_in_doubt(fit: Estimates) -> tuple[dict[str, Any], list[str]]:
    """Those of the few estimates whose standard errors are most in doubt, and any warnings."""
    objective, at_bounds = fit._objective(), fit.at_bounds
    errors = fit.standard_errors.drop(objective.parameters.nuisance)
    try:
        if not (doubtful := unlike_a_quadratic(objective, errors.to_dict(), at_bounds)):
            return {}, []
        chosen = errors[errors.index.isin(doubtful[:_MOST_PROFILED])].to_dict()
        intervals = profile_intervals(objective, chosen, at_bounds, 0.95, objective.running)
    except DsgesensError as error:  # the estimates stand
        return {}, [f"The standard errors could not be checked against profile intervals. {error}"]
    notes = intervals.warnings
    if rest := doubtful[_MOST_PROFILED:]:
        notes.append(
            f"The standard errors may mislead for {listed(rest)} too, as the criterion is far from "
            "quadratic. See the fit's profile_intervals()."
        )
    return {"profile_intervals": intervals.to_dict()["intervals"]}, notes


def _differences(full: PseudoTerminalFit, robust: PseudoTerminalFit) -> pd.DataFrame:
    gaps = full.estimates - robust.estimates[full.estimates.index]
    errors = np.linalg.norm(full._influence(len(gaps)) - robust._influence(len(gaps)), axis=0)
    converged = full.converged and robust.converged
    table = pd.DataFrame({"difference": gaps, "sd": errors if converged else np.nan})
    # Where the two estimators coincide, both columns hold nothing but rounding.
    distinct = table["sd"] > 0.02 * full.standard_errors
    return table.assign(p_value=2 * ndtr(-(gaps / table["sd"].where(distinct)).abs()))
