"""Repeated unit roots, against a dense likelihood of the differenced data."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal
from numpy.polynomial.polynomial import polyfromroots, polymul, polypow
from oracle import assert_same_information, dense_information, dense_loglikelihood, differences

import dsgesens as ds

CYCLE = [1, -2 * np.cos(0.7), 1]
FILTERS = {
    "double": polypow([1, -1], 2),
    "triple": polypow([1, -1], 3),
    "quadruple": polypow([1, -1], 4),
    "alternating": polypow([1, 1], 3),
    "seasonal": polypow([1, 0, 0, 0, -1], 2),
    "trend and season": polymul(polypow([1, -1], 2), [1, 0, 0, 0, -1]),
    "triple cycle": polypow(CYCLE, 3),
    "quadruple cycle": polypow(CYCLE, 4),
}
NAMES = ["rho", "theta", "SE_e"]


def lags(coefficients, name, first=0):
    return " + ".join(f"({float(c)!r})*{name}({-k - first})" for k, c in enumerate(coefficients))


def text(polynomial, observed, rho=0.6):
    """The filter makes y an ARMA(1, 1). `back` is y again, from a price that looks ahead."""
    return f"""
        var y dy z p back; varexo e u; parameters rho theta; rho = {rho}; theta = 0.3;
        model(linear);
        {lags(polynomial, "y")} - rho*({lags(polynomial, "y", 1)}) = e - theta*e(-1);
        dy = {lags(polynomial, "y")}; z = 0.9999*z(-1) + u;
        p = 0.95*p(+1) + y + 0.1*z; back = p - 0.95*p(+1) - 0.1*z;
        end;
        shocks; var e; stderr 0.1; var u; stderr 1; end; varobs {observed};"""


def arma(x, periods):
    rho, theta, sd = x
    variance, first = 1 - 2 * rho * theta + theta**2, (1 - rho * theta) * (rho - theta)
    row = np.r_[variance, first * rho ** np.arange(periods - 1)]
    return np.zeros(periods), sd**2 / (1 - rho**2) * scipy.linalg.toeplitz(row)


def changes(periods):
    return np.random.default_rng(0).multivariate_normal(*arma([0.6, 0.3, 0.1], periods))


def assert_same_likelihood(likelihood, differenced, x, tolerance):
    def expected(y):
        return dense_loglikelihood(arma, y, differenced)

    value, gradient = likelihood.value_and_grad(x)
    start = likelihood.values
    assert value - likelihood(start) == pytest.approx(expected(x) - expected(start), abs=tolerance)
    np.testing.assert_allclose(gradient, differences(expected, x), rtol=1e-6, atol=100 * tolerance)
    assert_same_information(likelihood.information(x), dense_information(arma, x, differenced))


@pytest.mark.parametrize(("observed", "late"), [("y", 0), ("y", 20), ("back", 0), ("dy", 0)])
@pytest.mark.parametrize("name", FILTERS)
def test_likelihood_gradient_and_information(load, name, observed, late):
    model, differenced = load(text(FILTERS[name], observed)), changes(100)
    series = differenced
    if observed != "dy":
        series = scipy.signal.lfilter([1], FILTERS[name], differenced)
        differenced = np.convolve(series[late:], FILTERS[name], "valid")
        series[:late] = np.nan
    likelihood = model.likelihood({observed: series}, NAMES)
    assert_same_likelihood(likelihood, differenced, likelihood.values * [0.9, 1.1, 1.2], 1e-6)
    if observed == "dy":  # no constant is left open
        expected = dense_loglikelihood(arma, likelihood.values, series)
        assert likelihood(likelihood.values) == pytest.approx(expected, abs=1e-9)
    deviations = model.solve().moments().sd
    assert list(deviations.dropna().index) == ["dy", "z"]
    assert deviations["z"] == pytest.approx((1 - 0.9999**2) ** -0.5)


@pytest.mark.parametrize("name", ["double", "triple", "quadruple"])
def test_a_root_of_0_9999_in_the_same_polynomial_stays_stationary(load, name):
    model, differenced = load(text(FILTERS[name], "y", rho=0.9999)), changes(60)
    series = scipy.signal.lfilter([1], FILTERS[name], differenced)
    likelihood, x = model.likelihood({"y": series}, NAMES), [0.9995, 0.2, 0.12]
    kept = np.convolve(series, FILTERS[name], "valid")
    expected = [dense_loglikelihood(arma, each, kept) for each in (x, likelihood.values)]
    found = likelihood(x) - likelihood(likelihood.values)
    assert found == pytest.approx(expected[0] - expected[1], abs=1e-6)
    variance = arma(likelihood.values, 1)[1][0, 0]
    assert model.solve().moments().sd["dy"] == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_the_gradient_passes_through_expectations_beside_a_triple_root_that_is_left_out(load):
    equations = "x = rho*x(-1) + e; y = beta*y(+1) + x;"
    models = [
        load(f"""
            var x y {extra}; varexo e; parameters rho beta; rho = 0.7; beta = 0.995;
            model(linear); {equations} {more} end; shocks; var e = 1; end; varobs y;""")
        for extra, more in [
            ("", ""),
            ("s", "s = 3.3*s(-1) - 3.9*s(-2) + 1.9*s(-3) - 0.3*s(-4) + y;"),
        ]
    ]
    plain, found = (each.likelihood({"y": changes(30)}, ["rho", "beta"]) for each in models)
    x = plain.values * 0.999
    np.testing.assert_allclose(np.r_[found.value_and_grad(x)], np.r_[plain.value_and_grad(x)], 1e-9)


def test_smoothed_shocks_are_those_of_the_differences(load):
    differenced, model = changes(80), load(text(FILTERS["triple"], "y"))
    series = scipy.signal.lfilter([1], FILTERS["triple"], differenced) + 5
    differenced[:3] = np.nan
    expected = load(text(FILTERS["triple"], "dy")).smooth({"dy": differenced}).shocks["e"]
    smoothed = model.smooth({"y": series})
    np.testing.assert_allclose(smoothed.shocks["e"], expected, atol=1e-8)
    np.testing.assert_allclose(smoothed.variables["y"], series, atol=1e-6)


def test_triple_unit_root_is_estimated(case):
    fit = ds.estimate(case("triple_unit_root"))
    assert fit.estimates.to_dict() == pytest.approx({"theta": 0.54714, "SE_e": 0.10429}, abs=1e-5)


def with_roots(load, roots, leads=0, beside=""):
    """y has these roots, and looks ahead by some periods. x has those `beside` it."""
    own, other = (polyfromroots(each)[::-1] for each in (roots, beside or [0.5]))
    equations = f"{lags(own, 'y', -leads)} = e; {lags(other, 'x')} = e;"
    return load(f"var y x; varexo e; model(linear); {equations} end; shocks; var e = 1; end;")


@pytest.mark.parametrize(
    ("roots", "beside"),
    [
        ([1.000002], None),
        ([1.00001, 0.99999], None),
        ([1.00001] * 2, None),
        ([1.00001] * 3, None),
        ([-1.00001] * 4, None),
        ([1, 1, 1.00001], None),
        ([1, 1, 1, 1.0001], None),
        ([1, 1, 1.0001, 0.9999], None),
        ([1, 1, 1], [1.000003]),
        ([1, 1, 1, 1], [1.00001, 0.9999]),
    ],
)
def test_a_root_just_outside_the_circle_is_refused(load, roots, beside):
    with pytest.raises(ds.DsgesensError, match=r"no stable solution|too close together"):
        with_roots(load, roots, beside=beside).solve()


@pytest.mark.parametrize(
    ("roots", "leads", "beside"),
    [
        ([0.99999], 1, [1, 1, 1]),
        ([0.9], 1, [1, 1, 1, 0.3]),
        ([0.9, 0.8], 2, [1, 1, 1, 1, 0.3]),
        ([1, 1, 1], 1, None),
        ([1, 1, 1], 2, None),
        ([1, 1, 1, 1, 0.3], 2, None),
    ],
)
def test_a_split_root_does_not_stand_in_for_an_unstable_one(load, roots, leads, beside):
    with pytest.raises(ds.DsgesensError, match="indeterminacy"):
        with_roots(load, roots, leads, beside).solve()


@pytest.mark.parametrize("beside", [[1, 1], [1, 1, 1, 0.3], [1, 1, 1, 1, 0.3]])
def test_an_unstable_root_near_a_repeated_one_is_still_unstable(load, beside):
    solution = with_roots(load, [1.001], 1, beside).solve()
    np.testing.assert_allclose(solution.irf("e", 2)["y"], [-1 / 1.001, 0], atol=1e-10)


@pytest.mark.parametrize("rho", [0.999, 0.9999])
def test_a_double_stationary_root_has_its_variance(load, rho):
    found = with_roots(load, [rho, rho]).solve().moments().sd["y"]
    assert found**2 == pytest.approx((1 + rho**2) / (1 - rho**2) ** 3, rel=1e-6)


def test_a_triple_root_in_a_users_state_space():
    def state_space(p):
        transition = np.eye(4, k=-1)
        transition[0] = -polymul(FILTERS["triple"], [1, -p["rho"]])[1:]
        return transition, np.eye(4, 1) * p["sd"], np.eye(1, 4)

    differenced = changes(60)
    data = pd.DataFrame({"y": scipy.signal.lfilter([1], FILTERS["triple"], differenced)})
    start = {"rho": 0.3, "sd": 0.1}
    problem = ds.LikelihoodProblem(start, list(start), data, state_space=state_space)
    rho, sd = ds.estimate(problem).estimates
    slopes = differences(
        lambda x: dense_loglikelihood(arma, [x[0], 0, x[1]], differenced[3:]), [rho, sd]
    )
    np.testing.assert_allclose(slopes, 0, atol=1e-3)
