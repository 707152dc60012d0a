import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import beta, chi2, norm
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning", "ignore:.*derived from")
Z, ENDS = norm.ppf(0.975), ["lower", "upper"]


def ends(fit, name=None, **options):
    return fit.profile_intervals(name, **options).table[ENDS].to_numpy()


def one_moment(function, target, start, bounds=None, variance=1.0):
    def moments(p):
        return [function(p["x"])]

    problem = ds.MomentProblem(
        moments,
        [target],
        {"x": start},
        ["x"],
        covariance=[variance],
        bounds=bounds and {"x": bounds},
    )
    return ds.estimate(problem)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_a_normal_sample_has_the_likelihood_ratios_closed_form(level):
    y = np.random.default_rng(0).normal(3, 2, 8)
    problem = ds.LikelihoodProblem(
        {"mean": 1.0, "sd": 1.0},
        ["mean", "sd"],
        contributions=lambda p: norm.logpdf(y, p["mean"], p["sd"]),
        bounds={"sd": (1e-3, None)},
    )
    table, critical = ds.estimate(problem).profile_intervals(level=level).table, chi2.ppf(level, 1)
    reach = y.std() * np.sqrt(np.expm1(critical / 8))

    def excess(ratio):
        return 8 * (2 * np.log(ratio) + ratio**-2 - 1) - critical

    sds = y.std() * np.array([brentq(excess, 0.1, 1), brentq(excess, 1, 10)])
    np.testing.assert_allclose(table[ENDS], [[y.mean() - reach, y.mean() + reach], sds], rtol=1e-4)
    assert table.differs["sd"] == (level > 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_linear_moments_give_walds_intervals_under_any_weights(seed):
    random = np.random.default_rng(seed)
    slopes, half = random.normal(size=(7, 3)) * [1e-3, 1, 1e3], random.normal(size=(7, 7))
    values = dict.fromkeys("abc", 1.0)
    problem = ds.MomentProblem(
        lambda p: slopes @ list(p.values()),
        random.normal(size=7),
        values,
        values,
        weights=random.lognormal(size=7) * 10.0 ** (3 * seed - 4),
        covariance=half @ half.T if seed else None,
        simulations=seed or None,
    )
    found = ds.estimate(problem).profile_intervals()
    assert ("No covariance was given" in repr(found)) == (not seed)
    table = found.table
    np.testing.assert_allclose(table[ENDS], table[["wald_lower", "wald_upper"]], rtol=1e-5)
    assert not table.differs.any()


def test_intervals_follow_a_change_of_variable_where_walds_do_not():
    found = one_moment(np.log, 1.0, 1.0, (1e-9, None), variance=0.25).profile_intervals()
    np.testing.assert_allclose(found.table[ENDS], [np.exp([1 - Z / 2, 1 + Z / 2])], rtol=1e-4)
    tried = found.statistics["x"]
    np.testing.assert_allclose(tried, 4 * (np.log(tried.index) - 1) ** 2, atol=1e-6)
    assert found.table.differs["x"] and "Quote the profile" in repr(found)


def test_an_estimate_on_a_bound_gets_an_interval():
    with pytest.warns(ds.DsgesensWarning, match="On a bound"):
        fit = one_moment(lambda x: x, -1.0, 1.0, (0, None))
    np.testing.assert_allclose(ends(fit), [[0, np.sqrt(1 + Z**2) - 1]], rtol=1e-4)


def test_an_interval_is_open_where_no_value_is_rejected():
    found = one_moment(np.tanh, 0.9, 1.0, variance=0.01).profile_intervals()
    np.testing.assert_allclose(found.table[ENDS], [[np.arctanh(0.9 - Z / 10), np.inf]], rtol=1e-4)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False)) and "inf" in repr(found)


def test_an_end_where_the_model_fails_is_said_to_be_so():
    fit = one_moment(lambda x: x if x < 1.5 else 1 / 0, 1.0, 0.9)
    with pytest.warns(ds.DsgesensWarning, match="only because the model fails.*ZeroDivision"):
        np.testing.assert_allclose(ends(fit), [[1 - Z, 1.5]], rtol=0.03)


def test_a_narrow_winding_region_with_a_solution_is_followed():
    def moments(p):
        gap = p["y"] - np.sin(2 * p["x"])
        return [p["x"], 1e3 * gap if abs(gap) < 0.05 else np.nan]

    fit = ds.estimate(ds.MomentProblem(moments, [0, 0], {"x": 0.0, "y": 0.0}, ["x", "y"]))
    np.testing.assert_allclose(ends(fit, "x"), [[-Z, Z]], rtol=1e-4)


def test_separate_stretches_are_given_apart():
    found = one_moment(np.square, 2.3, 1.0).profile_intervals()
    np.testing.assert_allclose(found.table[ENDS], np.sqrt(2.3 + Z) * np.array([[-1, 1]]), rtol=1e-4)
    np.testing.assert_allclose(found.table.gaps["x"], np.sqrt(2.3 - Z) * np.array([[-1, 1]]), 1e-3)
    assert re.search(r"-2\.06\d+ +-0\.583.*\n +and +0\.583\d+ +2\.06", repr(found))


@pytest.mark.parametrize(("tilt", "told"), [(0.3, "measured from it"), (1.0, "rejects them")])
def test_a_better_optimum_is_named_and_measured_from(tilt, told):
    def gaps(x):
        return np.array([x**2 - 4, tilt * (x + 2) / 1.5]) * [0.3 + tilt / 1.8, 1]

    problem = ds.MomentProblem(lambda p: gaps(p["x"]), [0, 0], {"x": 2.0}, ["x"])
    with pytest.warns(ds.DsgesensWarning, match=f"better at x = -2.*{told}"):
        found = ends(ds.estimate(problem))
    if tilt < 1:
        np.testing.assert_allclose([gaps(x) @ gaps(x) for x in found[0]], Z**2, rtol=1e-3)


def test_what_the_moments_do_not_identify_has_no_interval_and_spoils_no_other():
    def moments(p):
        return [p["a"] + p["b"], p["a"] + p["b"] + p["c"], p["c"]]

    values = dict.fromkeys("abc", 1.0)
    with pytest.warns(ds.DsgesensWarning, match="not identify"):
        fit = ds.estimate(ds.MomentProblem(moments, [2, 3, 1.5], values, values))
        found, of_none = fit.profile_intervals(), fit.profile_intervals("a")
    assert "agree with the profile" in str(found) and "agree" not in str(of_none)
    assert found.table.loc[["a", "b"], ENDS].isna().all(axis=None)
    expected = 4 / 3 + Z * np.sqrt(2 / 3) * np.array([-1, 1])
    np.testing.assert_allclose(found.table.loc["c", ENDS].astype(float), expected, rtol=1e-5)


AR1 = """var y; varexo e; parameters half rho; half = 0.3; rho = 2*half;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; half, 0.3, 0, 0.499, beta_pdf, 0.3, 0.1;
stderr e, 1, 0.1, 5, uniform_pdf, , , 0, 5; end;
"""


@pytest.fixture(scope="module")
def series():
    y = np.random.default_rng(1).normal(size=30)
    for t in range(1, len(y)):
        y[t] += 0.8 * y[t - 1]
    return y


@pytest.mark.parametrize("method", ["ml", "mode"])
def test_a_dsge_fit_against_the_exact_likelihood_of_an_autoregression(load, series, method):
    """The held parameter's prior counts, and a parameter that is derived from it follows."""

    def height(half, sd):
        first = norm.logpdf(series[0], 0, sd / np.sqrt(1 - 4 * half**2))
        prior = beta.logpdf(half, 6, 14) if method == "mode" else 0.0
        return first + norm.logpdf(series[1:], 2 * half * series[:-1], sd).sum() + prior

    def best(function, bounds):
        return -minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-9}).fun

    fit = ds.estimate(load(AR1, freeze_assignments=False), pd.DataFrame({"y": series}), method)
    halves, sds = ends(fit)
    heights = [best(lambda sd, half=half: height(half, sd), (0.1, 5)) for half in halves]
    heights += [best(lambda half, sd=sd: height(half, sd), (0, 0.499)) for sd in sds]
    falls = 2 * (height(*fit.estimates) - np.array(heights))
    np.testing.assert_allclose(falls, Z**2, rtol=1e-3)


def test_workers_a_folder_and_a_saved_fit_give_the_same(quickstart_fit, tmp_path):
    expected = quickstart_fit.profile_intervals("theta", workers=1)
    quickstart_fit.save(tmp_path / "fit.json")
    for _ in range(2):
        again = ds.load_fit(tmp_path / "fit.json").profile_intervals("theta", folder=tmp_path / "f")
        pd.testing.assert_frame_equal(again.table, expected.table)
    with pytest.raises(ds.DsgesensError, match="level"):
        quickstart_fit.profile_intervals("theta", level=0.9, folder=tmp_path / "f")
    shared = quickstart_fit.profile_intervals("theta", workers=2)
    pd.testing.assert_frame_equal(shared.table, expected.table)
    ds.audit(quickstart_fit, confirm=False).save(tmp_path / "report.md", expected)
    assert f"{expected.table.upper['theta']:.5g}" in (tmp_path / "report.md").read_text("utf-8")


def test_the_command_gives_them_too(load, series, tmp_path):
    data = pd.DataFrame({"y": series})
    expected = ends(ds.estimate(load(AR1), data), "half")
    data.to_csv(tmp_path / "y.csv", index=False)
    command = ["estimate", str(tmp_path / "model.mod"), str(tmp_path / "y.csv"), "--intervals"]
    found = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["profile_intervals"]
    np.testing.assert_allclose([[found["intervals"]["half"][e]["value"] for e in ENDS]], expected)
    assert f"{expected[0, 1]:.5g}" in CliRunner().invoke(app, command).stdout
    stopped = CliRunner().invoke(app, [*command, "--max-iterations", "1"])
    assert stopped.exit_code == 1 and "Estimates of" in stopped.stdout
    assert "did not converge" in stopped.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": "X"}, "Did you mean 'x'"),
        ({"names": []}, "names is empty"),
        ({"level": 95}, "level must be a positive number below 1"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        one_moment(np.exp, 2.0, 1.0).profile_intervals(**arguments)


def test_a_fit_from_a_file_asks_for_its_problem(tmp_path):
    one_moment(np.exp, 2.0, 1.0).save(tmp_path / "fit.json")
    with pytest.raises(ds.DsgesensError, match=r"problem=problem"):
        ds.load_fit(tmp_path / "fit.json").profile_intervals()
