"""`PseudoTerminalProblem`: a finite-horizon model, with and without what follows the sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_count, check_known, named_values
from dsgesens.arrays import Indices, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.labels import keys_of, order
from dsgesens.estimation.problem import Problem
from dsgesens.numerics.line import Evaluate
from dsgesens.numerics.optimiser import Bounds

Step = Callable[[Any, int, dict[str, float]], Any]


def early_periods(
    step: Step, solution: Any, period: int, kept: int, parameters: dict[str, float]
) -> dict[int, Any]:
    """The solutions of periods 1 to `kept`, from that of `period`, which is no earlier."""
    solutions = {}
    for t in range(period, 0, -1):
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


Rule = Callable[[dict[str, float]], Any]
Contributions = Callable[[dict[int, Any], dict[str, float]], Any]
METHODS = {"full": "full-solution", "robust": "robust"}


class PseudoTerminalProblem(Problem):
    """A model that is solved backwards, and its fit to a sample that ends before the model does.

    Periods count from 1, and `p` is a dict of parameter values. `step(following, t, p)` gives the
    solution of period t from that of t + 1; a solution may be any object. The full solution starts
    from `last(p)` at `horizon`. The robust one starts from `rule(p)` at `pseudo_terminal`, and
    estimates the rule's `nuisance` parameters too, which are given with their starting values.

    Give `residuals(solutions, p)` or `loglikelihoods(solutions, p)`: an array with an entry for
    each observation, from a dict of the solutions up to `pseudo_terminal`. `clusters` has each
    entry's household, or each row's. `bounds` maps names to (lower, upper).
    """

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
        residuals: Contributions | None = None,
        loglikelihoods: Contributions | None = None,
        clusters: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        name: str = "the model",
    ) -> None:
        if (residuals is None) == (loglikelihoods is None):
            raise DsgesensError("Give either residuals or loglikelihoods, and not both.")
        self._least_squares = residuals is not None
        self._role = "residuals" if self._least_squares else "loglikelihoods"
        fit: Any = residuals if self._least_squares else loglikelihoods
        for role, function in {"step": step, "last": last, "rule": rule, self._role: fit}.items():
            if not callable(function):
                raise DsgesensError(f"{role} must be a function, not a {type(function).__name__}.")
        self._horizon = check_count("horizon", horizon, 1)
        self._pseudo_terminal = check_count("pseudo_terminal", pseudo_terminal, 1, horizon)
        self._recursions = {
            "full": _Recursion(step, last, self._horizon, self._pseudo_terminal, fit),
            "robust": _Recursion(step, rule, self._pseudo_terminal, self._pseudo_terminal, fit),
        }
        structural = named_values("parameters", parameters)
        starts = named_values("nuisance", nuisance)
        if shared := [each for each in starts if each in structural]:
            raise DsgesensError(f"{shared[0]} is in both parameters and nuisance. Keep it in one.")
        if isinstance(estimated, Mapping):
            raise DsgesensError("estimated is a list of names. They start at their `parameters`.")
        super().__init__(str(name), structural | starts, estimated, bounds)
        check_known(self._estimated, structural, "among the parameters")
        self._nuisance = list(starts)
        self._clusters = None if clusters is None else _numbered(clusters)
        self._cluster_rows = _rows(clusters)

    def __repr__(self) -> str:
        return (
            f"<PseudoTerminalProblem {self.name}: period {self._pseudo_terminal} of "
            f"{self._horizon}, {len(self.estimated)} estimated, {len(self.nuisance)} nuisance and "
            f"{len(self.calibrated)} calibrated parameters>"
        )

    @property
    def nuisance(self) -> list[str]:
        return list(self._nuisance)

    @property
    def calibrated(self) -> list[str]:
        return [name for name in self._values if name not in self._free("robust")]

    def _free(self, method: str) -> list[str]:
        return self._estimated + (self._nuisance if method == "robust" else [])

    def _setting(self, method: str) -> Setting:
        check_choice("method", method, METHODS)
        names = [n for n in self._values if method == "robust" or n not in self._nuisance]
        x = np.array([self._values[name] for name in names])
        role, recursion = f"The {METHODS[method]} model", self._recursions[method]
        rows = []

        def read(result: Any) -> Vector:
            rows.append(_rows(result))
            return _Reader(self._role)(result)

        found = BlackBox(Call(role, recursion, names, read))(x)
        if found.size <= len(self._free(method)):
            raise DsgesensError(
                f"{self._role} gave {found.size} value{'s' * (found.size != 1)}. Standard errors "
                "need one for each observation, not their sum, and more than there are estimates."
            )
        call = Call(role, recursion, names, _Reader(self._role, found.shape, rows[0]))
        return Setting(
            call, names, x, self._box(names), found.ravel(), self._cluster_of(found.shape, rows[0])
        )

    def _cluster_of(self, shape: tuple[int, ...], rows: pd.Index | None) -> Indices | None:
        if self._clusters is None:
            return None
        if self._clusters.shape not in (shape, shape[:1]):
            raise DsgesensError(
                f"clusters has the shape {self._clusters.shape}, but {self._role} gave {shape}. "
                "It needs a label for each entry, or for each row."
            )
        clusters = self._clusters[_order(self._cluster_rows, rows, "The index of clusters")]
        return np.repeat(clusters.ravel(), np.prod(shape) // self._clusters.size)


@dataclass(frozen=True)
class Setting:
    """One of the two estimators, on arrays."""

    call: Call
    names: list[str]
    x: Vector
    box: Bounds
    contributions: Vector  # at x
    clusters: Indices | None

    def places(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def evaluator(
        self, workers: int | None = None, scheduler: Any = None, progress: bool = False
    ) -> Evaluate:
        """In this process by default, as most models solve faster than a task can travel."""
        box = BlackBox(self.call, workers, scheduler, progress)
        box.remember(self.x, self.contributions)
        if workers in (None, 1) and scheduler is None:
            return lambda points: [box.many([x])[0] for x in points]
        return box.many


@dataclass(frozen=True)
class _Recursion:
    step: Step
    rule: Rule
    start: int
    kept: int
    contributions: Contributions

    def __call__(self, p: dict[str, float]) -> Any:
        # A search tries wild values. What they spoil is found, and named, when it is read.
        with np.errstate(all="ignore"):
            solutions = early_periods(self.step, self.rule(p), self.start, self.kept, p)
            return self.contributions(solutions, p)


@dataclass(frozen=True)
class _Reader:
    """Until it knows the shape to expect, it keeps the one that it is given."""

    role: str
    shape: tuple[int, ...] | None = None
    rows: pd.Index | None = None

    def __call__(self, result: Any) -> Vector:
        if np.ma.is_masked(result):
            raise DsgesensError(f"gave masked {self.role}. Leave missing observations out")
        numbers = inputs.floats(result, f"gave {self.role} that")
        if self.shape not in (None, numbers.shape):
            raise DsgesensError(f"gave {self.role} of shape {numbers.shape}, not {self.shape}")
        if not np.abs(numbers).max(initial=0) < 1e100:
            bad = np.argwhere(~(np.abs(np.atleast_1d(numbers)) < 1e100))
            where = ", ".join(map(str, bad[0]))
            raise DsgesensError(
                f"gave {np.atleast_1d(numbers)[tuple(bad[0])]} in {self.role}[{where}], and "
                f"{len(bad)} of {numbers.size} entries are not usable"
            )
        if self.shape is None:
            return numbers
        return np.ravel(numbers[_order(_rows(result), self.rows, "gave a result that")])


def _rows(value: Any) -> pd.Index | None:
    return value.index if isinstance(value, pd.Series | pd.DataFrame) else None


def _order(given: pd.Index | None, wanted: pd.Index | None, what: str) -> Any:
    if given is None or wanted is None or given.equals(wanted):  # quick, for many observations
        return slice(None)
    return order(keys_of(given), keys_of(wanted), what)


def _numbered(clusters: Any) -> Indices:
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
