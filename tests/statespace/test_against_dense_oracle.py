"""Seeded random stable models, with long lags, correlated shocks and correlated errors."""

import numpy as np
import pytest
from oracle import (
    RandomModel,
    assert_same_information,
    dense_information,
    dense_loglikelihood,
    differences,
    stacked_covariance,
)

CASES = [(seed, [0.0, 0.3][seed % 2], [0, 0, 3][seed % 3]) for seed in range(12)]


@pytest.mark.parametrize(("seed", "missing", "presample"), CASES)
def test_likelihood_and_gradient(load, seed, missing, presample):
    random = RandomModel(seed)
    data, x = random.data(14, missing), random.x * 0.9

    def expected(y):
        head = dense_loglikelihood(random.moments, y, data[:presample])
        return dense_loglikelihood(random.moments, y, data) - head

    likelihood = load(random.text).likelihood(data, random.names, presample=presample)
    value, gradient = likelihood.value_and_grad(x)
    assert likelihood(x) == pytest.approx(expected(x), abs=1e-9)
    assert value == pytest.approx(expected(x), abs=1e-9)
    np.testing.assert_allclose(gradient, differences(expected, x), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("seed", "missing", "presample"), CASES)
@pytest.mark.parametrize("means", [True, False])
def test_information(load, seed, missing, presample, means):
    random = RandomModel(seed)
    data, x = random.data(8 + seed, missing), random.x * 1.05
    expected = dense_information(random.moments, x, data, means)
    if presample:
        expected -= dense_information(random.moments, x, data[:presample], means)
    likelihood = load(random.text).likelihood(data, random.names, presample=presample)
    assert_same_information(likelihood.information(x, means=means), expected)


@pytest.mark.parametrize("periods", [1, 2, 40])
def test_information_without_data(load, periods):
    random = RandomModel(20)
    expected = dense_information(random.moments, random.x, random.data(periods))
    assert_same_information(load(random.text).information(periods, random.names), expected)


@pytest.mark.parametrize("seed", [1, 2])
def test_observed_hessian(load, seed):
    random = RandomModel(seed)
    likelihood = load(random.text).likelihood(random.data(30, 0.2), random.names)
    expected = -differences(lambda x: differences(likelihood, x, 3e-3), random.x, 3e-3)
    found = likelihood.information(kind="observed")
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(4))
def test_limit_is_what_a_further_period_adds(load, seed):
    random = RandomModel(seed)
    model = load(random.text)
    added = model.information(401, random.names) - model.information(400, random.names)
    limit = model.information(50, random.names, kind="limit") / 50
    assert_same_information(limit, added.to_numpy(), 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_smoother_is_the_conditional_mean(load, seed):
    random, periods = RandomModel(seed), 10
    data = random.data(periods, 0.3 * (seed % 2))
    steady, transition, impact, covariance, errors = random.solution(random.x)
    size, n, k = len(transition), random.size, random.shock_count
    noise, everything = impact @ covariance @ impact.T, np.eye(size)
    states = stacked_covariance(transition, noise, everything, 0 * everything, periods)
    seen = ~np.isnan(data.to_numpy().ravel())
    selection = np.kron(np.eye(periods), everything[random.observed])[seen]
    mean, variance = random.moments(random.x, periods)
    weights = np.linalg.solve(variance[np.ix_(seen, seen)], (data.to_numpy().ravel() - mean)[seen])
    expected = (states @ selection.T @ weights).reshape(periods, size)
    expected_errors = (np.kron(np.eye(periods), errors)[:, seen] @ weights).reshape(periods, -1)

    smoothed = load(random.text).smooth(data)
    np.testing.assert_allclose(smoothed.variables, steady + expected[:, :n], atol=1e-9)
    np.testing.assert_allclose(smoothed.shocks, expected[:, 2 * n : 2 * n + k], atol=1e-9)
    np.testing.assert_allclose(smoothed.measurement_errors, expected_errors, atol=1e-9)


def test_long_sample_agrees_between_the_two_filters(load):
    random = RandomModel(3)
    model = load(random.text)
    likelihood = model.likelihood(model.solve().simulate(3000, seed=0), random.names)
    assert likelihood(random.x) == pytest.approx(likelihood.value_and_grad(random.x)[0], abs=1e-8)
