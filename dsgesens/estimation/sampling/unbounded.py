"""The posterior in coordinates u that have no bounds. Priors and bounds are the mode-finder's."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.posterior import LogPosterior, required_priors
from dsgesens.numerics.optimiser import Bounds

REACH = 8.0  # of u, beyond which the distance to an upper bound is lost in rounding
CELLS = np.linspace(-REACH, REACH, 161)  # their ends
_SIGNS = np.array([[1.0], [-1.0]])  # from the lower and from the upper end, inward


@dataclass(frozen=True)
class Spike:
    """The mass that a prior with an infinite density has too near its end for the data to matter.

    Under `gamma_pdf, 0.1, 2` it spreads over hundreds of orders of magnitude, where the likelihood
    acts within one. Beyond `edge`, v therefore moves up to `1 + gain` times as fast as u, which
    leaves the spike about as wide in u as the rest.
    """

    place: int  # of the parameter
    inward: float  # 1 at a lower end, and -1 at an upper one
    edge: float  # the v at which the likelihood begins to differ from that at the end
    width: float  # the change in v there that multiplies the distance to the end by e
    gain: float

    @property
    def depth(self) -> float:
        """About how far beyond `edge` the spike lies in u."""
        return self.width * (1 + math.log1p(self.gain))

    def added(self, u: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """v - u, and its first two derivatives."""
        beyond = self.inward * (self.edge - u) / self.width - math.log1p(self.gain)
        share = special.expit(beyond)
        return (
            -self.inward * self.gain * self.width * np.logaddexp(0, beyond),
            self.gain * share,
            -self.inward * self.gain * share * (1 - share) / self.width,
        )


class Unbounded:
    """x = lower + width * Phi(v), as a prior always gives finite bounds. But for spikes, v = u.

    Mass near a bound then makes a normal tail in u, where a logistic would make a long one, in
    which chains linger. Every maximum in u is proper, even where the density in x is infinite.
    """

    def __init__(self, posterior: LogPosterior) -> None:
        self.posterior, self._priors = posterior, required_priors(posterior.parameters)
        self._bounds = np.array([posterior.box.lower, posterior.box.upper])
        self._width = posterior.box.upper - posterior.box.lower
        self._ends = np.array([(prior.low, prior.high) for prior in self._priors]).T
        powers = np.array([(p.a if p.power > 0 else 0.0, p.b) for p in self._priors]).T.clip(max=0)
        # A density that is infinite at its end can have much of its mass beyond a bound that is as
        # near to that end as floating point allows. That mass counts as on the bound.
        is_rounded = self._bounds == np.array([prior.inner_ends for prior in self._priors]).T
        self._powers = np.where(is_rounded, powers, 0.0)
        self.box = Bounds(np.full(len(self), -REACH), np.full(len(self), REACH))
        spikes = (self._spike(side, i, 1 + powers[side, i]) for side, i in np.argwhere(powers < 0))
        self.spikes = [spike for spike in spikes if spike is not None]
        self.tables = {i: self._table(i) for i in sorted({spike.place for spike in self.spikes})}

    def __len__(self) -> int:
        return len(self._priors)

    def parameters(self, u: Vector) -> Vector:
        return self._at(self._to_v(u)[0])

    def to_u(self, x: Matrix) -> Matrix:
        """Along the last axis. A value on a bound is put a little inside."""
        v = special.ndtri(((x - self._bounds[0]) / self._width).clip(1e-300, 1 - 1e-13))
        if self.spikes:
            low, high = np.full(v.shape, -REACH), np.full(v.shape, REACH)
            for _ in range(50):
                is_below = self._to_v(middle := (low + high) / 2)[0] < v
                low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
            v = middle
        return np.asarray(v.clip(-7.5, 7.5))

    def inside(self, mode: Vector) -> Vector:
        """A u near a mode in x. With the Jacobian the density peaks inside the bounds."""
        if (on_bound := self.posterior.box.touches(mode)).any():
            with np.errstate(divide="ignore"):
                deviations = np.diag(self.posterior.information(mode)) ** -0.5
            inward = np.minimum(1e-3 * self._width, 0.1 * deviations) * on_bound
            u = self.to_u(np.clip(mode, *(self._bounds + _SIGNS * inward)))
            if np.isfinite(self.value(u)):
                return u
        return self.to_u(mode)

    def prior_quantiles(self, shares: Vector) -> Matrix:
        """A row of u for each share of the priors' mass within the bounds."""
        columns = []
        for prior, low, high in zip(self._priors, *self._bounds, strict=True):
            least, most = prior.below(low), prior.below(high)
            columns.append([prior.quantile(least + share * (most - least)) for share in shares])
        return self.to_u(np.transpose(columns))

    def value(self, u: Vector) -> float:
        """The log-density of u, or -inf."""
        v, slopes, _ = self._to_v(u)
        value = self.posterior.value(x := self._at(v))
        if not np.isfinite(value):
            return -np.inf
        return value + self._of_transform(v, x)[0] + float(np.log(slopes).sum())

    def value_and_grad(self, u: Vector) -> tuple[float, Vector]:
        v, slopes, bends = self._to_v(u)
        value, gradient = self.posterior.objective(x := self._at(v))
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(u))
        added, slope, stretch = self._of_transform(v, x)
        value, gradient = value + added, gradient * stretch + slope
        if self.spikes:
            return value + np.log(slopes).sum(), gradient * slopes + bends / slopes
        return value, gradient

    def information(self, u: Vector) -> Matrix:
        """A positive definite stand-in for the curvature."""
        v, slopes, _ = self._to_v(u)
        slopes = slopes * self._width * np.exp(_log_normal(v))
        # The density's slope in x bends it in u. At a peak the Jacobian's slope offsets that one.
        of_transform = 1 + u**2
        in_x = self.posterior.information(self._at(v))
        return in_x * np.outer(slopes, slopes) + np.diag(of_transform)

    def _to_v(self, u: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Along the last axis: v, and its first two derivatives."""
        terms = np.zeros((3, *u.shape))
        terms[0], terms[1] = u, 1.0
        for spike in self.spikes:
            terms[..., spike.place] += spike.added(u[..., spike.place])
        return terms[0], terms[1], terms[2]

    def _at(self, v: Vector) -> Vector:
        return np.minimum(self._bounds[0] + self._width * special.ndtr(v), self._bounds[1])

    def _of_transform(self, v: Vector, x: Vector) -> tuple[float, Vector, Vector]:
        """What the log-density of v has beside that of x, its gradient in v, and dx/dv."""
        log_density = _log_normal(v)
        value, slope, stretch = float(log_density.sum()), -v, self._width * np.exp(log_density)
        if self._powers.any():
            # Rounding spoils the distance from x to an end, so the prior takes that from v.
            rounded = np.where(self._powers < 0, _SIGNS * (x - self._ends), 1.0)
            exact = special.log_ndtr(_SIGNS * v)
            errors = exact - np.log(rounded / self._width)
            slopes = _SIGNS * (np.exp(log_density - exact) - stretch / rounded)
            value += float(np.sum(self._powers * errors))
            slope += np.sum(self._powers * slopes, axis=0)
        return value, slope, stretch

    def _table(self, place: int) -> Vector:
        """The chance of each cell of one u given the others at the fit, flattened as they move."""
        points = np.tile(self.to_u(self.posterior.surface.values), (len(CELLS) - 1, 1))
        points[:, place] = (CELLS[1:] + CELLS[:-1]) / 2
        values = np.maximum([self.value(u) for u in points], -1e100)
        chances = special.softmax(values) + special.softmax(values / 4) + 0.1 / len(values)
        return np.asarray(chances / chances.sum())

    def _spike(self, side: int, place: int, shape: float) -> Spike | None:
        """At a distance d from its end, the prior has mass in proportion to d**shape."""
        inward, bound, width = _SIGNS[side, 0], self._bounds[side, place], self._width[place]

        def likelihood(distance: float) -> float:
            x = self.posterior.surface.values.copy()
            x[place] = bound + inward * distance
            return self.posterior.value(x) - self.posterior.log_prior(x)

        near, far = -6.5, -1.0  # in v, from that end
        # A little inside, as the end itself is often a unit root or a shock of size zero.
        at_end = likelihood(width * special.ndtr(near))
        if not np.isfinite(at_end):
            return None
        for _ in range(8):
            middle = (near + far) / 2
            is_flat = abs(likelihood(width * special.ndtr(middle)) - at_end) < 0.5
            near, far = (middle, far) if is_flat else (near, middle)
        cut = 0.0 if self._powers[side, place] else abs(bound - self._ends[side, place]) / width
        if cut > (flat := special.ndtr(near)) / 100:
            return None  # the user's bound keeps clear of the end
        median = special.ndtri_exp(math.log((cut**shape + flat**shape) / 2) / shape)
        gain = max((near - median) * (1 - near) / 2 - 1, 0.0)
        return Spike(int(place), float(inward), inward * near, 1 / (1 - near), gain)


def _log_normal(v: Vector) -> Vector:
    return -0.5 * v**2 - 0.5 * math.log(2 * math.pi)
