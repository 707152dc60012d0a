"""No result depends on the units of a variable, a shock, an equation or a parameter."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import assert_same_information
from rescaling import MODELS, Scalable

import dsgesens as ds
from dsgesens.dsge.checking import check_model
from dsgesens.dsge.quantities import ModelFunction, table_of


class Rescaled:
    """A model in random units, or in its own without a seed."""

    def __init__(self, load, scalable, seed):
        factors = scalable.factors(seed)
        self.model = load(scalable.text(factors))
        self._factors = pd.Series({k: v for k, v in factors.items() if isinstance(k, str)})

    def __getitem__(self, names):
        return self._factors[list(names)]

    def data(self, own):
        return own * self[own.columns]

    def back(self, labelled):
        is_table = isinstance(labelled, pd.DataFrame)
        return labelled / self[labelled.columns if is_table else labelled.index]


def sample(model, periods, gaps):
    data = model.solve().simulate(periods, seed=1)[model.observables]
    if gaps:
        data = data.mask(np.random.default_rng(0).random(data.shape) < 0.15)
        data.iloc[:3, 0] = np.nan
    return data


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_solution_likelihood_and_smoother(load, name, seed):
    own, other = (Rescaled(load, MODELS[name], each) for each in (None, seed))
    solved, found = own.model.solve(), other.model.solve()
    np.testing.assert_allclose(other.back(found.steady_state), solved.steady_state, atol=1e-9)
    np.testing.assert_allclose(other.back(found.moments().sd), solved.moments().sd, rtol=1e-9)
    shares = (each.variance_decomposition() for each in (found, solved))
    np.testing.assert_allclose(*shares, atol=1e-8)
    shock = own.model.shocks[0]
    np.testing.assert_allclose(other.back(found.irf(shock)), solved.irf(shock), atol=1e-9)

    data, names = sample(own.model, 40, gaps=seed % 2), own.model.estimated + own.model.calibrated
    expected, units = own.model.likelihood(data, names), other[names].to_numpy()
    likelihood, x = other.model.likelihood(other.data(data), names), 0.99 * expected.values
    constant = -(data.count() * np.log(other[data.columns])).sum()
    if solved.moments().sd[data.columns].isna().any():  # a flat prior has no natural height
        constant = likelihood(likelihood.values) - expected(expected.values)
    (value, gradient), wanted = likelihood.value_and_grad(x * units), expected.value_and_grad(x)
    assert [value, likelihood(x * units)] == pytest.approx([wanted[0] + constant] * 2, abs=1e-7)
    np.testing.assert_allclose(gradient * units, wanted[1], rtol=1e-7, atol=1e-8)
    information = likelihood.information(x * units) * np.outer(units, units)
    assert_same_information(information, expected.information(x).to_numpy(), 1e-8)

    smoothed, wanted = other.model.smooth(other.data(data)), own.model.smooth(data)
    np.testing.assert_allclose(other.back(smoothed.shocks), wanted.shocks, atol=1e-8)
    fitted = other.back(smoothed.variables[data.columns])
    np.testing.assert_allclose(fitted, wanted.variables[data.columns], atol=1e-7)


@pytest.mark.parametrize("means", [True, False])
def test_information_in_the_limit(load, means):
    own, other = (Rescaled(load, MODELS["searched steady state"], seed) for seed in (None, 0))
    names = own.model.estimated + own.model.calibrated
    expected, found = (
        each.model.information(100, names, kind="limit", means=means) for each in (own, other)
    )
    assert_same_information(found * np.outer(other[names], other[names]), expected.to_numpy(), 1e-6)


def results(rescaled, data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = ds.estimate(rescaled.model, rescaled.data(data))
        audit, checked = ds.audit(fit, confirm=False), check_model(rescaled.model, fit.data)
    exact = audit.exact_sensitivity()
    numbers = [rescaled.back(fit.estimates), rescaled.back(fit.standard_errors), audit.gains()]
    numbers.append(rescaled.back((exact * rescaled[exact.columns]).T).stack())
    verdicts = fit.converged, fit.at_bounds, audit.unidentified, checked["unidentified"]
    return pd.concat(numbers).to_numpy(), (*verdicts, len(caught))


@pytest.mark.parametrize("name", MODELS)
def test_estimates_errors_gains_and_verdicts(load, name):
    own = Rescaled(load, MODELS[name], None)
    data = sample(own.model, 80, gaps=True)
    expected, verdicts = results(own, data)
    assert verdicts[:2] == (True, [])
    for seed in range(2):
        found, its_verdicts = results(Rescaled(load, MODELS[name], seed), data)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
        assert its_verdicts == verdicts


def test_trend_in_units_and_observable_in_billions(case):
    fit = ds.estimate(case("unit_root_in_other_units"))
    assert fit.estimates.to_dict() == pytest.approx({"rho": 0.64444, "SE_ec": 1.1725}, abs=5e-5)
    assert not fit.warnings


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("equations", "formulas", "message"),
    [
        ("x = 0.5*x(-1) + e; y = 2*y(+1) + x;", "", "indeterminacy"),
        ("x = 1.00001*x(-1) + e; y = 0.5*y(+1) + x;", "", "no stable solution"),
        ("x = y + e; 2*x = 2*y + 2*e;", "", "do not determine x, y"),
        ("x = 0.5*x(-1) + 1 + e; y = x^2;", "x = 2; y = 5;", "does not solve.*equation 2"),
        ("x = 2 + e; exp(y) + x = 0;", "", "no steady state.*equation 2"),
        ("x = 0.5*x(-1) + e; y = 3*x;", "", "singularity.*a combination of x, y"),
    ],
)
def test_refusals(load, equations, formulas, message, seed):
    scalable = Scalable(equations, {"e": 0.5}, {}, "x y", {}, formulas=formulas, linear=False)
    model = Rescaled(load, scalable, seed).model
    with pytest.raises(ds.DsgesensError, match=f"(?s){message}"):
        model.solve(), model.information(10, ["SE_e"])


@pytest.mark.parametrize("seed", range(4))
def test_formula_that_holds_only_at_the_calibrated_value(load, seed):
    scalable = Scalable(
        "x = 0.5*x(-1) + level + e; y = x + z^2; z = rho*z(-1) + e;",
        *({"e": 0.5}, {"level": 1.0, "rho": 0.5}, "y", {}),
        formulas="x = 2; y = 2; z = 1e-17;",
        linear=False,
    )
    with pytest.warns(ds.DsgesensWarning, match="stops solving the model when level moves"):
        Rescaled(load, scalable, seed).model.information(10, ["level", "rho"])


@pytest.mark.parametrize("seed", range(4))
def test_a_drift_that_is_left_out_is_found(load, seed):
    scalable = Scalable(
        "y = 0.1 + y(-1) + e; x = 3 + e;", {"e": 0.5}, {}, "y", {}, formulas="y = 0;"
    )
    model = load(scalable.text(scalable.factors(seed)) + "steady(nocheck);")
    with pytest.raises(ds.DsgesensError, match="misses a drift or a mean in y"):
        model.information(10, ["SE_e"])


@pytest.mark.parametrize("loading", ["(1 - a - b)", "(level - 0.3)", "log(level/0.3)"])
def test_a_coefficient_that_is_only_rounding_shows_no_unit_root(load, loading):
    model = load(f"""
        var trend level y; varexo e u; parameters a b; a = 0.9; b = 0.1;
        model; trend = trend(-1) + e; level = 3*b; y = 0.5*y(-1) + {loading}*trend + u; end;
        steady_state_model; trend = 0; level = 3*b; y = 0; end;
        shocks; var e = 1; var u = 0.75; end;""")
    assert model.solve().moments().sd["y"] == pytest.approx(1)


def test_a_steady_state_given_to_nine_digits_shows_no_unit_root(load):
    model = load("""
        var trend w y z; varexo e u;
        model; trend = trend(-1) + e; w = trend/3; y = 0.5*y(-1) + w - 0.333333333*trend + u;
        z = y(-1); end; shocks; var e = 1; var u = 0.75; end;""")
    assert model.solve().moments().sd[["y", "z"]].tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize("sd", [0, 1e-30, 1e9])
def test_a_trend_keeps_its_unit_root_whatever_its_shock(load, sd):
    model = load(f"""
        var trend p y; varexo e u;
        model(linear); trend = trend(-1) + e; p = 0.5*p(+1) + trend + u; y = p + 0.5*p(-1); end;
        shocks; var e; stderr {sd}; var u = 1; end;""")
    assert model.solve().moments().sd.isna().all()
    assert model.solve().irf("e", 2, size=1)["y"].tolist() == pytest.approx([2, 3])


@pytest.mark.parametrize("unit", [1e-9, 1e-5])
def test_wide_start_of_data_in_tiny_units(load, unit):
    """The start's variance is 10 in any units, and the rest is the conditional likelihood."""
    model = load(f"""
        var y; varexo e; parameters rho; rho = 0.6;
        model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr {unit}; end; varobs y;""")
    y = np.random.default_rng(0).normal(size=30)
    errors = y[1:] - 0.6 * y[:-1]
    expected = errors @ errors + 29 * np.log(2 * np.pi * unit**2) + np.log(20 * np.pi)
    likelihood = model.likelihood({"y": unit * y}, ["rho"], lik_init=2)
    value, gradient = likelihood.value_and_grad([0.6])
    assert [value, gradient[0]] == pytest.approx([-expected / 2, errors @ y[:-1]], abs=1e-8)


def test_matched_responses_keep_the_slopes_of_a_small_variable(load):
    model = load("""
        var x y; varexo e; parameters a b idle; a = 0.5; b = 0.5; idle = 0.3;
        model(linear); x = a*x(-1) + 1e9*e; y = b*y(-1) + 1e-9*e*(idle + 0.1)/(0.1*(10*idle + 1));
        end; shocks; var e = 1; end;""")
    function = ModelFunction(model, ["a", "b", "idle"], *table_of("irf", model, {"periods": 2}))
    slopes = function.jacobian(model.parameters)
    assert slopes.loc[("e", "y", 1)].tolist() == [0, pytest.approx(1e-9), 0]
