"""Weak identification costs only what it leaves undefined, and no maximum gives no prediction."""

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def words(thing):
    return " ".join(str(thing).split())


def moves(fit, name, step=2e-3):
    value = fit.model.parameters[name]
    up, down = (
        ds.estimate(fit.model.with_parameters({name: value + h}), fit.data, fit.method).estimates
        for h in (step, -step)
    )
    return (up - down) / (2 * step)


def test_estimates_that_only_priors_identify(case):
    fit = ds.estimate(case("identified_by_priors"))
    assert fit.logposterior == pytest.approx(-17.410664, abs=1e-5)  # Dynare 5.3
    with pytest.warns(ds.DsgesensWarning, match="cannot tell a and b apart.*Only their priors"):
        audit = ds.audit(fit)
    for name in ("w", "SE_e"):
        np.testing.assert_allclose(audit.exact_sensitivity()[name], moves(fit, name), atol=1e-3)
    assert audit.gains()[["a", "b"]].isna().all()
    assert audit.gains()["rho"] == pytest.approx(ds.audit(fit, ["w", "b"]).gains()["rho"])
    assert audit.advice().costs.loc["rho", "w"] > 0
    assert "undefined for a and b: not identified even with the calibration" in words(audit)


def test_a_ridge_leaves_the_other_estimates_their_measures(case):
    fit = ds.estimate(case("identified_by_priors"), method="ml")
    audit, held = ds.audit(fit, ["w"]), ds.audit(fit, ["w"], estimated=["rho", "a"])
    assert audit.exact_sensitivity().loc[["a", "b"]].isna().all(axis=None)
    assert audit.shift({"w": 1})["rho"] == pytest.approx(moves(fit, "w")["rho"], rel=1e-3)
    assert [found["estimate"] for found in audit.to_dict()["confirmed"]] == ["rho"]
    with pytest.warns(ds.DsgesensWarning, match="Nothing is predicted of what depends on a and b"):
        total = audit.propagate(lambda p: {"life": 1 / (1 - p["rho"]), "a": p["a"]})["total"]["w"]
    assert np.isnan(total["a"]) and np.isfinite(total["life"])
    for check in (
        lambda each: each.standard_errors(sd={"w": 0.1}).table.loc["rho"],
        lambda each: each.advice().table[["cost", "statistic"]].iloc[0, 1:],
        lambda each: each.breakdown(f"rho > {fit.estimates['rho'] - 0.03}").table["shift"],
    ):
        np.testing.assert_allclose(check(audit), check(held), rtol=2e-3)
    assert audit.verify(shifts={"w": 0.02}).ranges.loc["w", "highest_shift"] == 0.02


@pytest.mark.parametrize("prior", [False, True])
def test_an_estimate_with_no_effect_is_held(case, prior):
    fit = ds.estimate(case("shock_size_at_zero"))
    with pytest.warns(ds.DsgesensWarning, match="phi has no effect .* while SE_u is 0, so"):
        audit = ds.audit(fit, prior=prior)
    assert audit.estimated == ["rho", "SE_e"] and "phi is held" in words(audit)
    np.testing.assert_allclose(audit.shift({"w": 1}), moves(fit, "w")[audit.estimated], rtol=1e-3)


def test_so_is_one_in_a_moment_problem():
    problem = ds.MomentProblem(
        lambda p: [p["a"] + 2 * p["c"], p["a"]], [1, 0], {"a": 1, "b": 1, "c": 1}, ["a", "b"]
    )
    audit = ds.audit(ds.estimate(problem))
    assert audit.sensitivity()["c"].to_dict() == pytest.approx({"a": -1})
    assert "b has no effect on the moments here, so the audit holds it" in words(audit)


def test_monte_carlo_still_needs_identified_estimates(case):
    with pytest.raises(ds.DsgesensError, match="cannot tell a and b apart"):
        ds.montecarlo(case("identified_by_priors"), periods=40, method="ml", replications=2)


def test_iskrevs_main_result_is_given_with_the_kimball_curvatures_held(
    smets_wouters, reference, tmp_path
):
    audit, expected = ds.audit(smets_wouters, periods=156), reference("smets_wouters")
    found = audit.to_dict()["with_held"]
    assert found["held"] == ["eps_p", "eps_w"] and np.isnan(audit.gains("each")["lambda_w"]["xi_w"])
    assert found["gain"] == pytest.approx(expected["gain"], abs=0.05)
    for key, tolerance in (("gain_each", 0.05), ("sensitivity_sd", 0.002)):
        assert found[key]["xi_w"] == pytest.approx(expected[key]["xi_w"], abs=tolerance)
    audit.save(tmp_path / "report.md")
    rows = [line for line in (tmp_path / "report.md").read_text().splitlines() if "| xi_w " in line]
    assert any("-0.89" in row for row in rows) and "of xi_w by 57%" in words(audit)


def test_undefined_gains_are_not_counted_as_small(case):
    text = words(ds.audit(case("prior_undefined"), periods=50, prior=True))
    assert "of 8 estimates" not in text and "undefined for phi, rho_r, rho_d and 3 more" in text
    assert "log-prior is convex at the value of SE_e_d, SE_e_u and SE_e_r" in text


def not_maxima(case):
    edge = ds.estimate(case("determinacy_edge"))
    model = case("priors_left_out")
    return {
        "The mode lies on the edge of determinacy": edge,
        "The estimation did not converge": ds.estimate(model, at=model.starting_values),
    }


def test_without_a_maximum_nothing_is_predicted(case, tmp_path):
    for reason, fit in not_maxima(case).items():
        audit = ds.audit(fit, confirm="edge" not in reason)  # there, re-estimation has findings
        results = audit.to_dict()
        assert reason in results["no_maximum"] and not fit.converged
        assert (results["confirmed"], results["posterior"]) == ([], None)
        with pytest.warns(ds.DsgesensWarning, match=f"{reason}.*nothing is predicted"):
            assert audit.shift({"w": 0.01}).isna().all()
        assert audit.exact_sensitivity().isna().all(axis=None)
        assert audit.propagate("irf", shock="e", periods=2)["total"].isna().any(axis=None)
        assert audit.standard_errors(sd={"w": 0.1}).table["added"].isna().all()
        unconfirmed = audit.breakdown("rho > 0.1", confirm=False)
        assert set(unconfirmed.table["status"]) == {"not predicted"}
        assert np.isfinite(ds.audit(fit, robust=False).shift({"w": 0.01})).all()
        audit.plot_sensitivity(), audit.plot_sensitivity("w"), audit.advice()
        audit.plot_irf("e", "y", sd={"w": 0.1})
        audit.save(tmp_path / "report.md")
        for text in (words(audit), (tmp_path / "report.md").read_text()):
            assert reason in text and "Largest responses" not in text and "instead of" not in text


def test_checks_by_reestimation_still_run_from_a_point_that_is_no_maximum(case):
    model = case("priors_left_out")
    audit, best = ds.audit(ds.estimate(model, at=model.starting_values)), ds.estimate(model)
    found = audit.verify(shifts={"w": [0.04]}, refine=0)
    assert found.table["predicted"].isna().all() and "nothing is predicted" in words(found)
    assert found.table["actual"]["w", 0.04, "rho"] == pytest.approx(0.4884, abs=1e-4)
    claim = f"rho > {best.estimates['rho'] - 0.016}"
    assert audit.breakdown(claim).table["shift"]["w"] == pytest.approx(0.04, abs=1e-3)


def test_given_values_beside_the_edge_are_told_too(case):
    model = case("determinacy_edge")
    fit = ds.estimate(model, at=ds.estimate(model).estimates - pd.Series({"rho": 0, "f": 1e-5}))
    assert not fit.converged and "edge of determinacy" in fit.warnings[0]
