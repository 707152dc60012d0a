import numpy as np
import pandas as pd
import pytest

import dsgesens as ds


def test_against_the_closed_form_of_a_linear_problem(linear):
    errors = np.array([[0.04, -0.03], [-0.03, 0.09]])
    table = pd.DataFrame(errors, ["c", "d"], ["c", "d"])
    found = ds.audit(linear.fit()).standard_errors("a - 2*b + d", covariance=table.iloc[::-1])
    mixture = np.array([[1, 0], [0, 1], [1, -2]])
    by_moments = mixture @ linear.estimator([0, 1])
    by_calibration = mixture @ linear.sensitivity + [[0, 0], [0, 0], [0, 1]]
    usual = np.diag(by_moments @ linear.covariance @ by_moments.T)
    added = np.diag(by_calibration @ errors @ by_calibration.T)
    np.testing.assert_allclose(found.table["usual"] ** 2, usual, rtol=1e-7)
    np.testing.assert_allclose(found.table["total"] ** 2, usual + added, rtol=1e-7)
    np.testing.assert_allclose(found.shares.sum(axis=1), 100 * added / (usual + added), rtol=1e-7)


def test_the_worst_case_is_the_largest_over_correlations(linear):
    audit = ds.audit(linear.fit())
    worst = audit.standard_errors(sd={"c": 0.2, "d": 0.3}).table["worst_total"]
    totals = [
        audit.standard_errors(covariance=[[0.04, 0.06 * r], [0.06 * r, 0.09]]).table["total"]
        for r in (-1, -0.5, 0, 0.5, 1)
    ]
    np.testing.assert_allclose(worst, np.max(totals, axis=0))


def test_a_range_is_uniform_about_the_calibrated_value(solved_by):
    audit = solved_by(lambda p: 2 * p["c"], c=3.0)
    draws = np.linspace(2.5, 5, 100_001)
    added = audit.standard_errors(ranges={"c": (2.5, 5)}).table.loc["a", "added"]
    assert added == pytest.approx(2 * np.sqrt(np.mean((draws - 3) ** 2)), rel=1e-4)


def test_an_audit_starts_from_the_fits_own_errors(quickstart_fit):
    found = ds.audit(quickstart_fit).standard_errors(sd={"phi": 0.5})
    np.testing.assert_allclose(found.table["usual"], quickstart_fit.standard_errors, rtol=1e-6)
    assert not found.warnings
    approximate = ds.audit(quickstart_fit, robust=False)
    assert "leaves out the priors" in repr(approximate.standard_errors(sd={"phi": 1}))


def test_text_functions_and_responses_agree(quickstart_fit):
    audit, sd = ds.audit(quickstart_fit, robust=True), {"sigma": 0.3}

    def response(p):
        return quickstart_fit.model.with_parameters(p).solve().irf("e_r", 3)["y"].iloc[2]

    text = audit.standard_errors({"mine": "irf(y, e_r, 2)"}, sd=sd).table.loc["mine"]
    own = audit.standard_errors(response, sd=sd).table.loc["response"]
    built_in = audit.standard_errors("irf", shock="e_r", variables=["y"], periods=3, sd=sd)
    np.testing.assert_allclose(own, text, rtol=1e-6)
    np.testing.assert_allclose(built_in.table.loc["irf[e_r, y, 2]"], text, rtol=1e-6)
    assert text["added"] > 0.1 * text["usual"]


def test_intervals_cover_only_with_the_calibrations_error(load):
    model = load(
        "var y; varexo e; parameters mu c; mu = 1; c = 2;"
        "model(linear); y = mu*c + e; end; shocks; var e; stderr 1; end;"
        "varobs y; estimated_params; mu, 1, -10, 10; end;"
    )
    random, solution, scores = np.random.default_rng(0), model.solve(), []
    for seed in range(80):
        believed = model.with_parameters({"c": random.normal(2, 0.2)})
        fit = ds.estimate(believed, solution.simulate(100, seed=seed))
        row = ds.audit(fit).standard_errors(sd={"c": 0.2}).table.loc["mu"]
        scores.append(abs(row["value"] - 1) / row[["usual", "total"]])
    usual, total = np.mean(np.array(scores) < 1.96, axis=0)
    # Three Monte Carlo errors about 0.95, and about 0.62 for a true error 2.24 times the usual.
    assert total > 0.877 and 0.457 < usual < 0.783


def test_moments_without_a_covariance_are_flagged(linear):
    found = ds.audit(linear.fit(covariance=None)).standard_errors(sd={"c": 1})
    assert "inverse of the weights" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say how uncertain"),
        ({"sd": {"a": 1}}, "not a calibrated parameter"),
        ({"sd": {"c": -1}}, "negative"),
        ({"sd": {"c": "0.1"}}, "finite number"),
        ({"sd": {"c": 1e200}}, "finite number"),
        ({"sd": 0.1}, "must map names to values"),
        ({"sd": {"c": 1}, "ranges": {"c": (0, 1)}}, "given twice"),
        ({"sd": {"c": 1}, "shock": "e"}, "no option"),
        ({"ranges": {"c": (0.6, 1)}}, "must hold its calibrated value"),
        ({"ranges": {"c": 0.6}}, "two numbers"),
        ({"ranges": {"c": (0, np.inf)}}, "finite ends"),
        ({"covariance": [[1.0]]}, "square array in the order c, d"),
        ({"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"covariance": [[0, 1e-9], [1e-9, 1]]}, "semi-definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": {"c": {"c": 1}, "d": {"d": 1}}}, "missing"),
        ({"covariance": pd.DataFrame([[1.0]], ["c"], ["d"])}, "same parameters"),
        ({"sd": {"c": 1}, "quantities": "a > 1"}, "not a comparison"),
        ({"sd": {"c": 1}, "quantities": "irf(y, e, 1)"}, "needs a DSGE model"),
    ],
)
def test_bad_requests(linear, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(linear.fit()).standard_errors(**options)
