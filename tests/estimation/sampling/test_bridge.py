"""The data density by bridge sampling, against closed forms and quadrature."""

import copy
import json
from pathlib import Path

import density_cases as cases
import numpy as np
import pandas as pd
import posterior_cases
import pytest
from scipy import special, stats

import dsgesens as ds
from dsgesens.dsge.fit import ModelDraws
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.estimation.sampling.bridge import bridge_density
from dsgesens.estimation.sampling.draws import Draws

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
SHORT = {"draws": 200, "tune": 50, "cores": 1, "progress": False}


def check(found, exact):
    value, error, notes = found
    assert abs(value - exact) < min(4 * error, 0.1) and not notes


def as_released(posterior):
    """Without what the first release did not store."""
    old = copy.deepcopy(posterior)
    settings = json.loads(old.posterior.attrs["settings"])
    del settings["modes"], settings["search_finished"]
    old.posterior.attrs["settings"] = json.dumps(settings)
    del old.sample_stats["mode"]
    return ModelDraws(old)


@pytest.fixture(scope="module")
def regression(linear):
    """With g freed and k at 1, and the density of the data, which are jointly normal."""
    posterior = ds.sample(linear.model, linear.data, freed={"g": linear.priors["g"]}, **SHORT)
    design = np.tile([[1, 0, 1], [1, 1, -2], [0, 1, 0.5]], (len(linear.data), 1))
    spread = design * [0.5, 0.4, 0.6]
    law = stats.multivariate_normal(design @ [0.2, -0.1, 0.5], spread @ spread.T + np.eye(36))
    return posterior, law.logpdf((linear.data - [0, 0, 1]).to_numpy().ravel())


@pytest.mark.parametrize("make", cases.CASES)
def test_exact_draws_give_the_exact_density(make):
    case = make()
    check(bridge_density(case.objective, cases.exact_draws(case, 0), 0), case.exact)


def test_the_error_is_the_spread_over_correlated_chains():
    miss, error = cases.misses(cases.edge(), range(40), length=300, persistence=0.7)
    assert 0.7 < np.mean((miss / error) ** 2) ** 0.5 < 1.3
    assert abs(miss.mean()) < 3 * error.mean() / 40**0.5


def test_freed_parameters_at_one_likelihood_for_each_draw(regression, monkeypatch):
    posterior, exact = regression
    draws, calls, value = ModelDraws(posterior), [], LogPosterior.value
    monkeypatch.setattr(LogPosterior, "value", lambda *given: calls.append(1) or value(*given))
    check(found := draws.data_density(0), exact)
    assert len(calls) == 400 + 20
    freed = draws.fit._objective().freeing(draws.settings["freed"])
    assert bridge_density(freed, draws, 0) == found != draws.data_density(1)


def test_thinned_draws_and_older_files(regression):
    posterior, exact = regression
    thinned = posterior.sel(draw=slice(None, None, 2))
    check(found := ModelDraws(thinned).data_density(0), exact)
    uneven = copy.deepcopy(posterior)
    uneven["posterior"] = thinned["posterior"]
    assert ModelDraws(uneven).data_density(0) == found
    del uneven.sample_stats["lp"]
    assert ModelDraws(uneven).data_density(0)[0] == pytest.approx(found[0], abs=1e-8)
    check(as_released(posterior).data_density(0), exact)


def test_an_endogenous_prior_counts_and_bounds_rescale_nothing(load):
    y = np.random.default_rng(0).normal(size=40)
    model = load(
        "var y; varexo e; model(linear); y = e; end; varobs y; estimated_params;"
        "stderr e, 1, 0.75, 3, gamma_pdf, 1, 0.3; end; estimation(endogenous_prior);"
    )
    squares = (y - y.mean()) ** 2
    lags = [
        np.mean((squares[k:] - squares.mean()) * (squares - squares.mean())[: 40 - k])
        for k in range(3)
    ]
    sd = np.linspace(0.75, 3, 20_001)
    terms = stats.norm.logpdf(y[:, None], 0, sd).sum(axis=0) + stats.gamma.logpdf(
        sd, 1 / 0.09, 0, 0.09
    )
    terms += stats.norm.logpdf(sd**2, squares.mean(), (np.dot(lags, [1, 4 / 3, 2 / 3]) / 40) ** 0.5)
    draws = ModelDraws(ds.sample(model, pd.DataFrame({"y": y}), **SHORT))
    check(draws.data_density(0), special.logsumexp(terms) + np.log(sd[1] - sd[0]))


def test_older_draws_that_missed_a_mode_are_refused(load):
    case = posterior_cases.one_percent(load)
    posterior = ds.sample(case.subject, **SHORT, **case.arguments)
    m = posterior.posterior["m"]
    posterior.posterior["m"] = m.where(m > 0, 2.0)
    del posterior.sample_stats["lp"]
    with pytest.raises(ds.DsgesensError, match=r"older sampler.*Sample again"):
        as_released(posterior).data_density(0)


def test_other_refusals(regression):
    posterior, _ = regression
    draws = ModelDraws(posterior)
    with pytest.raises(ds.DsgesensError, match="needs 120 draws for this model, and there are 60"):
        ModelDraws.of(Path(cases.__file__).parent / "formats/posterior_v1.nc", None).data_density(0)
    with pytest.raises(ds.DsgesensError, match="not from this model's posterior"):
        bridge_density(draws.fit._objective().at({"k": 2.0}), draws, 0)
    apart = copy.deepcopy(posterior)
    apart.posterior["a"] = apart.posterior["a"] + apart.posterior["chain"]
    with pytest.raises(ds.DsgesensError, match="the chains disagree"):
        bridge_density(draws.fit._objective(), Draws(apart), 0)
