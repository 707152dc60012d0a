"""`heteroskedastic_shocks`, against the dense oracle and closed forms."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from oracle import (
    RandomModel,
    assert_same_information,
    dense_information,
    dense_loglikelihood,
    differences,
)

import dsgesens as ds
from dsgesens.dsge.fit import fitted_likelihood
from dsgesens.dsge.model import planned_likelihood
from dsgesens.errors import SolutionError

BLOCK = """
parameters s v; s = -2.5; v = 1.7;
heteroskedastic_shocks;
var e0; periods 1:4, 3, 9; scales (s), 0.4, 0;
var e0; periods 6:7; values (v);
var e1; periods 4:6, 10:99; values (2*v), 0.5;
var e1; periods 8; scales (s*v);
end;
estimation(heteroskedastic_filter);
"""
AR = """
var y; varexo e u; parameters rho s; rho = {rho}; s = 4;
model(linear); y = rho*y(-1) + e + u; end;
shocks; var e; stderr 0.5; end;
varobs y;
estimated_params; stderr e, 0.5; end;
heteroskedastic_shocks; var e; periods 3:5; scales (s); var u; periods 5:6; values 1.5; end;
estimation(heteroskedastic_filter);
"""


class Varying:
    """A `RandomModel` with BLOCK. Its stacked states are a linear map of all the shocks."""

    def __init__(self, seed):
        self.random = random = RandomModel(seed)
        self.text, self.names = random.text + BLOCK, [*random.names, "s", "v"]
        self.x = np.array([*random.x, -2.5, 1.7])

    def states(self, x, periods):
        _, transition, impact, usual, _ = self.random.solution(x[:-2])
        (s, v), usual_sd = x[-2:], np.sqrt(np.diag(usual))
        sd = np.tile(usual_sd, (99, 1))  # row t - 1 has period t
        sd[[1, 3], 0] *= abs(s)
        sd[2, 0] *= 0.4
        sd[7, 1] *= abs(s * v)
        sd[8, 0], sd[5:7, 0], sd[3:6, 1], sd[9:, 1] = 0, v, 2 * v, 0.5
        noises = [impact @ (usual * np.outer(d, d)) @ impact.T for d in sd[:periods] / usual_sd]
        noises[0] = scipy.linalg.solve_discrete_lyapunov(transition, noises[0])
        lag = np.kron(np.eye(periods, k=-1), transition)
        response = np.linalg.inv(np.eye(len(lag)) - lag)
        return response @ scipy.linalg.block_diag(*noises) @ response.T

    def selection(self, periods):
        size = 2 * self.random.size + 2 * self.random.shock_count
        return np.kron(np.eye(periods), np.eye(size)[self.random.observed])

    def moments(self, x, periods):
        steady, *_, errors = self.random.solution(x[:-2])
        selection = self.selection(periods)
        covariance = selection @ self.states(x, periods) @ selection.T
        means = np.tile(steady[self.random.observed], periods)
        return means, covariance + np.kron(np.eye(periods), errors)


@pytest.mark.parametrize(
    ("seed", "missing", "presample"), [(0, 0.0, 0), (1, 0.3, 0), (2, 0.0, 3), (3, 0.3, 4)]
)
def test_likelihood_gradient_and_information(load, seed, missing, presample):
    oracle = Varying(seed)
    data, x = oracle.random.data(11, missing), oracle.x * 0.9

    def expected(y):
        head = dense_loglikelihood(oracle.moments, y, data[:presample])
        return dense_loglikelihood(oracle.moments, y, data) - head

    likelihood = load(oracle.text).likelihood(data, oracle.names, presample=presample)
    value, gradient = likelihood.value_and_grad(x)
    assert [likelihood(x), value] == pytest.approx([expected(x)] * 2, abs=1e-9)
    assert likelihood._density.by_period(x).sum() == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(gradient, differences(expected, x), rtol=1e-6, atol=1e-7)
    information = dense_information(oracle.moments, x, data)
    if presample:
        information -= dense_information(oracle.moments, x, data[:presample])
    assert_same_information(likelihood.information(x), information)


def test_information_without_data_and_without_a_series(load):
    oracle = Varying(4)
    model, data = load(oracle.text), oracle.random.data(11)
    expected = dense_information(oracle.moments, oracle.x, data)
    assert_same_information(model.information(11, oracle.names), expected)
    data.iloc[:, 0] = np.nan
    rest = planned_likelihood(model, 11, {}).without(series=[0]).surface(oracle.names)
    expected = dense_information(oracle.moments, oracle.x, data)
    assert_same_information(rest.information(oracle.x), expected)


@pytest.mark.parametrize("seed", range(2))
def test_smoother_is_the_conditional_mean(load, seed):
    oracle, periods = Varying(seed), 11
    data, n = oracle.random.data(periods, 0.3 * seed), oracle.random.size
    seen = ~np.isnan(data.to_numpy().ravel())
    mean, variance = oracle.moments(oracle.x, periods)
    weights = np.linalg.solve(variance[np.ix_(seen, seen)], (data.to_numpy().ravel() - mean)[seen])
    expected = oracle.states(oracle.x, periods) @ oracle.selection(periods)[seen].T @ weights
    expected, smoothed = expected.reshape(periods, -1), load(oracle.text).smooth(data)
    steady = oracle.random.solution(oracle.random.x)[0]
    np.testing.assert_allclose(smoothed.variables, steady + expected[:, :n], atol=1e-9)
    np.testing.assert_allclose(
        smoothed.shocks[["e0", "e1"]], expected[:, 2 * n : 2 * n + 2], atol=1e-9
    )


def test_samples_have_the_covariance_of_the_likelihood(load):
    oracle = Varying(0)
    planned = planned_likelihood(load(oracle.text), 11, {})
    mean, covariance = oracle.moments(oracle.x, 11)
    draws = np.array([planned.simulate(seed).sample.values.ravel() for seed in range(3000)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=0.1)


def test_a_random_walk_that_is_first_seen_in_an_unusual_period(load):
    model = load(AR.format(rho=1))
    data = pd.DataFrame({"y": [np.nan] * 3 + [1.0, 4.0, 2.5, 2.0, 2.7]})
    steps = np.diff(data.y[3:])

    def variances(x):
        return x[0] ** 2 * np.array([x[1] ** 2, 1, 1, 1]) + [2.25, 2.25, 0, 0]

    def expected(x):
        return -0.5 * np.sum(np.log(2 * np.pi * variances(x)) + steps**2 / variances(x))

    likelihood, x = model.likelihood(data, ["SE_e", "s"]), np.array([0.5, 4.0])
    value, gradient = likelihood.value_and_grad(x)
    assert value == pytest.approx(expected(x) - 0.5 * np.log(2 * np.pi))
    np.testing.assert_allclose(gradient, differences(expected, x), rtol=1e-8)
    slopes = differences(lambda y: np.log(variances(y)), x)
    assert_same_information(likelihood.information(), slopes @ slopes.T / 2)
    np.testing.assert_allclose(model.smooth(data).variables.y[3:], data.y[3:])


def test_periods_count_from_the_first_row_of_the_source(load):
    model, y = load(AR.format(rho=0)), np.random.default_rng(0).normal(size=8)
    data = pd.DataFrame({"y": y}, pd.period_range("2019Q3", periods=8, freq="Q"))
    variances = np.array([0.25, 4, 4, 6.25, 2.5, 0.25, 0.25])
    expected = -0.5 * np.sum(np.log(2 * np.pi * variances) + y[1:] ** 2 / variances)
    for rows in ({"first_obs": 2}, {"sample": "2019Q4:2021Q2"}):
        assert model.likelihood(data, **rows)([0.5]) == pytest.approx(expected)


def test_what_has_no_meaning_is_refused(load):
    model = load(AR.format(rho=0.5))
    with pytest.raises(ds.DsgesensError, match="limit is for shocks of constant size"):
        model.information(20, kind="limit")
    assert model.information(20, kind="limit", first_obs=7).iloc[0, 0] == pytest.approx(160)
    with pytest.raises(SolutionError, match=r"without error \(period 3\)"):
        model.with_parameters({"s": 0}).information(20)
    with pytest.raises(SolutionError, match="heteroskedastic_shocks is not a finite number"):
        load(AR.format(rho=0.5).replace("(s)", "(1/(s - 4))")).information(20)


def test_the_estimate_with_four_wild_quarters(case, tmp_path):
    fit = ds.estimate(case("heteroskedastic_shocks"))
    assert dict(fit.estimates) == pytest.approx({"rho": 0.795, "SE_e": 0.931}, abs=5e-4)
    fit.save(tmp_path / "fit.json")
    assert fitted_likelihood(ds.load_fit(tmp_path / "fit.json")).value() == pytest.approx(
        fit.logposterior
    )


def test_sensitivity_to_a_scale_is_that_of_estimating_again(load):
    model, y = load(AR.format(rho=0.5)), np.random.default_rng(1).normal(size=12)
    data = pd.DataFrame({"y": y * [1, 1, 6, 6, 6, 1, 1, 1, 1, 1, 1, 1]})
    again = differences(
        lambda s: ds.estimate(model.with_parameters({"s": s[0]}), data).estimates, [4.0], 1e-2
    )
    found = ds.audit(ds.estimate(model, data), ["s"], robust=True).sensitivity()
    np.testing.assert_allclose(found, again, rtol=1e-3)


HUGE = """
var a b y z; varexo e u news; parameters rho load s; rho = 0.7; load = 0.4; s = {scale};
model(linear);
a = rho*a(-1) + e + news(-2); b = 0.3*b(-1) + load*a(-1) + u; y = a + b; z = load*a - b;
end;
shocks; var e; stderr 0.5; var u; stderr 0.8; var news; stderr 0.3; corr e, u = 0.3;
var z; stderr 0.2; end;
varobs y z;
heteroskedastic_shocks;
var u; periods 3, 6; scales (s), (2*s); var e; periods 6; scales (s);
var news; periods 7; scales (s);
end;
estimation(heteroskedastic_filter);
"""


def in_long_numbers(rho, load, s, data):
    """The log-likelihood of HUGE and its smoothed u, from its loadings on unit normals."""
    periods, early = len(data), 150  # so long ago that the start is forgotten
    draws, zero = np.eye(3 * (early + periods)), np.zeros(3 * (early + periods))
    a, b, news, rows, shocks = zero, zero, [zero, zero], [], []
    for t in range(1 - early, periods + 1):
        first, second, third = draws[3 * (t + early - 1) :][:3]
        u = 0.8 * (0.3 * first + np.sqrt(0.91) * second)
        parts = [0.5 * first * (s if t == 6 else 1), u * {3: s, 6: 2 * s}.get(t, 1)]
        news.append(0.3 * third * (s if t == 7 else 1))
        a, b = rho * a + parts[0] + news[-3], 0.3 * b + load * a + parts[1]
        rows += [a + b, load * a - b] if t > 0 else []
        shocks += [parts[1]] if t > 0 else []
    values = data.to_numpy().ravel()
    seen = ~np.isnan(values)
    loadings = np.hstack([rows, np.diag(np.tile([0, 0.2], periods))])[seen]
    shocks = np.pad(shocks, ((0, 0), (0, 2 * periods)))
    # The ordinary columns are summed in floats, and the huge ones in long numbers.
    is_huge = np.abs(loadings).max(axis=0) > 100
    with mpmath.workdps(60):
        large, small = mpmath.matrix(loadings[:, is_huge]), loadings[:, ~is_huge]
        covariance = large * large.T + mpmath.matrix(small @ small.T)
        weights = mpmath.lu_solve(covariance, mpmath.matrix(values[seen]))
        cross = mpmath.matrix(shocks[:, is_huge]) * large.T
        cross += mpmath.matrix(shocks[:, ~is_huge] @ small.T)
        total = mpmath.log(mpmath.det(2 * mpmath.pi * covariance)) + mpmath.fdot(
            weights, values[seen]
        )
        return -float(total) / 2, np.array(list(cross * weights), float)


@pytest.mark.parametrize("scale", [500, 1e4, 1e8])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_huge_scale_is_no_singularity(load, scale, gaps):
    model = load(HUGE.format(scale=scale))
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["y", "z"])
    if gaps:
        data.iloc[2] = data.iloc[5, 0] = np.nan
    expected, shocks = in_long_numbers(0.7, 0.4, scale, data)
    likelihood = model.likelihood(data, ["rho", "load", "s", "SE_u"])
    value, gradient = likelihood.value_and_grad(likelihood.values)
    assert value == pytest.approx(expected, abs=1e-7)
    slopes = differences(likelihood, likelihood.values)
    np.testing.assert_allclose(gradient * likelihood.values, slopes * likelihood.values, atol=1e-5)
    np.testing.assert_allclose(model.smooth(data).shocks["u"], shocks, atol=1e-6)


@pytest.mark.parametrize("rho", [0.6, 1])
@pytest.mark.parametrize("scale", [1e8, 1e12])
def test_a_huge_scale_takes_its_period_out_of_the_sample(load, rho, scale):
    text = AR.format(rho=rho).replace("periods 3:5; scales (s)", f"periods 9; scales {scale}")
    model, y = (
        load(text.replace("var u; periods 5:6; values 1.5;", "")),
        np.sin(np.arange(20.0) ** 2),
    )
    errors = np.delete(y[1:] - rho * y[:-1], 7)
    errors = errors if rho == 1 else np.r_[errors, y[0] * np.sqrt(1 - rho**2)]
    fit = ds.estimate(model, {"y": y})
    # That period keeps its constant, which is the log of the standard deviation too.
    assert fit.estimates["SE_e"] == pytest.approx(np.sqrt(errors @ errors / (len(errors) + 1)))
    information = model.likelihood({"y": y}).information([0.5]).iloc[0, 0]
    assert information == pytest.approx(8 * (len(errors) + 1))
    np.testing.assert_allclose(model.smooth({"y": y}).variables.y, y, atol=1e-9)
