import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")
AGES, SD_C, SD_INCOME = np.arange(12), 0.03, 0.06
INCOME, SECOND = np.cos(0.8 * AGES), np.diff(np.eye(len(AGES)), 2, axis=0)


def profiles(seed, misfit=0.0, sd=SD_INCOME):
    errors = np.random.default_rng(seed).normal(size=(2, len(AGES)))
    c = 0.8 * INCOME + misfit * np.sin(2.5 * AGES) + SD_C * errors[0]
    return pd.DataFrame({"c": c, "income": INCOME + sd * errors[1]})


def passed_through(p, inputs):
    return p["share"] * inputs["income"].to_numpy() + p["wave"] * np.sin(2 * AGES)


def problem(data, sd=SD_INCOME, **options):
    return ds.AgeProfileProblem(
        passed_through,
        data,
        {"share": 0.5, "wave": 0.0},
        ["share"],
        inputs="income",
        free_slopes="c",
        covariance=np.repeat([SD_C**2, sd**2], len(AGES)),
        **{"weights": "second-difference"} | options,
    )


def estimate(subject, **options):
    return ds.estimate(subject, standard=False, workers=1, progress=False, **options)


def closed_form(data, operator=SECOND, sd=SD_INCOME):
    """Fuller's estimator: total least squares, but with no more than the known noise taken out."""
    scaled = operator @ data[["c", "income"]].to_numpy() / [SD_C, sd] / np.linalg.norm(operator)
    products = scaled.T @ scaled
    root = np.linalg.eigvalsh(products)[0]
    return SD_C / sd * products[0, 1] / (products[1, 1] - min(root, 1.0)), root


@pytest.mark.parametrize(("seed", "misfit"), [(0, 0.0), (1, 0.0), (2, 0.3)])
def test_the_estimate_is_that_of_errors_in_variables(seed, misfit):
    data = profiles(seed, misfit)
    (expected, root), fit = closed_form(data), estimate(problem(data))
    assert (root > 1) == (misfit > 0)  # both kinds of criterion are met
    assert fit.converged and fit.estimates["share"] == pytest.approx(expected, rel=1e-5)
    gaps = SECOND @ (expected * data.income - data.c)
    assert fit.objective == pytest.approx(gaps @ gaps, rel=1e-4)
    np.testing.assert_allclose(
        SECOND @ fit.profiles.model["c"], expected * SECOND @ data.income, 1e-4
    )


def test_misfit_is_not_taken_for_noise():
    """Total least squares would move far however precise the profiles were."""
    data = profiles(0, misfit=0.3, sd=0.0)
    fit = estimate(problem(data, sd=1e-3))
    plain = estimate(problem(data, sd=1e-3, correct_attenuation=False))
    assert fit.estimates["share"] == pytest.approx(plain.estimates["share"], rel=1e-4)


def test_other_weights_are_warned_of_and_corrected_on_request():
    data, line = profiles(0, sd=0.3), np.vander(AGES, 2)
    detrend = np.eye(len(AGES)) - line @ np.linalg.pinv(line)
    fit = estimate(problem(data, 0.3, weights="identity", correct_attenuation=True))
    assert fit.estimates["share"] == pytest.approx(closed_form(data, detrend, 0.3)[0], rel=1e-5)
    with pytest.warns(ds.DsgesensWarning, match="noise biases share by"):
        plain = estimate(problem(data, 0.3, weights="identity"))
    bias = (plain.estimates - fit.estimates)["share"] / plain.standard_errors["share"]
    assert float(re.search(r"by (\S+)", plain.warnings[0])[1]) == pytest.approx(bias, rel=0.25)
    assert not estimate(problem(profiles(0, sd=0.01), 0.01, weights="identity")).warnings


def closed_form_error(data):
    (share, root), income = closed_form(data), SECOND @ data.income.to_numpy()
    noise, shape = SD_C**2 + (share * SD_INCOME) ** 2, SECOND @ SECOND.T
    tilt = share * SD_INCOME**2 / noise * (root < 1)
    slope = income - tilt * (share * income - SECOND @ data.c.to_numpy())
    in_slope = (SD_INCOME * (1 - tilt * share)) ** 2 + (tilt * SD_C) ** 2
    shared = share * SD_INCOME**2 - tilt * noise
    variance = noise * slope @ shape @ slope + shared**2 * np.trace(shape @ shape)
    return np.sqrt(variance) / (slope @ slope - min(root, 1) * in_slope * np.trace(shape))


def test_standard_errors_are_those_of_a_formula_that_covers():
    for data in (profiles(0), profiles(2, misfit=0.3)):
        found = estimate(problem(data)).standard_errors["share"]
        assert found == pytest.approx(closed_form_error(data), rel=1e-5)
    samples = map(profiles, range(600))
    covered = [abs(closed_form(each)[0] - 0.8) < 1.96 * closed_form_error(each) for each in samples]
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("misfit", [0.0, 0.3])
def test_audits_and_intervals_keep_the_correction_even_from_a_file(misfit, tmp_path):
    data = profiles(0, misfit)
    subject = problem(data)
    estimate(subject).save(tmp_path / "fit.json")
    fit = ds.load_fit(tmp_path / "fit.json", problem=subject)
    up, down = (closed_form(data.assign(c=data.c - x * np.sin(2 * AGES)))[0] for x in (1e-5, -1e-5))
    shift = ds.audit(fit, ["wave"], workers=1).shift({"wave": 1e-5})["share"]
    assert shift == pytest.approx((up - down) / 2, rel=1e-3)
    again = ds.estimate(fit.problem, workers=1, progress=False)
    np.testing.assert_allclose(again.standard_errors, fit.standard_errors, rtol=1e-3)
    if misfit:  # G - T is a parabola
        table = fit.profile_intervals("share", workers=1).table
        np.testing.assert_allclose(table.lower, table.wald_lower, rtol=1e-3)
    with pytest.raises(ds.DsgesensError, match="drawn targets would not have"):
        ds.montecarlo(fit, calibrated=["wave"], replications=2, workers=1)


def test_an_older_file_needs_its_problem_for_the_corrected_covariance(tmp_path):
    subject, path = problem(profiles(0)), tmp_path / "fit.json"
    estimate(subject).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"covariance": None}))
    with pytest.raises(ds.DsgesensError, match="pass its problem"):
        _ = ds.load_fit(path).covariance
    found = ds.load_fit(path, problem=subject).covariance
    np.testing.assert_allclose(found, estimate(subject).covariance, rtol=1e-6)
    assert found.loc["share", "share"] == pytest.approx(closed_form_error(profiles(0)) ** 2, 1e-4)


def test_a_check_of_the_bias_that_the_model_prevents_is_reported(monkeypatch):
    def fail(*_):
        raise ds.DsgesensError("The model failed.")

    monkeypatch.setattr("dsgesens.lifecycle.age_profiles.attenuation.Noise.loading", fail)
    with pytest.warns(ds.DsgesensWarning, match="could not be checked. The model failed"):
        assert estimate(problem(profiles(0), weights="identity")).converged


def test_a_fit_that_was_saved_without_the_correction_opens_without_it(tmp_path):
    data = profiles(0)
    plain = estimate(problem(data, correct_attenuation=False))
    plain.save(tmp_path / "fit.json")
    opened = ds.load_fit(tmp_path / "fit.json", problem=problem(data))
    least = minimize_scalar(lambda x: np.sum((SECOND @ (x * data.income - data.c)) ** 2)).x
    found = ds.estimate(opened.problem, workers=1, progress=False)
    assert found.estimates["share"] == pytest.approx(least, rel=1e-6)


def test_the_correction_needs_a_noisy_input():
    with pytest.raises(ds.DsgesensError, match="give `inputs` and their covariance"):
        problem(profiles(0), sd=0.0, correct_attenuation=True)
    assert estimate(problem(profiles(0), sd=0.0)).to_dict()["weights"] == "second-difference"
