"""Minimum distance as an objective: from a moment function, or from its Jacobian alone."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.moments.convergence import jacobian_mismatch, judge
from dsgesens.estimation.moments.expansion import Distance, Functions, MomentExpansion
from dsgesens.estimation.moments.pages import moment_lines, moment_method
from dsgesens.estimation.moments.search import SEARCH_METHODS, DistanceSearch
from dsgesens.estimation.moments.second_order import second_order_term
from dsgesens.estimation.moments.weighting import Jacobian, Weighting
from dsgesens.estimation.objective import (
    Assessment,
    Description,
    Held,
    Information,
    Objective,
    Optimum,
    Score,
    Show,
    Simulating,
    around_start,
    digest,
    rounded,
    silent,
    uniform_starts,
)
from dsgesens.measures.curvature import (
    Curvature,
    ExactCurvature,
    completed,
    spanning,
    standard_deviations,
)
from dsgesens.measures.distance import square_root
from dsgesens.measures.freeing import Sandwich
from dsgesens.parallel import Running

# From the parameters and a seed: a target, or the objective of a whole problem.
TargetSimulator = Callable[[dict[str, float], int], Any]


class DistanceObjective(Objective):
    """-g'Wg/2. Sensitivities come from J'WJ; gains and identification from J' inv(Ω) J."""

    @property
    @abstractmethod
    def weighting(self) -> Weighting: ...

    @property
    @abstractmethod
    def residuals(self) -> Vector | None:
        """g at the estimates, if there are any."""

    @abstractmethod
    def jacobian(self, names: Sequence[str]) -> Jacobian: ...

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        weighting, jacobian = self.weighting, self.jacobian([*rows, *columns])
        precision, notes = jacobian.curvature(weighting.precision_root, len(rows)), []
        if weighting.whitener is None:
            given = weighting.covariance is not None
            lack = "The covariance is singular" if given else "No covariance was given"
            notes.append(
                f"{lack}, so gains, standard deviations and identification take the "
                "inverse of the weight matrix W for the moments' covariance."
            )
        return Information(
            self._criterion(rows, columns), precision, precision.expected, caveats=notes
        )

    def score(self, rows: Sequence[str], columns: Sequence[str]) -> Score:
        weighting, jacobian = self.weighting, self.jacobian([*rows, *columns]).matrix
        if self.residuals is None:
            raise DsgesensError("A score test needs the moments' residuals at the estimates.")
        if weighting.covariance is None:
            raise DsgesensError("A score test needs the covariance of the moments.")
        weighted, root = weighting.weights @ jacobian, weighting.root @ jacobian
        filling = weighted.T @ weighting.covariance @ weighted
        sandwich = Sandwich(root.T @ root, filling, self._criterion(rows, columns).expected)
        return Score(-weighted.T @ self.residuals, sandwich)

    def covariance(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        criterion = self._criterion(rows, columns)
        kept, unidentified = spanning(criterion, criterion.estimated)
        sandwich = self.weighting.sandwich(self.jacobian(rows).matrix[:, kept])
        return completed(sandwich, kept, unidentified)

    def dispersion(self, rows: Sequence[str]) -> Vector:
        criterion = self._criterion(rows, [])
        with np.errstate(invalid="ignore"):
            implied = standard_deviations(criterion, criterion.estimated) ** 2
            return np.asarray(np.diag(self.covariance(rows, [])) / implied)

    @property
    def description(self) -> Description:
        weighting, has_covariance = self.weighting, self.weighting.whitener is not None
        unscaled = (
            "No covariance was given, so both kinds of interval take the inverse of W for it. If "
            "it is not that, their width means nothing."
        )
        return Description(
            {
                "information": "moments",
                "weights": weighting.kind,
                "covariance": "given" if has_covariance else "inverse weights",
            },
            f"At the problem's values, on {len(weighting.weights)} moments.",
            moment_lines,
            moment_method(has_covariance, weighting.kind),
            "moments",
            "Calibrate one of each set, or add moments that tell them apart.",
            unscaled if weighting.covariance is None else None,
        )

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        return {
            "jacobian_sha256": digest(self.jacobian(names).matrix),
            "weights_sha256": digest(self.weighting.weights),
            "covariance_sha256": digest(self.weighting.target_covariance),
        }

    def _criterion(self, rows: Sequence[str], columns: Sequence[str]) -> Curvature:
        return self.jacobian([*rows, *columns]).curvature(self.weighting.root, len(rows))


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenJacobian(DistanceObjective):
    """Of a model that lives in another program."""

    whole: Jacobian  # a column for each parameter
    given_weighting: Weighting
    given_residuals: Vector | None

    @property
    def weighting(self) -> Weighting:
        return self.given_weighting

    @property
    def residuals(self) -> Vector | None:
        return self.given_residuals

    def jacobian(self, names: Sequence[str]) -> Jacobian:
        return self.whole.columns(np.array(self.parameters.places(names), np.int64))

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        return Held()

    @property
    def description(self) -> Description:
        moments = "1 moment" if len(self.whole.matrix) == 1 else f"{len(self.whole.matrix)} moments"
        return replace(super().description, setting=f"From the derivatives of {moments}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class MinimumDistance(DistanceObjective, Simulating):
    distance: Distance
    functions: Functions | None = None  # shared by the searches from all starts
    known: MomentExpansion | None = None  # at its own values
    simulator: TargetSimulator | None = None
    folder: Any = None  # for the evaluations of the next search

    @cached_property
    def point(self) -> MomentExpansion:
        functions = self.functions or Functions(self.distance, self.running)
        return self.known or MomentExpansion.of(self.distance, self.parameters, functions)

    @property
    def weighting(self) -> Weighting:
        return self.distance.weighting

    @property
    def residuals(self) -> Vector | None:
        return self.point.residuals if self.is_fitted else None

    def jacobian(self, names: Sequence[str]) -> Jacobian:
        return self.point.jacobian(names)

    def at(self, changes: Mapping[str, float]) -> Self:
        return replace(super().at(changes), known=None)

    def estimating(self, names: Sequence[str], freed: Sequence[str] = ()) -> Self:
        return replace(super().estimating(names, freed), known=None)

    def run_with(self, running: Running) -> Self:
        """Without workers or a scheduler, a fit keeps those of its estimation."""
        if self.known is not None:
            own = self.known.functions.moments
            if running.workers is None and running.scheduler is None:
                running = Running(own.workers, own.scheduler, running.progress)
            self.known.functions.run_with(running)
        return super().run_with(running)

    def for_tasks(self) -> Self:
        return replace(super().for_tasks(), functions=None)

    def reweighted(self, **changes: Any) -> Self:
        """With these fields of its `Weighting` changed. It keeps the derivatives that it has."""
        distance = replace(self.distance, weighting=replace(self.weighting, **changes))
        return replace(
            self, distance=distance, known=self.known and replace(self.known, distance=distance)
        )

    def prepared(self) -> tuple[Self, list[str]]:
        functions = Functions(self.distance, self.running)
        if self.folder is not None:
            functions.keep_in(self.folder, self.parameters)
        return replace(self, functions=functions, known=None, folder=None), []

    def value(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = self.weighting.root @ self.point.residuals
            if np.isfinite(squares := float(residuals @ residuals)):
                return -squares / 2
        raise DsgesensError("The distance is not a finite number at these values.")

    def reported_value(self) -> float:
        return 0.0 - 2 * self.value()

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        first = self.at(self.parameters.clipped(start)).point if start else self.point
        options = self.options()
        search = DistanceSearch(first, options["method"], options["max_iterations"], show)
        point, found = search.run()
        return self._optimum(point, found, [" ".join(str(e).split()) for e in search.failures])

    def as_given(self) -> Optimum:
        return self._optimum(self.point, judge(self.point, given=True), [])

    def assess(self, optimum: Optimum) -> Assessment:
        found, notes = super().assess(optimum), jacobian_mismatch(self.point)
        if failures := list(dict.fromkeys(optimum.obstacles)):
            notes.append(
                f"The search stepped around {len(failures)} failures of the function. Bounds "
                f"would keep it away from them. The first: {failures[0]}"
            )
        return replace(found, warnings=[*found.warnings, *notes])

    def other_starts(self) -> Iterator[dict[str, float]]:
        """All the way between finite bounds."""
        box, around = self.parameters.box(self.parameters.estimated), around_start(self.parameters)
        ends = np.where(np.isfinite(box.upper - box.lower), (box.lower, box.upper), around)
        return uniform_starts(self, *ends)

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        return replace(self, known=self.point)

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        found = super().held(rows, columns) if self.is_fitted else Held()
        return replace(
            found, warnings=[*found.warnings, *self.point.step_warnings(found.without_effect)]
        )

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        found, own = super().information(rows, columns), self.parameters.estimated
        notes = self.point.step_warnings(
            [n for n in [*rows, *columns] if not self.is_fitted or n not in own]
        )
        if self.is_fitted and (freed := [name for name in rows if name not in own]):
            notes.append(
                f"The fit did not estimate {', '.join(freed)}, so these values are no minimum "
                "in them."
            )
        return replace(found, warnings=notes)

    def hessian(self, rows: Sequence[str], columns: Sequence[str]) -> ExactCurvature:
        base = self._criterion(rows, columns)
        term, notes = second_order_term(self.point, [*rows, *columns], len(rows))
        return ExactCurvature(Curvature(base.matrix + term, base.expected, len(rows)), notes)

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        options = self.options() if self.is_fitted else {}
        return {
            "target_sha256": digest(self.distance.target),
            **super().provenance(names),
            "seed": options.pop("seed", None),
            "options": {
                **options,
                "weights": self.weighting.kind,
                "simulations": self.weighting.simulations,
                "step": dict(self.distance.steps) or None,
            },
        }

    def options(self) -> dict[str, Any]:
        """Those of its search, as files have them."""
        search = self.search
        return {
            "method": search.method or SEARCH_METHODS[0],
            "starts": search.starts,
            "seed": search.seed,
            "max_iterations": search.max_iterations or self.most_iterations,
        }

    def simulate(self, seed: int) -> MinimumDistance:
        if self.simulator is None:
            normals = np.random.default_rng(seed).standard_normal(len(self._noise_root))
            return self._with_target(self.point.moments + normals @ self._noise_root)
        drawn, what = self.simulator(dict(self.parameters.values), seed), "The simulator's result"
        if isinstance(drawn, MinimumDistance):
            if set(drawn.parameters.values) != set(self.parameters.values):
                raise DsgesensError("The simulator returned a problem with other parameters.")
            return replace(drawn.at(self.parameters.values).for_tasks(), search=self.search)
        numbers = inputs.in_order(drawn, self.weighting.names, what)
        count = len(self.distance.target)
        if len(numbers) != count:
            raise DsgesensError(f"{what} has {len(numbers)} moments, but the target has {count}.")
        return self._with_target(inputs.check_finite(numbers, what))

    def samples_in_words(self) -> str:
        source = (
            "from your simulator" if self.simulator else "normal, with the problem's covariance"
        )
        return f"Targets of {len(self.distance.target)} moments, {source}."

    def sampling_deviations(self, rows: Sequence[str], freed: Sequence[str]) -> Vector:
        return np.sqrt(np.diag(self.weighting.sandwich(self.jacobian([*rows, *freed]).matrix)))

    def fingerprint(self, names: Sequence[str], seed: int) -> dict[str, Any]:
        drawn, values = self.simulate(seed).distance, self.parameters.values
        options = self.options()
        covariance = drawn.weighting.covariance
        sizes = np.linalg.norm(self.jacobian(names).matrix, axis=0)
        search = options["method"], options["max_iterations"]
        return {
            "moment function": [rounded(self.point.moments), [f"{size:.4g}" for size in sizes]],
            "parameter values": [list(values), rounded(values.values())],
            "weights": rounded(drawn.weighting.weights.ravel()),
            "covariance": [] if covariance is None else rounded(covariance.ravel()),
            "samples": rounded(drawn.target),
            "options": [search, self.parameters.bounds, self.distance.steps],
        }

    @cached_property
    def _noise_root(self) -> Matrix:
        assert self.weighting.covariance is not None
        return square_root(self.weighting.covariance)

    def _with_target(self, target: Vector) -> MinimumDistance:
        return replace(self.for_tasks(), distance=replace(self.distance, target=target))

    def _optimum(self, point: MomentExpansion, found: Assessment, obstacles: list[str]) -> Optimum:
        there = replace(self, parameters=point.parameters, known=point)
        value, target = there.value(), self.weighting.root @ self.distance.target
        tolerance = -1e-4 * value + 5e-15 * float(target @ target) + 5e-21  # for an exact fit too
        optimum = Optimum(there, value, found.at_bounds, found.failure, None, obstacles, found)
        return replace(optimum, tolerance=tolerance)
