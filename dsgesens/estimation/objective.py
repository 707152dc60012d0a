"""`Objective`: what an estimator maximises. All else is written once against it.

Near its optimum every objective is a quadratic in the estimated parameters and in whatever was
held fixed. `rows` below are the former, `columns` the latter, and matrices have the rows first.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, ClassVar, NotRequired, Protocol, Self, TypedDict, TypeVar, runtime_checkable

import numpy as np

from dsgesens.arguments import check_known
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit_pages import fit_summary
from dsgesens.measures.curvature import Curvature, ExactCurvature
from dsgesens.measures.freeing import Sandwich
from dsgesens.numerics.optimiser import Bounds
from dsgesens.parallel import Running
from dsgesens.report.names import Labels
from dsgesens.report.sentences import held_sentence

Limited = TypeVar("Limited", bound="Objective")
Show = Callable[[str], None]  # takes a line of progress
NOT_AT_OPTIMUM = "The estimation did not converge to an optimum."
SAME_OPTIMUM = 1e-3  # in log-likelihood


class ChiSquaredTest(TypedDict):
    statistic: float
    degrees_of_freedom: int
    p_value: float


class CurvatureChoices(TypedDict):
    information: str
    means: NotRequired[bool]  # these two for a DSGE likelihood
    prior: NotRequired[bool]
    weights: NotRequired[str]  # these two for moments
    covariance: NotRequired[str]


def silent(text: str) -> None:
    """Shows no progress."""


@dataclass(frozen=True)
class Parameters:
    values: Mapping[str, float]  # of all that have a value of their own
    estimated: Sequence[str]
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)
    nuisance: Sequence[str] = ()  # estimated, but of no interest: held if they are redundant

    @property
    def x(self) -> Vector:
        return np.array(list(self.values.values()), float)

    def places(self, names: Iterable[str]) -> list[int]:
        return [list(self.values).index(name) for name in names]

    def box(self, names: Iterable[str] | None = None) -> Bounds:
        chosen = self.values if names is None else names
        return Bounds(*np.array([self.bounds.get(name, (-np.inf, np.inf)) for name in chosen]).T)

    def changed(self, changes: Mapping[str, float]) -> Parameters:
        return replace(self, values={**self.values, **changes})

    def clipped(self, values: Mapping[str, float]) -> dict[str, float]:
        """Each brought within its bounds."""
        return {n: float(np.clip(v, *self.bounds.get(n, (v, v)))) for n, v in dict(values).items()}


@dataclass(frozen=True)
class SearchSettings:
    method: str | None = None
    starts: int | None = 1  # None is the global search, which only a likelihood has
    seed: int = 0
    max_iterations: int | None = None  # None leaves it to the objective
    given: bool = False  # the estimates came from the user, and nothing was searched
    # Of one search of a likelihood, in units of about one gradient. Its start is evaluated anyway.
    max_evaluations: int | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """Whether a point is an optimum, and how precise an estimate it is."""

    standard_errors: Vector  # NaN on a bound, inf if unidentified
    at_bounds: list[str]
    failure: str | None
    warnings: Sequence[str] = ()  # beside the failure
    covariance: Matrix | None = None
    influence: Matrix | None = None  # of each cluster on each estimate
    laplace: float | None = None  # log of the integral of exp(objective - its maximum), in bounds
    overidentification: ChiSquaredTest | None = None


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended."""

    objective: Objective  # at that point
    value: float
    at_bounds: list[str]
    failure: str | None  # a sentence on why it did not converge
    edge: str | None = None  # one on the region without a solution that stopped it
    obstacles: Sequence[str] = ()  # the failures of the model that it met
    assessment: Assessment | None = None  # if the search has made one anyway
    evaluations: int = 0  # as in `max_evaluations`; 0 for an objective that does not count them
    is_spent: bool = False  # it failed because they ran out
    tolerance: float = SAME_OPTIMUM  # a search that ends this near to its value ties with it

    @property
    def estimates(self) -> dict[str, float]:
        parameters = self.objective.parameters
        return {name: float(parameters.values[name]) for name in parameters.estimated}


@dataclass(frozen=True)
class Information:
    criterion: Curvature  # the objective's expected curvature, behind the approximate sensitivity
    precision: Curvature  # behind gains, correlations and standard deviations
    from_data: Matrix  # decides what the data alone identify
    warnings: Sequence[str] = ()
    is_exact: bool = False  # `criterion` is the observed curvature
    caveats: Sequence[str] = ()  # an audit lists them among its warnings, but does not raise them


@dataclass(frozen=True)
class Held:
    """The estimates that an audit cannot treat as estimated."""

    without_effect: Sequence[str] = ()
    redundant: Sequence[str] = ()  # re-estimation holds these too
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Score:
    """The objective's slope, and how it varies over samples if the calibration is right."""

    slope: Vector
    sandwich: Sandwich
    is_efficient: bool = False  # the slope's covariance is the expected curvature
    counts_priors: bool = False


@dataclass(frozen=True)
class Description:
    """What a reader is told of an objective."""

    curvature: CurvatureChoices
    setting: str = "At the given values."  # if it has not been fitted
    fit_lines: Callable[[Any], list[str]] = fit_summary  # or else these, from the fit's results
    # How the measures are computed, by "approximate" or "exact" prediction. A likelihood has none.
    method: Mapping[str, str] = field(default_factory=dict)
    evidence: str = "likelihood"  # what an idle parameter has no effect on
    remedy: str = "Calibrate one of each set."  # for estimates that are not identified
    interval_caveat: str | None = None  # if its profile intervals are no confidence intervals
    periods: int | None = None
    data_file: str | None = None
    observables: Sequence[str] = ()  # of a likelihood of time series
    priors: Mapping[str, str | None] = field(default_factory=dict)


class Cost(Enum):
    """Of an evaluation, by what an audit may do unasked."""

    LOW = "take the Hessian, and re-estimate"
    MODERATE = "take the Hessian"
    HIGH = "neither"


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective(ABC):
    """At one value of each parameter. It is never changed, and it pickles for workers."""

    name: str
    parameters: Parameters
    warnings: Sequence[str] = ()  # every fit and audit inherits them
    search: SearchSettings = field(default_factory=SearchSettings)
    running: Running = field(default_factory=Running)
    is_fitted: bool = False  # the estimated parameters are at a fit's estimates

    cost: ClassVar = Cost.HIGH
    most_iterations: ClassVar = 1000
    parallel_starts: ClassVar = False  # workers take whole searches, not single evaluations

    def at(self, changes: Mapping[str, float]) -> Self:
        return replace(self, parameters=self.parameters.changed(changes))

    def estimating(self, names: Sequence[str], freed: Sequence[str] = ()) -> Self:
        """With these estimated. The `freed` ones come last, and have no prior."""
        return replace(self, parameters=replace(self.parameters, estimated=[*names, *freed]))

    def run_with(self, running: Running) -> Self:
        return replace(self, running=running)

    def for_tasks(self) -> Self:
        """With no workers of its own, and nothing that is costly to send to one."""
        return replace(self.at({}), running=Running(1, None, False))

    def all_values(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Every parameter after these changes, derived ones included."""
        return {**self.parameters.values, **changes}

    def check_names(self, names: Sequence[str]) -> None:
        check_known(names, self.parameters.values, f"a parameter of {self.name}")

    # Estimation. An objective that is known only by its derivatives has none of it.

    def prepared(self) -> tuple[Self, list[str]]:
        """Ready to search from its values, and the warnings that are due before that."""
        return self, []

    def value(self) -> float:
        """Raises the reason if there is none here."""
        raise _only_derivatives(self)

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        """From its own values. Re-estimation gives a `start`, which is near the optimum."""
        raise _only_derivatives(self)

    def as_given(self) -> Optimum:
        """Its own values, taken as estimates without a search."""
        raise _only_derivatives(self)

    def assess(self, optimum: Optimum) -> Assessment:
        """Of an optimum that it is at."""
        if optimum.assessment is None:
            raise _only_derivatives(self)
        return optimum.assessment

    def other_starts(self) -> Iterator[dict[str, float]]:
        return uniform_starts(self, *around_start(self.parameters))

    # The audit

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        """With the derivatives that all of the following share."""
        return self

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        """Those with no effect, unless no other would be left."""
        sizes = np.diag(self.information(rows, columns).criterion.expected)
        idle = [name for name, size in zip(rows, sizes, strict=False) if size == 0]
        if not 0 < len(idle) < len(rows):
            return Held()
        return Held(idle, warnings=[held_sentence(idle, self.description.evidence)])

    @abstractmethod
    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        """Fisher's, or J'WJ."""

    def hessian(self, rows: Sequence[str], columns: Sequence[str]) -> ExactCurvature:
        """Minus the second derivatives, as observed."""
        raise _only_derivatives(self)

    def score(self, rows: Sequence[str], columns: Sequence[str]) -> Score:
        """Raises the reason if there can be no score test."""
        raise DsgesensError(f"The estimator of {self.name} has no score test.")

    def covariance(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix | None:
        """Of the rows over samples, where that is not the inverse curvature."""
        return None

    @property
    @abstractmethod
    def description(self) -> Description: ...

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        """What it takes to repeat the fit, as plain values: hashes, options and seed."""
        return {"seed": self.search.seed, "starts": self.search.starts}


def limited(objective: Limited, evaluations: int) -> Limited:
    """With this budget for each search."""
    return replace(objective, search=replace(objective.search, max_evaluations=evaluations))


def around_start(parameters: Parameters) -> tuple[Vector, Vector]:
    """The range of each estimate that lies within its start's own size of it."""
    names = parameters.estimated
    box, values = parameters.box(names), parameters.x[parameters.places(names)]
    reach = np.where(values, np.abs(values), 1.0)
    return np.maximum(values - reach, box.lower), np.minimum(values + reach, box.upper)


def uniform_starts(objective: Objective, low: Vector, high: Vector) -> Iterator[dict[str, float]]:
    """Seeded draws at which it has a value."""
    names, random = objective.parameters.estimated, np.random.default_rng(objective.search.seed)
    for _ in range(20 * (objective.search.starts or 1)):
        start = dict(zip(names, random.uniform(low, high).tolist(), strict=True))
        with suppress(DsgesensError):
            objective.at(start).value()
            yield start


def _only_derivatives(objective: Objective) -> DsgesensError:
    return DsgesensError(f"Only the derivatives of {objective.name} are known.")


@runtime_checkable
class Sandwiched(Protocol):
    """An objective whose estimates vary over samples by more or less than its curvature implies."""

    def dispersion(self, rows: Sequence[str]) -> Vector:
        """That ratio of variances. Twice the fall at the true value, over it, is chi-squared."""


@runtime_checkable
class OfMoments(Protocol):
    """An objective that is a distance between moments."""

    def jacobian(self, names: Sequence[str]) -> Any: ...


@runtime_checkable
class Reporting(Protocol):
    """An objective whose users know it in other units, such as those of a sum of squares."""

    def reported_value(self) -> float: ...


@runtime_checkable
class TwoStepped(Protocol):
    """An objective whose derivatives are differences, and are checked at a second step."""

    def at_other_step(self) -> Objective: ...


class Simulating(Objective):
    """An objective that can draw its own data, for a Monte Carlo."""

    @abstractmethod
    def simulate(self, seed: int) -> Objective:
        """The same objective, on a sample drawn at its values."""

    @abstractmethod
    def samples_in_words(self) -> str:
        """A sentence on the samples and the estimator."""

    @abstractmethod
    def sampling_deviations(self, rows: Sequence[str], freed: Sequence[str]) -> Vector:
        """Asymptotic, over samples, with just these parameters estimated."""

    @abstractmethod
    def fingerprint(self, names: Sequence[str], seed: int) -> dict[str, Any]:
        """What a replication depends on. A user's function is known by what it returns."""


def digest(array: Matrix | Vector | Indices | None) -> str | None:
    return None if array is None else hashlib.sha256(np.asarray(array, "<f8").tobytes()).hexdigest()


def rounded(numbers: Iterable[float]) -> list[str]:
    """For a fingerprint, so that a run resumes on a machine with other rounding."""
    return [f"{number + 0.0:.8g}" for number in numbers]
