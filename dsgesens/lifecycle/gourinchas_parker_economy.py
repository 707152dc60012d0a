"""The model of Gourinchas and Parker (2002), as in Jørgensen (2021), Appendix D, on arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from dsgesens.arrays import Matrix, Stack, Vector
from dsgesens.lifecycle.egm import (
    as_lines,
    asset_grid,
    even_lognormal,
    independent,
    lognormal,
    solve_backward,
    with_zero,
    without_corner,
)
from dsgesens.lifecycle.population import carry_forward, follow

AGES = np.arange(26, 66)
_LOG_INCOME = polyval(
    AGES, [6.8013936, 0.3264338, -0.0148947, 3.63424e-4, -4.411685e-6, 2.056916e-8]
) - math.log(1000)
_LOG_FAMILY = polyval(AGES, [0, 0.13964975, -0.004774219, 8.515521e-5, -7.911088e-7, 2.978955e-9])
_YEARS_RETIRED = 88 - 65
_SOLVING_NODES, _FORWARD_NODES, _INITIAL_NODES = 5, 97, 2001
_FINE_ASSETS = np.append(asset_grid(75, 100.0, scale=0.015), np.geomspace(140, 2e4, 10))
_RISKLESS_LIMIT = -5.0
# Without risk, nothing smooths the rules' kinks.
_RISKLESS_ASSETS = asset_grid(600, 15.0, limit=_RISKLESS_LIMIT, scale=1.0)


def _published_assets() -> Vector:
    """The 300 points behind the paper's tables, thinned where the rules are all but straight.

    A step covers 1/n^1.1 of the way to 15, when n steps remain. The first points are too far apart
    for lines, and the tables owe their estimate of rho to that.
    See docs/methods/gourinchas-parker.md.
    """
    points = 15 * (1 - np.cumprod(1 - np.arange(299.0, 0, -1) ** -1.1))
    kept = np.unique(np.geomspace(1, 299, 110).round().astype(int)) - 1
    return np.append(_FINE_ASSETS[0], points[kept])


_PUBLISHED_ASSETS = _published_assets()


@dataclass(frozen=True)
class Economy:
    """Levels are in thousands of dollars. docs/methods/gourinchas-parker.md has the conventions."""

    convention: str
    fine_grid: bool
    beta: float
    rho: float
    gamma0: float
    gamma1: float
    sigma_n: float
    sigma_u: float
    p: float
    r: float
    omega: float
    sigma_omega: float
    income_trend: float
    family_trend: float

    def mean_log_consumption(self) -> Vector:
        """Of the households that have an income that year."""
        return self._means(0.0)[0] + self._log_income

    def mean_assets(self) -> Vector:
        """E[aP] is E[P] times the mean of a when log N has its variance as its mean."""
        variance = self._deviations[0] ** 2
        mean_income = np.exp(self._log_income + variance / 2 * np.arange(1, len(AGES) + 1))
        return self._means(variance)[1] * mean_income

    def mean_assets_without_risk(self) -> Vector:
        certain = replace(self, sigma_n=0.0, sigma_u=0.0, p=0.0)
        if not self.published:  # the appendix's footnote 4
            ratio = (self.beta * (1 + self.r)) ** (1 / self.rho) / (1 + self.r)
            certain = replace(certain, gamma1=1 / np.sum(ratio ** np.arange(_YEARS_RETIRED)))
        wealth, shares = self._initial_wealth
        rules = certain._solve(_RISKLESS_ASSETS, _RISKLESS_LIMIT, without_corner)
        ones = np.ones((len(wealth), len(AGES)))
        assets = follow(rules, self._returns, wealth, ones, ones)[1]
        return shares @ assets * np.exp(self._log_income)

    def rules(self) -> Stack:
        if self.fine_grid:
            return self._solve(_FINE_ASSETS, 0.0, without_corner)
        return self._solve(_PUBLISHED_ASSETS, 0.0, as_lines)

    def simulate(self, rules: Stack, seed: np.random.SeedSequence, out: Stack) -> None:
        """Fill (households, 4, ages) with consumption, assets, income and permanent income."""
        shape, (sd_permanent, sd_transitory) = (len(out), len(AGES)), self._deviations
        # A stream for each shock gives a household the same draws however many follow it.
        start, n, u, zero = map(np.random.default_rng, seed.spawn(4))
        initial = self.omega * np.exp(self.sigma_omega * start.standard_normal(len(out)))
        permanent = np.exp(sd_permanent * n.standard_normal(shape))
        incomes = np.exp(sd_transitory * u.standard_normal(shape)) * (zero.random(shape) >= self.p)
        out[:, 0], out[:, 1] = follow(rules, self._returns, initial, permanent, incomes)
        out[:, 2], out[:, 3] = incomes, 1.0
        out *= (np.cumprod(permanent, axis=1) * np.exp(self._log_income))[:, None]

    @property
    def published(self) -> bool:
        return self.convention == "published"

    @property
    def _deviations(self) -> tuple[float, float]:
        power = 1.0 if self.published else 0.5
        return self.sigma_n**power, self.sigma_u**power

    @property
    def _log_income(self) -> Vector:
        return _LOG_INCOME + self.income_trend * (AGES - AGES[0])

    @property
    def _growth(self) -> Vector:
        """Of income and the family shifter together."""
        return np.exp(np.diff(self._log_income + _LOG_FAMILY) + self.family_trend)

    @property
    def _discounts(self) -> Vector | float:
        """The original has the family shifter in the budget alone, so this cancels its f^-rho."""
        if self.convention != "original":
            return self.beta
        return self.beta * np.exp(self.rho * (np.diff(_LOG_FAMILY) + self.family_trend))

    @property
    def _returns(self) -> Vector:
        return (1 + self.r) / self._growth

    @property
    def _initial_wealth(self) -> Matrix:
        """Its mean rests on the far tail."""
        wealth, shares = even_lognormal(0.0, self.sigma_omega, _INITIAL_NODES, reach=8.5)
        return np.array([self.omega * wealth, shares])

    def _solve(self, assets: Vector, limit: float, reshape: Callable[[Matrix], Matrix]) -> Stack:
        permanent, transitory = (
            lognormal(-(sd**2) / 2 if self.published else 0.0, sd, _SOLVING_NODES)
            for sd in self._deviations
        )
        shocks = independent(permanent, with_zero(transitory, self.p))
        last = reshape(self._last_rule(assets, limit))
        earlier = solve_backward(
            last, assets, shocks, self._growth, self._discounts, self.r, self.rho, reshape
        )
        return np.concatenate([earlier, last[None]])

    def _last_rule(self, assets: Vector, limit: float) -> Matrix:
        tilt = (self.beta * (1 + self.r)) ** (-1 / self.rho)
        by_assets = tilt * self.gamma1 * (1 + self.r)
        c = tilt * self.gamma0 + by_assets * (assets - limit)
        slopes = np.full(len(c), by_assets / (1 + by_assets))
        return np.ascontiguousarray(np.column_stack([[limit, 0, 1], [assets + c, c, slopes]]))

    def _means(self, mean_log_shock: float) -> Matrix:
        sd_permanent, sd_transitory = self._deviations
        permanent = even_lognormal(mean_log_shock, sd_permanent, _FORWARD_NODES)
        income = even_lognormal(0.0, sd_transitory, _FORWARD_NODES)
        initial = self._initial_wealth
        return carry_forward(self.rules(), self._returns, initial, permanent, income, self.p)
