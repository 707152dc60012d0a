import os
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from moment_cases import (
    MISFIT,
    TIMES,
    TRUTH,
    Recorded,
    curve,
    curve_jacobian,
    curve_problem,
    quietly,
    random_covariance,
)

import dsgesens as ds


@pytest.mark.parametrize("method", ["gauss-newton", "nelder-mead"])
@pytest.mark.parametrize("weights", [None, "diagonal", "optimal", "vector", "matrix"])
def test_linear_moments_give_generalised_least_squares(weights, method):
    random = np.random.default_rng(0)
    design, target = random.standard_normal((7, 2)), random.standard_normal(7)
    omega, other = random_covariance(random, 7), random_covariance(random, 7)
    given = {"vector": np.diag(other), "matrix": other.tolist()}.get(weights, weights)
    w = {
        None: np.eye(7),
        "diagonal": np.diag(1 / np.diag(omega)),
        "optimal": np.linalg.inv(omega),
        "vector": np.diag(np.diag(other)),
        "matrix": other,
    }[weights]
    problem = ds.MomentProblem(
        lambda p: design @ [p["a"], p["b"]], target, {"a": 0, "b": 1}, ["a", "b"], given, omega,
        simulations=4,
    )  # fmt: skip
    fit = quietly(ds.estimate, problem, method=method)

    mapping = np.linalg.solve(design.T @ w @ design, design.T @ w)
    gaps, annihilator = design @ mapping @ target - target, np.eye(7) - design @ mapping
    spread = annihilator @ (1.25 * omega) @ annihilator.T
    statistic = gaps @ np.linalg.pinv(spread, 1e-10) @ gaps
    assert fit.converged and fit.objective == pytest.approx(gaps @ w @ gaps)
    np.testing.assert_allclose(fit.estimates, mapping @ target, atol=1e-7)
    np.testing.assert_allclose(fit.standard_errors**2, 1.25 * np.diag(mapping @ omega @ mapping.T))
    assert fit.overidentification == pytest.approx(
        {
            "statistic": statistic,
            "degrees_of_freedom": 5,
            "p_value": scipy.stats.chi2.sf(statistic, 5),
        }
    )


def test_without_a_covariance_the_fit_says_what_stands_in():
    fit = ds.estimate(curve_problem(weights=np.full(6, 25.0)))
    optimal = ds.estimate(curve_problem(weights="optimal", covariance=np.full(6, 0.04)))
    np.testing.assert_allclose(fit.standard_errors, optimal.standard_errors, rtol=1e-6)
    assert fit.overidentification is None and "No covariance was given" in repr(fit)
    assert "No covariance" not in repr(optimal)


@pytest.mark.parametrize("start", [(0, 0), (300, 9), (1e-6, 1e-6)])
def test_poor_starts_reach_the_truth(start):
    def decay(p):
        return p["a"] * np.exp(-p["b"] * TIMES)

    problem = ds.MomentProblem(decay, decay(TRUTH), dict(zip("ab", start, strict=True)), ["a", "b"])
    np.testing.assert_allclose(quietly(ds.estimate, problem).estimates, [2, 0.7], rtol=1e-8)


def test_units_of_parameters_and_weights_do_not_matter():
    plain = ds.estimate(curve_problem())
    problem = curve_problem(
        lambda p: curve(p | {"a": p["a"] / 1e9, "b": p["b"] * 1e9}),
        values={"a": 1e9, "b": 1e-9},
        weights=np.full(6, 1e-20),
    )
    found = quietly(ds.estimate, problem).estimates
    np.testing.assert_allclose(found * [1e-9, 1e9], plain.estimates, rtol=1e-6)


@pytest.mark.parametrize("method", ["gauss-newton", "nelder-mead"])
def test_bounds_hold_at_every_evaluation_and_no_point_is_repeated(method):
    function, bounds = Recorded(), {"a": (None, 1.5), "c": (0.1, 0.2), "d": (0.29999, 0.3)}
    with pytest.warns(ds.DsgesensWarning, match="On a bound: a"):
        fit = ds.estimate(curve_problem(function, bounds=bounds), method=method)
    audit = ds.audit(fit, robust=True)
    ds.audit(fit, ["c"])
    calls = np.array(function.calls)
    assert len(set(function.calls)) == len(calls)
    assert (calls[:, 2:] >= [0.1, 0.29999]).all() and (calls <= [1.5, np.inf, 0.2, 0.3]).all()

    def distance(b):
        return np.sum((curve(TRUTH | {"a": 1.5, "b": b}) - curve(TRUTH) - MISFIT) ** 2)

    assert fit.converged and fit.estimates["a"] == 1.5 and np.isnan(fit.standard_errors["a"])
    assert fit.estimates["b"] == pytest.approx(scipy.optimize.brent(distance, brack=(0.3, 0.6)))
    assert audit.estimated == ["b"] and "(on a bound)" in repr(audit)


def test_a_value_just_short_of_a_bound_that_binds_is_on_it():
    problem = ds.MomentProblem(lambda p: [p["x"]], [2], {"x": 0.5}, ["x"], bounds={"x": (0, 1)})
    with pytest.warns(ds.DsgesensWarning, match="On a bound: x"):
        assert ds.estimate(problem, at={"x": 0.99999}).converged
    inside = ds.MomentProblem(lambda p: [p["x"]], [0.99999], {"x": 0.5}, "x", bounds={"x": (0, 1)})
    assert quietly(ds.estimate, inside).at_bounds == []


def test_a_poor_fit_at_which_gauss_newton_crawls_converges():
    function = Recorded(lambda p: [p["x"] + 1, 0.995 * p["x"] ** 2 + p["x"] - 1])
    fit = quietly(ds.estimate, ds.MomentProblem(function, [0, 0], {"x": 1}, ["x"]))
    assert abs(fit.estimates["x"]) < 1e-4 and len(function.calls) < 300


def test_moments_are_matched_by_label_and_not_by_position():
    labels = list("uvwxyz")
    target = pd.Series(curve(TRUTH) + MISFIT, labels)
    omega = pd.DataFrame(random_covariance(np.random.default_rng(1), 6), labels, labels)
    plain = ds.estimate(curve_problem(weights="optimal", covariance=omega.to_numpy()))

    def backwards(p):
        return dict(zip(labels[::-1], curve(p)[::-1], strict=True))

    start, shuffled = pd.Series(TRUTH), omega.iloc[[2, 0, 1, 5, 4, 3], ::-1]
    fit = ds.estimate(ds.MomentProblem(backwards, target, start, ["a", "b"], "optimal", shuffled))
    np.testing.assert_allclose(fit.estimates, plain.estimates, rtol=1e-6)
    assert list(fit.moments.index) == labels == list(ds.audit(fit).moment_sensitivity())


@pytest.mark.parametrize(
    "jacobian",
    [
        curve_jacobian,
        lambda p: curve_jacobian(p)[:, :2],
        lambda p: {"d": curve_jacobian(p)[:, 3], "a": curve_jacobian(p)[:, 0]},
        lambda p: pd.DataFrame(curve_jacobian(p), columns=list("abcd")).iloc[:, ::-1],
    ],
)
def test_a_users_jacobian_may_have_any_of_the_columns(jacobian):
    function, plain = Recorded(), Recorded()
    found, expected = (
        quietly(ds.audit, quietly(ds.estimate, problem), robust=True).sensitivity()
        for problem in (curve_problem(function, jacobian=jacobian), curve_problem(plain))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert len(function.calls) < len(plain.calls)


def test_a_wrong_jacobian_is_noticed():
    problem = curve_problem(jacobian=lambda p: curve_jacobian(p)[:, [0, 1, 3, 2]])
    with pytest.warns(ds.DsgesensWarning, match="Jacobian function disagrees"):
        ds.estimate(problem)
    unclear = curve_problem(estimated=["b", "a"], jacobian=lambda p: curve_jacobian(p)[:, :2])
    with pytest.raises(ds.DsgesensError, match="order of `parameters` or of `estimated`"):
        ds.estimate(unclear)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: 1 / 0, r"raised ZeroDivisionError \(test_problem.py:\d+\)"),
        (lambda p: curve(p) * [1, np.nan, 1, 1, 1, 1], "gave NaN for the moment at index 1"),
        (lambda p: curve(p)[:5], "gave 5 moments, but the target has 6"),
        (lambda p: None, "must be real numbers"),
        (lambda p: curve(p) + 0j, "must be real numbers"),
    ],
)
def test_a_failure_comes_with_the_values_that_caused_it(function, message):
    with pytest.raises(ds.DsgesensError, match=message) as caught:
        ds.estimate(curve_problem(function))
    assert "a=1.0, b=1.0, c=0.1, d=0.3" in str(caught.value)


def test_the_search_steps_around_failures_but_not_through_a_wall():
    def below(limit):
        return lambda p: curve(p) if p["a"] < limit else np.full(6, np.nan)

    with pytest.raises(ds.DsgesensError, match=r"(?s)NaN.*at a=1\.5.*best point was a=1\.4"):
        ds.estimate(curve_problem(below(1.5)))
    with pytest.warns(ds.DsgesensWarning, match=r"stepped around \d+ failures.*at a=2\.[1-9]"):
        fit = ds.estimate(curve_problem(below(2.1), misfit=0), method="nelder-mead")
    np.testing.assert_allclose(fit.estimates, [2, 0.7], rtol=1e-6)


def test_a_failure_in_a_difference_suggests_bounds_and_keeps_its_cause():
    fit = ds.estimate(curve_problem(lambda p: curve(p) if p["c"] >= 0.1 else {}["key"]))
    with pytest.raises(ds.DsgesensError, match=r"(?s)KeyError.*c=0\.09999.*bounds") as caught:
        ds.audit(fit)
    assert isinstance(caught.value.__cause__, KeyError)


def test_a_fit_says_when_it_is_no_minimum():
    with pytest.warns(ds.DsgesensWarning, match="did not converge in 1 iterations"):
        assert "NOT CONVERGED" in repr(ds.estimate(curve_problem(), max_iterations=1))
    with pytest.warns(ds.DsgesensWarning, match="given values are not a minimum"):
        assert not ds.estimate(curve_problem(), at={"a": 2.0, "b": 1.0}).converged
    rounded = ds.estimate(curve_problem()).estimates.round(4)
    assert quietly(ds.estimate, curve_problem(), at=rounded).estimates.equals(rounded)


def test_a_start_where_the_slope_vanishes_is_left():
    problem = ds.MomentProblem(lambda p: [p["sd"] ** 2], [4.0], {"sd": 0}, "sd")
    assert abs(quietly(ds.estimate, problem).estimates["sd"]) == pytest.approx(2)


def test_more_starts_find_a_lower_minimum():
    problem = ds.MomentProblem(
        lambda p: [p["x"] ** 2, p["x"] / 4], [1, 0.25], {"x": -1}, ["x"], bounds={"x": (-2, 2)}
    )
    assert ds.estimate(problem).estimates["x"] < 0
    with pytest.warns(ds.DsgesensWarning, match="starts ended below the best fit"):
        assert ds.estimate(problem, starts=5).estimates["x"] == pytest.approx(1)


def test_estimates_that_only_matter_together_have_infinite_errors():
    problem = curve_problem(
        lambda p: curve(p | {"b": p["b"] * p["e"]}), values={"e": 1}, estimated=list("abe")
    )
    with pytest.warns(ds.DsgesensWarning, match="do not identify b and e"):
        fit = ds.estimate(problem)
    plain = ds.estimate(curve_problem())
    assert fit.standard_errors.tolist() == pytest.approx(
        [plain.standard_errors["a"], np.inf, np.inf]
    )
    with pytest.warns(ds.DsgesensWarning) as caught:
        audit, whole = ds.audit(fit), ds.audit(plain)
        errors = audit.standard_errors(sd={"c": 0.1}).table
    assert "cannot tell b and e apart" in "".join(str(each.message) for each in caught)
    for measure in (ds.Audit.sensitivity, ds.Audit.moment_sensitivity):
        np.testing.assert_allclose(measure(audit).loc["a"], measure(whole).loc["a"], atol=1e-6)
        assert measure(audit).loc[["b", "e"]].isna().all(axis=None)
    assert errors.loc["a", "usual"] == pytest.approx(plain.standard_errors["a"])


def test_differences_run_on_workers_and_give_the_same_numbers(tmp_path):
    times = TIMES

    def traced(p):
        (tmp_path / str(os.getpid())).touch()
        return p["a"] * np.exp(-p["b"] * times) + p["c"] * times

    problem = curve_problem(traced)
    serial = ds.audit(problem).sensitivity()
    assert len(list(tmp_path.iterdir())) == 1
    assert ds.audit(problem, workers=2).sensitivity().equals(serial)
    assert len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moments": [1, 2]}, "moments must be a function"),
        ({"target": [1, np.nan]}, "target has nan in entry 2"),
        ({"target": ["one", "two"]}, "must be real numbers"),
        ({"target": []}, "no moments"),
        ({"parameters": [1.0, 2.0]}, "must map names to values"),
        ({"parameters": {"beta": "high"}}, "value of beta must be a finite number"),
        ({"parameters": {"beta": [1, 2]}}, "value of beta must be a finite number"),
        ({"estimated": ["betta"]}, "Did you mean 'beta'"),
        ({"estimated": ["beta", "beta"]}, "listed twice"),
        ({"estimated": []}, "nothing to estimate"),
        ({"estimated": None}, "list of names"),
        ({"weights": "best"}, "weights must be one of"),
        ({"weights": "optimal"}, "need `covariance`"),
        ({"weights": "optimal", "covariance": np.ones((2, 2))}, "singular"),
        ({"weights": [1, -1]}, "not positive semi-definite"),
        ({"weights": np.eye(3)}, "Mismatched shapes"),
        ({"covariance": [[1, 2], [2, 1]]}, "covariance is not positive semi-definite"),
        ({"bounds": [(0, 1)]}, "bounds must map names to pairs"),
        ({"bounds": {"beta": (1, 0)}}, "lower < upper"),
        ({"bounds": {"beta": "01"}}, "lower < upper"),
        ({"bounds": {"beta": (1, 2)}}, "outside its bounds"),
        ({"simulations": 0}, "simulations must be a positive number"),
        ({"step": {"gamma": 0.1}}, "'gamma' is not a parameter"),
    ],
)
def test_mistakes_are_named(changes, message):
    sound = {"moments": curve, "target": [1, 2], "parameters": {"beta": 0.5}, "estimated": ["beta"]}
    with pytest.raises(ds.DsgesensError, match=message):
        ds.MomentProblem(**sound | changes)


@pytest.mark.parametrize("options", [{"method": "ml"}, {"robust": True}, {"at": {"a": 1}}])
def test_mistaken_options_are_refused_before_any_evaluation(options):
    function = Recorded()
    with pytest.raises(ds.DsgesensError), warnings.catch_warnings(action="error"):
        ds.estimate(curve_problem(function), **options)
    assert not function.calls


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize(("power", "target"), [(1, 0.5), (1, -0.5), (2, 0.5)])
def test_a_product_leaves_the_saddle_at_zero(power, target):
    start = {"a": 0.0, "b": 0.0, "c": 1.0}
    problem = ds.MomentProblem(
        lambda p: [(p["a"] * p["b"]) ** power, p["c"]], [target, 1.0], start, list(start)
    )
    assert ds.estimate(problem).objective < 1e-12
    given = ds.estimate(problem, at=start)
    assert not given.converged and "saddle" in given.warnings[0]
