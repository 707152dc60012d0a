import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats

import dsgesens as ds
from dsgesens.report import progress

MEAN = """var y; varexo e; parameters mu k; mu = 0; k = 2;
model(linear); y = k*mu + e; end; varobs y; shocks; var e; stderr 0.5; end;
estimated_params;
{}
end;"""
DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(1, 0.5, 40)})


def test_maximum_likelihood_of_a_gaussian_sample(load):
    fit = ds.estimate(load(MEAN.format("mu, 0; stderr e, 1;")), DATA)
    sd = DATA["y"].std(ddof=0)
    assert (fit.method, fit.converged, fit.logposterior) == ("ml", True, None)
    assert fit.estimates.tolist() == pytest.approx([DATA["y"].mean() / 2, sd], abs=1e-6)
    assert fit.standard_errors.tolist() == pytest.approx([sd / 2 / 40**0.5, sd / 80**0.5], rel=1e-5)
    assert fit.model.parameters["mu"] == fit.estimates["mu"]


def test_mode_and_laplace_are_exact_for_a_conjugate_prior(load):
    fit = ds.estimate(load(MEAN.format("mu, normal_pdf, 0.2, 0.1;")), DATA)
    precision = 1 / 0.01 + 40 * 4 / 0.25
    evidence = scipy.stats.multivariate_normal(np.full(40, 0.4), 0.25 * np.eye(40) + 0.04)
    assert fit.estimates["mu"] == pytest.approx((20 + 2 * DATA["y"].sum() / 0.25) / precision)
    assert fit.standard_errors["mu"] == pytest.approx(precision**-0.5)
    assert fit.log_data_density == pytest.approx(evidence.logpdf(DATA["y"]), abs=1e-7)
    # With the prior's curvature, the sensitivity is the derivative of the mode up to the residual.
    shrinkage = 40 * 4 / 0.25 / precision
    raw = ds.audit(fit, ["k"], prior=True).sensitivity().iloc[0, 0]
    assert raw == pytest.approx(-shrinkage * fit.estimates["mu"] / 2)


@pytest.mark.parametrize("method", ["ml", "mode"])
def test_observed_sensitivity_is_the_derivative_of_re_estimation(method):
    model = ds.load_model("quickstart")
    fit = ds.estimate(model, method=method)
    audit = ds.audit(fit, ["sigma"], information="observed", prior=method == "mode")
    up, down = (
        ds.estimate(fit.model.with_parameters({"sigma": 1 + step}), method=method).estimates
        for step in (0.01, -0.01)
    )
    error = (audit.shift({"sigma": 0.02}) - (up - down)) / fit.standard_errors
    assert error.abs().max() < 1e-3 * ((up - down) / fit.standard_errors).abs().max()


def test_estimate_on_a_bound_is_flagged_and_held(load):
    with pytest.warns(ds.DsgesensWarning, match="On a bound: mu"):
        fit = ds.estimate(load(MEAN.format("mu, 0, -1, 0.25; stderr e, 1;")), DATA)
    assert (fit.at_bounds, fit.estimates["mu"], fit.converged) == (["mu"], 0.25, True)
    audit = ds.audit(fit)
    assert audit.estimated == ["SE_e"] and audit.calibrated == ["k"]
    assert "(on a bound)" in str(audit)


def test_unidentified_estimates_are_named(load):
    with pytest.warns(ds.DsgesensWarning, match="do not identify mu and k"):
        fit = ds.estimate(load(MEAN.format("mu, 0.3; k, 1; stderr e, 1;")), DATA)
    assert fit.standard_errors.tolist()[:2] == [np.inf, np.inf]
    with pytest.warns(ds.DsgesensWarning, match="cannot tell mu and k apart"):
        assert ds.audit(fit).standard_deviations().tolist()[:2] == [np.inf, np.inf]
    assert ds.audit(fit, ["k"]).gains()["mu"] == 100


def test_further_starts_find_the_higher_peak_and_are_seeded(load):
    text = MEAN.format("mu, -1, -3, 3;").replace("k*mu", "mu^3 - 2*mu - 2")
    model = load(text)
    local = ds.estimate(model, DATA, starts=1)
    assert local.estimates["mu"] == pytest.approx(-((2 / 3) ** 0.5), abs=1e-4)
    with pytest.warns(ds.DsgesensWarning, match="of 12 starts ended below the best"):
        first, second = (ds.estimate(model, DATA, starts=12, seed=4) for _ in range(2))
    mu = first.estimates["mu"]
    assert mu**3 - 2 * mu - 2 == pytest.approx(DATA["y"].mean(), abs=1e-5)
    assert second.estimates.equals(first.estimates)


def test_not_converged_is_said_in_every_output(tmp_path):
    with pytest.warns(ds.DsgesensWarning, match="did not converge"):
        fit = ds.estimate(ds.load_model("quickstart"), max_iterations=2)
    fit.save(tmp_path / "fit.json")
    audit = ds.audit(ds.load_fit(tmp_path / "fit.json"))
    assert not fit.converged and fit.log_data_density is None
    assert "NOT CONVERGED" in str(fit) and "NOT CONVERGED" in str(audit)
    assert audit.to_dict()["converged"] is False and "did not converge" in audit.warnings[0]


@pytest.mark.parametrize(
    ("line", "method", "message"),
    [
        (
            "mu, 2, 0, 1;",
            None,
            r"model.mod:4:.*starting value of mu, 2, is outside its bounds \[0, 1\]",
        ),
        ("mu, 2, , , beta_pdf, 0.5, 0.1;", None, "outside its bounds.*given its prior"),
        ("mu, 0.5;", "mode", "model.mod:4:.*mu has no prior"),
        ("mu, 0.5;", "mle", "method must be one of 'ml', 'mode'"),
    ],
)
def test_bad_requests(load, line, method, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.estimate(load(MEAN.format(line)), DATA, method)


def test_progress_appears_on_long_runs_only(capsys, monkeypatch):
    model = ds.load_model("quickstart")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    ds.estimate(model, progress=False)
    assert capsys.readouterr() == ("", "")
    ds.estimate(model, starts=1)
    out, err = capsys.readouterr()
    assert out == "" and "start 1 of 1, iteration 0" in err


@pytest.mark.parametrize("named", [True, False])
def test_estimates_from_dynares_mode_file(quickstart_fit, tmp_path, named):
    estimates = quickstart_fit.estimates
    order = sorted(estimates.index, key=lambda name: (not name.startswith("SE_"), "EOBS" in name))
    contents = {"xparam1": estimates[order].round(5).to_numpy()[:, None]}
    if named:
        labels = [name.removeprefix("SE_").removeprefix("EOBS_") for name in order]
        contents["parameter_names"] = np.array(labels, object)[:, None]
    scipy.io.savemat(tmp_path / "m_mode.mat", contents)
    fit = ds.estimate(ds.load_model("quickstart"), at=tmp_path / "m_mode.mat")
    assert fit.converged and fit.estimates.equals(estimates.round(5))
    with pytest.raises(ds.DsgesensError, match=r"not a mode of|has 13 values, but 1 "):
        ds.estimate(ds.load_model("small_nk"), at=tmp_path / "m_mode.mat")


def test_quickstart_optimum_is_interior_and_its_gains_matter(quickstart_fit):
    assert quickstart_fit.converged and quickstart_fit.warnings == []
    audit = ds.audit(quickstart_fit)
    assert audit.unidentified == [] and (audit.gains() > 10).sum() >= 3


def test_own_names_that_look_like_shock_parameters_are_ordinary(load):
    model = load("""
        var y; varexo e; parameters CC_Y SE_k; SE_k = 1; model; y = SE_k*CC_Y + e; end;
        varobs y; shocks; var e = 1; end; estimated_params; CC_Y, 0; end;""")
    assert "SE_k" in model.calibrated
    assert ds.estimate(model, DATA + 1).estimates["CC_Y"] == pytest.approx(DATA["y"].mean() + 1)


@pytest.mark.parametrize("line", ["normal_pdf, -2, 0.05", "-2, -4, -1, normal_pdf, -2, 0.1"])
def test_a_new_prior_is_not_cut_to_the_bounds_of_the_one_that_it_replaces(load, line):
    model = load(f"""var y z; varexo e u; parameters mu c; mu = 0; c = -2;
        model(linear); y = mu + c + e; z = c + u; end; varobs y z;
        shocks; var e; stderr 1; var u; stderr 1; end;
        estimated_params; mu, normal_pdf, 0, 0.5; c, {line}; end;""")
    noise = 2 * (DATA["y"] - DATA["y"].mean())
    fit = ds.estimate(model, pd.DataFrame({"y": noise, "z": noise[::-1].to_numpy()}))
    found = ds.audit(fit, ["c"], sd={"c": 0.25}).to_dict()["posterior"]
    covariance = np.linalg.inv([[40 + 4, 40], [40, 80 + 16]])
    mode = covariance @ [0, 16 * fit.estimates["c"]]
    assert found["estimates"] == pytest.approx({"mu": mode[0], "c": mode[1]}, abs=1e-4)
    assert found["sd_unrestricted"]["mu"] == pytest.approx(covariance[0, 0] ** 0.5)
