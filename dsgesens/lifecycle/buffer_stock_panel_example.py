"""Jørgensen and Tô's first example: buffer-stock consumption, by nonlinear least squares.

Cash on hand and permanent income are observed, and consumption with an additive error. The
supplement gives the parameters' values, but not the horizon, the sample or how delta enters.
docs/evidence/pseudo-terminal.md says what is ours.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dsgesens.arguments import check_count, check_seed, finite_number, public
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.lifecycle.egm import as_lines, asset_grid, consume, independent, lognormal, step_back
from dsgesens.lifecycle.pseudo_terminal.objective import early_periods
from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalProblem

HORIZON, OBSERVED = 60, 10
PARAMETERS = {
    "rho": 2.0,
    "beta": 0.98,
    "delta": 0.0,
    "r": 0.03,
    "growth": 1.02,
    "sigma_eta": 0.1,
    "sigma_epsilon": 0.1,
}
NUISANCE = {"gamma0": 0.0, "gamma1": -2.0}
ERROR_VARIANCE = 0.1
ASSETS = asset_grid(50, 10.0, scale=0.2)
_NODES = 5


class ConsumptionPanel(NamedTuple):
    """A row for each period, in rising order of cash, which makes the rules quick to read."""

    cash: Matrix  # over permanent income
    permanent: Matrix
    consumption: Matrix
    household: Indices


@public()
def buffer_stock_panel(
    delta: float = 0.0, *, households: int = 2000, seed: int = 0
) -> PseudoTerminalProblem:
    """Simulate buffer-stock consumption in 10 years out of 60, after Jørgensen and Tô (2017).

    Parameters
    ----------
    delta
        The true fall in the discount factor from the sample's last year on, from -0.02 to 0.5.
    households
        The size of the sample.
    seed
        It alone sets the shocks, so samples at different `delta` share them.

    Returns
    -------
    A least-squares problem that estimates risk aversion, rho, and takes `delta` to be 0.

    Examples
    --------
    >>> ds.lifecycle.buffer_stock_panel(delta=0.005, households=200).estimated
    ['rho']
    """
    households = check_count("households", households, 20, 10**7)
    truth = PARAMETERS | {"delta": finite_number("delta", delta)}
    if not -0.02 <= truth["delta"] <= 0.5:
        raise DsgesensError(f"delta must be from -0.02 to 0.5, not {delta!r}.")
    panel = simulate(truth, households, check_seed(seed))
    return PseudoTerminalProblem(
        step,
        last,
        power_rule,
        horizon=HORIZON,
        pseudo_terminal=OBSERVED,
        parameters=PARAMETERS,
        estimated=["rho"],
        nuisance=NUISANCE,
        residuals=partial(residuals, panel),
        clusters=panel.household.ravel(),
        bounds={"rho": (0.05, 50)} | dict.fromkeys(("sigma_eta", "sigma_epsilon"), (0, None)),
        name="the buffer-stock example",
    )


def step(following: Matrix, period: int, p: Mapping[str, float]) -> Matrix:
    discount = p["beta"] - (p["delta"] if period >= OBSERVED else 0)
    shocks = _shocks(p["sigma_eta"], p["sigma_epsilon"])
    rule = step_back(following, ASSETS, shocks, p["growth"], discount, p["r"], p["rho"])
    # The knots' own slopes jump whenever a node crosses the borrowing limit, and the fit would too.
    return as_lines(rule)


def last(p: Mapping[str, float]) -> Matrix:
    """c = m."""
    return np.array([[0.0, 1.0], [0.0, 1.0], [1.0, 1.0]])


def power_rule(p: Mapping[str, float]) -> Matrix:
    """c = exp(gamma0) m^exp(gamma1). Like the supplement's, it is not held to c <= m."""
    cash, power = np.append(0.0, ASSETS[1:]), np.exp(p["gamma1"])
    consumption = np.exp(p["gamma0"]) * cash**power
    ratios = consumption[1:] / cash[1:]
    return np.array([cash, consumption, np.append(ratios[0], power * ratios)])


def residuals(
    panel: ConsumptionPanel, rules: Mapping[int, Matrix], p: Mapping[str, float]
) -> Vector:
    chosen = [consume(rules[t], cash) for t, cash in enumerate(panel.cash, 1)]
    return np.ravel(panel.consumption - panel.permanent * chosen)


def simulate(p: dict[str, float], households: int, seed: int) -> ConsumptionPanel:
    """The shocks depend on the seed alone, so samples at different values share them."""
    rules = early_periods(step, last(p), HORIZON, OBSERVED, p)
    random = np.random.default_rng(seed)
    assets, income = np.exp(random.normal(-2, 0.5, households)), np.ones(households)
    periods = []
    for t in range(1, OBSERVED + 1):
        eta, epsilon = (
            random.lognormal(-(sd**2) / 2, sd, households)
            for sd in (p["sigma_eta"], p["sigma_epsilon"])
        )
        income = income * p["growth"] * eta
        cash = (1 + p["r"]) * assets / (p["growth"] * eta) + epsilon
        chosen = consume(rules[t], cash)
        measured = income * chosen + random.normal(0, math.sqrt(ERROR_VARIANCE), households)
        assets, order = cash - chosen, np.argsort(cash)
        periods.append((cash[order], income[order], measured[order], order))
    return ConsumptionPanel(*map(np.array, zip(*periods, strict=True)))


@lru_cache(maxsize=4)
def _shocks(*deviations: float) -> Matrix:
    permanent, transitory = (lognormal(-(sd**2) / 2, sd, _NODES) for sd in deviations)
    return independent(permanent, transitory)
