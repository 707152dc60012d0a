import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize

import dsgesens as ds
from dsgesens.sensitivity.robustness.descent import Descent


def test_reestimation_corrects_the_linear_point(solved_by):
    found = solved_by(lambda p: p["c"] ** 2, c=3.0).breakdown("a > 4")
    row = found.table.loc["c"]
    assert row["predicted_shift"] == pytest.approx(-5 / 6)
    assert -1.002 < row["shift"] <= -1 and row["status"] == "overturned"
    assert found.joint["estimates"]["a"] <= 4 and found.holds and not found.warnings


def test_the_joint_point_of_a_linear_problem_in_a_given_metric(linear):
    fit, errors = linear.fit(), np.array([[0.04, -0.03], [-0.03, 0.09]])
    limit, free = fit.estimates["a"] - 0.05, dict.fromkeys("cd", (-np.inf, np.inf))
    found = ds.audit(fit).breakdown(
        lambda p: p["a"] - limit, covariance=errors, bounds=free, workers=1
    )
    slope = linear.sensitivity[0]
    shifts = -0.05 * errors @ slope / (slope @ errors @ slope)
    np.testing.assert_allclose(list(found.joint["predicted_shifts"].values()), shifts, rtol=1e-6)
    np.testing.assert_allclose(list(found.joint["shifts"].values()), shifts, rtol=2e-3)
    assert found.joint["distance"] == pytest.approx(0.05 / (slope @ errors @ slope) ** 0.5, 2e-3)
    np.testing.assert_allclose(found.table["shift"][["c", "d"]], -0.05 / slope, rtol=2e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda p: p["c"] * p["d"] ** 3 / 8,
        lambda p: p["c"] + 0.1 * p["d"] + 3 * (p["d"] - 2) ** 2,
        lambda p: p["c"] + p["d"] / 2 - 0.9 - 0.4 * (p["c"] - p["d"] - 1) ** 2,
    ],
)
def test_the_joint_point_on_a_curved_boundary_is_the_nearest(solved_by, function):
    options = {"sd": {"c": 1, "d": 0.5}, "workers": 1}
    found = solved_by(function, c=3.0, d=2.0).breakdown("a < 6", **options).joint

    def margin(z):
        return function({"c": 3 + z[0], "d": 2 + z[1] / 2}) - 6

    nearest = min(
        minimize(lambda z: z @ z, z, constraints={"type": "eq", "fun": margin}, tol=1e-12).fun
        for z in ([1, 1], [1, -1])
    )
    assert found["distance"] == pytest.approx(nearest**0.5, rel=3e-3)
    assert abs(found["predicted_distance"] / found["distance"] - 1) > 0.01
    assert found["estimates"]["a"] >= 6


def test_a_parameter_at_its_limit_leaves_the_rest_to_the_others(solved_by):
    audit = solved_by(lambda p: p["c"] + p["d"], c=3.0, d=2.0)
    found = audit.breakdown("a < 7", sd={"c": 1, "d": 1}, bounds={"d": (0, 2.5)}, workers=1)
    assert found.joint["shifts"] == pytest.approx({"c": 1.5, "d": 0.5}, rel=2e-3)
    assert found.table.loc["d", "status"] == "holds" and math.isnan(found.table.loc["d", "shift"])


@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_a_joint_change_that_no_slope_points_to(solved_by, correlation):
    audit = solved_by(lambda p: 1 + (p["c"] - 3) ** 2 + 0.5 * (p["d"] - 2) ** 2, c=3.0, d=2.0)
    errors = np.array([[1, correlation], [correlation, 1]])
    found = audit.breakdown("a < 2", covariance=errors, workers=1).joint
    steepest = np.linalg.eigvals(errors @ np.diag([1, 0.5])).max()
    assert found["distance"] == pytest.approx(steepest**-0.5, rel=3e-3)


def test_a_joint_change_where_none_alone_will_do(solved_by):
    audit = solved_by(lambda p: 1 + (p["c"] - 3) ** 2 + (p["d"] - 2) ** 2, c=3.0, d=2.0)
    found = audit.breakdown("a < 2.5", ranges={"c": (2, 4), "d": (1, 3)}, workers=1)
    assert set(found.table["status"]) == {"holds"}
    assert found.joint["distance"] == pytest.approx(4.5**0.5, rel=3e-3)


def test_the_linear_path_is_the_constrained_optimum():
    random = np.random.default_rng(0)
    for _ in range(20):
        gradient, units = random.normal(size=4), random.uniform(0.1, 3, 4)
        low, high = -random.uniform(0, 2, 4), random.uniform(0, 2, 4)
        path = Descent(gradient, np.diag(units**2), low, high)
        distance = 0.8 * path.length()
        inside = {"type": "ineq", "fun": lambda x, u=units, r=distance: r**2 - np.sum((x / u) ** 2)}
        limits = list(zip(low, high, strict=True))
        best = minimize(gradient.dot, 0 * low, bounds=limits, constraints=inside, tol=1e-10)
        assert gradient @ path.at(distance) == pytest.approx(best.fun, rel=1e-5)
        assert np.linalg.norm(path.at(distance) / units) == pytest.approx(distance)


def test_the_other_direction_may_be_nearer(solved_by):
    audit = solved_by(lambda p: 0.1 * (p["c"] - 3) - (p["c"] - 3) ** 3, c=3.0)
    row = audit.breakdown("a > -0.9").table.loc["c"]
    assert row["shift"] == pytest.approx(1.0, rel=2e-3) and math.isnan(row["predicted_shift"])


def test_a_claim_that_is_false_already(solved_by):
    found = solved_by(lambda p: p["c"], c=3.0).breakdown("a > 4")
    assert not found.holds and found.joint["distance"] == 0 and "false already" in repr(found)


def test_claims_that_no_calibration_overturns(solved_by):
    audit = solved_by(lambda p: p["c"], {"a": (2.5, 9)}, c=3.0, idle=1.0)
    for claim in ("a >= 2.5", "a > 2", "2 > 1"):
        found = audit.breakdown(claim, workers=1)
        assert set(found.table["status"]) == {"holds"} == {found.joint["status"]}
        assert "No joint change was found" in repr(found)
    assert audit.breakdown("a > 2.5", "c").table.loc["c", "shift"] == pytest.approx(-0.5, 2e-3)


def test_a_share_stays_a_share_unless_bounds_say_otherwise(solved_by):
    audit = solved_by(lambda p: p["c"], c=0.7)
    assert audit.breakdown("a < 1.2").joint["status"] == "holds"
    freer = audit.breakdown("a < 1.2", bounds={"c": (0, 2)})
    assert freer.joint["shifts"]["c"] == pytest.approx(0.5, 2e-3)


def test_failures_on_the_way_are_reported(solved_by):
    audit = solved_by(lambda p: 1 / 0 if p["c"] > 4.2 else p["c"] ** 0.5, c=3.0)
    blocked = audit.breakdown("a < 3")
    assert blocked.joint["status"] == "failed" and "ZeroDivisionError" in blocked.warnings[0]
    assert audit.breakdown("a < 2.04").joint["shifts"]["c"] == pytest.approx(2.04**2 - 3, 2e-3)


def test_a_jump_is_flagged(solved_by):
    found = solved_by(lambda p: p["c"] + 5 * (p["c"] > 3.4), c=3.0).breakdown("a < 4")
    assert found.joint["shifts"]["c"] == pytest.approx(0.4, 2e-3) and "jump" in found.warnings[0]


def test_a_bound_on_a_response_is_confirmed_by_a_fresh_estimation(quickstart_fit):
    audit, model = ds.audit(quickstart_fit, robust=True), ds.load_model("quickstart")
    shift = audit.breakdown("irf(y, e_r, 2) < -0.045", ["sigma"]).table.loc["sigma", "shift"]
    responses = [
        ds.estimate(model.with_parameters({"sigma": 1 + share * shift})).model.solve().irf("e_r")
        for share in (0.99, 1.001)
    ]
    assert responses[0].loc[2, "y"] < -0.045 < responses[1].loc[2, "y"]


def test_without_a_fit_there_is_only_the_prediction(means_fit):
    audit = ds.audit(means_fit("ml").model.with_parameters({"mu": 0.1}), ["offset"], periods=20)
    with pytest.raises(ds.DsgesensError, match="confirm=False"):
        audit.breakdown("mu > 0")
    found = audit.breakdown("mu > 0", confirm=False)
    assert found.table.loc["offset", "predicted_shift"] == pytest.approx(0.2)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["joint"]["distance"] is None
    assert "Nothing was re-estimated" in " ".join(repr(found).split())


def test_a_folder_resumes_and_refuses_another_claim(solved_by, tmp_path, monkeypatch):
    audit = solved_by(lambda p: p["c"] * p["d"], c=3.0, d=2.0)
    first = audit.breakdown("a < 7", folder=tmp_path, workers=1).to_dict()
    monkeypatch.setattr("dsgesens.sensitivity.optimum.reestimate", None)  # all is kept
    assert audit.breakdown("a < 7", folder=tmp_path, workers=1).to_dict() == first
    with pytest.raises(ds.DsgesensError, match="claim"):
        audit.breakdown("a < 8", folder=tmp_path)


def test_text_reads_like_a_model_file(load):
    model = load(
        "var y; varexo e u; parameters lambda rho half; lambda = 2; rho = 0.6; half = rho/2;"
        "model(linear); y = 1 + rho*y(-1) + lambda*e + u; end;"
        "shocks; var e; stderr 1; var u; stderr 1; end;"
        "varobs y; estimated_params; lambda, 2, 0, 9; end;"
    )
    audit = ds.audit(model, periods=50)
    for claim, margin in {
        "lambda^2 >= 3*half": 3.1,
        "-1 < log(lambda) - abs(-rho)": 0.4 + math.log(2),
        "irf(y, e, 2) > 0": 0.72,
        "variance_share(y, e) > 50": 30,
        "variance_share(y, 'u', 1) < 50": 30,
        "sd(y) > autocorrelation(y)": 5**0.5 / 0.8 - 0.6,
        "steady_state(y) > 2": 0.5,
    }.items():
        assert audit.breakdown(claim, confirm=False).to_dict()["margin"] == pytest.approx(margin)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("", "empty"),
        ("mu", "exactly one of"),
        ("mu = 1", "exactly one of"),
        ("0 < mu < 1", "exactly one of"),
        ("abs(mu > 1)", "must not be part"),
        ("mu >", "a value is missing"),
        ("mu > -5% + 9", "unexpected '%"),
        ("mu > ofset", r"claim:1:6: 'ofset' is not a parameter. Did you mean 'offset'"),
        ("y > 0", "For this variable, use irf"),
        ("print(mu) > 0", "not a function"),
        ("irf(y, e) > 0", "Write irf"),
        ("irf(y, ee, 1) > 0", "not a shock"),
        ("irf(y, e, -1) > 0", "whole number"),
        ("log(-1) > 0", "no finite value"),
        (lambda p: p["mu"] > 1, "not a bool"),
        (lambda p: p["nu"], "KeyError"),
        (3, "A claim is text"),
    ],
)
def test_bad_claims(means_fit, claim, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(means_fit("ml")).breakdown(claim)
