"""From a solution to the state space of its observables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack, Vector
from dsgesens.dsge.heteroskedastic import Regimes
from dsgesens.dsge.sample import Sample
from dsgesens.dsge.solver.blocks import upstream
from dsgesens.dsge.solver.derivatives import Tangents
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.policy import dense_jacobian
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.steady_state import describe_equation, is_steady_state
from dsgesens.dsge.solver.structure import FROM_SHOCK
from dsgesens.errors import ModelError, going_without, way_on
from dsgesens.numerics.dual import Dual
from dsgesens.statespace.stationary import select_dynamics
from dsgesens.statespace.system import FIRST, NO_SOURCE, REGULAR, Dynamics

WIDE_VARIANCE = 10.0  # of each state under lik_init=2: Dynare's Harvey_scale_factor
# Beside a variance this many times the usual one, the filter would lose as many of its digits. The
# wide start passes sooner than a shock, as most data in fractions would not pass the first limit.
_LARGE_SHOCK, _LARGE_START = 1e6, 1e10


@dataclass(frozen=True)
class Layout:
    """Which of the model's states the filter carries, with those that only copy first."""

    rows: Indices  # of the policy: the carried states, then the observables
    columns: Indices  # of the policy: the carried states
    sources: Indices
    dropped: Indices  # columns of the policy

    @classmethod
    def carrying(cls, program: Program, variables: Iterable[int]) -> Layout:
        structure = program.structure
        kept = set(variables) & set(structure.states.tolist())
        copies = {
            v: s for v, s in structure.copies.items() if v in kept and s in {*kept, FROM_SHOCK}
        }
        order = [*copies, *sorted(kept - set(copies))]
        sources = [NO_SOURCE if s == FROM_SHOCK else order.index(s) for s in copies.values()]
        columns = np.searchsorted(structure.states, order).astype(np.int64)
        return cls(
            rows=np.array([*order, *program.observed], np.int64),
            columns=columns,
            sources=np.array(sources, np.int64),
            dropped=np.delete(np.arange(len(structure.states)), columns),
        )

    @classmethod
    def whole(cls, program: Program) -> Layout:
        return cls.carrying(program, program.structure.states.tolist())

    @classmethod
    def needed(cls, program: Program) -> Layout:
        """Only the states in the equations that determine the observables."""
        structure = program.structure
        variables = structure.variable_of_column()[structure.columns]
        rows, columns = structure.rows[variables >= 0], variables[variables >= 0]
        return cls.carrying(
            program, upstream(rows, columns, len(structure.names), program.observed)
        )

    def suffices(self, point: Point) -> bool:
        """Whether the carried rows of the policy ignore the dropped states.

        A block that only follows the others can still pin them down, as debt can inflation.
        """
        if not len(self.dropped):
            return True
        sizes = (point.policy / point.units.policy)[self.rows][:, self.dropped]
        return bool(np.abs(sizes).max() <= 1e-12)

    def arrays(self, point: Point) -> tuple[Matrix, Matrix]:
        """M, (n + m, n), and the noise's covariance, (n + m, n + m), as in `statespace.system`."""
        transition = np.empty((len(self.rows), len(self.columns)))
        noise = np.empty((len(self.rows), len(self.rows)))
        shocks = point.values[point.program.shock_covariance]
        errors = point.values[point.program.measurement_covariance]
        select_dynamics(point.policy, self.rows, self.columns, shocks, errors, transition, noise)
        return transition, noise

    def other_noises(self, point: Point, regimes: Regimes) -> Stack:
        """The noise's covariance in each regime."""
        program, n = point.program, len(self.columns)
        loadings = point.policy[self.rows, len(program.structure.states) :]
        noises = loadings @ regimes.covariances(point) @ loadings.T
        noises[:, n:, n:] += point.values[program.measurement_covariance]
        return noises

    def swamps(self, point: Point, noise: Matrix, other: Matrix | Stack) -> bool:
        """Whether the `other` noise, or one of several, is too large to be added to the usual."""
        usual = np.maximum(noise.diagonal(), point.units.variables[self.rows] ** 2)
        return bool((other.diagonal(axis1=-2, axis2=-1) > _LARGE_SHOCK * usual).any())

    def start_swamps(self, point: Point, transition: Matrix, noise: Matrix) -> bool:
        """Whether the wide start is too large, by what it adds to the observables in 2 periods."""
        n = len(self.columns)
        usual = np.maximum(noise.diagonal()[n:], point.units.variables[self.rows[n:]] ** 2)
        added = WIDE_VARIANCE * (1 + (transition[n:] ** 2).sum(axis=1))
        return bool((added > _LARGE_START * usual).any())

    def with_wide_start(self, dynamics: Dynamics, tangents: Tangents) -> Dynamics:
        n, first = len(self.columns), dynamics.noise.constant(np.zeros((len(self.rows),) * 2))
        errors = tangents.of(tangents.point.program.measurement_covariance)
        first.value[n:, n:], first.tangent[:, n:, n:] = errors.value, errors.tangent
        root = np.sqrt(WIDE_VARIANCE) * (self.rows[:, None] == np.unique(self.rows))
        return replace(dynamics, first=first, wide={**dynamics.wide, FIRST: first.constant(root)})

    def pull_arrays(
        self,
        point: Point,
        regimes: Regimes,
        transition_adjoint: Matrix,
        noise_adjoint: Matrix,
        other_adjoints: Stack,
        adjoints: Vector,
    ) -> Matrix:
        """Reverse mode through `arrays` and `other_noises`.

        It adds to the nodes' adjoints, and returns the policy's.
        """
        program, n = point.program, len(self.columns)
        first_shock = len(program.structure.states)
        loadings = point.policy[self.rows, first_shock:]
        weighted = noise_adjoint @ loadings
        np.add.at(adjoints, program.shock_covariance, loadings.T @ weighted)
        np.add.at(adjoints, program.measurement_covariance, noise_adjoint[n:, n:])
        by_row = np.zeros((len(self.rows), point.policy.shape[1]))
        by_row[:, self.columns] = transition_adjoint
        by_row[:, first_shock:] = 2 * weighted @ point.values[program.shock_covariance]
        if regimes:
            weighted = other_adjoints @ loadings
            regimes.pull(point, loadings.T @ weighted, adjoints)
            np.add.at(adjoints, program.measurement_covariance, other_adjoints[:, n:, n:].sum(0))
            by_row[:, first_shock:] += 2 * (weighted @ regimes.covariances(point)).sum(axis=0)
        policy_adjoint = np.zeros(point.policy.shape)
        policy_adjoint[self.rows[:n]] = by_row[:n]
        policy_adjoint[self.rows[n:]] += by_row[n:]  # an observable may also be a state
        return policy_adjoint

    def dynamics(self, tangents: Tangents, sample: Sample, regimes: Regimes) -> Dynamics:
        point, n = tangents.point, len(self.columns)
        program = point.program
        policy = Dual(point.policy, tangents.policy)[self.rows]
        loadings = policy[:, len(program.structure.states) :]
        shocks = [tangents.of(program.shock_covariance)]
        if regimes:
            shocks += regimes.along(tangents)
        noises = [loadings @ covariance @ loadings.T for covariance in shocks]
        wide = {}
        for k in range(1, len(noises)):
            if self.swamps(point, noises[0].value, noises[k].value):
                wide[REGULAR + k] = loadings @ shocks[k].lower_factor()
                noises[k] = loadings.constant(np.zeros(noises[k].value.shape))
        errors = tangents.of(program.measurement_covariance)
        for noise in noises:
            noise.value[n:, n:] += errors.value
            noise.tangent[:, n:, n:] += errors.tangent
        means = Means(program, sample).along(tangents)
        return Dynamics(
            *(self.sources, policy[:, self.columns], noises[0], means, noises[1:], regimes.phases),
            wide=wide,
            sizes=None if point.sizes is None else point.sizes[self.rows][:, self.columns],
            units=point.units.variables[self.rows],
        )


class Means:
    """The observables' mean in each period: steady state and trend."""

    def __init__(self, program: Program, sample: Sample) -> None:
        self._levels, self._slopes, self._times = program.means, program.trends, sample.times
        self._constant = 0.0 if sample.options.prefilter else 1.0

    def _of(self, levels: Matrix, slopes: Matrix) -> Matrix:
        return self._constant * levels + self._times * slopes

    def at(self, point: Point) -> Matrix:
        return self._of(point.values[self._levels], point.values[self._slopes])

    def along(self, tangents: Tangents) -> Dual:
        levels, slopes = (tangents.of(nodes[None]) for nodes in (self._levels, self._slopes))
        return Dual(self._of(levels.value, slopes.value), self._of(levels.tangent, slopes.tangent))

    def pull(self, adjoint: Matrix, adjoints: Vector) -> None:
        np.add.at(adjoints, self._levels, self._constant * adjoint.sum(axis=0))
        np.add.at(adjoints, self._slopes, (self._times * adjoint).sum(axis=0))


def check_drift(point: Point, sample: Sample) -> str | None:
    """Refuse an unchecked steady state that fails equations, if the observables would show it.

    Returns a warning if the user ignores the drift.
    With the residuals r, the solution is y(t) = G b(t-1) + c, where (B + A G_f + A) c = -r.
    """
    program, values = point.program, point.values
    definition, structure = program.definition, program.structure
    is_unchecked = definition.steady_state_is_given and not definition.check_steady_state
    if not is_unchecked or is_steady_state(program, values):
        return None
    size, residuals = len(structure.names), values[program.residuals]
    units = point.units
    jacobian = dense_jacobian(structure, values[structure.nodes] * units.entries)
    system, on_future = jacobian[:, :size], jacobian[:, size : size + len(structure.forward)]
    on_states = (point.policy / units.policy)[:, : len(structure.states)]
    system[:, structure.states] += on_future @ on_states[structure.forward]
    system[:, structure.forward] += on_future
    forcing = np.pad(np.nan_to_num(residuals, posinf=0, neginf=0), (0, size - len(residuals)))
    forcing /= units.equations
    path = step = constant = np.linalg.lstsq(system, -forcing)[0]
    for _ in range(len(sample.values)):
        step = on_states @ step[structure.states]
        path = path + step
    shown = (step if sample.options.prefilter else path)[program.observed]
    names = [
        name
        for name, gap in zip(definition.observables, shown, strict=True)
        if abs(gap) > 1e-6 * np.abs(constant).max() and name not in definition.trends
    ]
    if not names:
        return None
    row = int(np.abs(forcing).argmax())
    message = (
        f"{describe_equation(row, definition.static_equations[row])} has residual "
        f"{residuals[row]:.3g} at the steady state, which is not checked. As in Dynare that "
        f"constant is left out, so the likelihood misses a drift or a mean in {', '.join(names)}. "
        "Put a drift in observation_trends, or correct the steady state."
    )
    if "drift" not in definition.ignored:
        raise ModelError(f"{message}\n{way_on('drift')}")
    return f"{going_without('drift')} {message}"
