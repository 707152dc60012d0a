import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import dsgesens as ds
from dsgesens.numerics.normal_mass import log_mass_within

pytestmark = pytest.mark.filterwarnings("ignore:.*has standard deviation")
MEANS = """var y z; varexo e u; parameters a b; model(linear); y = a + b + e; z = b + u; end;
shocks; var e = 1; var u; stderr {}; end; varobs y z; estimated_params; a, {}; b, {}; end;"""
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["y", "z"])
DATA = DATA - DATA.mean() + [0.9, 0.5]


@pytest.mark.parametrize("seed", range(12))
def test_the_mass_of_a_normal_with_one_factor(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 40)
    loadings, units = random.uniform(-0.99, 0.99, size), 10 ** random.uniform(-6, 6, size)
    own = np.sqrt(1 - loadings**2)
    lower, upper = -random.exponential(3, size), random.exponential(3, size)
    upper[random.random(size) < 0.3] = np.inf

    def given(factor):
        low, high = (stats.norm.cdf(end, loadings * factor, own) for end in (lower, upper))
        return stats.norm.pdf(factor) * np.prod(high - low)

    grid = np.linspace(-7, 7, 281)
    expected = np.log(integrate.trapezoid([given(factor) for factor in grid], grid))
    covariance = (np.outer(loadings, loadings) + np.diag(own**2)) * np.outer(units, units)
    assert log_mass_within(covariance, lower * units, upper * units) == approx(expected, abs=0.02)


def test_a_normal_that_is_far_wider_than_its_box_or_far_inside_it():
    ends = np.ones(200)
    assert log_mass_within(1e8 * np.eye(200), -ends, ends) == approx(
        200 * np.log(2e-4 * stats.norm.pdf(0))
    )
    assert log_mass_within(1e-2 * np.eye(200), -ends, ends) == 0
    twins = log_mass_within(np.ones((2, 2)), -ends[:2], ends[:2])
    assert twins == approx(np.log(2 * stats.norm.cdf(1) - 1))


def test_a_weak_likelihood_under_a_uniform_prior(case):
    fit = ds.estimate(case("laplace_beyond_bounds"))
    y, grid = fit.data["y"].to_numpy(), np.linspace(0, 0.95, 39)
    lags = np.abs(np.subtract.outer(*[np.arange(len(y))] * 2))
    logs = [
        stats.multivariate_normal(cov=0.15**2 * rho**lags / (1 - rho**2) + np.eye(len(y))).logpdf(y)
        for rho in grid
    ]
    exact = np.log(integrate.simpson(np.exp(logs), x=grid) / 0.95)
    assert exact == approx(-85.508, abs=0.002)
    assert fit.log_data_density == approx(exact, abs=0.2) and fit.log_data_density < max(logs)


@pytest.mark.parametrize("noise", [0.5, 3, 30])
def test_it_is_exact_for_correlated_means_within_bounds(load, noise):
    model = load(MEANS.format(noise, "uniform_pdf, , , 0, 0.6", "uniform_pdf, , , 0.3, 1"))
    a, b = np.linspace(0, 0.6, 61), np.linspace(0.3, 1, 71)
    of_y = stats.norm.logpdf(DATA["y"].to_numpy(), np.add.outer(a, b)[..., None]).sum(-1)
    of_z = stats.norm.logpdf(DATA["z"].to_numpy(), b[:, None], noise).sum(-1)
    mean = integrate.simpson(integrate.simpson(np.exp(of_y + of_z), x=b), x=a) / 0.6 / 0.7
    assert ds.estimate(model, DATA).log_data_density == approx(np.log(mean), abs=1e-3)


def test_it_stays_below_the_largest_likelihood_where_a_normal_overstates_the_prior(load):
    """Within its bounds, the normal for a beta(2, 2) has a mass of 1.12."""
    prior = f"beta_pdf, 0.5, {20**-0.5}"
    model = load(MEANS.format(100, prior, prior).replace("var e = 1", "var e = 1e4"))
    largest = stats.norm.logpdf(DATA, DATA.mean(), 100).sum()
    assert largest - 0.001 < ds.estimate(model, DATA).log_data_density <= largest + 1e-9


@pytest.mark.parametrize(
    ("line", "prior", "noise"),
    [
        ("beta_pdf, 0.5, 0.28", stats.beta(1.0944, 1.0944), 20),
        ("beta_pdf, 0.5, 0.25", stats.beta(1.5, 1.5), 3),
        ("gamma_pdf, 0.3, 0.2", stats.gamma(2.25, scale=0.04 / 0.3), 3),
        ("0.5, 0.4, 0.7, normal_pdf, 0.5, 1", stats.norm(0.5, 1), 3),
    ],
)
def test_priors_that_fade_out_at_a_bound_and_priors_that_are_cut(load, line, prior, noise):
    text = MEANS.format(noise, "normal_pdf, 0, 1", line).replace("a + b + e", "a + e")
    grid = np.linspace(*((0.4, 0.7) if "normal" in line else prior.ppf([1e-9, 1 - 1e-9])), 2001)
    of_z = stats.norm.logpdf(DATA["z"].to_numpy(), grid[:, None], noise).sum(-1)
    exact = np.log(integrate.simpson(np.exp(of_z) * prior.pdf(grid), x=grid))
    exact += stats.multivariate_normal(cov=np.eye(20) + 1).logpdf(DATA["y"])
    assert ds.estimate(load(text), DATA).log_data_density == approx(exact, abs=0.12)
