import arviz as az
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dsgesens as ds
from dsgesens.sensitivity.sampled import measures


def within_error(table, exact, value="sampled", error="mcse"):
    assert (np.abs(table[value] - np.ravel(exact)) < 4 * table[error]).all(), table


def test_draws_have_the_exact_moments(linear, comparison):
    draws = comparison.restricted.posterior
    assert list(draws.data_vars) == ["a", "b"] and draws["a"].shape == (2, 1000)
    for name, mean, sd in zip("ab", linear.mean, linear.sd, strict=True):
        values = draws[name].to_numpy()
        assert abs(values.mean() - mean) < 4 * sd / np.sqrt(az.ess(values, method="mean"))
        squares = (values - mean) ** 2 / sd**2
        assert abs(squares.mean() - 1) < 4 * np.sqrt(2 / az.ess(squares, method="mean"))


def test_gains(linear, comparison):
    exact, table = 100 * (1 - linear.sd / linear.free_sd[:2]), comparison.gains()
    np.testing.assert_allclose(table["with_prior"], exact, rtol=1e-6)
    within_error(table, exact)
    within_error(table, exact, "partitioned", "partitioned_mcse")
    assert table["mcse"].max() < 3
    for fixing in ("each", "pairwise"):
        within_error(comparison.gains(fixing), comparison.gains(fixing)["with_prior"])


def test_sensitivities(linear, comparison):
    table = comparison.sensitivity()
    np.testing.assert_allclose(table["with_prior"], linear.sensitivity.ravel(), rtol=1e-6)
    within_error(table, linear.sensitivity)
    within_error(table, linear.sensitivity, "partitioned", "partitioned_mcse")
    assert table["mcse"].max() < 0.1


def test_the_verdict_sees_that_only_the_priors_identify(comparison):
    """Three means cannot tell four parameters apart, so Fisher information alone gives 100%."""
    assert comparison.gains()["fisher"].tolist() == [100, 100]
    assert comparison.gains()["fisher_differs"].all()
    assert "trusted only with the priors' curvature" in comparison.verdict
    assert max(map(len, repr(comparison).splitlines())) <= 80
    assert repr(comparison).count("R-hat") == 2


def test_a_function_has_its_direct_effect_and_sees_derived_parameters(linear, comparison):
    table = ds.posterior_sensitivity(
        comparison.restricted, ["g"], lambda p: {"f": p["a"] ** 2 + p["twice"] * p["b"]}
    )
    (a, b), (slope_a, slope_b) = linear.mean, linear.sensitivity[:, 0]
    within_error(table, 2 * a * slope_a + 2 * b + slope_b, "sensitivity")


def test_posterior_means_follow_the_priors(linear, comparison):
    means, sds = np.array([0.2, -0.1]), np.array([0.5, 0.4])
    data = 12 * np.array([[2, 1], [1, 2]])
    by_mean = np.linalg.inv(data + np.diag(sds**-2)) / sds**2
    exact = np.stack([by_mean, by_mean * 2 * (linear.mean - means) / sds], axis=2).reshape(2, 4)
    table = ds.posterior_sensitivity(comparison.restricted, [], priors=True)
    assert list(table.loc["a"].index[:3]) == ["a.prior_mean", "a.prior_sd", "b.prior_mean"]
    within_error(table, exact, "sensitivity")
    assert table["mcse"].max() < 0.03
    of_sum = ds.posterior_sensitivity(
        comparison.restricted, ["g"], lambda p: p["a"] + p["twice"], priors=True
    )
    within_error(of_sum, [linear.sensitivity[0, 0] + 2, *exact[0]], "sensitivity")
    freed = ds.posterior_sensitivity(comparison.unrestricted, priors=True)
    within_error(freed.loc[[("g", "g.prior_mean")]], (linear.free_sd[2] / 0.6) ** 2, "sensitivity")


def test_a_failing_function_is_reported_with_the_draw(comparison):
    with pytest.raises(
        ds.DsgesensError, match=r"KeyError \(test_closed_form.py:\d+\): 'c'\s+at a="
    ):
        ds.posterior_sensitivity(comparison.restricted, function=lambda p: p["c"])


def test_pointwise_likelihood_and_density(linear, comparison):
    posterior = comparison.restricted
    a, b = (float(posterior.posterior[name][1, 7]) for name in "ab")
    exact = stats.norm.logpdf(linear.data, [a + 0.5, a + b - 1, b + 1.25]).sum(axis=1)
    np.testing.assert_allclose(posterior.log_likelihood["data"][1, 7], exact)
    each = stats.norm.logpdf([a, b], [0.2, -0.1], [0.5, 0.4])
    np.testing.assert_allclose([posterior.log_prior[name][1, 7] for name in "ab"], each)
    prior = each.sum()
    assert float(posterior.sample_stats["lp"][1, 7]) == pytest.approx(exact.sum() + prior)


def test_arviz_reads_it(comparison):
    assert list(az.summary(comparison.unrestricted).index) == ["a", "b", "g", "k"]
    assert len(az.loo(comparison.restricted, pointwise=True).pareto_k) == 12


def test_plots_show_the_tables(comparison):
    left, right = Figure().subplots(1, 2)
    assert comparison.plot("gains", left) is left
    points = [container[0].get_xydata() for container in left.containers]
    np.testing.assert_allclose(points[1], comparison.gains()[["with_prior", "sampled"]])
    fixed, freed = comparison.plot_posteriors("b", right).lines
    assert fixed.get_ydata().max() > freed.get_ydata().max()


def test_monte_carlo_errors_match_the_spread_of_autocorrelated_chains():
    random, results = np.random.default_rng(0), []
    for _ in range(200):
        draws = random.standard_normal((2, 1000, 2))
        for t in range(1, 1000):
            draws[:, t] += 0.6 * draws[:, t - 1]
        value, error = measures.sensitivity(draws[..., :1], draws.sum(axis=2, keepdims=True))
        results.append((value.item(), error.item()))
    values, errors = np.transpose(results)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
