import numpy as np
import pytest
from scipy import integrate, stats

from dsgesens.lifecycle.labour_supply import HOME, SCHOOL, WORK, expected_maxima, log_contributions

SDS = np.array([0.4, 1600.0, 2000.0])
# The discounted future after work, the values of school and home, and the mean log wage.
STATES = np.array(
    [
        [200_000, 216_000, 217_000, 9.7],
        [200_000, 224_000, 214_000, 9.9],
        [0, -3000, 20_000, 9.5],
        [0, -np.inf, 20_000, 10.5],
        [-90_000, -70_000, -71_000, 9.6],  # negative values, which B.1's own form rules out
    ]
)


def contributions(state, choice, log_wages=(np.nan,), sds=SDS):
    log_wages = np.array(log_wages, float)
    rows, choices = np.zeros(len(log_wages), np.int64), np.full(len(log_wages), choice)
    return log_contributions(state[None], sds, rows, choices, np.exp(log_wages), log_wages)


def probabilities(state):
    """That of work is its likelihood, integrated over the wage."""
    log_wages = state[3] + SDS[0] * np.linspace(-9, 9, 4001)
    work = np.trapezoid(np.exp(contributions(state, WORK, log_wages)), log_wages)
    return np.array([work, *(np.exp(contributions(state, k))[0] for k in (SCHOOL, HOME))])


@pytest.mark.parametrize("state", STATES)
def test_against_brute_force_simulation(state):
    draws = 1_000_000
    shocks = np.random.default_rng(0).standard_normal((draws, 3)) * SDS
    values = state[:3] + shocks
    values[:, WORK] = state[WORK] + np.exp(state[3] + shocks[:, WORK])
    best = values.max(axis=1)
    assert abs(expected_maxima(state[None], SDS)[0] - best.mean()) < 4 * best.std() / draws**0.5
    shares, ours = np.bincount(values.argmax(axis=1), minlength=3) / draws, probabilities(state)
    assert (np.abs(shares - ours) <= 4 * np.sqrt(ours * (1 - ours) / draws)).all()


def test_probabilities_sum_to_one():
    random = np.random.default_rng(1)
    drawn = random.normal([0, 18_000, 18_000, 9.8], [3000, 6000, 3000, 0.4], (100, 4))
    for state in [*STATES, *drawn]:
        assert probabilities(state).sum() == pytest.approx(1, abs=1e-7)


def test_expected_maximum_against_adaptive_quadrature_at_any_scales():
    random = np.random.default_rng(2)
    for _ in range(30):
        sds = np.exp(random.uniform(np.log([0.01, 40, 40]), np.log([0.7, 5000, 5000])))
        state = random.normal([0, 19_000, 20_000, 9.8], [0.0, 3000, 1000, 0.3])
        laws = [stats.lognorm(sds[0], scale=np.exp(state[3]))]
        laws += [stats.norm(state[k], sds[k]) for k in (SCHOOL, HOME)]
        cuts = np.sort([law.ppf(stats.norm.cdf(np.linspace(-8, 8, 17))) for law in laws], None)
        cuts = np.append(0, cuts[cuts > 0])
        pieces = integrate.quad_vec(
            lambda u, cuts=cuts, laws=laws: (
                np.diff(cuts)
                * (1 - np.prod([law.cdf(cuts[:-1] + u * np.diff(cuts)) for law in laws], axis=0))
            ),
            0,
            1,
            epsabs=1e-6,
        )[0]
        assert expected_maxima(state[None], sds)[0] == pytest.approx(pieces.sum(), rel=1e-6)


def test_work_at_a_wage_far_in_the_tail_keeps_its_digits():
    state, sds = np.array([0, 15_000, 20_000, 9.8]), np.array([0.4, 400.0, 200.0])
    log_wages = np.log(np.linspace(500, 30_000, 500))
    expected = stats.norm.logpdf(log_wages, 9.8, 0.4)
    expected += sum(stats.norm.logcdf(np.exp(log_wages), state[k], sds[k]) for k in (SCHOOL, HOME))
    np.testing.assert_allclose(contributions(state, WORK, log_wages, sds), expected, rtol=1e-11)
