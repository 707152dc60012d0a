import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from moment_cases import provenance

import dsgesens as ds
from dsgesens.estimation.objective import Optimum
from dsgesens.estimation.search import reestimate


def test_the_range_is_where_a_parabola_leaves_its_tangent(solved_by):
    # The miss is s**2 and the move |2cs + s**2|, so 10% is reached at -2c/11 and 2c/9.
    found = solved_by(lambda p: p["c"] ** 2, c=3.0).verify(refine=9, workers=1)
    low, high = found.ranges.loc["c", ["lowest_shift", "highest_shift"]]
    assert -6 / 11 <= low < -6 / 11 + 1e-3 and 6 / 9 - 1e-3 < high <= 6 / 9
    table = found.table.reset_index()
    np.testing.assert_allclose(table["actual"], (3 + table["shift"]) ** 2, rtol=1e-7)
    np.testing.assert_allclose(table["predicted"], 9 + 6 * table["shift"], rtol=1e-7)
    assert found.ranges.loc["c", "slope_error"] < 1e-6 and not found.warnings


def test_default_shifts_keep_each_parameter_what_it_is(solved_by):
    values = {"beta": 0.99, "share": 0.025, "gross": 1.005, "one": 1.0, "zero": 0.0, "low": -0.9}
    audit = solved_by(lambda p: sum(p[n] for n in values) + 99 * p["zero"], **values)
    spans = audit.verify(workers=1).ranges["highest_shift"]
    np.testing.assert_allclose(spans, [0.005, 0.0125, 0.005, 0.5, 0.001, 0.05], rtol=1e-6)


@pytest.mark.parametrize("method", ["ml", "mode"])
def test_only_the_robust_sensitivity_is_the_derivative_of_a_real_fit(quickstart_fit, method):
    fit = quickstart_fit if method == "mode" else ds.estimate(quickstart_fit.model, method="ml")
    options = {"shifts": {"sigma": [-0.002, 0.002]}, "refine": 0, "workers": 1}
    robust = ds.audit(fit).verify(**options)
    assert robust.ranges.loc["sigma", "slope_error"] < 1e-3
    assert robust.ranges.loc["sigma", "highest_shift"] == 0.002
    plain = ds.audit(fit, robust=False).verify(**options)
    assert plain.ranges.loc["sigma", "slope_error"] > 0.02


def test_the_observed_hessian_alone_is_not_enough_at_a_mode(means_fit):
    fit = means_fit("mode")
    # mu = (sum(y - offset - twin) + sum(x - twin) + 25 * 0.4) / (50 + 25)
    assert ds.audit(fit, robust=True).sensitivity().loc["mu", "offset"] == pytest.approx(-1 / 3)
    found = ds.audit(fit, information="observed", robust=False).verify("offset", workers=1)
    assert found.ranges.loc["offset", "slope_error"] == pytest.approx(0.5)
    assert set(found.trials["status"]) == {"misses"} and "robust=True" in found.warnings[0]


def test_robust_moments_match_reestimation_where_the_model_is_wrong():
    problem = ds.MomentProblem(
        lambda p: [p["a"] * p["c"], p["a"] ** 2 + p["c"]], [3.0, 1.5], {"a": 1, "c": 1.2}, ["a"]
    )
    fit, options = ds.estimate(problem), {"refine": 0, "workers": 1}
    assert ds.audit(fit, robust=True).verify(**options).ranges.loc["c", "slope_error"] < 1e-3
    assert ds.audit(fit).verify(**options).ranges.loc["c", "slope_error"] > 0.1


def test_a_parameter_without_effect_holds_throughout(means_fit):
    found = ds.audit(means_fit("ml")).verify("idle", workers=1)
    assert found.ranges.loc["idle", "highest_shift"] == 0.5
    assert "Nothing moves with idle" in repr(found)


def test_an_effect_that_starts_flat_is_no_success(solved_by):
    found = solved_by(lambda p: 1 + (p["c"] - 2) ** 2, c=2.0).verify(workers=1)
    assert found.ranges.loc["c", "highest_shift"] < 0.01
    assert found.trials.loc[("c", 0.5), "status"] == "misses"


def test_an_estimate_that_reaches_a_bound(solved_by):
    audit = solved_by(lambda p: p["c"], {"a": (0, 3.2)}, c=3.0)
    found = audit.verify(shifts={"c": [0.1, 0.5]}, refine=8, workers=1)
    assert found.ranges.loc["c", "highest_shift"] == pytest.approx(0.22, abs=2e-3)
    assert found.trials.loc[("c", 0.5), "note"] == "Reaches a bound: a."


def test_an_estimate_that_leaves_a_bound():
    problem = ds.MomentProblem(
        lambda p: [p["a"] - p["c"], p["b"] - p["c"]],
        [0.0, 0.0],
        {"a": 3.0, "b": 3.5, "c": 3.0},
        ["a", "b"],
        bounds={"b": (3.3, 9)},
    )
    found = ds.audit(ds.estimate(problem)).verify(refine=6, workers=1)
    assert found.ranges.loc["c", "highest_shift"] == pytest.approx(0.3, abs=0.005)
    assert list(found.table.loc[("c", 1.0, "b")]) == pytest.approx([3.3, 4.0])
    assert found.trials.loc[("c", 1.0), "note"] == "Leaves its bound: b."


def test_a_dsge_estimate_leaves_its_bound_too(load):
    model = load(
        "var y x; varexo e u; parameters a b c; a = 0; b = 0; c = 0.5;"
        "model(linear); y = a + c + e; x = b + c + u; end;"
        "shocks; var e; stderr 1; var u; stderr 1; end;"
        "varobs y x; estimated_params; a, 0, -9, 9; b, 1, 0, 9; end;"
    )
    fit = ds.estimate(model, pd.DataFrame({"y": [1.0, 2.0], "x": [-0.6, 1.4]}))
    found = ds.audit(fit).verify(shifts={"c": [-0.3, -0.05]}, refine=0, workers=1)
    assert fit.at_bounds == ["b"] and list(found.trials["status"]) == ["misses", "holds"]
    assert list(found.table.loc[("c", -0.3, "b")]) == pytest.approx([0, 0.2], abs=1e-5)


def test_shifts_without_a_solution_are_reported(load):
    model = load(
        "var y; varexo e; parameters rho s; rho = 0.9; s = 1;"
        "model(linear); y = rho*y(-1) + s*e; end; shocks; var e; stderr 1; end;"
        "varobs y; estimated_params; s, 1, 0.01, 10; end;"
    )
    fit = ds.estimate(model, model.solve().simulate(50, seed=0))
    options = {"shifts": {"rho": [1e-4, 0.2]}, "refine": 0, "workers": 1}
    found = ds.audit(fit, robust=True).verify(**options)
    assert list(found.trials["status"]) == ["holds", "failed"]
    assert "stable" in found.trials["note"].iloc[1] and "1 of 2" in found.warnings[0]
    assert found.to_dict()["parameters"]["rho"]["actual"]["s"][1] is None
    assert found.to_dict()["parameters"]["rho"]["ended_by"] == [None, "failed"]


def test_a_range_does_not_pass_a_failure(solved_by):
    audit = solved_by(lambda p: 1 / 0 if 3.2 < p["c"] < 3.3 else p["c"], c=3.0)
    found = audit.verify(workers=1)
    assert 0.1 <= found.ranges.loc["c", "highest_shift"] <= 0.2
    assert found.trials.loc[("c", 1.0), "status"] == "holds"
    assert "ZeroDivisionError" in found.trials.loc[("c", 0.25), "note"]


def test_an_optimiser_that_stays_put_confirms_nothing(solved_by, monkeypatch):
    audit = solved_by(lambda p: p["c"] ** 2, c=3.0)
    monkeypatch.setattr(
        "dsgesens.sensitivity.optimum.reestimate",
        lambda objective, calibration, start: Optimum(objective.at(start), 0.0, [], None),
    )
    found = audit.verify(workers=1)
    assert not found.ranges[["lowest_shift", "highest_shift"]].any(axis=None)
    assert "proves nothing" in found.warnings[0]


def test_shifts_within_the_optimisers_precision_are_not_judged(solved_by):
    audit = solved_by(lambda p: p["c"], c=3.0)
    found = audit.verify(shifts={"c": [1e-6, 0.5]}, workers=1)
    assert list(found.trials["status"]) == ["too small", "holds"]
    assert "larger shifts" in audit.verify(shifts={"c": 1e-6}, workers=1).warnings[0]


def test_changes_are_measured_from_the_optimum(means_fit):
    fit = means_fit("ml")
    rough = ds.estimate(fit.model, fit.data, "ml", at={"mu": fit.estimates["mu"] + 0.03})
    found = ds.audit(rough).verify("offset", workers=1)
    assert set(found.trials["status"]) == {"holds"} and "not the optimum" in found.warnings[0]


def test_a_folder_resumes_and_refuses_another_fit(means_fit, tmp_path, monkeypatch):
    audit, other = ds.audit(means_fit("mode")), ds.audit(means_fit("ml"))
    first = audit.verify("offset", folder=tmp_path, workers=1).to_dict()
    monkeypatch.setattr("dsgesens.sensitivity.optimum.reestimate", None)  # all is kept
    assert audit.verify("offset", folder=tmp_path, workers=1).to_dict() == first
    with pytest.raises(ds.DsgesensError, match=r"method|estimates"):
        other.verify("offset", folder=tmp_path)


def test_an_objective_gives_the_same_after_travelling(quickstart_fit):
    objective = ds.audit(quickstart_fit)._quadratic.objective
    copy = pickle.loads(pickle.dumps(objective))
    there, here = (reestimate(each, {"phi": 1.3}, {}) for each in (copy, objective))
    assert there.estimates == here.estimates


def test_provenance_follows_the_model_and_the_data(means_fit):
    fit = means_fit("ml")
    first = provenance(ds.audit(fit))
    other_data = provenance(ds.audit(ds.estimate(fit.model, fit.data + 1, "ml", seed=7)))
    other_text = provenance(ds.audit(means_fit("ml", low=-9)))
    assert {key for key in first if first[key] != other_data[key]} == {"data_sha256", "seed"}
    assert {key for key in first if first[key] != other_text[key]} == {"model_sha256"}


def test_plots_and_json_hold_the_results(solved_by):
    found = solved_by(lambda p: p["c"] ** 2, c=3.0).verify(shifts={"c": [1.0]}, refine=0)
    [_, marks] = found.plot(Figure().subplots(), calibrated="c").lines[1:]
    np.testing.assert_allclose(marks.get_xydata(), [[4.0, 70.0]], rtol=1e-6)
    np.testing.assert_allclose(found.plot(Figure().subplots()).lines[1].get_xydata(), [[60, 70]])
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert stored["parameters"]["c"]["actual"]["a"] == pytest.approx([16.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibrated": ["ofset"]}, "Did you mean 'offset'"),
        ({"calibrated": []}, "no calibrated parameter"),
        ({"shifts": {"mu": 1}}, "not a calibrated parameter"),
        ({"shifts": 0.1}, "must map names to values"),
        ({"shifts": {"offset": -1}}, "a positive number"),
        ({"shifts": {"offset": [0.0]}}, "other than 0"),
        ({"shifts": {"offset": [np.nan]}}, "finite"),
        ({"tolerance": 10}, "is a share"),
        ({"refine": -1}, "whole number"),
    ],
)
def test_bad_requests(means_fit, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(means_fit("ml")).verify(**options)


def test_what_cannot_be_reestimated_or_made_robust(means_fit):
    fit = means_fit("ml")
    for call, message in [
        (lambda: ds.audit(fit.model, periods=20).verify(), "needs an audit of a fit"),
        (lambda: ds.audit(fit, estimated=["mu", "offset"]).verify(), "did not estimate"),
        (lambda: ds.audit(fit.model, periods=20, robust=True), "needs a fit"),
        (lambda: ds.audit(fit, robust=True, prior=True), "Leave out"),
        (lambda: ds.audit(fit, robust=True, means=False), "Leave out"),
    ]:
        with pytest.raises(ds.DsgesensError, match=message):
            call()


def test_smets_wouters_on_real_data(smets_wouters, us_data):
    fit = ds.estimate(smets_wouters, us_data.iloc[-156:])
    steps = {"delta": 1e-4, "lambda_w": 2e-3, "g_y": 1e-3}
    audit, fisher = ds.audit(fit, steps, robust=True), ds.audit(fit, steps)
    shifts = {name: [-step, step] for name, step in steps.items()}
    found = audit.verify(shifts=shifts, tolerance=0.02, refine=0, workers=1)
    assert set(found.trials["status"]) == {"holds"}
    assert found.ranges["slope_error"].max() < 2e-3
    gap = (fisher.sensitivity() - audit.sensitivity()).div(fit.standard_errors, axis=0).abs().max()
    assert (gap > 0.1 * audit.sensitivity().div(fit.standard_errors, axis=0).abs().max()).all()


def test_a_folder_of_approximate_predictions_resumes_under_exact_ones(quickstart_fit, tmp_path):
    def run(**choices):
        audit = ds.audit(quickstart_fit, ["phi"], **choices)
        return audit.verify(shifts={"phi": [0.1, 3.0]}, refine=1, folder=tmp_path, workers=1)

    first, kept = run(robust=False), sorted((tmp_path / "shifts").iterdir())
    second = run()
    assert sorted((tmp_path / "shifts").iterdir()) == kept
    tables = [each.table.xs(3.0, level="shift") for each in (first, second)]
    assert tables[0]["actual"].equals(tables[1]["actual"])
    assert not np.allclose(tables[0]["predicted"], tables[1]["predicted"], rtol=0.01)
