"""The log-density of a sample as a function of some parameters, with its exact gradient.

Everything here raises SolutionError at a point that has no likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from dsgesens.arrays import Mask, Matrix, Stack, Vector
from dsgesens.dsge.endogenous_prior import EndogenousPrior
from dsgesens.dsge.heteroskedastic import Regimes
from dsgesens.dsge.measurement import WIDE_VARIANCE, Layout, Means, check_drift
from dsgesens.dsge.sample import WIDE_START, Sample
from dsgesens.dsge.solver.continuation import SteadyBranch
from dsgesens.dsge.solver.derivatives import Tangents
from dsgesens.dsge.solver.evaluator import Evaluator
from dsgesens.dsge.solver.first_order import Point, WarmStart, solve
from dsgesens.dsge.solver.steady_state import ambiguity
from dsgesens.errors import ModelError, SolutionError
from dsgesens.statespace.backward import system_gradient
from dsgesens.statespace.chandrasekhar import chandrasekhar, chandrasekhar_gradient, gradient_pays
from dsgesens.statespace.kalman import SingularForecast, kalman_filter
from dsgesens.statespace.start import Started, start, terms_and_score
from dsgesens.statespace.stationary import pull_stationary_start, stationary_start
from dsgesens.statespace.system import FIRST, REGULAR, Dynamics, System

# What a filter gives: the value, the terms by period and, for a gradient, the adjoints of the dense
# rows of M, of the first period's noise, of the means, and of the noises from phase REGULAR on
_Filtered = tuple[float, Vector, tuple[Matrix, Matrix, Matrix, Stack] | None]
_EMPTY = np.empty(0)


class StochasticSingularity(SolutionError):
    pass


class KalmanLikelihood:
    """The log-likelihood of `sample` as a function of x, the values of the parameters `names`."""

    # If there is one, the value and its gradient include it. The terms by period never do.
    prior: EndogenousPrior | None = None
    # If True, a steady state that cannot be followed is not searched for, which can take a second.
    is_hurried = False

    def __init__(self, evaluator: Evaluator, sample: Sample, names: Sequence[str]) -> None:
        program = evaluator.program
        if not program.definition.observables:
            raise ModelError(f"{program.definition.name} has no varobs, so nothing is observed.")
        self.evaluator, self.sample, self.names = evaluator, sample, tuple(names)
        self.nodes = evaluator.nodes(names)
        self.values = evaluator.values[self.nodes]
        self.notes: list[str] = []
        self._needed, self.whole_layout = Layout.needed(program), Layout.whole(program)
        self._means = Means(program, sample)
        self.regimes = Regimes(program, sample)
        self._wide = sample.options.lik_init == WIDE_START
        # The Chandrasekhar recursions need every period to be like the others.
        self._uniform = not (self._wide or self.regimes or np.isnan(sample.values).any())
        # These are fixed at the first point that solves, so that results do not depend on the
        # order of later calls.
        self._warm: WarmStart | None = None
        self._branch: SteadyBranch | None = None
        self._unit_roots: int | None = None

    def moved(self, names: Sequence[str], inputs: Vector, sample: Sample | None = None) -> Self:
        """A copy in other parameters, at other inputs of the tape, and perhaps on other data.

        It solves the model from the same first point. `sample` has the same gaps and options.
        """
        other = copy(self)
        other.evaluator = replace(self.evaluator, values=inputs)
        other.sample = sample or self.sample
        other.names, other.nodes = tuple(names), self.evaluator.nodes(names)
        other.values = inputs[other.nodes]
        return other

    def recalibrated(self) -> Self:
        """Another calibration may have other unit roots, and break the steady state's formulas."""
        other = copy(self)
        other._unit_roots = None
        if self.evaluator.formulas_fail():
            other.evaluator = self.evaluator.searching()
        return other

    def solve(self, x: Vector) -> Point:
        if self._warm is None:
            return self._solve_first(x)
        values, warm = self.evaluator.inputs(self.nodes, x), self._warm
        if self._branch:
            offsets = self._branch.follow(values)
            if offsets is None and self.is_hurried:
                raise SolutionError("The steady state could not be followed to these values.")
            warm = warm if offsets is None else replace(warm, offsets=offsets)
        return solve(self.evaluator.program, values, warm)

    def _solve_first(self, x: Vector) -> Point:
        point = self.evaluator.solve(self.nodes, x)
        notes = ambiguity(point.program, point.values), check_drift(point, self.sample)
        self.notes += filter(None, notes)
        self._check_formulas(point, x)
        self._warm = WarmStart.of(point)
        self._branch = SteadyBranch.through(point.program, point.values)
        return point

    def _check_formulas(self, point: Point, x: Vector) -> None:
        corrected = self.evaluator.differentiate(point, self.nodes, x).corrected
        if corrected.any():
            self.evaluator = self.evaluator.searching()
            self.notes.append(
                f"The given steady state stops solving the model when {self.listed(corrected)} "
                "moves, so there it is found numerically."
            )

    def listed(self, chosen: Mask) -> str:
        return ", ".join(name for name, flag in zip(self.names, chosen, strict=True) if flag)

    def value(self, x: Vector) -> float:
        return self._evaluate(x)[0]

    def by_period(self, x: Vector) -> Vector:
        """The log-density of each period after the presample, given the earlier ones."""
        return self._evaluate(x, by_period=True)[1][self.sample.options.presample :]

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        value, _, gradient = self._evaluate(x, with_gradient=True)
        return value, gradient

    def _evaluate(
        self, x: Vector, by_period: bool = False, with_gradient: bool = False
    ) -> tuple[float, Vector, Vector]:
        """The value, its terms and its gradient. Those that are not asked for may be empty.

        A unit root or a huge variance needs absorptions. Otherwise the Chandrasekhar recursions
        go first where they apply, and the Kalman filter takes all that they leave.
        """
        point = self.solve(x)
        layout = self._layout(point)
        transition, noise = layout.arrays(point)
        noises, cross = self._noises(point, layout, transition, noise)
        if noises is None:
            return self._with_absorptions(self.tangents(point, x, along=with_gradient))
        n, dense, found = len(layout.columns), transition[len(layout.sources) :], None
        if self._uniform and not by_period:
            found = self._chandrasekhar(point, layout, dense, noises[FIRST], with_gradient)
        value, terms, back = found or self._kalman(point, layout, dense, noises, with_gradient)
        if self.prior:
            variances, slopes = noises[FIRST].diagonal()[n:], point.values[point.program.trends]
            prior, on_variances, on_slopes = self.prior.expansion(variances, slopes)
            value += prior
        if back is None:
            return value, terms, _EMPTY

        # Reverse mode, from the filter's arrays to the tape's nodes and the policy
        on_dense, on_first, on_means, on_later = back
        adjoints = np.zeros(point.program.tape.primal)
        if self.prior:
            on_first[n:, n:] += np.diag(on_variances)
            np.add.at(adjoints, point.program.trends, on_slopes)
        on_transition: Matrix
        on_noise: Matrix
        if self._wide:
            on_transition, on_noise = np.zeros(transition.shape), np.zeros(noise.shape)
            np.add.at(adjoints, point.program.measurement_covariance, on_first[n:, n:])
        else:
            on_transition, on_noise = pull_stationary_start(transition, cross, on_first)
        on_transition[len(layout.sources) :] += on_dense
        on_noise += on_later[0]
        self._means.pull(on_means, adjoints)
        on_policy = layout.pull_arrays(
            point, self.regimes, on_transition, on_noise, on_later[1:], adjoints
        )
        gradient = self.evaluator.gradient(point, self.nodes, x, on_policy, adjoints)
        self.require_derivatives(np.isfinite(gradient))
        return value, terms, gradient

    def _chandrasekhar(
        self, point: Point, layout: Layout, dense: Matrix, first: Matrix, with_gradient: bool
    ) -> _Filtered | None:
        """None if the recursions fail, or if the Kalman filter has the quicker gradient."""
        sample = self.sample
        if with_gradient and not gradient_pays(len(layout.columns), sample.values.shape[1]):
            return None
        deviations = sample.values - self._means.at(point)
        arrays = layout.sources, dense, first, deviations, sample.options.presample
        if not with_gradient:
            value = chandrasekhar(*arrays)
            return (value, _EMPTY, None) if math.isfinite(value) else None
        found = chandrasekhar_gradient(*arrays)
        return found and (found[0], _EMPTY, (*found[1:], np.zeros((1, *first.shape))))

    def _kalman(
        self, point: Point, layout: Layout, dense: Matrix, noises: list[Matrix], with_gradient: bool
    ) -> _Filtered:
        n, data = len(layout.columns), self.sample.values
        intercept = np.zeros((len(data), len(layout.rows)))
        intercept[:, n:] = self._means.at(point)
        by_phase = np.array([dense] * len(noises)), np.array(noises)
        system = System(layout.sources, *by_phase, self.regimes.phases, intercept, data)
        with self.naming_singularity():
            filtered = kalman_filter(system, keep_predictions=with_gradient)
        value, terms = self._total(filtered.loglikelihoods), filtered.loglikelihoods
        if not with_gradient:
            return value, terms, None
        back = system_gradient(system, filtered, self.sample.options.presample)
        on_dense, on_means = back.transition[REGULAR:].sum(axis=0), back.intercept[:, n:]
        return value, terms, (on_dense, back.noise[FIRST], on_means, back.noise[REGULAR:])

    def _with_absorptions(self, tangents: Tangents) -> tuple[float, Vector, Vector]:
        self.require_derivatives(tangents.finite)
        if self._wide:
            layout = self._layout(tangents.point)
            dynamics = layout.dynamics(tangents, self.sample, self.regimes)
            started = start(layout.with_wide_start(dynamics, tangents), self.sample.values)
        else:
            started = self.started(tangents)[1]
        self._check_unit_roots(started.observed_unit_roots)
        with self.naming_singularity():
            terms, gradient = terms_and_score(started, self.sample.options.presample)
        self.require_derivatives(np.isfinite(gradient))
        if self.prior is None:
            return self._total(terms), terms, gradient
        prior, score = self.prior.with_score(started, tangents.of(tangents.point.program.trends))
        return self._total(terms) + prior, terms, gradient + score

    def tangents(self, point: Point, x: Vector, along: bool = True, unit: float = 1.0) -> Tangents:
        chosen = slice(None if along else 0)
        return self.evaluator.differentiate(point, self.nodes[chosen], x[chosen], unit)

    def require_derivatives(self, finite: Mask) -> None:
        if not finite.all():
            raise SolutionError(
                f"{self.evaluator.program.definition.name}: the likelihood has no finite "
                f"derivative with respect to {self.listed(~finite)} at these values."
            )

    def started(self, tangents: Tangents) -> tuple[Dynamics, Started]:
        """The system under the model's own initial distribution, whatever lik_init says."""
        first = self.whole_layout if self._unit_roots else self._layout(tangents.point)
        for layout in (first, self.whole_layout):
            dynamics = layout.dynamics(tangents, self.sample, self.regimes)
            data = dynamics.means.value if self.sample.hypothetical else self.sample.values
            started = start(dynamics, data)
            # The diffuse likelihood's constant depends on all states, needed or not.
            if not (started.observed_unit_roots and len(layout.dropped)):
                break
        return dynamics, started

    @contextmanager
    def naming_singularity(self) -> Iterator[None]:
        try:
            yield
        except SingularForecast as error:
            definition = self.evaluator.program.definition
            names = [definition.observables[i] for i in error.observables]
            subject = names[0] if len(names) == 1 else f"a combination of {', '.join(names)}"
            raise StochasticSingularity(
                f"{definition.name}: stochastic singularity: the model predicts {subject} without "
                f"error (period {error.period + 1}).\n  Drop an observable, or add a shock or a "
                "measurement error. A shock with no variance does not count."
            ) from None

    def _layout(self, point: Point) -> Layout:
        return self._needed if self._needed.suffices(point) else self.whole_layout

    def _noises(
        self, point: Point, layout: Layout, transition: Matrix, noise: Matrix
    ) -> tuple[list[Matrix] | None, Matrix]:
        """The noise's covariance in each phase, and the stationary covariance of z(t) with x(t).

        The first is None if there may be a unit root, or if a variance would swamp the others.
        """
        first, cross = np.empty(noise.shape), np.empty(transition.shape)
        if self._wide:
            if layout.start_swamps(point, transition, noise):
                return None, cross
            n = len(layout.columns)
            first[:] = WIDE_VARIANCE * (layout.rows[:, None] == layout.rows)
            first[n:, n:] += point.values[point.program.measurement_covariance]
        elif stationary_start(transition, noise, first, cross):
            self._check_unit_roots(0)
        else:
            return None, cross
        if not self.regimes:
            return [first, noise], cross
        others = layout.other_noises(point, self.regimes)
        return None if layout.swamps(point, noise, others) else [first, noise, *others], cross

    def _check_unit_roots(self, count: int) -> None:
        """Likelihoods with different numbers of diffuse directions cannot be compared."""
        if self._unit_roots is None:
            self._unit_roots = count
        if count != self._unit_roots:
            raise SolutionError(
                f"{self.evaluator.program.definition.name}: the observables have {count} unit "
                f"roots here, and {self._unit_roots} at the starting values."
            )

    def _total(self, loglikelihoods: Vector) -> float:
        total = float(loglikelihoods[self.sample.options.presample :].sum())
        if not np.isfinite(total):
            name = self.evaluator.program.definition.name
            raise SolutionError(f"{name}: the likelihood is not a finite number at these values.")
        return total
