import numpy as np
import pytest
from scipy.optimize import brentq

from dsgesens.lifecycle.egm import (
    as_lines,
    asset_grid,
    consume,
    independent,
    lognormal,
    solve_backward,
    step_back,
    with_zero,
)


def rule_through(cash, consumption):
    return np.array([cash, consumption, np.gradient(consumption, cash)])


ASSETS = asset_grid(100, 15.0)
CASH = np.geomspace(0.01, 14, 60)
EVERYTHING = rule_through(np.array([0.0, 1.0]), np.array([0.0, 1.0]))


def income_risk(p):
    return independent(lognormal(0.0, 0.1, 5), with_zero(lognormal(0.0, 0.2, 5), p))


@pytest.mark.parametrize("rho", [0.3, 1.0, 8.0, 60.0])
def test_cake_eating_has_its_closed_form(rho):
    discount, no_income = np.array([0.9, 0.99, 0.95]), np.array([[1.0], [0.0], [1.0]])
    rules = solve_backward(EVERYTHING, ASSETS, no_income, np.full(3, 1.02), discount, 0.03, rho)
    share = 1.0
    for t in (2, 1, 0):
        share = 1 / (1 + (discount[t] * 1.03) ** (1 / rho) / 1.03 / share)
        np.testing.assert_allclose(consume(rules[t], 3 * CASH), share * 3 * CASH, rtol=1e-10)


@pytest.mark.parametrize(("rho", "p"), [(2.0, 0.0), (2.0, 0.003), (0.3, 0.003), (8.0, 0.05)])
def test_a_step_from_a_power_rule_solves_the_euler_equation(rho, p):
    shocks, knots = income_risk(p), np.append(0, np.geomspace(1e-12, 40, 600))
    rule = step_back(rule_through(knots, 0.9 * knots**0.4), ASSETS, shocks, 1.02, 0.96, 0.03, rho)

    def excess(c, m):
        factor = 1.02 * shocks[0]
        later = factor * 0.9 * (1.03 * (m - c) / factor + shocks[1]) ** 0.4
        return c - (0.96 * 1.03 * shocks[2] @ later**-rho) ** (-1 / rho)

    exact = [m if excess(m - 1e-14, m) < 0 else brentq(excess, 0, m - 1e-14, m) for m in CASH]
    np.testing.assert_allclose(consume(rule, CASH), exact, rtol=0, atol=2e-4)


@pytest.mark.parametrize("seed", range(10))
def test_rules_rise_are_concave_and_keep_to_the_limit(seed):
    random = np.random.default_rng(seed)
    rho, p = np.exp(random.uniform(-1.2, 2)), random.choice([0, 1e-9, 0.003, 0.1])
    growth, cash = random.uniform(0.97, 1.05, 20), np.linspace(0, 20, 4001)
    for rule in solve_backward(EVERYTHING, ASSETS, income_risk(p), growth, 0.95, 0.03, rho):
        consumption = consume(rule, cash)
        assert (consumption <= cash).all() and (np.diff(consumption) > 0).all()
        assert np.diff(consumption, 2).max() < 1e-5


def test_rounded_lines_are_lines_between_their_corners_and_have_a_slope_everywhere():
    cash, consumption = np.array([0.0, 1, 1.5, 4, 5]), np.array([0.0, 1, 1.3, 2, 2.1])
    rule, middles = as_lines(rule_through(cash, consumption)), (cash[1:] + cash[:-1]) / 2
    np.testing.assert_allclose(consume(rule, middles), np.interp(middles, cash, consumption))
    assert consume(rule, np.array([15.0])) == pytest.approx(3.1)
    slopes = np.diff(consume(rule, np.linspace(0, 6, 6001))) * 1000
    assert np.diff(slopes).min() > -0.001 and np.diff(slopes).max() < 1e-9
