import json

import numpy as np
import pytest

import dsgesens as ds
from dsgesens.readers.shipped import shipped_path


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_verdict_does_not_depend_on_units(load, unit):
    """`level` cancels from the observable, `faint` hardly matters, and `twin` repeats `rho`."""
    model = load(f"""
        var x y; varexo e; parameters rho level faint twin zero;
        rho = 0.3; level = {0.7 * unit}; faint = {0.3 * unit}; twin = {0.2 * unit}; zero = 0;
        model;
        x = (1 - rho - twin/{unit})*level/{unit} + (rho + twin/{unit})*x(-1) + level/{unit}*e;
        y = log(x/x(-1)) + 1e-9*faint/{unit} + zero/{unit}*log(x(-2)/STEADY_STATE(x));
        end;
        initval; x = 1; end; shocks; var e; stderr 1; end; varobs y;
        estimated_params; rho, 0.3; end;""")
    assert ds.audit(model, periods=40).unidentified == [{"rho", "twin"}, {"level"}]


@pytest.mark.parametrize("seed", range(3))
def test_verdicts_hold_at_other_values_and_sample_sizes(smets_wouters, seed):
    random = np.random.default_rng(seed)
    for model, periods, expected in [
        (smets_wouters, [30, 700, 90][seed], {("xi_p", "eps_p"), ("xi_w", "eps_w")}),
        (ds.load_model("news_shocks"), 25 + 10 * seed, {("h_ss",)}),
    ]:
        values = model.parameters.drop(["mu_a", "mu_y"], errors="ignore")
        moved = model.with_parameters(values * random.uniform(0.9, 1.0, len(values)))
        assert set(ds.audit(moved, periods=periods).unidentified) == set(map(frozenset, expected))


def test_parameter_without_a_derivative_is_left_out_aloud(load):
    text = shipped_path("small_nk").read_text().replace("(1 + nu)", "(1 + sqrt(nu))")
    with pytest.warns(ds.DsgesensWarning, match="Left out.*: nu"):
        assert "nu" not in ds.audit(load(text), periods=50).calibrated
    with pytest.raises(ds.DsgesensError, match="no finite derivative with respect to nu"):
        ds.audit(load(text), ["nu"], periods=50)


def test_roles_can_be_swapped():
    model = ds.load_model("small_nk")
    usual = ds.audit(model, ["nu"], periods=80)
    swapped = ds.audit(model, ["zeta_p"], periods=80, estimated=["nu"])
    assert swapped.gains()["nu"] == pytest.approx(usual.gains()["zeta_p"])
    assert "zeta_p" in ds.audit(model, periods=80, estimated=["nu"]).calibrated


def test_nothing_calibrated():
    audit = ds.audit(ds.load_model("small_nk"), [], periods=80)
    assert audit.gains()["zeta_p"] == 0 and "No parameter is calibrated" in str(audit)


def test_dictionary_is_strict_json(smets_wouters):
    results = json.loads(json.dumps(ds.audit(smets_wouters, periods=40).to_dict(), allow_nan=False))
    assert results["sensitivity_sd"]["xi_p"]["delta"] is None
    assert set(results["undefined"]) == {"xi_p", "xi_w", "eps_p", "eps_w"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the sample's length"),
        ({"periods": 0}, "periods must be a whole number"),
        ({"periods": 9, "calibrated": ["lamda"]}, "mean 'lambda'"),
        ({"periods": 9, "calibrated": ["nu", "nu"]}, "listed twice"),
        ({"periods": 9, "calibrated": ["zeta_p"]}, "nothing to audit"),
        ({"periods": 9, "information": "observed"}, "needs data"),
        ({"periods": 9, "prior": True}, "has no prior"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(ds.load_model("small_nk"), **arguments)


def test_a_planned_sample_takes_the_options_that_estimation_does():
    model, options = ds.load_model("small_nk"), {"datafile": "us.csv", "nobs": 30}
    gains = ds.audit(model, ["nu"], periods=50, **options).gains()
    assert gains.equals(ds.audit(model, ["nu"], periods=50).gains())
    runs = (ds.montecarlo(model, [], periods=50, replications=2, **each) for each in (options, {}))
    assert next(runs).estimates.equals(next(runs).estimates)
