"""A nonlinear model, where the asymptotic measures hold only in long samples."""

import numpy as np
import pytest
from scipy import stats

import dsgesens as ds
from dsgesens.estimation.sampling.draws import Draws
from dsgesens.readers.shipped import shipped_path
from dsgesens.sensitivity.sampled.measures import with_error

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
SETTINGS = {"draws": 600, "tune": 150, "target_accept": 0.8, "cores": 1}


@pytest.fixture
def model(load):
    text = shipped_path("small_nk").read_text()
    return load(text.replace("0.01, 0.99;", "0.01, 0.99, beta_pdf, 0.6, 0.1;"))


def by_quadrature(model, data):
    """The exact posterior's gain and sensitivity, and those of the Fisher information."""
    fit = ds.estimate(model, data)
    audit = ds.audit(fit, ["sigma_lambda"])
    likelihood = fit.model.likelihood(data, ["zeta_p", "sigma_lambda"])
    zeta_sd, sigma_sd = audit.standard_deviations(unrestricted=True)
    steps = np.linspace(-7, 7, 43)
    zeta = fit.estimates.item() + min(zeta_sd, 0.04) * steps
    sigma = 0.01 + min(sigma_sd, 0.0007) * steps
    logs = np.array([[likelihood([z, s]) for s in sigma] for z in zeta])
    logs += stats.beta(13.8, 9.2).logpdf(zeta)[:, None] + stats.gamma(100, 0, 1e-4).logpdf(sigma)
    weights = np.exp(logs - logs.max())
    fixed, freed = (np.cov(zeta, aweights=w, ddof=0) for w in (weights[:, 21], weights.sum(axis=1)))
    below, above = (np.average(zeta, weights=weights[:, k]) for k in (20, 22))
    exact = 100 * (1 - np.sqrt(fixed / freed)), (above - below) / (sigma[22] - sigma[20])
    return np.array(exact), np.array([audit.gains().item(), audit.sensitivity().iloc[0, 0]])


def test_sampled_measures_are_the_exact_ones(model):
    data = model.solve().simulate(200, seed=0)
    comparison = ds.compare(model, data, {"sigma_lambda": "gamma_pdf, 0.01, 0.001"}, **SETTINGS)
    exact, _ = by_quadrature(model, data)
    for table, value in zip((comparison.gains(), comparison.sensitivity()), exact, strict=True):
        assert abs(table["sampled"].item() - value) < 4 * table["mcse"].item() < abs(value)


def test_the_exact_measures_converge_to_the_asymptotic_ones(model):
    def relative_gap(periods):
        exact, asymptotic = by_quadrature(model, model.solve().simulate(periods, seed=0))
        return np.abs(exact / asymptotic - 1).max()

    assert relative_gap(10) > 0.5 and relative_gap(10000) < 0.05


def test_one_posterior_predicts_sampling_again(model):
    data, step = model.solve().simulate(40, seed=1), 0.001

    def posterior(shift, seed):
        shifted = model.with_parameters({"sigma_lambda": 0.01 + shift})
        return ds.sample(shifted, data, seed=seed, **SETTINGS)

    slope, error = ds.posterior_sensitivity(posterior(0, 0), ["sigma_lambda"]).iloc[0]
    (low, low_error), (high, high_error) = (
        with_error(np.mean, Draws(posterior(shift, seed)).values)
        for shift, seed in ((-step, 1), (step, 2))
    )
    error = np.hypot(error, np.hypot(low_error, high_error) / (2 * step))
    assert abs((high - low) / (2 * step) - slope) < 4 * error < abs(slope)
