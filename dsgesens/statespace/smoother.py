"""Expected initial states and noise, given the whole sample."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.statespace.backward import backward_pass
from dsgesens.statespace.kalman import kalman_filter
from dsgesens.statespace.start import start
from dsgesens.statespace.system import Dynamics


def smooth(dynamics: Dynamics, data: Matrix) -> tuple[Vector, Matrix]:
    """E[x(0)], and the pulls: whatever has covariance C with noise(t) has mean C @ pulls[t]."""
    n, transition = dynamics.state_count, dynamics.transition.value
    started = start(dynamics, data)
    pulls = backward_pass(started.system, kalman_filter(started.system)).intercept
    for absorption in reversed(started.absorptions):
        pulls[absorption.period] = pulls[absorption.period] @ absorption.transform.value
    initial = started.covariance @ transition.T @ pulls[0]

    # The unit roots' levels are whatever makes the absorbed observations fit, one after another.
    absorbed = {each.period: each.levels for each in started.absorptions if each.levels}
    origins = [level for levels in absorbed.values() for level in levels.values()]
    paths = np.column_stack([initial, *origins])
    starts, done = paths.copy(), 0
    for t in range(max(absorbed, default=-1) + 1):
        paths = transition @ paths[:n]
        paths[:, 0] += dynamics.noise_in(t) @ pulls[t]
        for i in absorbed.get(t, {}):
            gap, done = data[t, i] - dynamics.means.value[t, i] - paths[n + i, 0], done + 1
            paths[:, 0] += gap * paths[:, done]
            starts[:, 0] += gap * starts[:, done]
    # Any level fits along the others, so the start is the one nearest to the steady state.
    unseen = started.unseen / np.abs(started.unseen).max(axis=0, initial=0.0)
    return starts[:, 0] - unseen @ np.linalg.lstsq(unseen, starts[:, 0])[0], pulls
