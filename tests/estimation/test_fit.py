"""What every kind of fit has."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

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


def test_a_file_with_sorted_keys_keeps_its_covariance(quickstart_fit, tmp_path):
    def sort(stored):
        stored["estimates"] = dict(sorted(stored["estimates"].items(), reverse=True))

    for fit in (quickstart_fit, ds.estimate(linear_moments(DESIGN))):
        names, opened = fit.estimates.index, reopened(fit, tmp_path, sort)
        np.testing.assert_allclose(opened.covariance.loc[names, names], fit.covariance)


def test_a_normal_regression_has_the_attributes_of_its_closed_form(tmp_path):
    x, y = DESIGN[:, :2], DESIGN @ [1, 2, 0, 1]
    problem = ds.LikelihoodProblem(
        {"a": 0.0, "b": 0.0},
        ["a", "b"],
        contributions=lambda p: stats.norm.logpdf(y, x @ [p["a"], p["b"]]),
        priors=dict.fromkeys("ab", "normal_pdf, 0, 2"),
    )
    covariance = np.linalg.inv(x.T @ x + np.eye(2) / 4)
    mode, fit = covariance @ x.T @ y, ds.estimate(problem)
    loglikelihood = stats.norm.logpdf(y, x @ mode).sum()
    logposterior = loglikelihood + stats.norm.logpdf(mode, 0, 2).sum()
    density = stats.multivariate_normal.logpdf(y, cov=4 * x @ x.T + np.eye(len(y)))
    for each in (fit, reopened(fit, tmp_path, problem=problem)):
        np.testing.assert_allclose(each.covariance, covariance, rtol=1e-5)
        np.testing.assert_allclose(each.problem.parameters, mode, rtol=1e-4)
        assert each.loglikelihood == pytest.approx(loglikelihood, abs=1e-4)
        assert each.objective == each.logposterior == pytest.approx(logposterior)
        assert each.log_data_density == pytest.approx(density, abs=1e-5)
    with pytest.raises(ds.DsgesensError, match="problem=problem"):
        _ = reopened(fit, tmp_path).problem
    with pytest.raises(ds.DsgesensError, match="fit of a LikelihoodProblem, not a MomentProblem"):
        reopened(fit, tmp_path, problem=linear_moments(DESIGN))


@pytest.mark.parametrize("target", [0.0, 1.0])
def test_a_moment_fit_lists_its_other_minimum(target, tmp_path):
    problem = ds.MomentProblem(
        lambda p: [p["a"] ** 2, 0.5 * p["a"]],
        [1, target],
        {"a": -0.5},
        ["a"],
        covariance=[0.01, 0.01],
        bounds={"a": (-3, 3)},
    )
    # The roots of the distance's slope, of which the middle one is a maximum
    low, _, high = np.sort(np.roots([4, 0, -3.5, -target]).real)
    fit, expected = ds.estimate(problem, starts=8, workers=1), low if target else high
    distance = (expected**2 - 1) ** 2 + (0.5 * expected - target) ** 2
    for each in (fit, reopened(fit, tmp_path)):
        (other,) = each.other_optima
        assert other["estimates"]["a"] == pytest.approx(expected, rel=1e-3)
        assert other["value"] == pytest.approx(distance) == each.objective + other["gap"]
        assert other["from_own_start"] == bool(target) and 1 <= other["starts"] < 8
        assert each.loglikelihood is each.logposterior is each.log_data_density is None


@pytest.mark.parametrize("name", ["fit_v1", "fit_v2", "fit_v3"])
def test_the_objective_of_a_saved_mode_is_its_log_posterior(name):
    fit = ds.load_fit(SAMPLES / f"{name}.json")
    assert fit.objective == (fit.logposterior if fit.method == "mode" else fit.loglikelihood)


def test_a_pseudo_terminal_fit_gives_its_other_optimum_as_a_sum_of_squares():
    seen = np.random.default_rng(0).normal([1, 0.5], 0.1, (200, 2))
    problem = ds.PseudoTerminalProblem(
        step=lambda following, t, p: p["a"] ** 2,
        last=lambda p: 0.5 * p["a"],
        rule=lambda p: p["g"],
        horizon=2,
        pseudo_terminal=2,
        parameters={"a": 0.0},
        estimated=["a"],
        nuisance={"g": 0.0},
        residuals=lambda solutions, p: seen - [solutions[1], solutions[2]],
        bounds={"a": (-3, 3)},
    )
    first, second = seen.mean(axis=0)
    low = np.roots([4, 0, 0.5 - 4 * first, -second]).real.min()
    fit = ds.estimate(problem, method="full", starts=8, workers=1)
    (other,) = fit.other_optima
    assert other["estimates"]["a"] == pytest.approx(low, rel=1e-3) and fit.estimates["a"] > 0
    assert other["value"] == pytest.approx(np.sum((seen - [low**2, low / 2]) ** 2))
