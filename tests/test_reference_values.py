"""The shipped models against values computed without a Kalman filter, and against Dynare."""

import numpy as np
import pandas as pd
import pytest
from oracle import assert_same_information

import dsgesens as ds

MODELS = ["small_nk", "smets_wouters", "news_shocks"]
pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")


@pytest.mark.parametrize("name", MODELS)
def test_solution(name, reference):
    expected, solution = reference(name), ds.load_model(name).solve()
    steady, sd = pd.Series(expected["steady_state"]), pd.Series(expected["observable_sd"])
    np.testing.assert_allclose(solution.steady_state[steady.index], steady, rtol=1e-10, atol=1e-11)
    np.testing.assert_allclose(solution.moments()["sd"][sd.index], sd, rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_audit(name, reference):
    expected = reference(name)
    audit = ds.audit(
        ds.load_model(name), periods=expected["periods"], calibrated=expected["calibrated"]
    )
    found = audit.to_dict()
    assert audit.unidentified == []
    assert found["information"]["names"] == expected["information"]["names"]
    matrices = (np.array(each["information"]["matrix"]) for each in (found, expected))
    assert_same_information(*matrices, tolerance=1e-6)
    for key in ("sd", "sd_unrestricted"):
        assert found[key] == pytest.approx(expected[key], rel=1e-4)
    assert found["gain"] == pytest.approx(expected["gain"], abs=0.005)
    for row in expected["estimated"]:
        for key, tolerance in [
            ("gain_each", 0.005),
            ("gain_pairwise", 0.005),
            ("sensitivity_sd", 2e-4),
        ]:
            assert found[key][row] == pytest.approx(expected[key][row], abs=tolerance)
        assert found["sensitivity"][row] == pytest.approx(expected["sensitivity"][row], 1e-3, 1e-5)


def test_smets_wouters_loglikelihoods(smets_wouters, us_data, reference):
    gappy = us_data[-156:].copy()
    gappy.iloc[:20, gappy.columns.get_loc("dw")] = np.nan
    gappy.iloc[100] = np.nan
    expected = reference("smets_wouters")["loglikelihood"].values()
    for data, value in zip([us_data, us_data[-156:], gappy], expected, strict=True):
        likelihood = smets_wouters.likelihood(data)
        assert likelihood(likelihood.values) == pytest.approx(value, abs=1e-7)
        assert likelihood.value_and_grad(likelihood.values)[0] == pytest.approx(value, abs=1e-7)


def test_smets_wouters_score(smets_wouters, us_data, reference):
    score = pd.Series(reference("smets_wouters")["score, last 156 rows"])
    likelihood = smets_wouters.likelihood(us_data[-156:], score.index)
    gradient = likelihood.value_and_grad(likelihood.values)[1]
    np.testing.assert_allclose(gradient, score, rtol=2e-6, atol=1e-6)


def test_curvatures_hide_behind_the_calvo_probabilities(smets_wouters):
    audit = ds.audit(smets_wouters, periods=156)
    assert audit.calibrated == ["delta", "lambda_w", "g_y", "eps_p", "eps_w"]
    assert set(audit.unidentified) == {frozenset({"xi_p", "eps_p"}), frozenset({"xi_w", "eps_w"})}
    expected = ds.audit(smets_wouters, ["delta", "lambda_w", "g_y"], periods=156).gains()
    expected[["xi_p", "xi_w"]] = 100.0
    np.testing.assert_allclose(audit.gains(), expected, atol=1e-6)
    assert np.isfinite(audit.sensitivity()).all().all()
    assert audit.gains("each").loc["xi_p", "eps_p"] == 100
    assert audit.gains("pairwise").loc["xi_p", "eps_p"] == 100


def test_without_the_means_a_third_set_is_lost(smets_wouters):
    estimated = [name for name in smets_wouters.estimated if name not in ("l_bar", "pi_bar")]
    audit = ds.audit(smets_wouters, ["delta"], periods=156, estimated=estimated, means=False)
    assert audit.unidentified == [{"delta", "beta_bar", "varphi", "lambda", "gamma_bar"}]


def test_steady_state_hours_have_no_effect():
    audit = ds.audit(ds.load_model("news_shocks"), periods=207)
    assert audit.unidentified == [{"h_ss"}]
    assert (audit.sensitivity()["h_ss"] == 0).all()
    assert "h_ss has no effect" in str(audit)


def test_limit_with_a_singular_spectrum_approaches_the_exact_information(smets_wouters):
    names = ["gamma_bar", "pi_bar", "rho", "xi_p", "delta"]
    limit = smets_wouters.information(3000, names, kind="limit")
    assert_same_information(limit, smets_wouters.information(3000, names).to_numpy(), 0.01)
    shorter = smets_wouters.information(300, names, kind="limit")
    assert limit.loc["rho", "rho"] == pytest.approx(10 * shorter.loc["rho", "rho"])
    assert limit.loc["gamma_bar", "gamma_bar"] > 100 * shorter.loc["gamma_bar", "gamma_bar"]


def test_maximum_likelihood_is_at_least_dynares(smets_wouters, us_data, reference):
    with pytest.warns(ds.DsgesensWarning, match="On a bound: beta_bar"):
        fit = ds.estimate(smets_wouters, us_data[-156:], "ml")
    assert fit.converged
    assert fit.loglikelihood >= reference("smets_wouters_dynare")["maximum log-likelihood"]
    assert fit.standard_errors[fit.at_bounds].isna().all()
    assert ds.audit(fit).estimated == [n for n in fit.estimates.index if n not in fit.at_bounds]


def test_posterior_mode_is_dynares(smets_wouters, us_data, reference):
    dynare = reference("smets_wouters_dynare")
    assert smets_wouters.log_prior() == pytest.approx(
        dynare["log prior at the file's values"], abs=1e-9
    )
    fit = ds.estimate(smets_wouters, us_data[-156:])
    errors = pd.Series(dynare["sd from the Hessian"])
    assert (fit.method, fit.converged, fit.at_bounds) == ("mode", True, [])
    assert fit.logposterior >= dynare["log posterior at the mode"]
    assert fit.log_data_density == pytest.approx(dynare["log data density, Laplace"], abs=0.01)
    assert ((fit.estimates - pd.Series(dynare["mode"])).abs() / errors).max() < 0.01
    np.testing.assert_allclose(fit.standard_errors, errors, rtol=0.01)
