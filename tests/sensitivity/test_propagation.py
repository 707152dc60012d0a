import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from moment_cases import curve_problem, quietly

import dsgesens as ds
from dsgesens.sensitivity.propagation import partials_of

# A unit root, correlated shocks, a derived parameter and one that the steady state sets.
MODEL = """
var x y level; varexo e u; parameters rho beta slope kappa scale;
rho = 0.7; beta = 0.9; slope = 0.4; kappa = slope*beta;
model;
x = rho*x(-1) + scale*e;
y = beta*y(+1) + kappa*x + 0.2*x(-1) + u;
level = level(-1) + y;
end;
steady_state_model; scale = 2*slope; x = 0; y = 0; level = 0; end;
shocks; var e; stderr 0.5; var u; stderr 0.3; corr e, u = 0.4; end;
varobs x y;
estimated_params; rho, 0.7; stderr e, 0.5; end;
"""


@pytest.fixture(scope="module")
def audit():
    return ds.audit(ds.estimate(curve_problem()), robust=True)


@pytest.fixture
def dsge(load):
    model = load(MODEL)
    return model, ds.audit(model, periods=50)


def welfare(p):
    return p["a"] * p["c"] ** 2 + np.log(p["b"]) * p["d"]


def test_the_total_effect_is_that_of_reestimation(audit):
    def reestimated(**calibration):
        return welfare(ds.estimate(curve_problem(values=calibration)).problem.parameters)

    effects, p = quietly(audit.propagate, welfare), audit._quadratic.values
    np.testing.assert_allclose(effects["direct"], [2 * p["a"] * p["c"], np.log(p["b"])])
    np.testing.assert_allclose(effects["total"], effects["direct"] + effects["indirect"])
    expected = (reestimated(d=0.301) - reestimated(d=0.299)) / 0.002
    assert effects["total"]["d"] == pytest.approx(expected, rel=1e-3)
    elasticities = audit.propagate(welfare, scale="elasticity")
    np.testing.assert_allclose(elasticities, effects.mul(p[["c", "d"]], axis=0) / welfare(p))


@pytest.mark.parametrize(
    ("wrap", "index"),
    [
        (list, [0, 1]),
        (lambda v: dict(zip("uv", v, strict=True)), ["u", "v"]),
        (lambda v: pd.Series(v, [26, 65]), [26, 65]),
        (lambda v: np.array([v]), [(0, 0), (0, 1)]),
        (lambda v: {"path": v}, [("path", 0), ("path", 1)]),
        (lambda v: pd.DataFrame([v], ["now"], ["u", "v"]), [("now", "u"), ("now", "v")]),
    ],
)
def test_results_keep_their_labels(audit, wrap, index):
    effects = audit.propagate(lambda p: wrap([p["a"], p["b"]]))
    assert list(effects["total"].index) == index and not effects["direct"].any(axis=None)
    np.testing.assert_allclose(effects["indirect"], audit.sensitivity())


def test_quantities_of_very_different_sizes(audit):
    effects = quietly(audit.propagate, lambda p: {"output": 1e16 * p["c"], "rate": p["d"] ** 2})
    np.testing.assert_allclose(effects["direct"], [[1e16, 0], [0, 0.6]])


def test_given_jacobians_take_the_place_of_the_function(audit):
    found = partials_of(audit._quadratic, welfare)
    a, b = found.gradient[["d", "c"]], found.gradient[["a", "b"]].to_numpy()[0]
    given = audit.propagate(found.values.iloc[0], A=a, B=b, scale="elasticity")
    pd.testing.assert_frame_equal(given, audit.propagate(welfare, scale="elasticity"))
    quantity = pickle.loads(cloudpickle.dumps(found.quantity))
    assert (
        quantity.at(audit._quadratic.objective.at({"b": 1.0, "c": 1.0})).item()
        == audit._quadratic.values["a"]
    )


def test_rough_and_undefined_quantities_are_reported(audit):
    with pytest.warns(ds.DsgesensWarning, match="depends on the difference step"):
        audit.propagate(lambda p: round(p["a"], 3))
    with pytest.warns(ds.DsgesensWarning, match="1 of 2 quantities are NaN.*The first is lost"):
        effects = audit.propagate(lambda p: {"lost": np.nan, "kept": p["c"]})
    assert effects["total"].isna().all(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda p: p["missing"], {}, r"(?s)KeyError.*at a=2\.\d+, b="),
        (lambda p: np.nan, {}, r"(?s)no finite value.*at a="),
        (lambda p: "text", {}, "must be real numbers"),
        (lambda p: [1.0] * (1 + (p["c"] != 0.1)), {}, "gave 2 values"),
        (3.0, {}, "takes a function"),
        ("irf", {}, "needs the audit of a DSGE model"),
        (welfare, {"periods": 3}, "no option"),
        (None, {"A": [1, 2]}, "both A and B"),
        (None, {"A": [1, 2], "B": [1, 2, 3]}, "Mismatched shapes"),
        (None, {"A": [1, 2], "B": [1, 2], "scale": "elasticity"}, "need the values"),
    ],
)
def test_mistakes_are_named(audit, function, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        audit.propagate(function, **options)


def test_derived_parameters_follow_the_others(dsge):
    effects = dsge[1].propagate(lambda p: {"kappa": p["kappa"], "scale": p["scale"]})["direct"]
    np.testing.assert_allclose(effects[["beta", "slope"]], [[0.4, 0.9], [0, 2]], atol=1e-10)


@pytest.mark.parametrize("size", [None, -2.0])
def test_exact_responses_agree_with_differences_of_the_solution(dsge, size):
    model, audit = dsge

    def responses(p):
        solution = model.with_parameters(p).solve()
        return [solution.irf(shock, 4, size)[["level", "x"]].T for shock in "eu"]

    found = quietly(audit.propagate, "irf", variables=["level", "x"], periods=4, size=size)
    assert found.index.names == ["shock", "variable", "period"]
    np.testing.assert_allclose(found, audit.propagate(responses, workers=1), atol=1e-8)


@pytest.mark.parametrize("horizon", [None, 1, 6])
@pytest.mark.filterwarnings("ignore:2 of 6 quantities are NaN")
def test_exact_variance_shares_agree_with_differences_of_the_solution(dsge, horizon):
    model, audit = dsge
    found = audit.propagate("variance_shares", variables=model.variables, horizon=horizon)
    expected = audit.propagate(
        lambda p: model.with_parameters(p).solve().variance_decomposition(horizon).T, workers=1
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert found.isna().any(axis=None) == (horizon is None)


def test_a_shock_that_is_switched_off_still_has_a_slope(load):
    text = MODEL.replace("stderr 0.3; corr e, u = 0.4", "stderr 0").replace(
        "varobs x y", "varobs y"
    )
    audit = ds.audit(load(text), ["SE_u"], periods=50)
    effects = audit.propagate("irf", shock="u", variables="y", periods=1)
    assert effects["direct"].iloc[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("irfs", {}, "Did you mean 'irf'"),
        ("irf", {"shock": "ee"}, "Did you mean 'e'"),
        ("irf", {"horizon": 4}, "not an option of 'irf'"),
        ("irf", {"size": "big"}, "size must be a finite number"),
        ("variance_shares", {"horizon": 0}, "whole number"),
    ],
)
def test_mistakes_in_built_in_quantities_are_named(dsge, name, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        dsge[1].propagate(name, **options)
