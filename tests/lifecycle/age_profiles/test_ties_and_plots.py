import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")
AGES = np.arange(30, 45)
TREND, START = AGES - AGES.mean(), {"growth": 0.01, "bend": 0.5}


def household(p, inputs):
    income = inputs["income"].to_numpy()
    return {
        "c": p["growth"] * TREND + p["bend"] * income**2,
        "hours": np.sin(p["bend"] * TREND / 3),
    }


INCOME = pd.Series(1 - TREND**2 / 60, AGES)
DATA = pd.DataFrame(household({"growth": 0.03, "bend": 0.7}, {"income": INCOME}), AGES)
DATA = DATA.assign(income=INCOME) - np.outer(TREND, [0.02, 0.01, 0.01])
DATA += np.random.default_rng(0).normal(0, 0.003, DATA.shape)


def estimate(changes=None, standard=False, **options):
    problem = ds.AgeProfileProblem(household, DATA, START, START, inputs="income", **options)
    return ds.estimate(problem.with_parameters(changes or {}), standard=standard, workers=1)


@pytest.mark.parametrize(
    ("ties", "slopes"),
    [
        ({"c": {"income": 2}}, lambda a, b: (2 * b, a, b)),
        ({"c": {"hours": 3, "income": -1}}, lambda a, b: (3 * a - b, a, b)),
        ({"income": {"c": 0.5}}, lambda a, b: (a, b, a / 2)),
        ({"c": {"hours": 2}, "income": "hours"}, lambda a: (2 * a, a, a)),
    ],
)
def test_a_restriction_identifies_a_trend_as_direct_least_squares_does(ties, slopes):
    def gaps(x):
        turned = DATA + np.outer(TREND, slopes(*x[2:]))
        found = pd.DataFrame(household({"growth": x[0], "bend": x[1]}, turned), AGES)
        found -= turned[found.columns]
        return (found - found.mean()).to_numpy().ravel()

    direct = least_squares(gaps, [0.01, 0.5, *[0] * (3 - len(ties))], xtol=1e-14, ftol=1e-14)
    fit = estimate(tied_slopes=ties)
    np.testing.assert_allclose(fit.estimates, direct.x, rtol=1e-5)
    np.testing.assert_allclose(list(fit.to_dict()["slopes"].values()), slopes(*direct.x[2:]), 1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(direct.jac.T @ direct.jac)))
    np.testing.assert_allclose(fit.standard_errors, errors, rtol=1e-4)
    assert fit.estimates["growth"] == pytest.approx(0.03, abs=0.002)
    turned = (fit.profiles.rotated - fit.profiles.data).groupby("profile", sort=False).last()
    np.testing.assert_allclose(turned, TREND[-1] * np.array(slopes(*direct.x[2:])), rtol=1e-5)


@pytest.mark.parametrize("weights", ["identity", "optimal"])
def test_the_audit_takes_a_restriction_for_a_calibrated_gap(weights):
    options = {"covariance": np.full(DATA.size, 0.003**2), "weights": weights}
    options["tied_slopes"] = {"c": {"income": 2}}
    fit = estimate(standard=True, **options)
    assert fit.overidentification["degrees_of_freedom"] == 2 * (len(AGES) - 1) - 4
    assert "k_c = 2 k_income + k_c_gap" in repr(fit)
    moved = estimate({"k_c_gap": 0.001}, **options).estimates - fit.estimates
    audit = ds.audit(fit, workers=1)
    shift = audit.shift({"k_c_gap": 0.001})
    assert audit.gains()["growth"] == 100  # nothing else identifies it
    assert moved["growth"] == pytest.approx(0.001) and shift["growth"] == pytest.approx(0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied_slopes": ["c"]}, "must map names"),
        ({"tied_slopes": {"C": "income"}}, "Did you mean 'c'"),
        ({"tied_slopes": {"c": "Income"}}, "Did you mean 'income'"),
        ({"tied_slopes": {"c": {"income": np.nan}}}, "must be a finite number"),
        ({"tied_slopes": {"c": {}}}, "names no profile"),
        ({"tied_slopes": {"c": "c"}}, "tied itself"),
        ({"tied_slopes": {"c": "hours", "hours": "income"}}, "tied itself"),
        ({"tied_slopes": {"c": "hours"}, "free_slopes": "c"}, "in both"),
        ({"tied_slopes": {"income": "c"}, "weights": "second-difference"}, "ignore the slope"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_restrictions_are_explained(options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        estimate(**options)


def lines(fit, *arguments, **options):
    ax = fit.plot(*arguments, ax=Figure().subplots(), **options)
    return {line.get_label(): np.asarray(line.get_ydata()) for line in ax.lines}


def test_the_plot_shows_both_methods_against_the_data():
    fit = estimate(standard=True, tied_slopes={"c": {"income": 2}})
    slope, shown = fit.to_dict()["slopes"]["k_c"], lines(fit)
    np.testing.assert_allclose(shown["data"], DATA.c)
    np.testing.assert_allclose(shown["data, rotated by the slope"], DATA.c + slope * TREND)
    for method, each, k in (("free slopes", fit, slope / 2), ("standard method", fit.standard, 0)):
        model = household(each.estimates, {"income": DATA.income + k * TREND})["c"]
        np.testing.assert_allclose(shown[f"model, {method}"], model - model.mean() + DATA.c.mean())
    flat = lines(fit, detrended=True)
    assert len(flat) == 3
    for name, values in flat.items():
        np.testing.assert_allclose(np.diff(values, 2), np.diff(shown[name], 2), atol=1e-12)
        np.testing.assert_allclose(np.polyfit(AGES, values, 1), 0, atol=1e-12)
    assert list(lines(fit, "income")) == ["data", "data, rotated by the slope"]
    assert list(lines(fit.standard, "hours")) == ["data", "model"]
    with pytest.raises(ds.DsgesensError, match="Did you mean 'hours'"):
        fit.plot("hour")
