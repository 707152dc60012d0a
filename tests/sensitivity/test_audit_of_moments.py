import json
import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import scipy.optimize
from moment_cases import (
    MISFIT,
    TIMES,
    TRUTH,
    Recorded,
    curve,
    curve_jacobian,
    curve_problem,
    provenance,
    quietly,
    random_covariance,
)

import dsgesens as ds
from dsgesens.estimation.search import reestimate

OMEGA = random_covariance(np.random.default_rng(2), 6) / 25
WEIGHTS = np.arange(1.0, 7.0)


@pytest.fixture(scope="module")
def fit():
    return ds.estimate(curve_problem(weights=WEIGHTS, covariance=OMEGA))


def exact_estimates(misfit=MISFIT, **calibration):
    """The root of the first-order condition, with analytic derivatives."""

    def condition(theta):
        p = TRUTH | calibration | {"a": theta[0], "b": theta[1]}
        return curve_jacobian(p)[:, :2].T @ (WEIGHTS * (curve(p) - curve(TRUTH) - misfit))

    return scipy.optimize.root(condition, [2.5, 1.2], tol=1e-13).x


def test_the_papers_linear_regression_is_exact():
    random = np.random.default_rng(0)
    x1, noise = random.standard_normal((2, 500))
    x2 = 0.6 * x1 + random.standard_normal(500)
    y = x1 + 2 * x2 + noise

    def condition(p):
        return np.mean((y - p["beta1"] * x1 - p["beta2"] * x2) * x1)

    fit = quietly(ds.estimate, ds.MomentProblem(condition, 0, {"beta1": 0, "beta2": 2}, ["beta1"]))
    assert fit.estimates["beta1"] == pytest.approx(x1 @ (y - 2 * x2) / (x1 @ x1), rel=1e-11)
    for robust in (False, True):
        audit = quietly(ds.audit, fit, robust=robust)
        assert audit.sensitivity().iloc[0, 0] == pytest.approx(-(x1 @ x2) / (x1 @ x1), rel=1e-11)
    omitting = fit.estimates + audit.shift({"beta2": -2})
    assert omitting["beta1"] == pytest.approx(x1 @ y / (x1 @ x1), rel=1e-11)
    assert audit.unidentified == [{"beta1", "beta2"}] and audit.gains()["beta1"] == 100


@pytest.mark.parametrize("bounds", [None, {"c": (0.1, None), "d": (0, 0.3)}])
def test_under_misspecification_only_the_robust_measure_is_the_derivative(bounds):
    fit = ds.estimate(curve_problem(weights=WEIGHTS, bounds=bounds))
    moved = [[exact_estimates(**{n: TRUTH[n] + h}) for h in (1e-6, -1e-6)] for n in "cd"]
    derivative = np.array([(up - down) / 2e-6 for up, down in moved]).T
    robust = quietly(ds.audit, fit, robust=True).sensitivity()
    np.testing.assert_allclose(robust, derivative, rtol=1e-5 if bounds else 1e-6)
    assert np.abs(ds.audit(fit).sensitivity().to_numpy() / derivative - 1).max() > 0.05


def test_lambda_is_the_response_to_the_moments(fit):
    pairs = [[exact_estimates(MISFIT + h * e) for h in (1e-6, -1e-6)] for e in np.eye(6)]
    to_target = np.array([(up - down) / 2e-6 for up, down in pairs]).T
    np.testing.assert_allclose(ds.audit(fit, robust=True).moment_sensitivity(), -to_target, 1e-5)
    audit, jacobian = ds.audit(fit), curve_jacobian(fit.problem.parameters)
    found = audit.moment_sensitivity()
    np.testing.assert_allclose(found @ jacobian[:, 2:], audit.sensitivity())
    expected = found * np.sqrt(np.diag(OMEGA)) / fit.standard_errors.to_numpy()[:, None]
    np.testing.assert_allclose(audit.moment_sensitivity("sd"), expected)


def test_gains_use_the_covariance_and_sensitivities_the_weights(fit):
    audit, jacobian = ds.audit(fit), curve_jacobian(fit.problem.parameters)
    curvature = jacobian.T @ (WEIGHTS[:, None] * jacobian)
    information = jacobian.T @ np.linalg.solve(OMEGA, jacobian)
    free, fixed = (np.sqrt(np.diag(np.linalg.inv(m))) for m in (information, information[:2, :2]))
    raw = -np.linalg.solve(curvature[:2, :2], curvature[:2, 2:])
    np.testing.assert_allclose(audit.sensitivity(), raw)
    np.testing.assert_allclose(audit.sensitivity("sd"), raw * free[2:] / free[:2, None])
    np.testing.assert_allclose(audit.gains(), 100 * (1 - fixed / free[:2]))
    assert not audit.warnings


@pytest.mark.parametrize(
    ("covariance", "why"), [(None, "No covariance"), (np.ones((6, 6)), "sing")]
)
def test_without_a_covariance_the_weights_stand_in_and_the_audit_says_so(covariance, why):
    audit = ds.audit(curve_problem(weights=WEIGHTS, covariance=covariance))
    same = ds.audit(curve_problem(weights=WEIGHTS, covariance=1 / WEIGHTS))
    np.testing.assert_allclose(audit.gains("each"), same.gains("each"))
    assert why in audit.warnings[0] and "inverse of the weight matrix" in audit.warnings[0]


@pytest.mark.parametrize("noise", [0, 1e-10, 1e-8, 1e-6, 1e-4])
@pytest.mark.filterwarnings("ignore:The result depends on the difference step")
def test_noise_does_not_hide_what_is_not_identified(noise):
    random = np.random.default_rng(3)

    def function(p):
        plain = p["a"] * np.exp(-p["b"] * p["d"] ** 2 * TIMES) + p["c"] * TIMES**2
        return plain + p["e"] * TIMES / p["e"] + noise * random.standard_normal(6)

    audit = ds.audit(curve_problem(function, values={"d": 1.1, "e": 3.3}))
    assert audit.unidentified == [{"b", "d"}, {"e"}]
    assert audit.gains()["b"] == 100 and "e has no effect on the moments" in repr(audit)
    assert audit.sensitivity().loc["b", "d"] == pytest.approx(-2 / 1.1, rel=0.02)


def test_the_robust_measure_sees_through_interpolation_and_doubts_noise():
    grid, random = np.linspace(0, 5, 1500), np.random.default_rng(0)

    def robust(decay):
        problem = curve_problem(lambda p: p["a"] * decay(p["b"] * TIMES + p["c"]) + p["d"] * TIMES)
        fit = ds.estimate(problem)
        assert fit.converged
        return ds.audit(fit, robust=True).sensitivity()

    interpolated = robust(lambda x: np.interp(x, grid, np.exp(-grid)))
    np.testing.assert_allclose(interpolated, robust(lambda x: np.exp(-x)), rtol=0.03, atol=0.01)
    with pytest.warns(ds.DsgesensWarning) as caught:
        robust(lambda x: np.exp(-x) + 3e-4 * random.standard_normal(6))
    assert any("robust sensitivity depends on the" in str(each.message) for each in caught)


def test_results_have_the_keys_of_a_dsge_audit(fit):
    planned = ds.audit(ds.load_model("quickstart"), periods=20).to_dict()
    results = ds.audit(fit).to_dict()
    assert results.keys() == {*planned, "moment_sensitivity"}
    assert json.dumps(results, allow_nan=False)


def test_roles_can_be_chosen(fit):
    assert ds.audit(fit, "d").calibrated == ["d"]
    assert ds.audit(fit, ["b", "c"]).estimated == ["a"]
    assert ds.audit(fit, estimated=["b"]).calibrated == ["a", "c", "d"]
    assert "No parameter is calibrated" in repr(ds.audit(fit, [], robust=True))
    with pytest.warns(ds.DsgesensWarning, match="did not estimate c"):
        ds.audit(fit, estimated=["a", "c"])
    for options, message in [
        ({"calibrated": ["cc"]}, "Did you mean 'c'"),
        ({"calibrated": ["a", "b"]}, "nothing to audit"),
        ({"periods": 100}, "no option"),
        ({"robust": "yes"}, "True or False"),
    ]:
        with pytest.raises(ds.DsgesensError, match=message):
            ds.audit(fit, **options)
    with pytest.raises(ds.DsgesensError, match="estimate first"):
        ds.audit(curve_problem(), robust=True)


def test_the_audit_travels_and_reestimates(fit):
    audit = pickle.loads(cloudpickle.dumps(ds.audit(fit)))
    refit = reestimate(audit._quadratic.objective, {"d": 0.35}, fit.estimates.to_dict())
    np.testing.assert_allclose(list(refit.estimates.values()), exact_estimates(d=0.35), 1e-6)
    np.testing.assert_allclose(np.diag(audit._quadratic.covariance), fit.standard_errors**2)
    other = provenance(ds.audit(ds.estimate(curve_problem(misfit=0.5, weights=WEIGHTS))))
    assert other["target_sha256"] != provenance(audit)["target_sha256"]
    assert other["weights_sha256"] == provenance(audit)["weights_sha256"]


@pytest.mark.parametrize("weights", ["optimal", WEIGHTS])
def test_one_step_is_the_wider_estimate_of_a_linear_model(weights):
    design = np.random.default_rng(4).standard_normal((6, 4))
    options = {"weights": weights, "covariance": OMEGA, "values": {"c": 0}}
    narrow, wide = (
        ds.estimate(curve_problem(lambda p: design @ list(p.values()), estimated=names, **options))
        for names in (["a", "b"], ["a", "b", "c"])
    )
    wider = ds.audit(narrow).generalise("c")
    np.testing.assert_allclose(wider.estimates, wide.estimates)
    np.testing.assert_allclose(wider.standard_errors, wide.standard_errors)
    expected = (wide.estimates["c"] / wide.standard_errors["c"]) ** 2
    if isinstance(weights, str):
        expected = narrow.objective - wide.objective
    assert wider.test["statistic"] == pytest.approx(expected) and "Lagrange" in repr(wider)


def test_both_tests_have_their_size_under_any_weights():
    from dsgesens.estimation.moments.weighting import Weighting

    random, rejections = np.random.default_rng(5), np.zeros(2)
    design, criterion = random.standard_normal((6, 4)), Weighting.of(6, None, WEIGHTS, OMEGA, None)
    g, d = design[:, :2], design[:, 2:]
    annihilator = np.eye(6) - g @ np.linalg.solve(g.T * WEIGHTS @ g, g.T * WEIGHTS)
    for gaps in random.multivariate_normal(np.zeros(6), OMEGA, 200) @ annihilator.T:
        audit = ds.audit_jacobians(
            g, d, WEIGHTS, {"a": 1, "b": 1}, {"c": 0, "d": 0}, covariance=OMEGA, residuals=gaps
        )
        tests = audit.generalise().test, criterion.overidentification(g, gaps)
        rejections += [test["p_value"] < 0.3 for test in tests]
    np.testing.assert_allclose(rejections / 200, 0.3, atol=0.08)  # 2.5 standard errors


def test_generalising_says_what_it_lacks(fit):
    with pytest.warns(ds.DsgesensWarning, match="no test"):
        assert ds.audit(ds.estimate(curve_problem())).generalise("c").test is None
    with pytest.raises(ds.DsgesensError, match="residuals"):
        ds.audit(curve_problem()).generalise()
    with pytest.raises(ds.DsgesensError, match="e has no effect on the moments"):
        ds.audit(ds.estimate(curve_problem(values={"e": 1}))).generalise("e")
    with pytest.raises(ds.DsgesensError, match="fit to moments"):
        ds.audit(ds.load_model("quickstart"), periods=20).moment_sensitivity()


def test_a_saved_fit_is_audited_without_its_function(tmp_path):
    path, problem = tmp_path / "fit.json", curve_problem(weights="optimal", covariance=OMEGA)
    fit = ds.estimate(problem)
    fit.save(path)
    loaded = ds.load_fit(path)
    assert loaded.to_dict() == fit.to_dict()
    assert ds.audit(loaded).to_dict() == ds.audit(fit).to_dict()
    with pytest.raises(ds.DsgesensError, match=r"load_fit\(path, problem=problem\)"):
        ds.audit(loaded, robust=True)
    robust = ds.audit(fit, robust=True).sensitivity()
    rejoined = quietly(ds.load_fit, path, problem=problem)
    assert ds.audit(rejoined, robust=True).sensitivity().equals(robust)
    rejoined.save(path)
    assert ds.audit(ds.load_fit(path), robust=True).sensitivity().equals(robust)


def test_a_saved_fit_refuses_another_problem(tmp_path):
    ds.estimate(curve_problem()).save(path := tmp_path / "fit.json")
    with pytest.raises(ds.DsgesensError, match="another target"):
        ds.load_fit(path, problem=curve_problem(misfit=2))
    with pytest.warns(ds.DsgesensWarning, match="Has the function or its seed changed"):
        ds.load_fit(path, problem=curve_problem(lambda p: 1.01 * curve(p)))


def test_saving_keeps_the_estimates_if_a_derivative_fails(tmp_path):
    fit = ds.estimate(curve_problem(Recorded(lambda p: curve(p) if p["c"] == 0.1 else None)))
    with pytest.warns(ds.DsgesensWarning, match="has the fit, but not"):
        fit.save(tmp_path / "fit.json")
    assert ds.load_fit(tmp_path / "fit.json").estimates.equals(fit.estimates)


SAMPLE = Path(__file__).parent.parent / "formats" / "moment_fit_v1.json"


def test_version_1_opens():
    fit = ds.load_fit(SAMPLE)
    np.testing.assert_allclose(fit.estimates, exact_estimates(), rtol=1e-6)
    derivative = (exact_estimates(d=0.300001) - exact_estimates(d=0.299999)) / 2e-6
    np.testing.assert_allclose(ds.audit(fit, robust=True).sensitivity()["d"], derivative, 1e-5)
    assert list(fit.moments.index) == [("age", k) for k in range(6)]


@pytest.mark.parametrize("value", [None, "text", [1.0], {"a": []}])
def test_damage_to_any_entry_is_reported_or_harmless(tmp_path, value):
    stored, path, refused = json.loads(SAMPLE.read_text()), tmp_path / "fit.json", 0
    damaged = [stored | {key: value} for key in stored]
    damaged += [stored | {"problem": stored["problem"] | {k: value}} for k in stored["problem"]]
    for each in damaged:
        path.write_text(json.dumps(each))
        try:
            assert repr(ds.audit(ds.load_fit(path)))
        except ds.DsgesensError:
            refused += 1
    assert refused > len(damaged) / 2
