import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import dsgesens as ds
from dsgesens.dsge.fit import ModelDraws

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")

# A cycle and a random walk, seen with an error and around a trend. Nothing reveals `apart`.
COMPONENTS = """
var c w a b apart; varexo u v s; parameters rho g;
rho = 0.7; g = 0.3;
model(linear);
c = rho*c(-1) + u; w = w(-1) + v; a = c + w; b = 2 + c; apart = apart(-1) + s;
end;
steady_state_model; b = 2; end;
shocks; var u; stderr 0.8; var v; stderr 0.5; var s; stderr 1; var b; stderr 0.6; end;
varobs a b;
observation_trends; a (g); end;
shock_groups(name=kinds); 'both' = u, v; end;
"""
OF_DATA = [
    "smoothed(z, 1995Q1)",
    "smoothed(e_r, 2001Q1:2001Q4)",
    "filtered(pi, 40)",
    "forecast(interest, 4)",
    "contribution(growth, e_d, 2001Q1:2002Q4)",
]
OF_MODEL = ["cycle_share(y, e_r, 6, 32)", "correlation(y, pi)", "irf(y, e_r, 0:7)"]


def components(seed=0, periods=12):
    data = pd.DataFrame(np.random.default_rng(seed).normal(2, 1, (periods, 2)), columns=["a", "b"])
    data.iloc[0, 0] = data.iloc[4] = data.iloc[-1, 1] = np.nan
    return data


def conditioned(data, known, ahead=3):
    """Each series as a map of one Gaussian vector, and that vector's mean and covariance."""
    periods = len(data) + ahead
    sizes = np.r_[0.8 / np.sqrt(1 - 0.49), np.inf, np.repeat([0.8, 0.5, 0.6], periods)]
    u, v, error = np.split(np.eye(len(sizes))[2:], 3)
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    maps = {"u": u, "v": v, "of u": np.tril(0.7**lags) @ u, "of v": np.tril(lags * 0 + 1) @ v}
    maps["c"] = maps["of u"] + np.outer(0.7 ** np.arange(1, periods + 1), sizes == sizes[0])
    maps["w"] = maps["of v"] + np.isinf(sizes)
    maps |= {"a": maps["c"] + maps["w"], "b": maps["c"]}
    seen = np.vstack([maps["a"][:known], (maps["b"] + error)[:known]])
    values = np.r_[data["a"][:known] - 0.3 * np.arange(1, known + 1), data["b"][:known] - 2]
    seen, values = seen[~np.isnan(values)], values[~np.isnan(values)]
    # Constrained least squares, which takes the flat prior of the walk's level as it is
    system = np.block([[np.diag(sizes**-2.0), seen.T], [seen, np.zeros((len(seen),) * 2)]])
    inverse = np.linalg.inv(system)[: len(sizes)]
    return maps, inverse[:, len(sizes) :] @ values, inverse[:, : len(sizes)]


def test_smets_wouters_matches_the_reference(smets_wouters, us_data, reference):
    expected, data = reference("results")["quantities"], us_data.iloc[-156:]
    table = ds.results(smets_wouters, data, list(expected)).table
    assert list(table.index) == list(expected)
    for column in ("value", "sd"):
        assert table[column].to_dict() == approx({k: x[column] for k, x in expected.items()}, 1e-6)
    values = {name: smets_wouters.parameters[name] for name in smets_wouters.estimated}
    fit = ds.estimate(smets_wouters, data, at=values, starts=1)
    audit = ds.audit(fit, ["delta", "lambda_w", "g_y"], robust=False, confirm=False)
    direct = audit.propagate(list(expected))["direct"]
    for label, each in expected.items():
        assert direct.loc[label].to_dict() == approx(each["direct"], rel=1e-4)


def test_a_series_without_error_is_smoothed_to_its_data_trend_and_all(case):
    model = case("smoother_leaves_out_trend")
    data = ds.load_data(None, model)["gdp"].to_numpy()
    assert data[-1] == approx(19.9282, abs=1e-4)
    for options in ({}, {"prefilter": True}):
        assert model.smooth(**options).variables["gdp"].to_numpy() == approx(data)
        found = ds.results(model, **options)
        assert found.smoothed.loc["gdp", "value"].to_numpy() == approx(data)
        assert found.smoothed.loc["gdp", "sd"].max() < 1e-9
        assert found.data["gdp"].to_numpy() == approx(data)
    ahead = ds.results(model, forecast=200).forecasts.loc["gdp", "value"]
    assert ahead.iloc[-1] == approx(0.5 * (len(data) + 200))


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_those_of_conditioning_one_gaussian_vector(load, seed):
    data = components(seed)
    maps, mean, covariance = conditioned(data, len(data))
    found = ds.results(load(COMPONENTS), data, variables=["c", "w", "a", "b"], forecast=3)
    paths = pd.concat([found.smoothed, found.forecasts, found.shocks])
    added = {"a": 0.3 * np.arange(1, 16), "b": 2}
    for name in "cwabuv":
        table = paths.xs(name)
        assert list(table.index) == list(range(1, 13 if name in "uv" else 16))
        value, variance = maps[name] @ mean + added.get(name, 0), maps[name] @ covariance
        variance = np.einsum("ij,ij->i", variance, maps[name])
        assert table["value"].to_numpy() == approx(value[: len(table)], abs=1e-9)
        assert table["sd"].to_numpy() ** 2 == approx(variance[: len(table)], abs=1e-9)
    parts = found.historical_decomposition
    assert parts.sum(axis=1).to_numpy() == approx(found.smoothed["value"].to_numpy())
    assert parts.loc["b", "both"].to_numpy() == approx((maps["of u"] @ mean)[:12])


def test_texts_are_those_of_conditioning_one_gaussian_vector(load):
    data = components()
    maps, *whole = conditioned(data, len(data))
    expected = {
        "smoothed(w, 2:6)": (maps["w"][1:6].sum(axis=0), whole),
        "smoothed(w, 7) - 2*smoothed(c, 5)": (maps["w"][6] - 2 * maps["c"][4], whole),
        "smoothed(u, 5)": (maps["u"][4], whole),
        "forecast(c, 1:3)": (maps["c"][12:].sum(axis=0), whole),
        "contribution(a, both, 3:5)": ((maps["of u"] + maps["of v"])[2:5].sum(axis=0), whole),
        "filtered(w, 6)": (maps["w"][5], conditioned(data, 6)[1:]),
        "filtered(v, 7)": (maps["v"][6], conditioned(data, 7)[1:]),
    }
    table = ds.results(load(COMPONENTS), data, list(expected), level=0.68).table
    for label, (weights, (mean, covariance)) in expected.items():
        value, sd = weights @ mean, np.sqrt(weights @ covariance @ weights)
        ends = stats.norm.interval(0.68, value, sd)
        assert list(table.loc[label]) == approx([value, sd, *ends], rel=1e-7), label


def test_a_level_that_the_data_do_not_reveal_has_no_band(load):
    texts = ["smoothed(apart, 3)", "filtered(w, 1)", "smoothed(apart, 5) - smoothed(apart, 1)"]
    with pytest.warns(ds.DsgesensWarning, match="has no band: it moves with the level"):
        table = ds.results(load(COMPONENTS), components(), texts).table
    assert list(table["sd"]) == approx([np.inf, np.inf, 2.0])


def test_measurement_error_is_a_source_of_variance(load):
    shares = ds.results(load(COMPONENTS)).variance_decomposition
    assert shares.loc[(1, "b"), "measurement error"] == approx(36.0)
    assert shares.loc[("unconditional", "b"), "u"] == approx(100 / (1 + 0.36 * 0.51 / 0.64))
    assert shares.loc[(4, "a"), "v"] == approx(100 / (1 + 0.64 * (1 - 0.49**4) / 0.51))
    assert shares.loc[("unconditional", "a")].isna().all()


def test_correlated_shocks_are_made_orthogonal_in_their_order(load):
    found = ds.results(load(COMPONENTS + "shocks; corr u, v = 0.6; end;"), variables=["w"])
    impact = found.irfs["value"].xs(("w", 0), level=[1, 2])
    assert impact.to_dict() == approx({"u": 0.3, "v": 0.4, "s": 0.0})
    assert "orthogonal" in str(found)


def test_the_files_commands_choose_what_is_shown(load):
    commands = """stoch_simul(irf=5, irf_shocks=(v), hp_filter=1600,
        conditional_variance_decomposition=[2 3]) w c;
    shock_decomposition(use_shock_groups=kinds); forecast(periods=2, conf_sig=0.8);"""
    found = ds.results(load(COMPONENTS + commands), components())
    assert found.irfs["value"].to_dict() == approx(
        {("v", name, t): 0.5 * (name == "w") for name in "wc" for t in range(5)}
    )
    assert list(found.variance_decomposition.index.unique(0)) == [2, 3, "unconditional"]
    assert found.variance_decomposition.loc[("unconditional", "w"), "v"] == approx(100)
    assert list(found.historical_decomposition) == ["both", "s", "initial state", "mean"]
    ahead = found.forecasts.loc["c"]
    assert list((ahead["upper"] - ahead["value"]) / ahead["sd"]) == approx(
        [stats.norm.ppf(0.9)] * 2
    )


def test_bands_cover_nine_in_ten():
    model, count = ds.load_model("quickstart"), 300
    solution, inside = model.solve(), []
    texts = {
        "smoothed(d, 20)": ("d", 19),
        "filtered(pi, 9)": ("pi", 8),
        "forecast(r, 4)": ("r", 33),
    }
    for seed in range(count):
        path = solution.simulate(34, seed)
        table = ds.results(model, path[model.observables][:30], list(texts)).table
        truth = [path[name][t] for name, t in texts.values()]
        inside.append((table["lower"] < truth) & (table["upper"] > truth))
    assert np.mean(inside, axis=0) == approx([0.9] * 3, abs=3 * np.sqrt(0.09 / count))


def test_each_derivative_is_that_of_re_estimation(quickstart_fit):
    fit, texts = quickstart_fit, [*OF_DATA, *OF_MODEL]
    audit = ds.audit(fit, quantities=[*texts, "log_data_density"], confirm=False)

    def refitted(model):
        again = ds.estimate(model, fit.data, starts=1)
        values = ds.results(again.model, again.data, texts).table["value"]
        return np.array([*values, again.log_data_density])

    for name in ("sigma", "iota"):
        moved = (fit.model.parameters[name] + step for step in (-0.02, 0.02))
        down, up = (refitted(fit.model.with_parameters({name: value})) for value in moved)
        assert audit.exact_sensitivity()[name].to_numpy() == approx((up - down) / 0.04, rel=0.02)


def test_a_fit_adds_its_estimates_and_the_calibration_to_the_bands(quickstart_fit):
    fit, texts = quickstart_fit, [*OF_DATA, *OF_MODEL]
    states = ds.results(fit.model, fit.data, texts).table["sd"]
    usual = ds.results(fit, quantities=texts).table["sd"]
    wide = ds.results(fit, quantities=texts, sd={"sigma": 0.3}).table["sd"]
    audit = ds.audit(fit, quantities=texts, confirm=False)
    errors = audit.standard_errors(sd={"sigma": 0.3}).table.loc[texts]
    assert list(usual) == approx(list(np.hypot(states, errors["usual"])), rel=1e-3)
    assert list(wide) == approx(list(np.hypot(states, errors["total"])), rel=1e-3)
    own = ds.results(fit, quantities=["theta", "log_data_density"]).table
    assert list(own["sd"]) == approx([fit.standard_errors["theta"], 0.0])
    assert own.loc["log_data_density", "value"] == approx(fit.log_data_density, abs=1e-3)


def test_the_usual_paths_are_the_texts(quickstart_fit):
    options = {"sd": {"sigma": 0.3}}
    found = ds.results(quickstart_fit, variables=["y", "interest"], **options)
    rows = {
        "irf(y, e_r, 3)": found.irfs.loc[("e_r", "y", 3)],
        "smoothed(y, 1990Q2)": found.smoothed.loc[("y", "1990Q2")],
        "smoothed(e_d, 1990Q2)": found.shocks.loc[("e_d", "1990Q2")],
        "forecast(interest, 2008Q3)": found.forecasts.loc[("interest", "2008Q3")][:4],
    }
    table = ds.results(quickstart_fit, quantities=list(rows), **options).table
    assert table.to_numpy() == approx(np.array([*rows.values()]), rel=1e-4)
    assert found.log_data_density == quickstart_fit.log_data_density


def test_other_data_change_the_paths_and_not_the_estimates(quickstart_fit):
    fit, text = quickstart_fit, "forecast(growth, 2000Q1)"
    table = ds.results(fit, fit.data[:"1999Q4"], [text, "theta"]).table
    assert table.loc["theta", "value"] == fit.estimates["theta"]
    alone = ds.results(fit.model, fit.data[:"1999Q4"], "forecast(growth, 1)").table
    assert table.loc[text, "value"] == approx(alone["value"].item())


def test_a_fits_own_data_keep_their_place_on_a_trend(case):
    fit = ds.estimate(case("smoother_leaves_out_trend"), first_obs=5)
    own, given = (ds.results(fit, data, "smoothed(x, 3)") for data in (None, fit.data))
    assert given.to_dict() == own.to_dict()


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """x = m + c*k + e has a normal posterior in m, and a closed form for all that follows."""
    path = tmp_path_factory.mktemp("mean") / "m.mod"
    path.write_text("""var x; varexo e; parameters m k; m = 0; k = 1;
    model(linear); x = m + k + e; end; shocks; var e; stderr 1; end; varobs x;
    estimated_params; m, normal_pdf, 0, 0.5; end;""")
    data = pd.DataFrame({"x": [2.1, 1.4, np.nan, 2.9, 1.6]})
    fit = ds.estimate(ds.load_model(path), data)
    return ds.sample(fit, draws=1500, tune=200, chains=2, cores=1, seed=0, progress=False)


def test_draws_give_the_posterior_predictive_distribution(sampled):
    texts, variance = ["forecast(x, 1)", "smoothed(x, 3)", "steady_state(x)"], 1 / 8
    table = ds.results(sampled, quantities=texts).table
    sds = np.sqrt([1 + variance, 1 + variance, variance])
    expected = np.transpose([[1.5] * 3, sds, *stats.norm.interval(0.9, 1.5, sds)])
    assert table.to_numpy() == approx(expected, abs=0.07)
    # The data undo half of a change in k.
    wide = ds.results(sampled, quantities=texts, sd={"k": 2.0}).table
    assert list(wide["sd"] ** 2 - table["sd"] ** 2) == approx([1.0] * 3, rel=1e-4)
    assert list(wide["upper"]) == approx(stats.norm.ppf(0.95, 1.5, np.hypot(sds, 1)), abs=0.12)
    found = ds.results(sampled)
    assert list(found.forecasts["sd"]) == approx([sds[0]] * 8, abs=0.05)
    parts = found.historical_decomposition.sum(axis=1)
    assert parts.to_numpy() == approx(found.smoothed["value"].to_numpy())
    assert found.to_dict() == ds.results(sampled).to_dict()


def test_draws_give_the_data_density_and_its_derivatives(sampled):
    data, covariance = np.array([2.1, 1.4, 2.9, 1.6]), np.eye(4) + 0.25
    exact = stats.multivariate_normal.logpdf(data, np.ones(4), covariance)
    value = ds.results(sampled, quantities="log_data_density").table["value"].item()
    assert value == ds.results(sampled).log_data_density == approx(exact, abs=0.02)
    with pytest.raises(ds.DsgesensError, match="only of their own data"):
        ds.results(sampled, pd.DataFrame({"x": data}), "log_data_density")
    slope = np.linalg.solve(covariance, data - 1).sum()
    found = ds.posterior_sensitivity(
        sampled, None, ["log_data_density", "forecast(x, 1)"], priors=True
    )
    found = found.loc["log_data_density"].loc[["k", "m.prior_mean"]]
    assert ((found["sensitivity"] - slope).abs() < 4 * found["mcse"]).all()
    assert (found["mcse"] < 0.1).all()
    audit = ds.audit(ModelDraws(sampled).fit, quantities="log_data_density")
    assert f"that of m moves log_data_density most, by {0.5 * slope:+.3g}" in " ".join(
        str(audit.influences()).split()
    )
    assert audit.exact_sensitivity().loc["log_data_density", "k"] == approx(slope, rel=1e-5)
    assert audit.prior_sensitivity().loc["log_data_density", ("m", "mean")] == approx(slope, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantities": "smoothed(grwth, 4)"}, "Did you mean 'growth'"),
        ({"quantities": "contribution(y, er, 4)"}, "Did you mean 'e_r'"),
        ({"quantities": "smoothed(y, 2010Q1)"}, "a date from 1984Q1 to 2007Q4"),
        ({"quantities": "smoothed(y, 0)"}, "a number from 1 to 96"),
        ({"quantities": "forecast(y, 2001Q1)"}, "a date from 2008Q1"),
        ({"quantities": "smoothed(y, 9:4)"}, "ends before it starts"),
        ({"quantities": "cycle_share(y, e_r, 32, 6)"}, "shorter cycle comes first"),
        ({"quantities": "theta", "variables": ["y"]}, "variables"),
        ({"variables": ["grwth"]}, "Did you mean 'growth'"),
        ({"sd": {"sigm": 1}}, "Did you mean 'sigma'"),
        ({"sd": {"theta": 1}}, "theta is estimated"),
        ({"level": 90}, "level"),
        ({"nobs": 20}, "give data with nobs"),
    ],
)
def test_a_mistake_is_named(quickstart_fit, arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.results(quickstart_fit, **arguments)


def test_what_reads_the_data_is_refused_without_any(load):
    with pytest.raises(ds.DsgesensError, match="needs a likelihood's data"):
        ds.results(load(COMPONENTS), quantities="smoothed(c, 1)")
    with pytest.raises(ds.DsgesensError, match="needs priors"):
        ds.results(load(COMPONENTS), components(), "log_data_density")


def test_a_constant_has_no_variance_though_its_terms_do(load):
    model = load("""var x w z; varexo e u; model(linear); x = 0.9*x(-1) + 0.9*e + 2.1*u;
    w = 0.9*w(-1) + 0.3*e + 0.7*u; z = x - 3*w; end; shocks; var e = 1; var u = 1; end;""")
    moments = model.solve().moments().loc["z"]
    assert moments["sd"] == 0 and np.isnan(moments["autocorrelation"])
    assert ds.results(model).variance_decomposition.xs("z", level=1).isna().all(axis=None)


def test_a_band_is_not_made_of_noise(quickstart_fit):
    def noisy(p):
        return 1 + 0.01 * np.random.default_rng(int(p["h"] * 2**52)).normal()

    with pytest.warns(ds.DsgesensWarning, match="1 of 2 numbers have no band"):
        table = ds.results(quickstart_fit, quantities=[noisy, "h"]).table
    assert np.isnan(table.loc["noisy", "sd"])
    assert table.loc["h", "sd"] == approx(quickstart_fit.standard_errors["h"])


def test_the_calibration_widens_the_parameters_intervals_too(quickstart_fit, sampled):
    usual = ds.results(quickstart_fit, sd={"sigma": 0.3}).table
    errors = ds.audit(quickstart_fit, confirm=False).standard_errors(sd={"sigma": 0.3}).table
    assert usual["sd"].to_dict() == approx(errors["total"].to_dict(), rel=1e-3)
    row, sd = ds.results(sampled, sd={"k": 2.0}).table.loc["m"], np.sqrt(1 + 1 / 8)
    assert [row["sd"], row["upper"] - row["lower"]] == approx([sd, 3.29 * sd], rel=0.05)
    problem = ds.MomentProblem(
        lambda p: [p["a"] + p["c"]], [1.0], {"a": 1.0, "c": 0.0}, ["a"], covariance=[[0.09]]
    )
    assert ds.results(ds.estimate(problem), sd={"c": 0.4}).table.loc["a", "sd"] == approx(0.5)
