"""What every kind of fit has."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import dsgesens as ds

SAMPLES = Path(__file__).parents[1] / "formats"
AR1 = """var y; varexo e; parameters rho mu; rho = 0.5; mu = 0;
model(linear); y = (1 - rho)*mu + rho*y(-1) + e; end; varobs y;
estimated_params; rho, 0.5, -0.99, 0.99; mu, 0; stderr e, 1, 0.01, 9; end;"""
SERIES = 1 + sm.tsa.arma_generate_sample(
    [1, -0.8], [1], 60, distrvs=np.random.default_rng(0).standard_normal
)
DESIGN = np.random.default_rng(1).normal(size=(7, 4)) + 1
VARIANCES = np.linspace(0.5, 2, 7)

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def reopened(fit, tmp_path, change=lambda stored: None, **options):
    fit.save(path := tmp_path / "fit.json")
    change(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))
    return ds.load_fit(path, **options)


def without_covariance(stored):
    del stored["covariance"]


def linear_moments(design, **options):
    values = dict.fromkeys("abcd", 0.0)
    return ds.MomentProblem(
        lambda p: design @ list(p.values()),
        DESIGN @ [1, 2, 3, 4] + np.arange(7) % 2,
        values,
        values,
        covariance=VARIANCES,
        **options,
    )


def test_the_covariance_of_a_model_is_that_of_statsmodels(load, tmp_path):
    fit = ds.estimate(load(AR1), {"y": SERIES}, starts=1)
    rho, mu, sd = fit.estimates
    theirs = sm.tsa.ARIMA(SERIES, order=(1, 0, 0)).smooth([mu, rho, sd**2], cov_type="approx")
    to_ours = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.5 / sd]])
    expected = to_ours @ theirs.cov_params() @ to_ours.T
    for each in (fit, reopened(fit, tmp_path), reopened(fit, tmp_path, without_covariance)):
        assert list(each.covariance.index) == list(each.covariance) == list(fit.estimates.index)
        np.testing.assert_allclose(each.covariance, expected, rtol=1e-4, atol=1e-7)


def test_the_covariance_of_moments_is_the_sandwich(tmp_path):
    fit, half = ds.estimate(linear_moments(DESIGN)), np.linalg.pinv(DESIGN)
    for each in (fit, reopened(fit, tmp_path), reopened(fit, tmp_path, without_covariance)):
        np.testing.assert_allclose(each.covariance, half * VARIANCES @ half.T, rtol=1e-6)


def test_estimates_on_a_bound_or_not_identified_have_no_covariances(tmp_path):
    fit = ds.estimate(linear_moments(DESIGN[:, [0, 1, 2, 2]], bounds={"a": (-9, 0)}))
    half = np.linalg.pinv(DESIGN[:, 1:3])[0]
    expected = np.full((4, 4), np.nan)
    expected[[1, 2, 3], [1, 2, 3]] = half**2 @ VARIANCES, np.inf, np.inf
    for each in (fit, reopened(fit, tmp_path), reopened(fit, tmp_path, without_covariance)):
        np.testing.assert_allclose(each.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["fit_v1", "fit_v2", "fit_v3", "moment_fit_v1", "problem_fit_v1"])
def test_every_saved_fit_has_a_covariance(name):
    fit = ds.load_fit(SAMPLES / f"{name}.json")
    fit = getattr(fit, "robust", fit)
    np.testing.assert_allclose(np.diag(fit.covariance), fit.standard_errors**2)
    assert np.linalg.eigvalsh(fit.covariance).min() > 0


def test_a_covariance_that_would_contradict_the_file_is_refused(quickstart_fit, tmp_path):
    def stale(stored):
        without_covariance(stored)
        stored["standard_errors"] = (2 * pd.Series(stored["standard_errors"])).to_dict()

    fit = reopened(quickstart_fit, tmp_path, stale)
    with pytest.raises(ds.DsgesensError, match="has no covariance"):
        _ = fit.covariance
