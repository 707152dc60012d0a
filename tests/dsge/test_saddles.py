"""Stationary points that are no maximum, where the Fisher information cannot see it."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import dsgesens as ds
from dsgesens.numerics import optimiser

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")

MODEL = """var y; varexo e u v; parameters a b c k; a = 0; b = 0; c = 0; k = {scale};
model(linear); y = {terms} + k*e; end; varobs y;
shocks; var e = 1; var u = 1; var v = 1; end; estimated_params; {lines} end;"""
Y = np.random.default_rng(0).normal(-0.8, 1.5, 60)
BEST_MEAN = stats.norm(Y.mean(), 1).logpdf(Y).sum()
BEST_VARIANCE = stats.norm(0, np.mean(Y**2) ** 0.5).logpdf(Y).sum()
DATA = pd.DataFrame({"y": Y})
SADDLES = [
    ("a*u", "a, 0;", BEST_VARIANCE),
    ("a*u", "a, 0, 0, 9;", BEST_VARIANCE),
    ("a*u", "a, 1e-9;", BEST_VARIANCE),
    ("a*u + b*v", "a, 0; b, 0;", BEST_VARIANCE),
    ("(a - b)*u", "a, 1; b, 1;", BEST_VARIANCE),
    ("a*b*u", "a, 0; b, 0;", BEST_VARIANCE),
    ("a*b", "a, 0; b, 0;", BEST_MEAN),
    ("a*b", "a, 0, 0, 5; b, 0, -5, 0;", BEST_MEAN),
    ("a*b*c", "a, 0; b, 0; c, 0;", BEST_MEAN),
    ("a^3", "a, 0;", BEST_MEAN),
    ("a^2 + 9*b^2 - 6.1*a*b", "a, 0; b, 0;", BEST_MEAN),  # it rises in a narrow cone only
]


def model_of(load, terms, lines, scale=1):
    return load(MODEL.format(terms=terms, lines=lines, scale=scale))


def test_a_loading_leaves_its_start_at_zero(case):
    fit = ds.estimate(case("zero_start_saddle"))
    assert fit.converged and fit.warnings == []
    assert fit.loglikelihood == pytest.approx(-200.3611, abs=1e-4)
    assert fit.estimates[["rho", "sig_u"]].abs().tolist() == pytest.approx([0.8538, 0.6168], 1e-4)

    given = ds.estimate(fit.model, at={"rho": 0.64819, "SE_e": 0.94464, "sig_u": 0})
    assert not given.converged and given.standard_errors.isna().all()
    assert len(given.warnings) == 1 and "saddle" in given.warnings[0]
    assert "raises the objective by 4.21." in given.warnings[0]


@pytest.mark.parametrize(("terms", "lines", "best"), SADDLES)
def test_every_kind_is_left_and_is_not_accepted_as_given(load, terms, lines, best):
    model = model_of(load, terms, lines)
    fit = ds.estimate(model, DATA)
    assert fit.converged and fit.loglikelihood == pytest.approx(best, abs=1e-6)
    assert not ds.estimate(model, DATA, at=model.starting_values.to_dict()).converged
    assert ds.estimate(model, DATA, at=fit.estimates.round(3).to_dict()).converged


@pytest.mark.parametrize("scale", [1e-5, 1e-2, 1e2, 1e4])
def test_units_do_not_matter(load, scale):
    fit = ds.estimate(model_of(load, "a*u", "a, 0;", scale), DATA * scale)
    assert abs(fit.estimates["a"]) == pytest.approx(scale * (np.mean(Y**2) - 1) ** 0.5, rel=1e-4)


def test_a_prior_centred_on_the_saddle_does_not_hide_it(load):
    fit = ds.estimate(model_of(load, "a*u", "a, normal_pdf, 0, 0.5;"), DATA)
    exact = optimize.minimize_scalar(
        lambda a: 2 * a**2 - stats.norm(0, np.hypot(1, a)).logpdf(Y).sum(), bounds=(0, 3)
    )
    assert fit.converged and abs(fit.estimates["a"]) == pytest.approx(exact.x, abs=1e-4)


def test_two_components_that_start_alike_part(load):
    model = load("""var y p q; varexo e u; parameters a b;
        model(linear); p = a*p(-1) + e; q = b*q(-1) + u; y = p + q; end; varobs y;
        shocks; var e = 1; var u = 1; end;
        estimated_params; a, 0.3, -0.99, 0.99; b, 0.3, -0.99, 0.99; end;""")
    data = model.with_parameters({"a": 0.9, "b": -0.7}).solve().simulate(80, seed=1)[["y"]]

    def loss(roots):
        covariances = sum(root ** np.arange(80) / (1 - root**2) for root in roots)
        return -stats.multivariate_normal(cov=linalg.toeplitz(covariances)).logpdf(data["y"])

    exact = optimize.minimize(loss, [0.9, -0.7], bounds=[(-0.99, 0.99)] * 2)
    assert ds.estimate(model, data).loglikelihood == pytest.approx(-exact.fun, abs=1e-5)


def test_what_has_no_effect_stays_and_is_unidentified(load, case):
    fit = ds.estimate(model_of(load, "a + 0*b*c", "a, 0; b, 0; c, 0.3;"), DATA)
    assert fit.converged and fit.estimates[["b", "c"]].tolist() == [0, 0.3]
    assert "do not identify b and c" in fit.warnings[0]
    fit = ds.estimate(case("shock_size_at_zero"))
    assert fit.converged and fit.estimates["SE_u"] == 0 and fit.at_bounds == ["SE_u"]
    assert fit.standard_errors["phi"] == np.inf


def test_re_estimation_leaves_a_maximum_that_has_become_a_saddle(load):
    fit = ds.estimate(model_of(load, "a*u + b", "a, 0; b, 0;", scale=2), DATA)
    assert fit.converged and fit.estimates["a"] == 0
    found = ds.audit(fit, ["k"]).verify(shifts={"k": [-1]}, refine=0).table["actual"]
    assert abs(found["k", -1, "a"]) == pytest.approx((Y.var() - 1) ** 0.5, abs=1e-5)


def test_monte_carlo_leaves_a_truth_that_is_a_saddle_in_the_sample(load):
    model = model_of(load, "a*u + b", "a, normal_pdf, 0, 0.5; b, normal_pdf, 0, 1;")
    result = ds.montecarlo(model, periods=40, replications=8, workers=1, progress=False)
    found = result.estimates.loc["right"]
    for seed, a, b in zip(result.seeds, found["a"], found["b"], strict=True):
        squares = np.mean((model.solve().simulate(40, seed)["y"] - b) ** 2)
        variance = np.roots([0.1, 1, -squares]).max()  # from the first-order condition
        assert a**2 == pytest.approx(max(variance - 1, 0), abs=1e-4)
    assert 0 < (found["a"] != 0).sum() < 8


@pytest.mark.parametrize(("slope", "start"), [(np.multiply, 0), (lambda a, b: (a - b) ** 2, 1)])
def test_the_pseudo_terminal_search_leaves_one(slope, start):
    x = np.linspace(-2, 1, len(Y))
    problem = ds.PseudoTerminalProblem(
        lambda following, t, p: following,
        lambda p: 0.0,
        lambda p: p["mean"],
        horizon=2,
        pseudo_terminal=1,
        parameters={"a": start, "b": start, "c": 0.5},
        estimated=["a", "b", "c"],
        nuisance={"mean": 0.1},
        residuals=lambda solved, p: Y + x - slope(p["a"], p["b"]) * x - p["c"] - solved[1] * x**2,
    )
    full = ds.estimate(problem).estimates["full"]
    assert slope(full["a"], full["b"]) == pytest.approx(np.polyfit(x, Y + x, 1)[0], abs=1e-3)


def test_nothing_is_probed_where_all_parameters_have_information(monkeypatch):
    monkeypatch.setattr(optimiser, "_stepped", None)
    assert ds.estimate(ds.load_model("quickstart")).converged
