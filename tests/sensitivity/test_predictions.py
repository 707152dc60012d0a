"""Whatever predicts the estimate agrees with estimating again."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def slopes(fit, name, step):
    """By central differences of `estimate`, which knows nothing of the audit."""
    value = fit.model.parameters[name]
    up, down = (
        ds.estimate(fit.model.with_parameters({name: value + h}), fit.data, fit.method).estimates
        for h in (step, -step)
    )
    return (up - down) / (2 * step)


def test_the_default_counts_the_priors_as_dynares_modes_do(case):
    audit = ds.audit(ds.estimate(case("priors_left_out")))
    dynare = {"rho": -0.3915, "SE_e": -0.012, "SE_EOBS_y": 0.00002}
    assert audit.shift({"w": 1}).to_dict() == pytest.approx(dynare, abs=5e-4)
    assert audit.to_dict()["exact_sensitivity"]["rho"]["w"] == pytest.approx(-0.3915, abs=5e-4)
    iskrev = {"rho": 0, "SE_e": -0.368, "SE_EOBS_y": 13.1}
    assert audit.sensitivity()["w"].to_dict() == pytest.approx(iskrev, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize(
    "choices",
    [{}, {"prior": True}, {"means": False}, {"information": "limit"}, {"robust": True}],
    ids=str,
)
def test_it_does_not_depend_on_the_curvature_of_iskrevs_measures(quickstart_fit, choices):
    audit = ds.audit(quickstart_fit, **choices)
    found = audit.shift({"phi": 1}) / quickstart_fit.standard_errors
    actual = slopes(quickstart_fit, "phi", 0.01) / quickstart_fit.standard_errors
    np.testing.assert_allclose(found, actual, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["ml", "mode"])
def test_it_holds_when_the_model_is_wrong(case, method, seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"y": np.sin(np.arange(60) / 2) + random.standard_t(4, 60).cumsum() / 4})
    fit = ds.estimate(case("priors_left_out"), data, method)
    audit = ds.audit(fit)
    actual = slopes(fit, "w", 2e-4)[audit.estimated]
    np.testing.assert_allclose(audit.exact_sensitivity()["w"], actual, rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize("robust", [None, False])
def test_every_prediction_has_one_source(quickstart_fit, robust):
    audit = ds.audit(quickstart_fit, robust=robust)
    table = audit.sensitivity() if robust is False else audit.exact_sensitivity()
    slope = table.loc["theta", "phi"]
    assert audit.shift({"phi": 2})["theta"] == pytest.approx(2 * slope)
    assert audit.propagate(lambda p: p["theta"])["total"]["phi"] == pytest.approx(slope)
    assert audit.standard_errors(sd={"phi": 2}).table["added"]["theta"] == pytest.approx(2 * slope)
    theta = quickstart_fit.estimates["theta"]
    found = audit.breakdown(f"theta < {theta + 0.01}", "phi", confirm=False)
    assert found.table["predicted_shift"]["phi"] == pytest.approx(0.01 / slope)
    found = audit.verify(shifts={"phi": [0.1]}, refine=0).table["predicted"]
    assert found["phi", 0.1, "theta"] == pytest.approx(theta + 0.1 * slope)
    bars = audit.plot_sensitivity("phi", scale="raw").patches
    assert sorted(bar.get_width() for bar in bars) == sorted(table["phi"])


def test_iskrevs_measures_keep_their_numbers(quickstart_fit):
    audit = ds.audit(quickstart_fit)
    planned = ds.audit(quickstart_fit.model, periods=96)
    for key in ("sensitivity", "sensitivity_sd", "gain_each"):
        pd.testing.assert_frame_equal(*(pd.DataFrame(a.to_dict()[key]) for a in (audit, planned)))
    for scale in ("raw", "sd", "elasticity"):
        robust = ds.audit(quickstart_fit, robust=True).sensitivity(scale)
        pd.testing.assert_frame_equal(audit.exact_sensitivity(scale), robust)
    with pytest.raises(ds.DsgesensError, match="needs an audit of a fit"):
        planned.exact_sensitivity()


def test_sensitivity_warns_once_and_only_if_contradicted(case, quickstart_fit, tmp_path):
    fit = ds.estimate(case("priors_left_out"))
    audit, model = ds.audit(fit), quickstart_fit.model
    long = ds.estimate(model, model.solve().simulate(5000, seed=0), "ml")
    quiet = [ds.audit(fit, robust=False), ds.audit(fit, robust=True), ds.audit(long)]
    with warnings.catch_warnings(action="error"):
        str(audit), audit.shift({"w": 0.1}), audit.save(tmp_path / "report.md")
        [each.sensitivity() for each in quiet]
        with pytest.warns(ds.DsgesensWarning, match="contradicts .* SE_EOBS_y moves by") as caught:
            audit.sensitivity()
        audit.sensitivity("sd")
    assert caught[0].filename == __file__


def test_a_users_function_is_evaluated_for_it_only_on_request():
    calls, grid = [], np.linspace(0.2, 3, 9)

    def decay(p):
        calls.append(None)
        return p["a"] * np.exp(-p["b"] * grid ** p["c"])

    target = 1.5 * np.exp(-0.4 * grid) + 0.2 * np.sin(3 * grid)
    problem = ds.MomentProblem(decay, target, {"a": 1, "b": 1, "c": 1.2}, ["a", "b"])
    audit = ds.audit(ds.estimate(problem))
    calls.clear()
    results, text = audit.to_dict(), " ".join(str(audit).split())
    assert not calls and results["exact_sensitivity"] is None and not results["confirmed"]
    assert "predictions are an approximation" in text and "Nothing was re-estimated" in text
    up, down = (ds.estimate(problem.with_parameters({"c": c})).estimates for c in (1.201, 1.199))
    np.testing.assert_allclose(audit.exact_sensitivity()["c"], (up - down) / 0.002, rtol=1e-3)
    assert audit.to_dict() == results


def test_matching_a_dsge_model_predicts_exactly_too(quickstart_fit):
    def fit(**values):
        model = quickstart_fit.model.with_parameters(values)
        return ds.estimate(
            ds.matching_problem(model, quickstart_fit.data, estimated=["h", "rho_d"])
        )

    audit = ds.audit(fit(), ["phi"])
    actual = (fit(phi=1.01).estimates - fit(phi=0.99).estimates) / 0.02
    np.testing.assert_allclose(audit.shift({"phi": 1}), actual, rtol=2e-3)
    assert audit.to_dict()["confirmed"]


CARELESS = """
var k y; varexo e; parameters a rho s; a = 1; rho = 0.5; s = 0.3;
model; k = a*k(-1)^rho*exp(e); y = k + s*k(-1); end;
{steady} shocks; var e; stderr 0.1; end; varobs y;
estimated_params; rho, 0.5, 0, 0.95; stderr e, 0.1, 0.01, 1; {more} end;
"""


@pytest.mark.parametrize("more", ["", "s, 0.3, 0, 1;"])
def test_steady_state_formulas_that_hold_only_at_the_files_values(load, more):
    right = load(CARELESS.format(steady="initval; k = 1; y = 1; end;", more=more))
    wrong = load(CARELESS.format(steady="steady_state_model; k = 1; y = 1.3; end;", more=more))
    data = right.solve().simulate(150, seed=0)
    truth, audit = (ds.audit(ds.estimate(model, data)) for model in (right, wrong))
    found, expected = (pd.DataFrame(each.to_dict()["confirmed"]) for each in (audit, truth))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    # The formulas pass their check at so small a shift, and are wrong all the same.
    tiny = audit.verify(shifts={"a": [-5e-6, 5e-6]}, refine=0).table
    moved = tiny.loc["a", 5e-6, "rho"] - tiny.loc["a", -5e-6, "rho"]
    assert moved["actual"] == pytest.approx(moved["predicted"], rel=0.02) and len(found)
    claim = f"steady_state(y) < {1.01 * data.y.mean()}"
    found, expected = (each.breakdown(claim, "a").table["shift"] for each in (audit, truth))
    np.testing.assert_allclose(found, expected, rtol=1e-2)


def test_an_audit_pickles(quickstart_fit):
    audit = ds.audit(quickstart_fit, confirm=False)
    assert pickle.loads(pickle.dumps(audit)).to_dict() == audit.to_dict()


def test_a_calibrated_unit_root_spoils_no_other_prediction(load):
    model = load("""var x z y; varexo e u; parameters root rho w; root = 1; rho = 0.5; w = 0.4;
        model(linear); x = root*x(-1) + e; z = rho*z(-1) + u; y = x + z + w*z(-1); end;
        shocks; var e; stderr 0.3; var u; stderr 1; end; varobs y;
        estimated_params; rho, beta_pdf, 0.5, 0.2; end; estimation(diffuse_filter);""")
    fit = ds.estimate(model, model.solve().simulate(100, seed=0))
    audit = ds.audit(fit)
    assert audit.shift({"w": 1})["rho"] == pytest.approx(slopes(fit, "w", 1e-3)["rho"], rel=1e-3)
    assert {found["calibrated"] for found in audit.to_dict()["confirmed"]} == {"w", "SE_e"}
    with pytest.warns(ds.DsgesensWarning, match="Nothing is predicted of a shift in root"):
        assert np.isnan(audit.shift({"root": -0.01})["rho"])


def test_a_value_that_matters_only_through_a_wide_start(load):
    model = load("""var x y; varexo e; parameters rho units; rho = 0.9; units = 4;
        model(linear); x = rho*x(-1) + units*e; y = x/units; end; shocks; var e; stderr 1;
        var y; stderr 1; end; varobs y; estimated_params; rho, 0.9, 0, 0.99; end;
        estimation(lik_init=2);""")
    fit = ds.estimate(model, model.solve().simulate(30, seed=0) + 3)
    actual = slopes(fit, "units", 0.01)["rho"]
    assert ds.audit(fit).shift({"units": 1})["rho"] == pytest.approx(actual, rel=1e-3)
    assert abs(actual) > 1e-4
