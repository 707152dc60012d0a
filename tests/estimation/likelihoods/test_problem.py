import json
import threading
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, special

import dsgesens as ds
from dsgesens.estimation.likelihoods.surface import Evaluations
from dsgesens.parallel.worker import CannotTravel

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")

VALUES = {"rho": 0.5, "sigma": 1.2, "mu": 0.0, "noise": 0.5}
ESTIMATED, BOUNDS = ["rho", "sigma", "mu"], {"rho": (-0.9, 0.9), "sigma": (0.01, None)}
PRIORS = {
    "rho": "beta_pdf, 0.5, 0.2",
    "sigma": "inv_gamma_pdf, 1, 0.5",
    "mu": "normal_pdf, 0.5, 0.2",
}
LOOPBACK = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
MODEL = """var x y; varexo e; parameters rho sigma mu; rho = 0.5; sigma = 1.2; mu = 0;
model; x = rho*x(-1) + sigma*e; y = mu + x; end;
shocks; var e = 1; var y; stderr 0.5; end; varobs y;
estimated_params; rho, 0.5, -0.9, 0.9, {rho}; sigma, 1.2, 0.01, inf, {sigma}; mu, {mu}; end;
""".format(**PRIORS)


def moving_average(p):
    return (p["sigma"] * p["rho"] ** np.arange(150)).reshape(-1, 1, 1)


def state_space(p):
    return [[p["rho"]]], [[p["sigma"]]], [[1.0]]


def sample():
    shocks = np.random.default_rng(0).normal(size=(2, 80))
    y = 1 + signal.lfilter([1.0], [1, -0.6], shocks[0]) + 0.5 * shocks[1]
    y[[3, 40, 41]] = np.nan
    return pd.DataFrame({"y": y}, pd.period_range("2000Q1", periods=80, freq="Q"))


def noisy_ar1(form=moving_average, **changes):
    arguments = {
        "parameters": VALUES,
        "estimated": ESTIMATED,
        "data": sample(),
        "state_space" if form is state_space else "moving_average": form,
        "means": lambda p: [p["mu"]],
        "measurement_errors": lambda p: [p["noise"]],
        "bounds": BOUNDS,
    }
    return ds.LikelihoodProblem(**arguments | changes)


@pytest.mark.parametrize("method", ["ml", "mode"])
@pytest.mark.parametrize("form", [moving_average, state_space])
def test_it_agrees_with_the_same_model_in_a_file(form, method, load):
    model = load(MODEL)
    fits = [
        ds.estimate(noisy_ar1(form, priors=PRIORS), method=method),
        ds.estimate(model, sample(), method),
    ]
    ours, theirs = fits
    assert ours.converged and ours.method == method
    assert ours.objective == pytest.approx(theirs.logposterior or theirs.loglikelihood, abs=1e-6)
    np.testing.assert_allclose(ours.estimates, theirs.estimates, atol=1e-4)
    np.testing.assert_allclose(ours.standard_errors, theirs.standard_errors, rtol=1e-3)
    audits = [ds.audit(fit, confirm=False) for fit in fits]
    for measure in (ds.Audit.exact_sensitivity, ds.Audit.gains):
        np.testing.assert_allclose(*map(measure, audits), rtol=2e-3, atol=1e-6)


def test_priors_series_and_periods_are_those_of_the_file(load):
    fits = ds.estimate(noisy_ar1(priors=PRIORS)), ds.estimate(load(MODEL), sample())
    ours, theirs = (ds.audit(fit, confirm=False) for fit in fits)
    np.testing.assert_allclose(ours.prior_sensitivity(), theirs.prior_sensitivity(), atol=1e-3)
    moves = (each.period_influence("2005Q1:2006Q4", workers=1) for each in (ours, theirs))
    np.testing.assert_allclose(*moves, atol=1e-4)


def test_a_random_walk_starts_diffusely_as_in_statsmodels():
    y = np.random.default_rng(1).normal(size=(2, 100))
    y = y[0].cumsum() + y[1]
    problem = noisy_ar1(
        state_space, parameters=VALUES | {"rho": 1}, estimated=["sigma", "noise"], data=y, bounds={}
    )
    theirs = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(disp=0)
    np.testing.assert_allclose(ds.estimate(problem).estimates[::-1] ** 2, theirs.params, rtol=1e-3)


@pytest.fixture(scope="module")
def probit():
    random = np.random.default_rng(0)
    x = random.normal(size=500)
    x = pd.DataFrame({"a": 1.0, "b": x, "c": 0.7 * x + 0.5 * random.normal(size=500)})
    chosen = x @ [0.2, 0.5, 0.4] > random.normal(size=500)
    signed = x.to_numpy() * np.where(chosen, 1, -1)[:, None]

    def theirs(c):
        return sm.Probit(chosen, x[["a", "b"]], offset=c * x["c"].to_numpy()).fit(disp=0, tol=1e-12)

    def choices(p):
        return special.log_ndtr(signed @ [p["a"], p["b"], p["c"]])

    return choices, theirs


def test_a_probit_matches_statsmodels(probit):
    choices, theirs = probit
    problem = ds.LikelihoodProblem({"a": 0, "b": 0, "c": 0.4}, ["a", "b"], contributions=choices)
    fit, expected = ds.estimate(problem, starts=2), theirs(0.4)
    assert fit.objective == pytest.approx(expected.llf, abs=1e-7)
    np.testing.assert_allclose(fit.estimates, expected.params, atol=3e-5)
    np.testing.assert_allclose(fit.covariance, expected.cov_params(), rtol=1e-4)
    audit, slope = ds.audit(fit), (theirs(0.401).params - theirs(0.399).params) / 0.002
    np.testing.assert_allclose(audit.exact_sensitivity()["c"], slope, rtol=1e-3)
    actual = audit.verify(shifts={"c": [0.1]}, workers=1).table["actual"]
    np.testing.assert_allclose(actual, theirs(0.5).params, atol=3e-5)
    assert "Maximum likelihood on 500 observations" in str(audit)


def test_a_mirror_image_of_the_optimum_is_warned_of():
    y = np.random.default_rng(0).normal(1, 1, 100)
    problem = ds.LikelihoodProblem(
        {"root": 0.5}, ["root"], contributions=lambda p: -((y - p["root"] ** 2) ** 2) / 2
    )
    with pytest.warns(ds.DsgesensWarning, match=f"as well, at root = {-(y.mean() ** 0.5):.4g}"):
        ds.estimate(problem, starts=6)


def test_draws_match_a_closed_form(tmp_path):
    y = np.random.default_rng(0).normal(1, 1, 25)
    problem = ds.LikelihoodProblem(
        {"mu": 0.0},
        ["mu"],
        contributions=lambda p: -((y - p["mu"]) ** 2) / 2,
        priors={"mu": "normal_pdf, 0, 0.2"},
    )
    with warnings.catch_warnings(action="ignore"):  # that the draws are few
        draws = ds.sample(ds.estimate(problem), draws=200, tune=60, cores=1, progress=False)
    ds.save_posterior(draws, tmp_path / "draws.nc")
    mu = ds.load_posterior(tmp_path / "draws.nc").posterior["mu"]
    assert float(mu.mean()) == pytest.approx(y.sum() / 50, abs=0.04)
    assert float(mu.std()) == pytest.approx(50**-0.5, rel=0.2)


def test_it_is_saved_and_reported(tmp_path):
    problem = noisy_ar1(priors=PRIORS)
    fit = ds.estimate(problem)
    fit.save(tmp_path / "fit.json")
    assert str(ds.load_fit(tmp_path / "fit.json")) == str(fit)
    audit = ds.audit(ds.load_fit(tmp_path / "fit.json", problem=problem), confirm=True)
    assert str(audit) == str(ds.audit(fit, confirm=True))
    audit.save(tmp_path / "report.md", audit.advice())
    assert "Posterior mode on 80 periods" in (tmp_path / "report.md").read_text("utf-8")
    with pytest.raises(ds.DsgesensError, match="not a fit of this problem"):
        ds.load_fit(tmp_path / "fit.json", problem=noisy_ar1(priors=PRIORS, data=sample() + 1))


def counting(calls, most=np.inf):
    def counted(p):
        if calls.total() >= most:
            raise KeyboardInterrupt
        calls[tuple(p.values())] += 1
        return moving_average(p)

    return counted


def test_no_point_is_evaluated_twice_and_few_move_a_calibrated_value():
    calls = Counter()
    problem = noisy_ar1(counting(calls), parameters=VALUES | {"slow": 2.0})
    str(ds.audit(ds.estimate(problem, workers=1), workers=1))
    assert max(calls.values()) == 1 and len(calls) < 200
    assert len({point[3:] for point in calls}) <= 1 + 8 + 4


def test_memory_is_bounded(monkeypatch):
    expected = ds.estimate(noisy_ar1())
    monkeypatch.setattr(Evaluations, "most_numbers", 5000)
    problem = noisy_ar1()
    assert str(ds.estimate(problem)) == str(expected)
    assert len(problem._evaluations._known) == 5000 // 152


def test_a_stopped_run_resumes(tmp_path):
    def run(calls, most=np.inf):
        fit = ds.estimate(noisy_ar1(counting(calls, most), folder=tmp_path), workers=1)
        return ds.audit(fit, workers=1).to_dict()

    first, second, third = Counter(), Counter(), Counter()
    with pytest.raises(KeyboardInterrupt):
        run(first, 30)
    assert run(second) == run(third)
    assert set(first) & set(second) == set(third) == {tuple(VALUES.values())}
    with pytest.raises(ds.DsgesensError, match="differs in its functions"):
        ds.estimate(noisy_ar1(lambda p: 2 * moving_average(p)), folder=tmp_path)


def test_dask_gives_the_same_results():
    from distributed import Client

    expected = ds.audit(noisy_ar1(data=None), periods=50, workers=1).to_dict()
    with Client(processes=False, n_workers=1, threads_per_worker=1, **LOOPBACK) as client:
        assert ds.audit(noisy_ar1(data=None), periods=50, scheduler=client).to_dict() == expected


def test_a_function_that_cannot_travel_is_no_failure_of_the_model():
    lock = threading.Lock()
    with pytest.raises(CannotTravel):
        ds.estimate(noisy_ar1(lambda p: lock and moving_average(p)), workers=2)


def test_digits_that_depend_on_the_step_are_not_shown(tmp_path):
    def on_a_grid(p):
        return [round(p["noise"] / 3e-4) * 3e-4 * (1 + p["rho"])]

    problem = noisy_ar1(data=None, measurement_errors=on_a_grid)
    with pytest.warns(ds.DsgesensWarning, match="depend on the difference step"):
        audit = ds.audit(problem, periods=100)
    results = json.loads(json.dumps(audit.to_dict()))
    ours, other = (
        each["sensitivity"]["sigma"]["noise"] for each in (results, results["other_step"])
    )
    smooth = noisy_ar1(data=None, measurement_errors=lambda p: [p["noise"] * (1 + p["rho"])])
    true = ds.audit(smooth, periods=100).sensitivity().loc["sigma", "noise"]
    assert abs(ours - true) < abs(ours - other)
    audit.save(tmp_path / "report.md")
    for text in (str(audit), (tmp_path / "report.md").read_text("utf-8")):
        assert f"{abs(ours):.3g}" not in text and "only the digits" in " ".join(text.split())
    for axes in (audit.plot_sensitivity("noise", scale="raw"), audit.plot_sensitivity(scale="raw")):
        assert axes.texts and not any(f"{abs(ours):.2g}" in each.get_text() for each in axes.texts)


def test_a_noisy_solver_still_gives_the_estimates():
    def noisy(p):
        seed = np.array(list(p.values())).view(np.uint64)
        return moving_average(p) * (1 + 1e-7 * np.random.default_rng(seed).normal(size=(150, 1, 1)))

    with warnings.catch_warnings(action="ignore"):
        fit, exact = ds.estimate(noisy_ar1(noisy)), ds.estimate(noisy_ar1())
    assert fit.converged
    assert ((fit.estimates - exact.estimates).abs() < 0.01 * exact.standard_errors).all()
    np.testing.assert_allclose(fit.standard_errors, exact.standard_errors, rtol=0.01)


def test_too_few_lags_are_warned_of():
    short = noisy_ar1(lambda p: moving_average(p)[:6])
    with pytest.warns(ds.DsgesensWarning, match="observable y to shock 0 is still 3.1%"):
        ds.audit(short)
    with pytest.warns(ds.DsgesensWarning, match="has not died out"):
        ds.estimate(short)


def beyond(result):
    return lambda p: result() if p["sigma"] > 1.2 else moving_average(p)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: 1 / 0, r"raised ZeroDivisionError \(test_problem.py:\d+\)"),
        (lambda: np.ones((3, 1, 1)), r"shape \(3, 1, 1\), not \(150, 1, 1\)"),
        (lambda: np.full((150, 1, 1), np.nan), r"gave nan in moving_average\[0, 0, 0\]"),
    ],
)
def test_a_failure_names_the_values(result, message):
    for call in (ds.estimate, ds.audit):
        with pytest.raises(ds.DsgesensError, match=f"{message}.* at rho=0.5, sigma=1.20"):
            call(noisy_ar1(beyond(result)))


def test_a_failure_that_only_second_differences_meet_is_named():
    def fragile(p):
        return moving_average(p) * (np.nan if p["noise"] > 0.5 and p["mu"] > mu else 1)

    mu = np.inf
    fit = ds.estimate(noisy_ar1(fragile))
    mu = fit.estimates["mu"]
    with pytest.raises(ds.DsgesensError, match=r"gave nan .* noise=0\.50"):
        ds.audit(fit)


def test_a_search_steps_around_a_failure_and_says_so():
    def fragile(p):
        return moving_average(p) * (np.nan if p["rho"] > 0.75 else 1)

    with pytest.warns(ds.DsgesensWarning, match=r"stepped back .* gave nan .* at rho=0\.[789]"):
        fit = ds.estimate(noisy_ar1(fragile, parameters=VALUES | {"sigma": 0.4, "rho": 0.7}))
    np.testing.assert_allclose(fit.estimates, ds.estimate(noisy_ar1()).estimates, atol=1e-4)


TWO = {"data": np.ones((5, 2)), "means": None, "measurement_errors": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moving_average": None}, "exactly one of"),
        ({"state_space": state_space}, "exactly one of"),
        ({"means": [1.0]}, "means must be a function"),
        ({"moving_average": None, "contributions": len}, "holds its own data"),
        (
            {"moving_average": lambda p: np.ones((9, 1))},
            r"1 observables, shocks\)\s+at",
        ),
        ({"moving_average": None, "state_space": moving_average}, "no tuple of three"),
        ({"moving_average": None, "state_space": lambda p: ([[1]], [1], [[1]])}, r"\(1,\) and"),
        ({"moving_average": None, "state_space": lambda p: ([[2]], [[1]], [[1]])}, "explosive"),
        ({"means": lambda p: [0, 0]}, r"means of shape \(2,\), not \(1,\)"),
        ({"means": lambda p: pd.Series({"z": 0})}, "has no 'y'"),
        (TWO | {"moving_average": lambda p: np.ones((9, 2, 1))}, "singular: 1 shock"),
        (TWO | {"moving_average": lambda p: np.ones((9, 2, 2))}, "predicts observable 1"),
        ({"data": None}, "has no data"),
        ({"data": "data.csv"}, "Read the file first"),
        ({"data": [1.0, np.inf]}, "row 2.* is infinite"),
        ({"data": []}, "no observations"),
        ({"data": ["a"]}, "not a number"),
        ({"data": np.zeros(400_000)}, "needs 1,280 GB"),
        ({"priors": {"rh": "beta_pdf, 0.5, 0.2"}}, "Did you mean 'rho'"),
        ({"priors": {"rho": "beta"}}, "cannot be read"),
        ({"priors": {"rho": PRIORS["rho"]}}, "no prior for sigma and mu"),
        ({"priors": {"mu": "uniform_pdf, , , 1, 2"}}, "mu is 0, outside"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.estimate(noisy_ar1(**changes))


def test_rows_follow_their_dates():
    with pytest.warns(ds.DsgesensWarning, match="2000Q4"):
        shuffled = noisy_ar1(data=sample().dropna()[::-1])
    assert ds.estimate(shuffled).objective == ds.estimate(noisy_ar1()).objective


def test_periods_are_for_a_problem_without_data():
    with pytest.raises(ds.DsgesensError, match="has its own data"):
        ds.audit(noisy_ar1(), periods=10)
