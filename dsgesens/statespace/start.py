"""Gives the dynamics an initial distribution, and carries the derivatives along.

Unit roots start from a flat prior, which `absorption` rewrites as a few ordinary periods.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from dsgesens.arrays import Matrix, Stack, Stacks, Vector
from dsgesens.numerics.dual import stack
from dsgesens.numerics.unit_roots import Split
from dsgesens.statespace.absorption import Absorption, absorb_unit_roots, absorb_wide_noise
from dsgesens.statespace.backward import system_gradient
from dsgesens.statespace.kalman import kalman_filter
from dsgesens.statespace.system import FIRST, Dynamics, System, plain_phases


@dataclass(frozen=True)
class Started:
    """A system with its derivatives, whose first axis is the parameter."""

    system: System
    transition: Stacks
    noise: Stacks
    intercept: Stack
    covariance: Matrix  # of the stationary part of x(0)
    unseen: Matrix  # the directions of x(0) whose level no observation fixes
    absorptions: list[Absorption]
    coordinates: tuple[Matrix, Matrix] | None  # see `Split`

    @property
    def unit_roots(self) -> int:
        return self.observed_unit_roots + self.unseen.shape[1]

    @property
    def observed_unit_roots(self) -> int:
        return sum(len(absorption.levels) for absorption in self.absorptions)

    def in_levels(self) -> Started:
        """The same law of the observables, in the `coordinates` if there are any.

        The information takes the states' unconditional variance, and differences of levels there
        would lose all their digits.
        """
        if self.coordinates is None:
            return self
        (there, back), system = self.coordinates, self.system
        back = scipy.linalg.block_diag(back, np.eye(system.data.shape[1]))
        whole = np.array([*map(system.whole_transition, range(len(system.transition)))])
        moved = system._replace(
            sources=system.sources[:0],
            transition=back @ whole @ there,
            noise=back @ system.noise @ back.T,
            intercept=system.intercept @ back.T,
        )
        return replace(
            self,
            system=moved,
            transition=back[:, len(system.sources) :] @ self.transition @ there,
            noise=back @ self.noise @ back.T,
            intercept=self.intercept @ back.T,
            coordinates=None,
        )


def start(dynamics: Dynamics, data: Matrix) -> Started:
    """Start from the stationary distribution, and diffusely along any unit roots."""
    n, transition, noise = dynamics.state_count, dynamics.transition, dynamics.noise
    basis, covariance, first = None, noise.constant(np.zeros((n, n))), dynamics.first
    coordinates = None
    if first is None:
        split = Split.of(transition[:n], None if dynamics.sizes is None else dynamics.sizes[:n])
        basis, covariance = split.basis, split.covariance(noise[:n, :n])
        first, coordinates = transition @ covariance @ transition.T + noise, split.coordinates
    phases = plain_phases(len(data)) if dynamics.phases is None else dynamics.phases.copy()
    means, data = dynamics.means, data.copy()
    intercept = means.constant(np.zeros((len(data), len(transition.value))))
    intercept.value[:, n:], intercept.tangent[:, :, n:] = means.value, means.tangent

    absorptions: list[Absorption] = []
    removal, unseen = None, covariance.value[:, :0]
    if basis is not None and basis.firm.size:
        absorptions, removal, unseen = absorb_unit_roots(dynamics, basis, data)
    for absorption in absorptions:
        data[absorption.period] *= absorption.factors
    if dynamics.wide:
        roots = {t: dynamics.wide[p] for t, p in enumerate(phases) if p in dynamics.wide}
        for absorption in absorb_wide_noise(dynamics, roots, data, absorptions):
            data[absorption.period] *= absorption.factors
            absorptions.append(absorption)

    noises = [first, noise, *dynamics.other_noises]
    transitions = [transition if removal is None else transition @ removal] * len(noises)
    for absorption in absorptions:
        t, transform = absorption.period, absorption.transform
        changed = transform @ noises[phases[t]] @ transform.T + absorption.added
        if t == 0:
            noises[FIRST] = changed
        else:
            transitions.append(transform @ transitions[phases[t]])
            phases[t] = len(noises)
            noises.append(changed)
        moved = intercept[t : t + 1] @ transform.T + absorption.shift.T
        intercept.value[t], intercept.tangent[:, t] = moved.value[0], moved.tangent[:, 0]

    still_copy = removal is None and not any(each.period for each in absorptions)
    sources = dynamics.sources if still_copy else dynamics.sources[:0]
    dense, by_phase = stack([matrix[len(sources) :] for matrix in transitions]), stack(noises)
    return Started(
        System(sources, dense.value, by_phase.value, phases, intercept.value, data),
        dense.tangent,
        by_phase.tangent,
        intercept.tangent,
        covariance.value,
        unseen,
        absorptions,
        coordinates,
    )


def terms_and_score(started: Started, presample: int = 0) -> tuple[Vector, Vector]:
    """Each period's log-density, and the gradient of their sum after the presample.

    It takes reverse mode through the filter, and forward mode up to it.
    """
    score = np.zeros(len(started.transition))
    filtered = kalman_filter(started.system, keep_predictions=bool(score.size))
    if score.size:
        back = system_gradient(started.system, filtered, presample)
        score += np.tensordot(started.transition, back.transition, 3)
        score += np.tensordot(started.noise, back.noise, 3)
        score += np.tensordot(started.intercept, back.intercept, 2)
    for absorption in started.absorptions:
        filtered.loglikelihoods[absorption.period] += absorption.loglikelihood
        if absorption.period >= presample:
            score += absorption.score
    return filtered.loglikelihoods, score
