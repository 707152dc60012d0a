"""What a model file asks of its estimation. The numbers are Dynare 5.3's unless a test says not."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from pytest import approx
from scipy.special import softmax
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.errors import DataError, ModelError
from dsgesens.estimation.priors import JointPrior, make_prior

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


@pytest.fixture
def edited(tmp_path):
    """Load a copy of a case, with some of its text replaced."""

    def loader(name, old="", new="", **arguments):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        text = (tmp_path / "m.mod").read_text()
        assert old in text
        (tmp_path / "m.mod").write_text(text.replace(old, new))
        return ds.load_model(tmp_path / "m.mod", **arguments)

    return loader


def command(word, name, *flags):
    finished = CliRunner().invoke(
        app, [word, str(CASES / name / "m.mod"), *map(str, flags), "--json"]
    )
    assert finished.exit_code == 0, finished.stderr
    return json.loads(finished.stdout)


def at_start(model, data=None):
    start = model.with_parameters(model.starting_values)
    return start.likelihood(data)(model.starting_values) + start.log_prior()


@pytest.mark.parametrize(
    ("name", "periods", "logposterior"),
    [
        ("data_dates", 40, 159.854684),
        ("smoother_carryover", 60, 239.709312),
        ("prior_trunc_zero", 120, 412.515074),
    ],
)
def test_modes(case, name, periods, logposterior):
    fit = ds.estimate(case(name))
    assert (len(fit.data), fit.logposterior) == (periods, approx(logposterior, abs=1e-5))


@pytest.mark.parametrize(
    ("name", "value"), [("prior_trunc_start", -62.047082), ("shocks_after_stoch_simul", -20.70475)]
)
def test_values_at_the_start(name, value):
    found = command("check", name)
    assert found["loglikelihood"] + found["logprior"] == approx(value, abs=1e-5)


def test_uncut_priors_can_be_sampled(edited):
    """Against the posterior's mean on a grid."""
    model = edited("prior_trunc_zero", "beta_pdf, 0.5, 0.2", "normal_pdf, 0.5, 0.2")
    likelihood = model.likelihood()
    grid = np.stack(np.meshgrid(np.linspace(0.2, 0.99, 25), np.linspace(0.005, 0.013, 25)), -1)
    points = grid.reshape(-1, 2)
    prior = JointPrior([make_prior(line) for line in model._definition.estimated])
    density = softmax([likelihood(x) + prior.expansion(x)[0] for x in points])
    draws = ds.sample(model, draws=200, tune=100, chains=1, cores=1, progress=False).posterior
    assert [draws[name].mean() for name in model.estimated] == approx(density @ points, rel=0.05)


def test_a_mode_stops_at_a_wide_cut(case, edited):
    fit = ds.estimate(case("prior_trunc_wide"))
    assert (fit.estimates["rho"], fit.at_bounds) == (approx(0.475797, abs=1e-6), ["rho"])
    uniform = edited("prior_trunc_wide", "beta_pdf, 0.3, 0.1", "uniform_pdf, , , 0, 0.4")
    assert ds.estimate(uniform).estimates["rho"] == approx(0.38)


@pytest.mark.parametrize(
    ("old", "new"),
    [("varobs y;", "varobs y; observation_trends; y (mu); end;"), ("y = ys + c;", "y = es + c;")],
)
def test_a_drift_that_is_declared_or_unobserved_is_no_cause_for_a_warning(edited, old, new):
    assert not any(
        "residual" in note for note in ds.estimate(edited("drift_dropped", old, new)).warnings
    )


def test_prefilter_centres_a_trend_on_the_observed_periods(case):
    """Against a dense Gaussian likelihood, maximised by Nelder-Mead."""
    fit = ds.estimate(case("prefilter_trend_missing"))
    assert fit.estimates[["tr", "rx", "kap"]].tolist() == approx([0.0987, 0.6916, 0.1484], abs=1e-4)
    assert "Dynare centres it on all periods" in fit.warnings[0]


def test_the_smoother_takes_the_options_of_calib_smoother(case):
    model = case("calib_smoother_options")
    assert model.log_prior() == 0  # as nothing is estimated
    x = model.smooth().variables.x
    assert (len(x), x.iloc[-1]) == (76, approx(1.37302303, abs=1e-8))


def test_data_that_the_file_writes(case):
    with pytest.raises(DataError, match=r"simulates its own data.*Run it in Dynare once"):
        ds.estimate(case("data_written_by_the_file"))


def span(data):
    return f"{data.index[0]}:{data.index[-1]}"


def test_the_users_rows_win_over_the_files_dates(edited):
    model = edited("data_dates", "nobs=40", "last_obs=2000Q2")
    data = ds.load_data(None, model)
    assert span(data) == span(ds.load_data(data, model)) == "1995Q1:2000Q2"
    assert span(ds.load_data(None, model, nobs=5)) == "1995Q1:1996Q1"
    assert span(ds.load_data(None, model, first_obs=2)) == "1980Q2:2000Q2"
    assert span(ds.load_data(None, model, sample="2005Q1:")) == "2005Q1:2009Q4"
    with pytest.raises(ds.DsgesensError, match=r"have no dates.*--first-obs and --nobs"):
        ds.load_data({"y": data.y.to_numpy()}, model)
    assert len(ds.load_data({"y": data.y.to_numpy()}, model, first_obs=1, nobs=22)) == len(data)


def test_set_time_dates_data_that_have_no_dates(edited):
    model = edited("data_dates", "data(", "set_time(1994Q3); data(")
    assert ds.load_data({"y": np.arange(50.0)}, model).y.tolist() == list(range(2, 42))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("first_obs=1975Q1", "first_obs=1975Q1, but the data run from 1980Q1 to 2009Q4"),
        ("first_obs=1995M1", "first_obs=1995M1, but the data run from 1980Q1"),
        ("first_obs=1995Q1, last_obs=1996Q1", "does not fit first_obs and nobs"),
    ],
)
def test_dates_that_do_not_fit(edited, rows, expected):
    with pytest.raises(DataError, match=expected):
        ds.load_data(None, edited("data_dates", "first_obs=1995Q1", rows))


def test_a_trend_counts_from_a_dated_first_observation(edited):
    model = edited("data_dates", "varobs y;", "varobs y; observation_trends; y (a/10000); end;")
    assert at_start(model) == approx(145.0364, abs=1e-4)


LATER = ("shocks_after_stoch_simul", "shocks;", "w = 0.4; shocks; var e; stderr 9; end; shocks;")


def test_solve_keeps_the_values_at_stoch_simul(edited):
    with pytest.warns(ds.DsgesensWarning, match=r"values change before 'estimation' \(w, SE_e\)"):
        model = edited(*LATER).with_parameters({"rho": 0.5})
    assert model.parameters["w"] == 0.2
    assert model.solve().irf("e", 2, size=1.0).y.tolist() == approx([1, 0.7])
    assert model.likelihood(parameters=["w"]).values == [0.4]
    assert ds.estimate(model).model.parameters["w"] == 0.4


@pytest.mark.parametrize("line", ["w = nowhere(1);", "osr;"])
def test_a_later_line_that_cannot_be_followed_stops_only_the_estimation(edited, line):
    model = edited("shocks_after_stoch_simul", "shocks;", f"{line}\nshocks;")
    assert model.solve().irf("e", 2, size=1.0).y.tolist() == approx([1, 0.8])
    for call in (ds.estimate, ds.matching_problem, lambda model: ds.audit(model, periods=9)):
        with pytest.raises(ModelError, match=r"m\.mod:11"):
            call(model)


def reopened(fit, path, text=None):
    """With a `text`, as the first release would have saved it for that model file."""
    fit.save(path)
    if text:
        stored = json.loads(path.read_text())
        for key in ("at_estimation", "files", "estimation", "ignore"):
            del stored["source"][key]
        stored["version"], stored["source"]["freeze_assignments"] = 1, False
        stored["source"]["text"] = text(stored["source"]["text"])
        path.write_text(json.dumps(stored))
    return ds.load_fit(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "told"),
    [
        (
            "irf_calibration",
            "varobs",
            "stoch_simul; a = 2; varobs",
            "values at the first stoch_simul",
        ),
        ("irf_calibration", "nograph", "prior_trunc=0.4", "ignored prior_trunc"),
    ],
)
def test_an_old_fit_opens_as_it_was_estimated(tmp_path, name, old, new, told):
    fit = ds.estimate(ds.load_model(CASES / name / "m.mod", ignore=[name]))
    opened = reopened(fit, tmp_path / "fit.json", lambda text: text.replace(old, new))
    for each in (opened, reopened(opened, tmp_path / "again.json")):
        assert sum(told in note for note in each.warnings) == 1
        again = ds.estimate(each.model, each.data)
        assert again.logposterior == approx(fit.logposterior, abs=1e-8)


def test_an_old_fit_of_a_wrongly_centred_trend_says_so(case, tmp_path):
    fit = ds.estimate(case("prefilter_trend_missing"))
    assert reopened(fit, tmp_path / "fit.json").warnings == fit.warnings
    assert "centred the trend" in reopened(fit, tmp_path / "fit.json", str).warnings[-1]


def test_a_new_fit_opens_with_the_values_at_estimation(edited, tmp_path):
    fit = ds.estimate(edited(*LATER))
    assert reopened(fit, tmp_path / "fit.json").model.parameters["w"] == 0.4


def test_a_mode_file_is_the_start(edited):
    model = edited("prior_trunc_zero", "nograph", "mode_file=m_mode")
    assert at_start(model) == approx(412.515074, abs=1e-5)
    assert model.parameters["rho"] == 0.5
    given = edited("prior_trunc_zero", "nograph", "mode_file='m_mode.mat'", parameters={"rho": 0.1})
    assert given.starting_values.tolist() == [0.1, model.starting_values["SE_e"]]


@pytest.mark.parametrize(
    ("old", "new", "told", "rho"),
    [
        ("nograph", "mode_file=other", "There is no such file", 0.5),
        ("prior_trunc=0", "mode_file=m_mode", "Its SE_e, 0.0083.* is outside", 0.5),
        (
            "end;\nestimation(",
            "a, 1, normal_pdf, 1, 1; end; estimation(mode_file=m_mode, ",
            "lacks: a",
            0.6477,
        ),
    ],
)
def test_a_mode_file_that_is_absent_or_does_not_fit(edited, old, new, told, rho):
    with pytest.warns(ds.DsgesensWarning, match=told) as caught:
        model = edited("prior_trunc_zero", old, new)
    assert model.starting_values["rho"] == approx(rho, abs=1e-4)
    assert str(caught[0].message) in ds.estimate(model).warnings


RESULTS = CASES / "results_mat" / "m_results.mat"


def test_results_give_shock_sizes_and_leave_derived_parameters_following(edited):
    with warnings.catch_warnings(action="error"):
        model = edited("results_mat", parameter_file=RESULTS)
    assert model.solve().irf("e", 1).y[0] == approx(0.0041389, abs=1e-7)
    assert model.calibrated == ["s"]
    assert edited("results_mat", parameter_file=RESULTS, parameters={"s": 2}).parameters["a"] == 0.5


def test_results_that_an_assignment_does_not_explain(edited):
    with pytest.warns(ds.DsgesensWarning, match="other values than m.mod derives for a"):
        assert edited("results_mat", "1/s", "2/s", parameter_file=RESULTS).parameters["a"] == 0.25
    stale = ("results_mat", "1/s", "rho/2")
    following = edited(*stale, parameter_file=RESULTS, freeze_assignments=False)
    assert following.parameters["a"] == approx(0.68500245 / 2)
    with warnings.catch_warnings(action="error"):
        frozen = edited(*stale, parameter_file=RESULTS)
    assert frozen.parameters[["rho", "a"]].tolist() == approx([0.68500245, 0.25])


def test_results_as_the_estimates(edited):
    fit = ds.estimate(edited("results_mat"), at=RESULTS)
    assert (fit.logposterior, fit.converged) == (approx(489.343706, abs=1e-6), True)
    with pytest.warns(ds.DsgesensWarning, match="other calibrated values than m.mod: s"):
        ds.estimate(edited("results_mat", "s=4", "s=5"), at=RESULTS)


def test_results_have_the_mode_apart_from_the_posterior_mean(load, tmp_path):
    names = lambda *words: np.array(words, object)  # noqa: E731
    covariance = np.array([[4, 1.2], [1.2, 9]])
    mode = {
        "parameters": {"a": 0.3},
        "shocks_corr": {"u_e": 0.1},
        "measurement_errors_std": {"y": 0.4},
    }
    structure = {"params": [0.35], "param_names": names("a"), "exo_names": names("e", "u")}
    saved = {
        "M_": structure | {"Sigma_e": covariance, "H": np.diag([0, 0.25])},
        "options_": {"varobs": names("x", "y")},
        "oo_": {"posterior_mode": mode},
    }
    scipy.io.savemat(path := tmp_path / "model_results.mat", saved)
    text = """var y x; varexo e u; parameters a; model; y = a*y(-1) + e; x = u; end; varobs x y;
        estimated_params; a, normal_pdf, 0, 1; corr u, e, normal_pdf, 0, 1;
        stderr y, gamma_pdf, 1, 0.5; end;"""
    with warnings.catch_warnings(action="error"):
        model = load(text, parameter_file=path)
    expected = {"a": 0.35, "SE_e": 2, "SE_u": 3, "CC_u_e": 0.2, "SE_EOBS_y": 0.5}
    assert model.parameters.to_dict() == approx(expected)
    fit = ds.estimate(model, model.solve().simulate(30, seed=0), at=path)
    assert fit.estimates.tolist() == [0.3, 0.1, 0.4]


def test_the_command_line_matches_the_files_moments(tmp_path):
    found = command("estimate", "method_of_moments", "--output", tmp_path / "fit.json")
    assert found["estimates"]["rho"] == approx(0.750419, abs=1e-4)
    assert ds.load_fit(tmp_path / "fit.json").estimates.to_dict() == found["estimates"]
    assert "loglikelihood" in command("estimate", "method_of_moments", "--method", "ml")
    assert "Minimum distance" in json.dumps(command("audit", "moments_command_data"))


OWN = "gy*gy; infl*infl; gy*infl; gy*gy(-1); end;\nmethod_of_moments("
MORE = "gy^2; infl*infl; gy*infl; gy*gy(-1); gy(-2)*infl; infl*gy(+1); end;"
PRIORS = """estimated_params(overwrite); rx, 0.6, 0, 0.99, beta_pdf, 0.5, 0.1;
    kap, 0.2, 0, 2, uniform_pdf, , , 0, 1; stderr ex, 0.4, 0.01, 3, gamma_pdf, 0.4, 0.2;
    stderr ev, 0.4, 0.01, 3, normal_pdf, 0.3, 0.1; end;"""


@pytest.mark.parametrize(
    ("priors", "options", "estimates", "errors"),
    [
        (
            "",
            "",
            [0.579089, 0.168789, 0.565413, 0.254196],
            [0.052802, 0.022801, 0.024102, 0.012402],
        ),
        (
            "",
            "prefilter=1, weighting_matrix=['optimal','optimal','optimal'], bartlett_kernel_lag=4,",
            [0.604397, 0.177756, 0.548414, 0.264891],
            [0.076353, 0.052441, 0.045199, 0.017474],
        ),
        (
            "",
            "weighting_matrix=['w'],",
            [0.469496, 0.145840, 0.583885, 0.246606],
            [0.277916, 0.124994, 0.032692, 0.066816],
        ),
        (
            "",
            "weighting_matrix=['identity_matrix', 'diagonal'], nobs=60,",
            [0.500985, 0.058463, 0.554493, 0.131118],
            None,
        ),
        (
            PRIORS,
            "weighting_matrix_scaling_factor=10,",
            [0.512219, 0.208310, 0.538735, 0.254839],
            None,
        ),
    ],
)
def test_method_of_moments(edited, tmp_path, priors, options, estimates, errors):
    scipy.io.savemat(tmp_path / "w.mat", {"weighting_matrix": np.diag(np.arange(1.0, 9))})
    model = edited("moments_command_data", OWN, f"{MORE} {priors} method_of_moments({options}")
    fit = ds.estimate(ds.matching_problem(model))
    assert fit.estimates.tolist() == approx(estimates, abs=1e-5)
    assert errors is None or fit.standard_errors.tolist() == approx(errors, abs=1e-5)


def test_higher_moments_are_those_of_the_normal_distribution(edited):
    rows = """gy^3; gy^2*gy(-1)^2; end;
        method_of_moments(mom_method=SMM, weighting_matrix=['identity_matrix'],"""
    model = edited("moments_command_data", f"{OWN}mom_method=GMM,", rows)
    with pytest.warns(ds.DsgesensWarning, match="mom_method=SMM simulates them"):
        found = ds.matching_problem(model).moments({"rx": 0.6, "SE_ex": 0.8})
    mean, lagged = 0.5, 0.6  # and a variance of 1
    fourth = (mean**2 + 1) ** 2 + 4 * mean**2 * lagged + 2 * lagged**2
    assert found.tolist()[2:] == approx([mean**3 + 3 * mean, fourth])


def test_other_moments_of_the_same_data(case):
    with pytest.warns(ds.DsgesensWarning, match="method_of_moments are not used"):
        problem = ds.matching_problem(case("moments_command_data"), lags=0)
    data = pd.read_csv(CASES / "moments_command_data" / "d.csv")
    assert problem.target["mean(gy)"] == approx(data.gy[4:].mean())
