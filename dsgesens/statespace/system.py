"""The state-space form. With n states x and m observables y, stacked as z,

    z(t) = [x(t+1), y(t)] = intercept(t) + M x(t) + noise(t)

x(t) holds the model's states of the period before, so the filter carries nothing else. The first
rows of M may only copy a state (`sources`), as the shift registers of news shocks do; the kernels
store the remaining, dense rows alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsgesens.arrays import Indices, Matrix, Stack, Vector
from dsgesens.numerics.dual import Dual

NO_SOURCE = -1  # a row of M that is zero
FIRST, REGULAR = 0, 1  # phases


@dataclass(frozen=True)
class Dynamics:
    """The law of motion. Only the means and the noise may differ between periods."""

    sources: Indices
    transition: Dual  # M, (n + m, n), with all its rows
    noise: Dual  # covariance, (n + m, n + m)
    means: Dual  # of y, (periods, m)
    other_noises: Sequence[Dual] = ()  # those of the phases after REGULAR
    phases: Indices | None = None  # by period, if there are other noises
    # By phase, a factor of further noise that is too large to be added to the rest
    wide: Mapping[int, Dual] = field(default_factory=dict)
    first: Dual | None = None  # the covariance of z(0), in place of the model's own
    sizes: Matrix | None = None  # of the terms behind each entry of M, if it was solved for
    units: Vector | None = None  # of z: about what a period's noise moves each row by

    @property
    def term_sizes(self) -> Matrix:
        return np.abs(self.transition.value) if self.sizes is None else self.sizes

    @property
    def usual_variances(self) -> Vector:
        variances = self.noise.value.diagonal()
        return np.maximum(variances, 0.0 if self.units is None else self.units**2)

    @property
    def state_count(self) -> int:
        return self.transition.value.shape[1]

    def noise_in(self, period: int) -> Matrix:
        phase = REGULAR if self.phases is None else max(self.phases[period], REGULAR)
        noise = [self.noise, *self.other_noises][phase - REGULAR].value
        root = self.wide[phase].value if phase in self.wide else noise[:, :0]
        return noise + root @ root.T


class System(NamedTuple):
    """What the filter runs on. It starts from x(0) = 0, known exactly.

    The initial distribution is therefore the noise of phase FIRST. A period with an `Absorption`
    has a phase of its own, as has each other noise. All other periods are REGULAR.
    """

    sources: Indices
    transition: Stack  # dense rows of M, by phase
    noise: Stack  # by phase
    phases: Indices  # by period
    intercept: Matrix  # (periods, n + m)
    data: Matrix  # (periods, m), NaN where missing

    def head(self, periods: int) -> System:
        cut = (self.phases[:periods], self.intercept[:periods], self.data[:periods])
        return System(self.sources, self.transition, self.noise, *cut)

    def whole_transition(self, phase: int) -> Matrix:
        copies = self.sources[:, None] == np.arange(self.transition.shape[2])
        return np.vstack([copies, self.transition[phase]])


def plain_phases(periods: int) -> Indices:
    phases = np.full(periods, REGULAR, np.int64)
    phases[:1] = FIRST
    return phases
