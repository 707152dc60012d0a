"""A model that is solved backwards as an objective. A period's solution is opaque to it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known
from dsgesens.arrays import Indices
from dsgesens.errors import DsgesensError
from dsgesens.estimation.likelihoods.sandwich import SandwichLikelihood
from dsgesens.estimation.objective import Description, digest
from dsgesens.lifecycle.pseudo_terminal.pages import fit_lines

Step = Callable[[Any, int, dict[str, float]], Any]
Rule = Callable[..., Any]
Terms = Callable[[dict[int, Any], dict[str, float]], Any]
METHODS = {"full": "full-solution", "robust": "robust"}


@dataclass(frozen=True, eq=False, kw_only=True)
class PseudoTerminal(SandwichLikelihood):
    """The full-solution or the robust estimator, as `search.method` says."""

    horizon: int
    pseudo_terminal: int

    def check_names(self, names: Sequence[str]) -> None:
        role = f"a parameter of the {METHODS[str(self.search.method)]} model"
        check_known(names, self.parameters.values, role)

    def fit_results(self) -> dict[str, Any]:
        return {
            "model": self.name,
            "criterion": self.description.curvature["information"],
            "horizon": self.horizon,
            "pseudo_terminal": self.pseudo_terminal,
            "observations": len(self.terms),
            "clusters": None if self.clusters is None else int(self.clusters.max()) + 1,
            "nuisance": list(self.parameters.nuisance),
        }

    @property
    def description(self) -> Description:
        squares = self.form.is_squares
        information = "J'J over the residuals' variance" if squares else "the scores' outer product"
        method = f"These are local measures, from {information}."
        return Description(
            {"information": "least squares" if squares else "maximum likelihood"},
            fit_lines=fit_lines,
            method={
                "approximate": method,
                "exact": f"{method} Sensitivities are from the exact Hessian.",
            },
            evidence="residuals" if squares else "likelihood",
            remedy="Calibrate one of each set, or give the pseudo-terminal rule fewer parameters.",
        )

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        """The data are inside the user's function, so its values at the estimates stand in."""
        options = {
            "max_iterations": self.search.max_iterations or self.most_iterations,
            "horizon": self.horizon,
            "pseudo_terminal": self.pseudo_terminal,
        }
        return {
            "contributions_sha256": digest(self.terms),
            "clusters_sha256": digest(self.clusters),
            "method": self.search.method,
            **super().provenance(names),
            "options": options,
        }


def early_periods(
    step: Step, solution: Any, period: int, kept: int, parameters: dict[str, float], first: int = 1
) -> dict[int, Any]:
    """The solutions of periods `first` to `kept`, from that of `period`, which is no earlier."""
    solutions = {}
    for t in range(period, first - 1, -1):
        if t < period:
            following, solution = solution, step(solution, t, parameters)
            if solution is following and isinstance(solution, np.ndarray | list | dict):
                raise DsgesensError(
                    f"In period {t}, step returned the very object that it was given, so all "
                    "periods would share one solution. Return a new one."
                )
        if solution is None:
            raise DsgesensError(f"The solution of period {t} is None. Is a `return` missing?")
        if t <= kept:
            solutions[t] = solution
    return dict(reversed(solutions.items()))


@dataclass(frozen=True)
class Recursion:
    step: Step
    rule: Rule
    start: int
    kept: int
    contributions: Terms

    def __call__(self, p: dict[str, float]) -> Any:
        # A search tries wild values. What they spoil is found, and named, when it is read.
        with np.errstate(all="ignore"):
            solutions = early_periods(self.step, self.rule(p), self.start, self.kept, p)
            return self.contributions(solutions, p)


class Correction:
    """A rule that is given the model's own solution, which no nuisance parameter changes."""

    def __init__(self, rule: Rule, full: Recursion, structural: Sequence[str]) -> None:
        self._rule, self._full, self._structural = rule, full, structural
        self._known: dict[tuple[float, ...], Any] = {}

    def __call__(self, p: dict[str, float]) -> Any:
        full, own = self._full, {name: p[name] for name in self._structural}
        key = tuple(own.values())
        solution = self._known.pop(key, None)
        if solution is None:
            last, period = full.rule(own), full.kept
            solution = early_periods(full.step, last, full.start, period, own, period)[period]
        # A gradient leaves its centre for two points in each parameter, and then comes back.
        self._known = dict([*self._known.items()][-2 * len(own) :]) | {key: solution}
        return self._rule(copy.deepcopy(solution), p)  # it may change what it is given

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}


def numbered(clusters: Any) -> Indices:
    try:
        labels = np.asarray(clusters)
        codes, distinct = pd.factorize(labels.ravel())
    except (TypeError, ValueError):
        labels = np.zeros(())
    if not labels.ndim:
        raise DsgesensError("clusters must be an array of labels, such as the households' numbers.")
    if (codes < 0).any():
        raise DsgesensError(f"clusters has no label in entry {int(np.argmin(codes)) + 1}.")
    if len(distinct) < 2:
        raise DsgesensError("Standard errors need more than one cluster.")
    return np.asarray(codes.reshape(labels.shape), np.int64)
