import json

import numpy as np
import pytest
from scipy import stats

import dsgesens as ds
from dsgesens.measures.freeing import Sandwich, score_test


@pytest.mark.parametrize("robust", [False, True])
def test_one_step_is_the_whole_way_in_a_linear_problem(linear, robust):
    fit = linear.fit()
    advice = ds.audit(fit, robust=robust).advice()
    for name in "cd":
        freed, row = linear.fit(["a", "b", name]), advice.table.loc[name]
        estimate, error = freed.estimates[name], freed.standard_errors[name]
        assert list(row[["one_step", "one_step_se"]]) == pytest.approx([estimate, error])
        assert row["statistic"] == pytest.approx(((estimate - row["value"]) / error) ** 2)
        rises = 100 * (freed.standard_errors[["a", "b"]] / fit.standard_errors - 1)
        np.testing.assert_allclose(advice.costs[name], rises, rtol=1e-6)
    assert advice.table["cost"].is_monotonic_increasing

    last = linear.estimator([0, 1, 2, 3])[2:]
    steps = last @ linear.target - linear.truth[2:]
    wald = steps @ np.linalg.solve(last @ linear.covariance @ last.T, steps)
    assert advice.joint["statistic"] == pytest.approx(wald)
    assert advice.joint["p_value"] == pytest.approx(stats.chi2.sf(wald, 2))
    np.testing.assert_allclose(advice.table["joint_one_step"][["c", "d"]], last @ linear.target)


def test_a_likelihood_gives_the_z_test_and_skips_what_is_not_identified(means_fit):
    fit = means_fit("ml")
    advice = ds.audit(fit).advice()
    gap, table = (fit.data["y"] - fit.data["x"]).mean(), advice.table
    assert table.loc["offset", "one_step"] == pytest.approx(gap)
    assert table.loc["offset", "statistic"] == pytest.approx((gap - 0.3) ** 2 / (2 / 25))
    assert table.loc["offset", "cost"] == pytest.approx(100 * (2**0.5 - 1))
    assert list(table.index) == ["idle", "offset", "twin"] and table.loc["twin", "cost"] == np.inf
    assert list(table["degrees_of_freedom"]) == [0, 1, 0]
    assert (
        table.loc[["idle", "twin"], ["p_value", "one_step", "joint_one_step"]].isna().all(axis=None)
    )
    assert advice.joint["degrees_of_freedom"] == 1
    assert advice.joint["statistic"] == pytest.approx(table.loc["offset", "statistic"])
    assert "cannot test idle and twin" in repr(advice)
    assert json.loads(json.dumps(advice.to_dict(), allow_nan=False))["infinite_costs"] == ["twin"]


@pytest.mark.parametrize("choices", [{}, {"prior": True}, {"robust": True}])
def test_at_a_mode_even_a_wrong_prior_leaves_the_z_test(means_fit, choices):
    fit = means_fit("mode")  # the prior's mean is two of its sds from the truth
    table, gap = ds.audit(fit, **choices).advice().table, (fit.data["y"] - fit.data["x"]).mean()
    assert table.loc["offset", "one_step"] == pytest.approx(gap)
    assert table.loc["offset", "statistic"] == pytest.approx((gap - 0.3) ** 2 / (2 / 25))
    assert table.loc["twin", "degrees_of_freedom"] == 0  # only the prior could reject it


def test_priors_count_only_where_they_identify_the_estimates(load):
    model = load(
        "var y x; varexo e u; parameters a b c; a = 0; b = 0; c = 0.3;"
        "model(linear); y = a + b + c + e; x = a + b + u; end;"
        "shocks; var e; stderr 1; var u; stderr 1; end; varobs y x;"
        "estimated_params; a, normal_pdf, 0, 0.1; b, normal_pdf, 0, 0.1; end;"
    )
    fit = ds.estimate(model, model.solve().simulate(50, seed=0))
    advice = ds.audit(fit, prior=True, robust=True).advice()
    # With c free only x speaks of a + b, and the priors weigh as much as it does.
    means = fit.data.mean()
    assert advice.table.loc["c", "one_step"] == pytest.approx(means["y"] - means["x"] / 2)
    assert "count the priors" in advice.warnings[0]


def test_robust_changes_only_the_sensitivities(quickstart_fit):
    plain, robust = ds.audit(quickstart_fit), ds.audit(quickstart_fit, robust=True)
    assert robust.gains().equals(plain.gains()) and not robust.warnings
    assert robust.advice().table.equals(plain.advice().table)
    assert not np.allclose(robust.sensitivity(), plain.sensitivity(), rtol=0.1)
    assert "exact sensitivity comes from the observed Hessian" in robust.to_dict()["method"]


def test_calibrated_values_that_act_only_together():
    problem = ds.MomentProblem(
        lambda p: [p["a"], p["a"] + p["c"] * p["d"], 2 * p["c"] * p["d"]],
        [1.0, 3.2, 4.1],
        {"a": 1.0, "c": 1.0, "d": 2.0},
        ["a"],
        covariance=0.01 * np.eye(3),
    )
    advice = ds.audit(ds.estimate(problem)).advice()
    assert advice.joint["degrees_of_freedom"] == 1
    np.testing.assert_allclose(advice.table["statistic"], advice.joint["statistic"], rtol=1e-6)
    assert advice.table["one_step"].notna().all() and advice.table["joint_one_step"].isna().all()


def test_smets_wouters_has_three_testable_values_of_five(smets_wouters):
    data = smets_wouters.solve().simulate(60, seed=0)
    fit = ds.estimate(smets_wouters, data, "ml", at=smets_wouters.starting_values)
    advice = ds.audit(fit).advice()
    assert advice.joint["degrees_of_freedom"] == 3
    assert set(advice.table.index[advice.table["one_step"].isna()]) == {"eps_p", "eps_w"}


def test_the_sandwich_keeps_the_size_that_poor_weights_would_lose(linear):
    random, weighted = np.random.default_rng(0), linear.weights @ linear.jacobian
    curvature = linear.jacobian.T @ weighted
    covariance = weighted.T @ linear.covariance @ weighted
    slopes = random.normal(size=(400, 6)) @ linear.root.T @ weighted

    def size(spread):
        criterion = Sandwich(curvature, spread, curvature)
        return np.mean(
            [score_test(criterion, g, 2, np.array([2, 3])).p_value < 0.1 for g in slopes]
        )

    assert abs(size(covariance) - 0.1) < 3 * (0.09 / 400) ** 0.5 < abs(size(curvature) - 0.1)


def test_size_and_power_in_a_dynamic_model(load):
    model = load(
        "var y z; varexo e; parameters rho phi; rho = 0.5; phi = 0.3;"
        "model(linear); z = e; y = rho*y(-1) + z + phi*z(-1); end;"
        "shocks; var e; stderr 1; end; varobs y; estimated_params; rho, 0.5, -0.99, 0.99; end;"
    )
    solution = model.solve()

    def p_values(believed, count):
        fits = (ds.estimate(believed, solution.simulate(200, seed=seed)) for seed in range(count))
        return np.array([ds.audit(fit).advice().joint["p_value"] for fit in fits])

    assert stats.kstest(p_values(model, 70), "uniform").pvalue > 0.01
    assert np.median(p_values(model.with_parameters({"phi": -0.1}), 5)) < 0.01


def test_without_data_there_are_costs_and_no_tests(smets_wouters):
    audit = ds.audit(smets_wouters, ["lambda_w"], periods=40)
    advice = audit.advice()
    np.testing.assert_allclose(
        100 - 1e4 / (100 + advice.costs["lambda_w"]), audit.gains(), atol=1e-6
    )
    assert advice.table["p_value"].isna().all() and "Nothing is tested" in repr(advice)


def test_moments_without_a_covariance_are_not_tested(linear):
    results = ds.audit(linear.fit(covariance=None)).advice().to_dict()
    assert "covariance" in results["untested"] and results["joint"]["p_value"] is None
