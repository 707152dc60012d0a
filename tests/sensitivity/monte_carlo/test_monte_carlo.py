import json
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dsgesens as ds
from dsgesens.sensitivity.monte_carlo import replication
from dsgesens.sensitivity.monte_carlo import result as statistics

# y = mu + shift + e and x = shift + u, so the estimate of mu is mean(y) - shift.
MEANS = """
var y x; varexo e u; parameters mu shift; mu = 1; shift = 0.5;
model(linear); y = mu + shift + e; x = shift + u; end;
shocks; var e; stderr 2; var u; stderr 1.5; end;
varobs y x;
estimated_params; mu, {}; end;
"""
GROWING = """
var y c; varexo e u; parameters rho g level; rho = 0.6; g = 0.02; level = 3;
model; log(y/level) = rho*log(y(-1)/level) + e; c = y^0.5*exp(u); end;
steady_state_model; y = level; c = level^0.5; end;
shocks; var e; stderr 0.01; var u; stderr 0.02; corr e, u = 0.3; var c; stderr 0.005; end;
varobs y c; observation_trends; y (g); end;
estimated_params; rho, 0.6, -0.99, 0.99; stderr e, 0.01; end;
"""
QUIET = {"workers": 1, "progress": False}


@pytest.fixture
def means(load):
    return load(MEANS.format(1))


def test_every_estimate_is_the_closed_form(means):
    result = ds.montecarlo(
        means, periods=16, replications=30, shifts={"shift": 0.2}, free=["shift"], sd={"shift": 1}
    )
    samples = pd.DataFrame([means.solve().simulate(16, seed).mean() for seed in result.seeds])
    expected = {
        "right": samples.y - 0.5,
        "shift -0.2": samples.y - 0.3,
        "shift +0.2": samples.y - 0.7,
        "free shift": samples.y - samples.x,
        "drawn": samples.y - 0.5 - result.calibration_errors["shift"],
    }
    np.testing.assert_allclose(result.estimates["mu"], pd.concat(expected), atol=1e-6)
    assert list(result.estimates.index.unique("scenario")) == list(expected)
    np.testing.assert_allclose(result.standard_errors.loc["free shift"], [[0.625, 0.375]] * 30)

    row, misses = result.summary(0.5).loc["shift +0.2", "mu"], expected["shift +0.2"] - 1
    assert (row["bias"], row["sd"], row["rmse"], row["coverage"]) == pytest.approx(
        (misses.mean(), misses.std(), (misses**2).mean() ** 0.5, (abs(misses) < 0.33724).mean())
    )
    np.testing.assert_allclose(result.sensitivity(), [[-1, 0, -1]] * 2, atol=1e-6)
    for scale, value in (("sd", -0.6), ("elasticity", -0.5)):
        np.testing.assert_allclose(result.sensitivity(scale)[["simulated", "audit"]], value, 1e-6)
    gain = 100 * (1 - samples.y.std() / (samples.y - samples.x).std())
    found = result.gains().loc["mu", "shift"]
    assert found[["simulated", "audit", "asymptotic"]].tolist() == pytest.approx([gain, 20, 20])


def test_widened_intervals_cover_when_the_calibration_is_drawn(means):
    result = ds.montecarlo(means, periods=16, replications=300, sd={"shift": 1}, **QUIET)
    row = result.summary().loc["drawn", "mu"]
    usual = math.erf(1.96 * 0.5 / math.hypot(0.5, 1) / math.sqrt(2))
    assert abs(row["coverage"] - usual) < 3 * row["coverage_mcse"] < 0.1
    assert abs(row["coverage_widened"] - 0.95) < 0.04
    assert row["sd_asymptotic"] == pytest.approx(math.hypot(0.5, 1))


def test_a_posterior_mode_is_shrunk_and_varies_less_than_the_posterior(load):
    model = load(MEANS.format("normal_pdf, 0, 0.5"))
    result = ds.montecarlo(model, ["shift"], periods=16, replications=5)
    samples = pd.DataFrame([model.solve().simulate(16, seed).mean() for seed in result.seeds])
    np.testing.assert_allclose(result.estimates.loc["right", "mu"], (samples.y - 0.5) / 2, 1e-5)
    assert result.summary().loc["right", "mu"]["sd_asymptotic"] == pytest.approx(0.25)
    np.testing.assert_allclose(result.sensitivity()[["simulated", "audit"]], -0.5, 1e-5)
    assert "asymptotic" in repr(result)


@pytest.mark.parametrize("options", [{}, {"prefilter": True, "presample": 3}, {"first_obs": 9}])
def test_replications_are_what_estimate_gives_on_the_same_samples(load, options):
    model = load(GROWING)
    result = ds.montecarlo(model, periods=40, replications=2, shifts={"g": [1e-4]}, **options)
    skipped = options.get("first_obs", 1) - 1
    data = model.solve().simulate(40, result.seeds[1])
    data["y"] += 0.02 * skipped
    data = data.reindex(range(-skipped, 40), fill_value=0.0).reset_index(drop=True)
    for label, g in (("right", 0.02), ("g +0.0001", 0.0201)):
        fit = ds.estimate(model.with_parameters({"g": g}), data, **options)
        np.testing.assert_allclose(result.estimates.loc[label, 1], fit.estimates, 1e-5)
        np.testing.assert_allclose(result.standard_errors.loc[label, 1], fit.standard_errors, 1e-4)


def test_a_loglinear_model_is_simulated_in_logs(load):
    result = ds.montecarlo(load(GROWING), [], periods=200, replications=20, loglinear=True)
    summary = result.summary()
    assert (summary["bias"].abs() < 4 * summary["bias_mcse"]).all()
    np.testing.assert_allclose(summary["sd"], summary["sd_asymptotic"], rtol=0.5)


def test_samples_of_a_fit_have_its_estimates_and_its_missing_values(means):
    data = means.solve().simulate(20, seed=0)
    data.loc[4:, "y"] = np.nan
    fit = ds.estimate(means, data)
    result = ds.montecarlo(fit, [], replications=3)
    expected = [fit.model.solve().simulate(20, seed).y[:4].mean() - 0.5 for seed in result.seeds]
    np.testing.assert_allclose(result.estimates["mu"], expected, atol=1e-6)
    assert result.summary()["truth"].item() == fit.estimates.item()


def test_the_slow_search_gives_the_same_as_the_quick_one(monkeypatch):
    def run():
        model = ds.load_model("small_nk")
        return ds.montecarlo(model, ["rho_lambda"], periods=60, replications=3, **QUIET)

    quick = run()
    monkeypatch.setattr("dsgesens.estimation.smooth.clear_maximum", lambda *arguments: None)
    slow = run()
    np.testing.assert_allclose(slow.estimates, quick.estimates, 1e-6)
    np.testing.assert_allclose(slow.standard_errors, quick.standard_errors, 1e-4)


def test_bounds_are_counted_and_have_no_interval(load):
    result = ds.montecarlo(load(MEANS.format("1, 0.8, 9")), [], periods=16, replications=30)
    on_bound = result.estimates["mu"] == 0.8
    assert 0 < on_bound.sum() == result.summary()["at_bounds"].item()
    assert result.standard_errors["mu"].isna().equals(on_bound)
    assert f"mu in {on_bound.sum()} of 30" in repr(result)


def test_a_scenario_with_no_solution_is_reported():
    model = ds.load_model("small_nk")
    with pytest.warns(ds.DsgesensWarning, match=r"3 of 9 estimations failed \(3 in 'rho_z \+1'"):
        result = ds.montecarlo(model, periods=30, replications=3, shifts={"rho_z": [0.1, 1]})
    assert result.failures["reason"].str.contains("no stable solution").all()
    assert result.summary()["replications"].tolist() == [3, 3, 0]
    assert result.sensitivity()["simulated"].isna().tolist() == [False, True]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["failures"][2]["seed"]
    assert "estimations failed" in repr(result)
    assert len(result.plot("zeta_p", "rho_z", ax=Figure().subplots()).lines) == 3


def test_workers_and_resuming_change_nothing(means, tmp_path, monkeypatch):
    def run(**where):
        return ds.montecarlo(means, ["shift"], periods=9, replications=12, sd={"shift": 1}, **where)

    serial, replicate, seen = run(workers=1), replication.Replication.__call__, []

    def interrupted(self, seed):
        seen.append(seed)
        if len(seen) == 5:
            raise KeyboardInterrupt
        return replicate(self, seed)

    assert run(workers=2).to_dict() == serial.to_dict()
    monkeypatch.setattr(replication.Replication, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(workers=1, folder=tmp_path / "run")
    assert run(workers=1, folder=tmp_path / "run").to_dict() == serial.to_dict()
    assert len(seen) == 13


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"seed": 1}, "seed"),
        ({"periods": 10}, "sample"),
        ({"presample": 1}, "options"),
        ({"shifts": {"shift": 0.10001}}, "scenarios"),
        ({"values": {"SE_u": 1.4}}, "parameter values"),
    ],
)
def test_a_folder_of_another_experiment_is_refused(means, tmp_path, change, what):
    def run(values=(), **options):
        return ds.montecarlo(
            means.with_parameters(dict(values)), folder=tmp_path / "run", **options
        )

    first = {"periods": 9, "replications": 2, "shifts": {"shift": 0.1}}
    run(**first)
    with pytest.raises(ds.DsgesensError, match=f"differs in its {what}\\."):
        run(**first | change)


def linear(**options):
    def moments(p):
        return {"m1": p["a"] + p["c"], "m2": p["a"] - 2 * p["c"], "m3": p["a"]}

    target = {"m1": 0, "m2": 0, "m3": 0}
    return ds.MomentProblem(moments, target, {"a": 1.0, "c": 0.5}, ["a"], **options)


def test_targets_from_the_covariance_give_the_sandwich():
    result = ds.montecarlo(
        linear(covariance=[9.0, 1, 4]), shifts={"c": [1]}, free=["c"], replications=60, **QUIET
    )
    right, gain = result.summary().loc["right", "a"], result.gains().loc["a", "c"]
    assert right["sd_asymptotic"] == pytest.approx(math.sqrt(14) / 3)
    assert abs(right["sd"] - right["sd_asymptotic"]) < 3 * right["sd_mcse"] < 0.4
    assert abs(right["bias"]) < 3 * right["bias_mcse"]
    np.testing.assert_allclose(result.sensitivity()[["simulated", "audit"]], 1 / 3, 1e-5)
    # With c free, least squares gives a the weights (6, 3, 5) / 14.
    assert gain["asymptotic"] == pytest.approx(100 * (1 - math.sqrt(14) / 3 * 14 / math.sqrt(433)))
    assert abs(gain["simulated"] - gain["asymptotic"]) < 3 * gain["mcse"] < 12


@pytest.mark.filterwarnings("ignore:No covariance")
def test_a_simulator_gives_a_target_or_a_whole_problem():
    def target(p, seed):
        if seed % 4 == 0:
            raise ValueError("no such sample")
        return {"m3": seed % 7, "m1": p["c"], "m2": -2 * p["c"]}

    with pytest.warns(ds.DsgesensWarning, match="ValueError: no such sample"):
        result = ds.montecarlo(linear(), [], simulator=target, replications=8)
    expected = [seed % 7 / 3 if seed % 4 else np.nan for seed in result.seeds]
    np.testing.assert_allclose(result.estimates["a"], expected, atol=1e-8)
    assert len(result.failures) == 2
    weighted = ds.montecarlo(
        linear(), [], simulator=lambda *_: linear(weights=[1, 0, 0]), replications=2
    )
    np.testing.assert_allclose(weighted.estimates, -0.5)


def test_any_function_of_a_seed(tmp_path):
    def draw(seed):
        return {"z": np.random.default_rng(seed).normal(3)}

    result = ds.montecarlo(draw, replications=50, truth={"z": 3}, folder=tmp_path / "run")
    draws = [draw(seed)["z"] for seed in result.seeds]
    assert result.summary()["bias"].item() == pytest.approx(np.mean(draws) - 3)
    assert ds.montecarlo(draw, replications=9).seeds == result.seeds[:9]
    with pytest.warns(ds.DsgesensWarning, match="truth names x, which"):
        assert "mean" in repr(ds.montecarlo(draw, replications=9, truth={"x": 0}))
    with pytest.raises(ds.DsgesensError, match="differs in its function"):
        ds.montecarlo(lambda seed: {"z": 0.0}, folder=tmp_path / "run")


def test_monte_carlo_errors_are_the_spread_of_repeated_experiments():
    first, noise = np.random.default_rng(0).standard_t(9, (2, 400, 500))
    for statistic in (
        lambda a, _: statistics.deviation(a),
        lambda a, _: statistics.root_mean_square(a + 1),
        lambda a, b: statistics.gain(a, a + b),
        lambda a, b: statistics.coverage(a, 1 + abs(b)),
    ):
        values, errors = np.array(list(map(statistic, first, noise))).T
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": None}, "as periods"),
        ({"replications": 1}, "replications must be"),
        ({"shifts": {"shfit": 1}}, "Did you mean 'shift'"),
        ({"shifts": {"shift": [0]}}, "other than 0"),
        ({"shifts": {"shift": math.nan}}, "finite number"),
        ({"shifts": {"SE_e": 3}}, "out of its bounds"),
        ({"shifts": ["shift"]}, "must map names to values"),
        ({"calibrated": pd.DataFrame({"y": [1.0]})}, "takes no data"),
        ({"free": [1]}, "list of names"),
        ({"sd": {"shift": -1}}, "negative"),
        ({"covariance": [[1]]}, "DataFrame"),
        ({"method": "mode"}, "no prior"),
        ({"simulator": abs}, "no option"),
        ({"replicatons": 5}, "replicatons"),
    ],
)
def test_bad_requests(means, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.montecarlo(means, **{"periods": 9} | options)


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        ("small_nk", {}, "takes a Model"),
        (linear(), {}, "give the problem a covariance"),
        (linear(covariance=[1, 1, 1]), {"simulator": lambda *_: [1, 2]}, "has 2 moments"),
        (lambda seed: [1.0], {}, "Every replication failed.*named numbers"),
        (lambda seed: {"a": math.nan}, {}, "returned nan for a"),
        (abs, {"shifts": {"a": 1}}, "no calibration"),
    ],
)
def test_bad_subjects(subject, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.montecarlo(subject, replications=2, **options)
