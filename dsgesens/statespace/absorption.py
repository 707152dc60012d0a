"""Takes a variance that is infinite, or far above all others, out of the filter's way.

Let z = (ordinary part) + B d, where d has that variance, and let an observation y_i load on d by
its row b of B. Subtracting k (z_i - y_i) from z changes nothing once y_i is known, and for any k
with b k = 1 in d it takes one direction of d out of all other rows. If d is flat, y_i then tells
nothing more and counts as missing: that is the exact diffuse likelihood of Durbin and Koopman. If d
is only wide, y_i keeps the variance to itself. Either way an ordinary period is left, and no kernel
needs to know.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.numerics.dual import Dual, side_by_side
from dsgesens.numerics.unit_roots import Loadings, cleared, is_firm
from dsgesens.statespace.steps import LOG_TWO_PI
from dsgesens.statespace.system import Dynamics

_WEAK = 0.01  # of the strongest loading, each in its observable's usual standard deviation
_WIDE = 1e3  # times the usual variance


@dataclass
class Absorption:
    """In this period z becomes transform @ z + shift, and its noise then gains `added`."""

    period: int
    transform: Dual
    shift: Dual
    added: Dual
    factors: Vector  # of the observations: NaN for those that count as missing
    loglikelihood: float
    score: Vector
    # For each observable that fixes a unit root's level, the x(0) that raises it by 1. That moves
    # none of the observations that were absorbed before.
    levels: dict[int, Vector]

    @classmethod
    def of_nothing(cls, period: int, dynamics: Dynamics) -> Absorption:
        like, (size, n) = dynamics.transition, dynamics.transition.value.shape
        arrays = map(like.constant, (np.eye(size), np.zeros((size, 1)), np.zeros((size, size))))
        transform, shift, added = arrays
        return cls(
            period, transform, shift, added, np.ones(size - n), 0.0, np.zeros(len(like.tangent)), {}
        )

    def subtract(self, gain: Dual, row: int, observed: float) -> None:
        gap = self.shift[row : row + 1]
        self.transform = self.transform - gain @ self.transform[row : row + 1]
        self.shift = self.shift - gain @ Dual(gap.value - observed, gap.tangent)


@dataclass(frozen=True)
class _Diffuse:
    """The directions that still have a flat prior."""

    loadings: Loadings  # of this period's z
    origins: Matrix  # of x(0)

    @property
    def sizes(self) -> Matrix:
        return np.abs(self.loadings.matrix.value) * self.loadings.firm

    def without(self, row: int) -> tuple[_Diffuse, Dual, _Diffuse]:
        """The one that moves this row by 1, the weights of those that leave it alone, and those."""
        own, column = self.loadings[row : row + 1], int(self.sizes[row].argmax())
        identity = own.matrix.constant(np.eye(own.firm.size))
        first = identity[:, column : column + 1] @ own.matrix[:, column : column + 1].inverse()
        firm, kept = (identity.value != 0) | own.firm, np.arange(own.firm.size) != column
        others = Loadings(identity - first @ own.matrix, firm)[:, kept]
        moving = self._combined(Loadings(first, first.value != 0))
        return moving, others.matrix, self._combined(others)

    def _combined(self, weights: Loadings) -> _Diffuse:
        return _Diffuse(self.loadings.combined(weights), self.origins @ weights.matrix.value)

    def echelon(self, rows: Mask) -> tuple[_Diffuse, list[int]]:
        """The same span, with a 1 in one of these rows in each direction and nothing larger there.

        Later directions have a 0 in that row. So they are far from parallel, whatever the units.
        """
        rest, found, pivots = self, [], []
        for _ in range(self.origins.shape[1]):
            pivots.append(int((rest.sizes.max(axis=1) * rows).argmax()))
            one, _, rest = rest.without(pivots[-1])
            found.append(one)
        matrix = side_by_side([each.loadings.matrix for each in found])
        loadings = Loadings(matrix, np.hstack([each.loadings.firm for each in found]))
        return _Diffuse(loadings, np.hstack([each.origins for each in found])), pivots


def absorb_unit_roots(
    dynamics: Dynamics, basis: Loadings, data: Matrix
) -> tuple[list[Absorption], Dual | None, Matrix]:
    """The periods that fix their levels, and two forms of the directions that no data reveal.

    The first takes them out of x, where it may matter. The second has them as columns of x(0).
    """
    transition, sizes, n = dynamics.transition, dynamics.term_sizes, dynamics.state_count
    # Dynare's flat prior has unit variance along orthonormal directions in the first period's
    # states, leaving out those that nothing depends on. This fixes the likelihood's constant.
    is_state = np.arange(len(sizes)) < n
    active = is_state.copy()
    active[:n] = is_firm(transition.value, sizes).any(axis=0)
    flat = _Diffuse(basis.through(transition, sizes), basis.matrix.value)
    if flat.origins.shape[1] > 1:
        flat = flat.echelon(active)[0]
    precision = flat.loadings.matrix[active].T @ flat.loadings.matrix[active]
    found, is_present, unseen_for = [], ~np.isnan(data), 0
    ever = is_present.any(axis=0)
    for t, observations in enumerate(data):
        absorption = None
        while (seen := flat.loadings.firm[n:].any(axis=1) & is_present[t]).any():
            absorption = absorption or Absorption.of_nothing(t, dynamics)
            i = _first_strong(flat.sizes[n:] * seen[:, None], dynamics.usual_variances[n:])
            row = flat.loadings.matrix[n + i : n + i + 1]
            variance = row @ precision.inverse() @ row.T
            absorption.loglikelihood -= 0.5 * (LOG_TWO_PI + np.log(variance.value[0, 0]))
            absorption.score -= 0.5 * variance.tangent[:, 0, 0] / variance.value[0, 0]
            one, others, flat = flat.without(n + i)
            precision = others.T @ precision @ others
            absorption.subtract(one.loadings.matrix, n + i, observations[i])
            absorption.factors[i], absorption.levels[i] = np.nan, one.origins[:, 0]
        if absorption:
            found.append(absorption)
        # What the observables have not seen for as many periods as there are roots, they never do.
        unseen_for = 0 if absorption or flat.loadings.firm[n:][ever].any() else unseen_for + 1
        if unseen_for >= (left := flat.origins.shape[1]):
            return found, _removal(flat, is_state) if left > 1 else None, flat.origins
        flat = _Diffuse(flat.loadings[:n].through(transition, sizes), flat.origins)
    return found, None, flat.origins


def _first_strong(loadings: Matrix, variances: Vector) -> int:
    """The first observable that sees a unit root, unless another sees it far better."""
    first = loadings[loadings.any(axis=1).argmax()]
    strengths = loadings[:, first.argmax()] / (np.sqrt(variances) + 1e-150)
    return int(np.argmax(strengths >= _WEAK * strengths.max()))


def _removal(unseen: _Diffuse, is_state: Mask) -> Dual:
    """A repeated root's variance grows as a power of time, and would swamp the others' digits."""
    flat, pivots = unseen.echelon(is_state)
    directions = flat.loadings.matrix[is_state]
    removal = directions.constant(np.eye(len(flat.origins)))
    for column, row in enumerate(pivots):
        removal = removal - directions[:, column : column + 1] @ removal[row : row + 1]
    return removal


def absorb_wide_noise(
    dynamics: Dynamics, roots: Mapping[int, Dual], data: Matrix, earlier: list[Absorption]
) -> list[Absorption]:
    """Absorb the noise B d, where d has unit variances and `roots` has B by period.

    `data` are as the `earlier` absorptions leave them. Added to the others, a variance 1e16 times
    as large would leave none of their digits.
    """
    transition, n, usual = dynamics.transition, dynamics.state_count, dynamics.usual_variances
    transforms, units = {each.period: each.transform for each in earlier}, np.sqrt(usual)[:, None]
    found, wide = [], transition[:, :0]
    for t in range(min(roots, default=len(data)), len(data)):
        wide = side_by_side([transition @ wide[:n], roots.get(t, wide[:, :0])])
        if not wide.value.size:
            continue
        wide = transforms[t] @ wide if t in transforms else wide
        rounding = units * np.abs(wide.value / units).max(axis=0)
        absorption, is_present = Absorption.of_nothing(t, dynamics), ~np.isnan(data[t])
        while True:
            wide = Dual(cleared(wide.value, rounding), wide.tangent)
            ratios = (wide.value[n:] ** 2).sum(axis=1) / usual[n:] * is_present
            if not ratios[i := int(ratios.argmax())] > _WIDE:
                break
            row = slice(n + i, n + i + 1)
            variance = wide[row] @ wide[row].T
            gain = wide @ wide[row].T @ variance.inverse()
            wide = wide - gain @ wide[row]
            gain.value[row], gain.tangent[:, row] = 0.0, 0.0
            absorption.subtract(gain, n + i, data[t, i])
            absorption.added.value[row, row] = variance.value
            absorption.added.tangent[:, row, row] = variance.tangent
            absorption.factors[i], is_present[i] = ratios[i] ** -0.5, False
        # What is no longer wide, or is seen beside ordinary noise, is left to the filter.
        stays = (wide.value[:n] ** 2 > _WIDE * usual[:n, None]).any(axis=0)
        stays &= ~wide.value[n:][is_present].any(axis=0)
        if stays.all() and (absorption.factors == 1).all():
            continue
        absorption.added += wide[:, ~stays] @ wide[:, ~stays].T
        wide = wide[:, stays]
        # At its usual size, the observation does not make its later variances look like rounding.
        shrink = wide.constant(np.diag(np.concatenate([np.ones(n), absorption.factors])))
        absorption.transform = shrink @ absorption.transform
        absorption.shift = shrink @ absorption.shift
        absorption.added = shrink @ absorption.added @ shrink
        absorption.loglikelihood = float(np.log(absorption.factors).sum())
        found.append(absorption)
    return found
