import numpy as np
import pandas as pd
import pytest
from oracle import differences
from scipy import stats

import dsgesens as ds
from dsgesens.dsge.fit import fitted_likelihood
from dsgesens.estimation.sampling.coordinates import Coordinates
from dsgesens.estimation.sampling.draws import Draws
from dsgesens.estimation.sampling.mixture import Mixture, Part
from dsgesens.estimation.sampling.unbounded import Unbounded

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")

# A curved ridge, a*b = 0.6, that runs into the upper bound of a.
RIDGE = """
var y; varexo e; parameters a b; a = 0.5; b = 1;
model(linear); y = a*b + e; end; shocks; var e; stderr 0.4; end; varobs y;
estimated_params; a, 0.5, 0, 0.7, beta_pdf, 0.6, 0.2; b, gamma_pdf, 1, 0.5; end;
"""
DATA = pd.DataFrame({"y": [0.9, 0.2, 0.7, 0.6]})


def exact_posterior(a, b):
    priors = stats.beta(3, 2).logpdf(a) + stats.gamma(4, scale=0.25).logpdf(b)
    return priors + sum(stats.norm(a * b, 0.4).logpdf(y) for y in DATA["y"])


def test_few_draws_straighten_a_skewed_and_correlated_posterior():
    random = np.random.default_rng(0)
    root = np.linalg.cholesky(0.25 * (0.2 * np.eye(4) + 0.8))
    units, skew = np.array([1, 100, 0.01, 1]), np.array([0.6, -0.6, 0, 0.3])
    true = Coordinates(np.arange(4.0), units, skew, np.zeros(4), root)
    z = random.standard_normal((1100, 4))
    u, slopes, bends = true.to_u(z)
    gradients = (-z @ np.linalg.inv(root) - bends) / slopes

    def divergence(coordinates):
        z = np.array([coordinates.to_z(point) for point in u[100:]])
        back, slopes, bends = coordinates.to_u(z)
        np.testing.assert_allclose(back, u[100:], atol=1e-9)
        return np.mean((z + (gradients[100:] * slopes + bends) @ coordinates.root) ** 2)

    best_linear = Coordinates.linear(u.mean(axis=0), np.linalg.cholesky(np.cov(u.T)))
    fitted = Coordinates.linear(np.zeros(4), np.diag(units))
    for _ in range(2):
        fitted = fitted.refitted(u[:100], gradients[:100])
    assert divergence(fitted) < divergence(best_linear) / 5


def test_a_chain_that_never_moved_teaches_nothing():
    first = Coordinates.linear(np.zeros(2), np.eye(2))
    assert first.refitted(np.ones((60, 2)), np.ones((60, 2))) is first


def test_refitted_parts_add_up_to_the_density_and_have_its_gradient(load):
    """Whatever their coordinates and weights are. These two overlap, and fit badly."""
    target = Unbounded(fitted_likelihood(ds.estimate(load(RIDGE), DATA)).posterior())
    random, peak = np.random.default_rng(0), target.to_u(target.posterior.surface.values)
    parts = [Part(peak, Coordinates.linear(peak + k, np.eye(2) / (1 + k)), k) for k in (0, 1)]
    points = peak + 0.5 * random.standard_normal((60, 2))
    mixture = Mixture(target, [Mixture(target, parts).refitted(0, points), parts[1]])
    assert np.abs(mixture.parts[0].coordinates.skew).max() > 0.01

    def in_x(k, u):
        z = mixture.parts[k].coordinates.to_z(u)
        value, gradient = mixture.value_and_grad(k, z)
        slopes = differences(lambda z: mixture.value(k, z), z)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7)
        stretch = differences(lambda z: target.parameters(mixture.to_u(k, z)), z)
        return value - np.linalg.slogdet(stretch)[1]

    constants = [
        np.logaddexp(in_x(0, u), in_x(1, u)) - exact_posterior(*target.parameters(u))
        for u in points[:5]
    ]
    assert np.ptp(constants) < 1e-5


def test_default_settings_give_the_tails_of_quadrature(load):
    found = Draws(ds.sample(load(RIDGE), DATA, cores=1))
    grids = [(np.arange(1500) + 0.5) * end / 1500 for end in (0.7, 9.0)]
    weights = np.exp(exact_posterior(grids[0][:, None], grids[1]))
    assert found.diagnostics["converged"]
    for i, row in enumerate(found.diagnostics["summary"].values()):
        below = weights.sum(axis=1 - i).cumsum() / weights.sum()
        for share in (0.025, 0.25, 0.5, 0.75, 0.975):
            sampled = np.mean(found.values[..., i] < np.interp(share, below, grids[i]))
            assert abs(sampled - share) < 4 * (share * (1 - share) / row["ess_tail"]) ** 0.5
