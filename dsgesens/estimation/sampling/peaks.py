"""The peaks in u that may carry mass, each with Laplace's normal.

A search for the mode wants the highest proper optimum. Mass can also lie at a lower and wider one,
on the edge of determinacy, and where a prior's density is infinite. So the search goes on here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import special

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.sampling.coordinates import Coordinates
from dsgesens.estimation.sampling.mixture import Mixture, Part
from dsgesens.estimation.sampling.unbounded import Unbounded
from dsgesens.measures.curvature import inverse_if_definite
from dsgesens.numerics.optimiser import BudgetSpent, maximise

_MOST_PARTS = 32
# Gaps to the largest log-mass by Laplace, which can be off by several points with many parameters.
_HAS_MASS, _MAY_HAVE_MASS, _HOPELESS = 5.0, 10.0, 25.0
_NEWS = 0.2  # the rise in the total log-mass for which a pilot starts again
_FRUITLESS_STARTS = 6  # in a row, and two more for each further peak with mass, end the search
_MOST_STARTS = 40  # of those that are tried only because they are cheap
_SCAN_POINTS = 12  # for each parameter, at least
_FAR_CLIMBS = 4  # from points of a scan that lie far below its peak
_SPIKED_PARTS = 4  # k spikes can make 2**k peaks, so further ones are left to the walks


@dataclass
class _Peak:
    height: float
    part: Part
    slope: Vector | None  # the gradient, if the climb stalled, as it does on an edge
    is_scanned: bool = False


class PeakSearch:
    """Its budget is in proportion to the sampler's `iterations`, each of about 15 gradients."""

    def __init__(self, target: Unbounded, fitted: Vector, iterations: int) -> None:
        self._target, self._found, self._iterations = target, list[_Peak](), iterations
        self._left = max(15.0 * iterations, 300 * len(target) + 2000)
        self.is_finished = True  # so far within the budget
        self.of_fit = target.inside(fitted)  # the peak that the fit's estimates lead to
        if self._climb(self.of_fit):
            self.of_fit = self._found[0].part.peak

    def explore(self, optima: Iterable[Vector], starts: Iterator[Vector]) -> None:
        """From known `optima`, and from `starts` while they bear fruit. Both are values of x."""
        target, budget = self._target, self._target.posterior.budget
        for x in optima:
            self._climb(target.inside(x))
        cheap, tried, fruitless = budget.used + self._iterations / 2, 0, 0
        with self._within_budget():
            self._scan()
            while not self._are_too_many() and (
                fruitless < _FRUITLESS_STARTS + 2 * (len(self._within(_HAS_MASS)) - 1)
                or (budget.used < cheap and tried < _MOST_STARTS)
            ):
                is_new = any(self._climb(target.to_u(x)) for x in islice(starts, 1))
                tried, fruitless = tried + 1, 0 if is_new else fruitless + 1
                self._scan()

    def follow(self, draws: Matrix) -> bool:
        """Whether a pilot's draws of u lead to new mass, as along a ridge that no start was on."""
        before = np.logaddexp.reduce([peak.part.log_mass for peak in self._found])
        with self._within_budget():
            for u in draws[[len(draws) // 2, -1]]:
                self._climb(u)
            self._scan()
        after = np.logaddexp.reduce([peak.part.log_mass for peak in self._found])
        return bool(after > before + _NEWS)

    def mixture(self) -> Mixture:
        if not self._found:
            raise DsgesensError("The posterior has no density near its mode, so it has no draws.")
        if self._are_too_many():
            raise DsgesensError(
                f"The posterior has more than {_MOST_PARTS} modes with mass, too many to give each "
                "its share. If the data leave the signs or the order of some parameters open, "
                "settle those with bounds or priors."
            )
        peaks = self._within(_MAY_HAVE_MASS)[:_MOST_PARTS]
        return Mixture(self._target, [peak.part for peak in peaks])

    @contextmanager
    def _within_budget(self) -> Iterator[None]:
        budget = self._target.posterior.budget
        budget.limit(end := budget.used + self._left)
        try:
            yield
        except BudgetSpent:
            self.is_finished = False
        finally:
            self._left = max(end - budget.used, 0.0)
            budget.limit(None)

    def _within(self, gap: float) -> list[_Peak]:
        """Those whose log-mass is this near to the largest, largest first."""
        ranked = sorted(self._found, key=lambda peak: -peak.part.log_mass)
        return [peak for peak in ranked if peak.part.log_mass >= ranked[0].part.log_mass - gap]

    def _are_too_many(self) -> bool:
        shares = special.softmax([peak.part.log_mass for peak in self._within(np.inf)] or [0.0])
        return bool(shares[_MOST_PARTS:].sum() > 0.01)

    def _scan(self) -> None:
        """Climbs from the neighbours of each peak with mass, and then from theirs."""
        while not self._are_too_many():
            peak = next((peak for peak in self._within(_HAS_MASS) if not peak.is_scanned), None)
            if peak is None:
                return
            peak.is_scanned = True
            for u in self._neighbours(peak):
                self._climb(u)

    def _climb(self, start: Vector) -> bool:
        """Whether that led to a new peak with mass."""
        target = self._target
        if not np.isfinite(target.value_and_grad(start)[0]):
            return False
        functions = target.value_and_grad, target.information
        top = maximise(*functions, start, target.box, 1000, suffices=self._is_known_or_level)
        if top.is_spent:
            raise BudgetSpent
        if self._is_known(top.x, top.value) or self._is_walked_to(top.x, top.value):
            return False
        slope, expected = target.value_and_grad(top.x)[1], target.information(top.x)
        largest = max((peak.part.log_mass for peak in self._found), default=-np.inf)
        is_hopeless = top.value - np.linalg.slogdet(expected)[1] / 2 < largest - _HOPELESS
        covariance = (
            inverse_if_definite(expected) if is_hopeless else self._laplace(top.x, expected)
        )
        if not np.isfinite(covariance).all():
            covariance = np.diag(1 / np.diag(expected))
        coordinates = Coordinates.linear(top.x, np.linalg.cholesky(covariance))
        part = Part(top.x, coordinates, top.value + coordinates.log_volume)
        new = _Peak(top.value, part, slope if slope @ covariance @ slope > 0.01 else None)
        for place, peak in enumerate(self._found):
            if self._on_one_slope(new, peak):
                if new.height > peak.height:
                    new.is_scanned, self._found[place] = peak.is_scanned, new
                return False
        self._found.append(new)
        return part.log_mass > largest - _HAS_MASS

    def _is_known_or_level(self, u: Vector, value: float, promised: float) -> bool:
        return promised < 1e-6 or (promised < 1 and self._is_known(u, value))

    def _is_known(self, u: Vector, value: float) -> bool:
        for peak in self._found:
            if -0.01 < (fall := peak.height - value) < 0.5:
                z = peak.part.coordinates.to_z(u)
                if z @ z < min(1.0, 4 * fall + 0.05):
                    return True
        return False

    def _on_one_slope(self, one: _Peak, other: _Peak) -> bool:
        """Along an edge of the region with a solution, each climb stalls at a point of its own."""
        low, high = sorted((one, other), key=lambda peak: peak.height)
        if low.slope is None:
            return False
        line = np.linspace(low.part.peak, high.part.peak, 10)[1:-1]
        between = (self._target.value(u) for u in line)
        root = high.part.coordinates.root
        if high.slope is not None and (low.slope @ root) @ (high.slope @ root) > 0:
            between = (value for value in between if value > -np.inf)  # a chord of one curved edge
        return all(value > low.height - 1 for value in between)

    def _is_walked_to(self, u: Vector, value: float) -> bool:
        """Whether a peak with mass leads here as one parameter after another changes its spike."""
        hosts, places = self._within(_HAS_MASS), sorted({s.place for s in self._target.spikes})
        if not places or len(hosts) < _SPIKED_PARTS or value > hosts[0].height + 2:
            return False
        for host in hosts:
            point, path = host.part.peak.copy(), []
            for place in places:
                point[place] = u[place]
                path.append(self._target.value(point))
            if path[-1] > value - 1 and min(path) > min(value, host.height) - 3:
                return True
        return False

    def _laplace(self, peak: Vector, expected: Matrix) -> Matrix:
        """The inverse of the observed curvature or, if that has none, of the expected one."""
        at, steps = self._target.value_and_grad, 1e-3 / np.sqrt(np.diag(expected))
        sides = [(at(peak - h), at(peak + h)) for h in np.diag(steps)]
        if all(np.isfinite(down[0] + up[0]) for down, up in sides):
            observed = np.array([down[1] - up[1] for down, up in sides]) / (2 * steps[:, None])
            covariance = inverse_if_definite((observed + observed.T) / 2)
            if np.isfinite(covariance).all():
                return covariance
        return inverse_if_definite(expected)

    def _neighbours(self, peak: _Peak) -> Iterator[Vector]:
        """Starts that differ from the peak in one parameter: other tops of a scan, and spikes."""
        target, own = self._target, peak.part.peak

        def moved(place: int, value: float) -> Vector:
            return np.where(np.arange(len(own)) == place, value, own)

        scores = np.linspace(-3.5, 3.5, max(_SCAN_POINTS, 200 // len(own)))
        grid = target.prior_quantiles(special.ndtr(scores))
        mirrored = target.to_u(-target.parameters(own))  # the data often leave a sign open
        tops = []
        for i in range(len(own)):
            line = np.unique([own[i], mirrored[i], *grid[:, i]])
            values = np.array([-np.inf, *(target.value(moved(i, u)) for u in line), -np.inf])
            is_top = (values[1:-1] > np.maximum(values[:-2], values[2:])) & (line != own[i])
            tops += [(values[j + 1], moved(i, line[j])) for j in np.flatnonzero(is_top)]
        tops.sort(key=lambda top: -top[0])
        near = sum(value > peak.height - _MAY_HAVE_MASS for value, _ in tops)
        yield from (u for _, u in tops[: near + _FAR_CLIMBS])
        # The other parameters may have to move as one enters a spike or leaves it.
        for spike in target.spikes:
            is_in = spike.inward * (spike.edge - own[spike.place]) > 0
            beyond = -3 * spike.width if is_in else spike.depth
            yield moved(spike.place, spike.edge - spike.inward * beyond)
