"""The log-posterior on arrays, as optimisers and samplers take it, with its bounds and starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DeterminacyError, ModelError, SolutionError
from dsgesens.estimation.priors import (
    NO_PRIOR,
    TRUNCATION,
    JointPrior,
    Prior,
    make_prior,
    unbounded_warnings,
)
from dsgesens.estimation.sizes import usual_size, widen
from dsgesens.numerics.optimiser import Bounds, BudgetSpent, Report, SearchResult, maximise
from dsgesens.readers.dynare.definition import EstimatedParameter

_FAR = 100  # times the distance from a prior's mean to its usual cut
_NO_VALUE = (SolutionError, np.linalg.LinAlgError)  # rounding causes the second at extreme values
_VALUE_COST = 1 / 3  # in gradients. An information matrix costs one for each parameter.
_ROUNDING = 1e-9  # relative: a value alone may come from another filter than one with a gradient


class Differentiable(Protocol):
    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]: ...


class Surface(Differentiable, Protocol):
    """A log-likelihood in some parameters. It raises SolutionError where it has no value."""

    names: tuple[str, ...]
    values: Vector
    notes: list[str]

    def value(self, x: Vector) -> float: ...
    def by_period(self, x: Vector) -> Vector: ...
    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        """Fisher's. Without `exact_zeros`, a parameter with no effect may get rounding noise."""


def required_priors(parameters: Sequence[EstimatedParameter]) -> list[Prior]:
    priors = []
    for parameter in parameters:
        prior = make_prior(parameter)
        if prior is None:
            message = (
                f"{parameter.name} has no prior. Add a shape, mean and standard deviation to its "
                "line, as in 'rho, beta_pdf, 0.5, 0.2;'. Only maximum likelihood (--method ml) "
                "does without."
            )
            raise ModelError(parameter.place.describe(message))
        priors.append(prior)
    return priors


@lru_cache(1024)
def bounds(parameter: EstimatedParameter, truncated: bool) -> tuple[float, float]:
    """Its own, within the prior's support or, if `truncated`, Dynare's cut of it."""
    low, high = parameter.lower, parameter.upper
    prior = make_prior(parameter)
    if prior is not None and parameter.prior is not None:
        low, high = max(low, prior.low), min(high, prior.high)
        is_uniform, tail = parameter.prior.shape == "uniform", parameter.truncation
        if truncated and tail > (TRUNCATION if is_uniform else 0):
            low, high = max(low, prior.quantile(tail)), min(high, prior.quantile(1 - tail))
        if truncated and not is_uniform:
            # Samplers need finite bounds, even if nothing is cut.
            ends = np.array([prior.quantile(TRUNCATION), prior.quantile(1 - TRUNCATION)])
            centre = np.clip(prior.mean, *ends)  # a cut normal's may lie outside its support
            least, most = (centre + _FAR * (ends - centre)).tolist()
            # A density that is infinite at its end can put the cut within rounding of it.
            low = max(low, least, prior.inner_ends[0])
            high = min(high, most, prior.inner_ends[1])
    return low, high


@dataclass
class Budget:
    """Counts evaluations in units of about one gradient. It is not a time, so results repeat."""

    most: float = np.inf
    used: float = 0.0

    def spend(self, cost: float) -> None:
        if self.used + cost > self.most + 1e-9:
            raise BudgetSpent(f"it spent its budget of {self.most:.0f} evaluations")
        self.used += cost

    def limit(self, most: float | None) -> None:
        """What is used already still counts."""
        self.most = np.inf if most is None else most

    @property
    def count(self) -> int:
        return int(np.ceil(self.used - 1e-9))


@dataclass(eq=False)
class LogPosterior:
    """Without a prior, it is the log-likelihood. An endogenous prior is part of the `surface`."""

    surface: Surface
    parameters: tuple[EstimatedParameter, ...]
    prior: JointPrior | None
    box: Bounds
    failure_cost: float = 0.0  # of finding that there is no value, for a cause other than roots
    budget: Budget = field(default_factory=Budget)
    last_obstacle: str | None = None
    _last: tuple[bytes, float, Vector] | None = None  # a start or an optimum is asked for again
    _last_information: tuple[bytes, Matrix] | None = None

    @classmethod
    def of(
        cls, surface: Surface, parameters: Sequence[EstimatedParameter], counted: Sequence[bool]
    ) -> LogPosterior:
        """`counted` says of each parameter whether its prior counts."""
        pairs = list(zip(parameters, counted, strict=True))
        priors = [required_priors([each])[0] if counts else NO_PRIOR for each, counts in pairs]
        lower, upper = np.array([bounds(*pair) for pair in pairs]).T.copy()
        box = Bounds(lower, upper, np.array([*map(usual_size, parameters, surface.values)]))
        return cls(surface, tuple(parameters), JointPrior(priors) if any(counted) else None, box)

    def check_inside(self, role: str) -> None:
        for parameter, value, low, high in zip(
            self.parameters, self.surface.values, self.box.lower, self.box.upper, strict=True
        ):
            if not low <= value <= high:
                own = (low, high) == (parameter.lower, parameter.upper)
                cause = "" if own or not parameter.prior else ", given its prior"
                message = (
                    f"{role} of {parameter.name}, {value:g}, is outside its bounds "
                    f"[{low:g}, {high:g}]{cause}."
                )
                raise ModelError(parameter.place.describe(message))

    def unbounded_priors(self, mode: Vector | None = None) -> list[str]:
        """Warnings about the priors that can leave the posterior without a mode."""
        stops = np.full(len(self.parameters), np.nan)
        if mode is not None:
            stops = np.where(self.box.touches(mode), mode, stops)
        rows = zip(self.parameters, self.box.lower, self.box.upper, stops, strict=True)
        return [note for row in rows if self.prior for note in unbounded_warnings(*row)]

    def use(self, surface: Surface) -> None:
        """The same likelihood, with other derivatives."""
        self.surface, self._last, self._last_information = surface, None, None

    def likelihood(self, x: Vector) -> tuple[float, Vector]:
        if not self._is_last(x):
            self.budget.spend(1)
            self._last = (x.tobytes(), *self.surface.value_and_gradient(x))
        assert self._last is not None
        return self._last[1:]

    def value(self, x: Vector) -> float:
        """The objective without its gradient; -inf where there is none."""
        self.budget.spend(_VALUE_COST)
        try:
            return self.surface.value(x) + self.log_prior(x)
        except _NO_VALUE as error:
            return self._failed(error)

    def objective(self, x: Vector, floor: float = -np.inf) -> tuple[float, Vector]:
        """A point whose value is below the `floor` is not differentiated."""
        if floor > -np.inf and not self._is_last(x):
            value = self.value(x)
            if value < floor - _ROUNDING * (1 + abs(floor)):
                return value, np.zeros(len(x))
        try:
            value, gradient = self.likelihood(x)
        except _NO_VALUE as error:
            return self._failed(error), np.zeros(len(x))
        if self.prior is not None:
            log_prior, slope, _ = self.prior.expansion(x)
            value, gradient = value + log_prior, gradient + slope
        return value, gradient

    def _is_last(self, x: Vector) -> bool:
        return self._last is not None and self._last[0] == x.tobytes()

    def _failed(self, error: Exception) -> float:
        self.last_obstacle, budget = str(error).splitlines()[0], self.budget
        if not isinstance(error, DeterminacyError):
            budget.used = min(budget.used + self.failure_cost, budget.most)
        return -np.inf

    def log_prior(self, x: Vector) -> float:
        return 0.0 if self.prior is None else self.prior.expansion(x)[0]

    def prior_curvature(self, x: Vector) -> Vector:
        return np.zeros(len(x)) if self.prior is None else self.prior.expansion(x)[2]

    def information(self, x: Vector) -> Matrix:
        """A positive semi-definite stand-in for the objective's curvature."""
        if self._last_information is None or self._last_information[0] != x.tobytes():
            self.budget.spend(len(x))
            self._last_information = x.tobytes(), self.guide(self._fisher, x)
        return self._last_information[1].copy()

    def _fisher(self, x: Vector) -> Matrix:
        matrix = self.surface.information(x, exact_zeros=False)
        widen(self.box, self.parameters, x, matrix, self.surface.information)
        return matrix

    def guide(self, fisher: Callable[[Vector], Matrix], x: Vector) -> Matrix:
        """`information`, from this function for the data's part."""
        try:
            matrix = fisher(x)
        except _NO_VALUE:  # the optimiser then starts from the sizes of the ranges
            matrix = np.zeros((len(x), len(x)))
        # Rounding can leave a parameter with no effect a slightly negative entry.
        silent = np.diag(matrix) * self.box.ranges(x) ** 2 < 1e-8
        matrix[silent], matrix[:, silent] = 0.0, 0.0
        return matrix + np.diag(np.maximum(self.prior_curvature(x), 0.0))

    def maximise(
        self,
        x: Vector,
        most_iterations: int,
        report: Report = lambda *_: None,
        information: Callable[[Vector], Matrix] | None = None,
        suffices: Callable[[Vector, float, float], bool] = lambda *_: False,
    ) -> SearchResult:
        """`information` may stand in for the method of that name, to save its cost."""
        return maximise(
            self.objective,
            information or self.information,
            x,
            self.box,
            most_iterations,
            report,
            self.prior_curvature,
            screened=self.objective,
            suffices=suffices,
        )

    def solvable_start(self, wanted: Vector) -> Vector:
        """Drawn back towards the surface's own values until the model has a likelihood."""
        own = self.surface.values
        # It stops short of a bound, where a prior may vanish and a parameter go silent.
        step = np.clip(wanted - own, *self.box.reach(own))
        for share in (1.0, 0.75, 0.5, 0.25, 0.0):
            if np.isfinite(self.objective(x := self.box.move(own, share * step))[0]):
                return x
        raise SolutionError(self.last_obstacle or "The priors rule out the starting values.")

    def pulled(self, x: Vector, towards: Vector) -> Vector:
        """Moved until it has a value, which `towards` must have."""
        while not np.isfinite(self.objective(x)[0]):
            x = towards + 0.7 * (x - towards) * (np.abs(x - towards) > 1e-12)
        return x

    def draws(self, first: Vector, seed: int | np.random.Generator) -> Iterator[Vector]:
        """From the middle of each prior; without one, from the bounds or from around `first`."""
        random = np.random.default_rng(seed)
        priors = [make_prior(parameter) for parameter in self.parameters]
        spread = 2 * np.maximum(np.abs(first), self.box.sizes)
        boxed = np.isfinite(self.box.upper - self.box.lower)
        low = np.where(boxed, self.box.lower, np.maximum(self.box.lower, first - spread))
        high = np.where(boxed, self.box.upper, np.minimum(self.box.upper, first + spread))
        while True:
            shares = random.uniform(0.05, 0.95, len(first))
            draw = low + shares * (high - low)
            for i, prior in enumerate(priors):
                if prior is not None:
                    draw[i] = np.clip(
                        prior.quantile(shares[i]), self.box.lower[i], self.box.upper[i]
                    )
            yield draw
