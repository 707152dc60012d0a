"""Each sampler against quadrature, on means that each have their own series and prior."""

import numpy as np
import pandas as pd
import pytest
from prior_oracle import distribution, prior_text

import dsgesens as ds
from dsgesens.dsge.fit import fitted_likelihood
from dsgesens.estimation.sampling.draws import Draws
from dsgesens.estimation.sampling.unbounded import Unbounded

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")

USUAL = [
    ("beta", 0.5, 0.2),
    ("beta", 0.75, 0.15),
    ("gamma", 0.25, 0.1),
    ("weibull", 1.2, 0.5),
    ("inv_gamma1", 0.3, np.inf),
    ("inv_gamma2", 0.5, 0.3),
    ("normal", 0.1, 0.3),
    ("uniform", 1, 0.5),
]
# The last three have mass within rounding of an end.
UNBOUNDED = [
    ("beta", 0.129, 0.223),
    ("beta", 0.95, 0.15),
    ("gamma", 1.2, 0.6, 1),
    ("gamma", 0.1, 2),
]
SERIES = np.array([0.2, 0.9, 0.5, 0.8])
GRID = (np.arange(10000) + 0.5) / 10000


def means_model(load, priors):
    def each(text):
        return " ".join(text.format(i, prior_text(*prior)) for i, prior in enumerate(priors))

    model = load(
        f"var {each('y{0}')}; varexo {each('e{0}')}; parameters {each('p{0}')};"
        f"model(linear); {each('y{0} = p{0} + e{0};')} end; varobs {each('y{0}')};"
        f"shocks; {each('var e{0} = 0.5;')} end; estimated_params; {each('p{0}, {1};')} end;"
    )
    return model, pd.DataFrame(dict.fromkeys(model.observables, SERIES))


def quadrature(prior):
    """Points and their posterior weights."""
    x = distribution(*prior).ppf(GRID)
    weights = np.exp(-len(SERIES) * (x - SERIES.mean()) ** 2)
    return x, weights / weights.sum()


def check_prior_sensitivities(found, priors):
    with pytest.warns(ds.DsgesensWarning, match="no sensitivity to p7.prior_mean and p7.prior_sd"):
        table = ds.posterior_sensitivity(found.posterior, priors=True)
    for i, (family, *moments) in enumerate(priors):
        own = table.loc[f"p{i}"].filter(like=f"p{i}.", axis=0).to_numpy()
        for (value, error), step in zip(own, 1e-4 * np.eye(2), strict=False):
            up, down = (np.dot(*quadrature((family, *(moments + s * step)))) for s in (1, -1))
            exact = np.nan if family == "uniform" else (up - down) / 2e-4
            assert value == pytest.approx(exact, abs=4 * np.nan_to_num(error), nan_ok=True), family


@pytest.mark.parametrize(("method", "draws"), [("nuts", 700), ("smc", 1000)])
def test_posteriors_under_every_family(load, method, draws):
    priors = USUAL + UNBOUNDED[:1]
    arguments = {"method": method, "draws": draws, "tune": 150, "chains": 1, "progress": False}
    found = Draws(ds.sample(*means_model(load, priors), **arguments))
    if method == "nuts":
        check_prior_sensitivities(found, priors)
    rows = found.diagnostics["summary"].values()
    for prior, values, row in zip(priors, found.values[0].T, rows, strict=True):
        x, weights = quadrature(prior)
        mean, effective = weights @ x, min(row["ess_bulk"], draws / 2)
        assert effective > 50, prior
        assert abs(row["mean"] - mean) < 4 * (weights @ (x - mean) ** 2 / effective) ** 0.5, prior
        shares = np.interp(np.sort(values), x, weights.cumsum())
        assert np.abs(shares - np.linspace(0, 1, draws)).max() < 2 / effective**0.5, prior


@pytest.mark.parametrize("prior", UNBOUNDED, ids=str)
def test_u_keeps_the_mass_within_rounding_of_an_end(load, prior):
    target = Unbounded(fitted_likelihood(ds.estimate(*means_model(load, [prior]))).posterior())
    x, weights = quadrature(prior)
    u = np.linspace(-8, 8, 1201)[:, None]
    values, slopes = map(np.array, zip(*map(target.value_and_grad, u), strict=True))
    mass = np.exp(values - values.max())
    mean = mass @ [target.parameters(point)[0] for point in u] / mass.sum()
    assert mean == pytest.approx(weights @ x, abs=2e-4)
    for point, slope in zip(u[mass > 1e-30][::20], slopes[mass > 1e-30][::20], strict=True):
        down, up = (target.value(point + step) for step in (-1e-4, 1e-4))
        assert slope[0] == pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-5)


def test_smc_under_the_commonest_beta_prior(case):
    posterior = ds.sample(case("smc_beta_prior"), method="smc", draws=300, cores=1, progress=False)
    assert float(posterior.posterior["rho"].mean()) == pytest.approx(0.683, abs=0.012)
