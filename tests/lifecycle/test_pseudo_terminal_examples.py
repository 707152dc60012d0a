import warnings
from functools import partial

import numpy as np
import pytest
from scipy.optimize import least_squares

import dsgesens as ds
from dsgesens.lifecycle import buffer_stock_panel_example as buffer_stock
from dsgesens.lifecycle import labour_supply_example as labour
from dsgesens.lifecycle.egm import consume
from dsgesens.lifecycle.pseudo_terminal.objective import early_periods

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")


def test_consumption_rules_satisfy_the_euler_equation_with_delta_from_period_ten():
    p = buffer_stock.PARAMETERS | {"delta": 0.01}
    rules = early_periods(buffer_stock.step, buffer_stock.last(p), 60, 11, p)
    eta, epsilon = np.random.default_rng(0).lognormal(-0.005, 0.1, (2, 200_000))
    for period, discount in ((9, 0.98), (10, 0.97)):
        chosen = consume(rules[period], np.array([1.4]))[0]
        later = consume(rules[period + 1], 1.03 * (1.4 - chosen) / (1.02 * eta) + epsilon)
        ratios = discount * 1.03 * (1.02 * eta * later / chosen) ** -2
        assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5 < 0.002


def test_the_value_of_a_life_is_the_mean_of_simulated_lives():
    """The rewards are written out again here, and choices follow the solved values."""
    p, people = labour.PARAMETERS | {"delta": 0.1}, 40_000
    solved = early_periods(labour.step, labour.last(p), 30, 30, p)
    random, total = np.random.default_rng(0), np.zeros(people)
    x, s = np.zeros((2, people), int)
    for t in range(1, 31):
        rewards = random.normal(0, [0.4, 1600, 2000], (people, 3))
        log_wages = 8.9 + 0.0625 * (10 + s) + 0.031 * (0.9 if t > 10 else 1) * x
        rewards[:, 0] = np.exp(log_wages + rewards[:, 0])
        rewards[:, 1] += np.where(s < 10, 5000 - 8000 * (s >= 2) - 8000 * (s >= 6), -np.inf)
        rewards[:, 2] += 20_000
        later = solved[t + 1].values if t < 30 else np.zeros((31, 11))
        futures = np.column_stack([later[x + 1, s], later[x, np.minimum(s + 1, 10)], later[x, s]])
        choices = (rewards + 0.95 * futures).argmax(axis=1)
        total += 0.95 ** (t - 1) * rewards[np.arange(people), choices]
        x, s = x + (choices == 0), s + (choices == 1)
    assert abs(total.mean() - solved[1].values[0, 0]) < 4 * total.std() / people**0.5


@pytest.mark.parametrize("delta", [0, 0.1])
def test_all_three_choices_occur(delta):
    choices = labour.simulate(labour.PARAMETERS | {"delta": delta}, 1000, 0).choices
    assert (np.bincount(choices) / len(choices) > 0.05).all()


def test_a_constant_in_the_pseudo_terminal_value_has_no_effect():
    p, panel = labour.PARAMETERS | labour.NUISANCE, labour.simulate(labour.PARAMETERS, 100, 0)
    plain, raised = (
        labour.loglikelihoods(panel, early_periods(labour.step, start, 11, 11, p), p)
        for start in (labour.Period(labour.polynomial(p).values + c, None) for c in (0, 90_000))
    )
    np.testing.assert_allclose(plain, raised, atol=1e-10)


@pytest.mark.parametrize(
    ("example", "name", "large"),
    [("buffer_stock_panel", "rho", 0.01), ("labour_supply_panel", "alpha1", 0.1)],
)
def test_only_the_full_solution_is_biased_by_delta(example, name, large):
    make = getattr(ds.lifecycle, example)
    truth = make().parameters[name]
    for delta in (0, large):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Full-solution fit: The standard errors may mislead")
            fits = ds.estimate(make(delta, seed=3), intervals=False)
        misses = (fits.estimates.loc[name] - truth).abs() / fits.standard_errors.loc[name]
        assert fits.converged and misses["robust"] < 3
        assert misses["full"] > 6 if delta else misses["full"] < 3


@pytest.mark.parametrize(
    ("make", "small"),
    [
        (ds.lifecycle.buffer_stock_panel, 0.0001),
        # Choices jump as delta moves, so it takes many people to average that out.
        (partial(ds.lifecycle.labour_supply_panel, people=20_000), 0.02),
    ],
)
def test_sensitivity_to_delta_predicts_the_full_solutions_bias(make, small):
    right, wrong = (
        ds.estimate(make(delta), method="full", intervals=False) for delta in (0, small)
    )
    predicted = -ds.audit(wrong, ["delta"]).shift({"delta": small})
    np.testing.assert_allclose(wrong.estimates - right.estimates, predicted, rtol=0.1)


def test_an_estimate_at_the_turning_point_in_rho_is_flagged_and_profiled(tmp_path):
    problem = ds.lifecycle.buffer_stock_panel(seed=1328280175)
    with pytest.warns(ds.DsgesensWarning, match="may mislead for rho"):
        fit = ds.estimate(problem, method="robust")
    assert fit.estimates["rho"] == pytest.approx(1.4, abs=0.02)
    interval = fit.to_dict()["profile_intervals"]["rho"]
    assert interval["wald"][1] < 2 < interval["upper"]["value"]
    fit.save(tmp_path / "fit.json")
    assert f"{interval['upper']['value']:.5g}" in repr(ds.load_fit(tmp_path / "fit.json"))

    # The errors are independent and alike, so the sum of squares needs next to no scaling.
    panel = buffer_stock.simulate(buffer_stock.PARAMETERS, 2000, 1328280175)

    def gaps(gammas, rho):
        p = buffer_stock.PARAMETERS | {"rho": rho, "gamma0": gammas[0], "gamma1": gammas[1]}
        rules = early_periods(buffer_stock.step, buffer_stock.power_rule(p), 10, 10, p)
        return buffer_stock.residuals(panel, rules, p)

    for end in ("lower", "upper"):
        least = 2 * least_squares(gaps, [0, -2], args=[interval[end]["value"]]).cost
        assert 20_000 * np.log(least / fit.objective) == pytest.approx(3.84, rel=0.1)


def test_intervals_are_shown_where_a_second_optimum_lies_beyond_walds():
    problem = ds.lifecycle.buffer_stock_panel(seed=0)
    fits = ds.estimate(problem)
    interval = fits.robust.to_dict()["profile_intervals"]["rho"]
    assert interval["lower"]["value"] < 1 and interval["wald"][0] > 1.7
    assert "profile intervals for the robust fit" in repr(fits)
    assert "profile" not in repr(ds.estimate(problem, intervals=False))


def test_correcting_the_models_own_value_removes_the_polynomials_bias():
    """With 20,000 people, and in the standard errors of 1,000. Samples share their shocks."""

    def found(delta, corrects):
        problem = ds.lifecycle.labour_supply_panel(delta, people=20_000, corrects=corrects)
        return ds.estimate(problem, method="robust", intervals=False).estimates["alpha1"] / 3e-4

    right = found(0.0, True)  # this rule holds the truth
    assert abs(found(0.1, True) - right) < 0.25 < right - found(0.0, False)


def test_exact_sensitivity_holds_where_the_rules_parameters_nearly_offset_each_other():
    options = {"method": "robust", "intervals": False}
    fit = ds.estimate(ds.lifecycle.labour_supply_panel(0.05, corrects=True), **options)
    up, down = (
        ds.estimate(fit.problem.with_parameters({"alpha2": 0.031 + shift}), **options).estimates
        for shift in (1e-4, -1e-4)
    )
    exact = ds.audit(fit, ["alpha2"]).exact_sensitivity().loc["alpha1", "alpha2"]
    assert exact == pytest.approx((up - down)["alpha1"] / 2e-4, rel=0.01)


def test_the_robust_estimate_owes_nothing_to_delta():
    fit = ds.estimate(ds.lifecycle.buffer_stock_panel(), method="robust", intervals=False)
    assert (ds.audit(fit, ["delta"]).sensitivity()["delta"] == 0).all()


def test_the_whole_wage_equation_is_recovered():
    problem = ds.lifecycle.labour_supply_panel(whole_wage_equation=True)
    fits = ds.estimate(problem.with_parameters({"alpha0": 8.7, "alpha1": 0.08, "alpha2": 0.025}))
    misses = fits.estimates[:3].sub([8.9, 0.0625, 0.031], axis=0) / fits.standard_errors[:3]
    assert fits.converged and (misses.abs() < 3).all(axis=None)


@pytest.mark.parametrize("example", ["buffer_stock_panel", "labour_supply_panel"])
@pytest.mark.parametrize("bad", [{"delta": np.nan}, {"delta": 1.5}, {"seed": -1}, {"seed": 0.5}])
def test_bad_settings_are_named(example, bad):
    with pytest.raises(ds.DsgesensError, match=next(iter(bad))):
        getattr(ds.lifecycle, example)(**bad)
