"""Expected initial states and noise given the whole sample, for many samples at once.

The samples share their gaps, and so the filter's gains. Arrays are (periods, samples, rows).
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.statespace.kalman import kalman_filter
from dsgesens.statespace.start import start
from dsgesens.statespace.system import Dynamics


@kernel
def accumulate(transition: Matrix, initial: Matrix, path: Stack) -> None:
    """Turn the inputs u(t) in `path` into z(t) = M x(t) + u(t), whose first rows are x(t+1)."""
    n = transition.shape[1]
    for t in range(len(path)):
        if t == 0:
            multiply_add(path[t], path[t], 1.0, initial, transition.T)
        else:
            multiply_add(path[t], path[t], 1.0, path[t - 1][:, :n], transition.T)


@kernel
def _pull(transition: Stack, phases: Indices, whiteners: Stack, gains: Stack, path: Stack) -> None:
    """Turn the intercepts less the data, in `path`, into the pulls of `backward`."""
    (periods, count, _), m, n = path.shape, gains.shape[1], transition.shape[2]
    state, surprises = np.zeros((count, n)), np.zeros((periods, count, m))
    for t in range(periods):
        z, whitened = path[t], surprises[t]
        multiply_add(z, z, 1.0, state, transition[phases[t]].T)
        multiply_add(whitened, whitened, -1.0, z[:, n:], whiteners[t].T)
        multiply_add(state, z[:, :n], 1.0, whitened, gains[t][:, :n])
    state.fill(0.0)
    for t in range(periods - 1, -1, -1):
        pull, whitened = path[t], surprises[t]
        multiply_add(whitened, whitened, -1.0, state, gains[t][:, :n].T)
        multiply(pull[:, n:], whitened, whiteners[t])
        for i in range(count):
            for j in range(n):
                pull[i, j] = state[i, j]
        multiply(state, pull, transition[phases[t]])


class Smoother:
    def __init__(self, dynamics: Dynamics, data: Matrix) -> None:
        self._dynamics, self._is_present = dynamics, ~np.isnan(data)[:, None]
        self.started = started = start(dynamics, data)
        self._filtered, system = kalman_filter(started.system, False), started.system
        self._transition = np.array([*map(system.whole_transition, range(len(system.transition)))])

    def __call__(self, deviations: Stack) -> tuple[Matrix, Stack]:
        """E[x(0)], and the pulls: whatever has covariance C with noise(t) has mean C @ pulls[t].

        `deviations` are those of the observables from their means. Gaps are ignored.
        """
        started, n = self.started, self._dynamics.state_count
        observed = np.where(self._is_present, deviations, 0.0)
        data, pulls = observed.copy(), np.zeros((*observed.shape[:2], n + observed.shape[2]))
        for each in started.absorptions:  # z - y becomes transform @ (z - y), and y is rescaled
            t, transform = each.period, each.transform.value
            pulls[t, :, n:] -= data[t]
            pulls[t] = pulls[t] @ transform.T
            data[t] *= np.nan_to_num(each.factors)
            pulls[t, :, n:] += data[t]
        pulls[:, :, n:] -= data
        _pull(self._transition, started.system.phases, *self._filtered[2:], pulls)
        for each in reversed(started.absorptions):
            pulls[each.period] = pulls[each.period] @ each.transform.value
        initial = pulls[0] @ self._dynamics.transition.value @ started.covariance
        return self._with_levels(initial, pulls, observed), pulls

    def _with_levels(self, initial: Matrix, pulls: Stack, observed: Stack) -> Matrix:
        """The unit roots' levels are whatever makes the absorbed observations fit, one by one."""
        started, dynamics, n = self.started, self._dynamics, self._dynamics.state_count
        if not started.unit_roots:
            return initial
        absorbed = {each.period: each.levels for each in started.absorptions if each.levels}
        origins = [level for levels in absorbed.values() for level in levels.values()]
        own, raised, done = initial.copy(), np.reshape(origins, (-1, n)), 0
        for t in range(max(absorbed, default=-1) + 1):
            own = own[:, :n] @ dynamics.transition.value.T + pulls[t] @ dynamics.noise_in(t)
            raised = raised[:, :n] @ dynamics.transition.value.T
            for i in absorbed.get(t, {}):
                gaps = observed[t, :, i, None] - own[:, n + i, None]
                own, initial = own + gaps * raised[done], initial + gaps * origins[done]
                done += 1
        # Any level fits along the others, so the start is the one nearest to the steady state.
        unseen = started.unseen / np.abs(started.unseen).max(axis=0, initial=0.0)
        return np.asarray(initial - (unseen @ np.linalg.lstsq(unseen, initial.T)[0]).T)
