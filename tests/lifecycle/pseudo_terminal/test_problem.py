import json
import pickle
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import scipy.optimize
import statsmodels.api as sm
from moment_cases import provenance
from scipy.special import log_expit

import dsgesens as ds
from dsgesens.estimation.search import reestimate

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")
PERIODS = np.arange(1, 11)


def shares(beta, at_ten):
    """Log utility spends the share 1 / (1 + beta + ...) of wealth. This is the closed form."""
    left = beta ** (10 - PERIODS)
    return 1 / ((1 - left) / (1 - beta) + left / at_ten)


def share_at_ten(beta, bequest):
    return 1 / ((1 - beta**20) / (1 - beta) + beta**20 * (1 + bequest))


def sample(bequest=0.0, noise=0.01, seed=0, households=300):
    random = np.random.default_rng(seed)
    errors = random.normal(size=(households, 10)) + random.normal(size=(households, 1))
    return shares(0.95, share_at_ten(0.95, bequest)) + noise * errors


def cake(spent, **changes):
    arguments = {
        "step": lambda following, t, p: 1 / (1 + p["beta"] / following),
        "last": lambda p: 1 / (1 + p["bequest"]),
        "rule": lambda p: p["share"],
        "horizon": 30,
        "pseudo_terminal": 10,
        "parameters": {"beta": 0.9, "bequest": 0.0},
        "estimated": ["beta"],
        "nuisance": {"share": 0.2},
        "residuals": lambda solutions, p: spent - np.array(list(solutions.values())),
        "clusters": np.arange(len(spent)),
        "bounds": {"share": (0, 1)},
    }
    return ds.PseudoTerminalProblem(**arguments | changes)


def regression(kind, nuisance=None, rule=lambda p: p["c"], **changes):
    """The index is a + b x + c z, where the full solution has the calibrated k for c."""
    random = np.random.default_rng(1)
    groups = np.repeat(np.arange(150), 6)
    x = random.normal(size=900)
    z = 0.6 * x + random.normal(size=900)
    y = 0.5 + x + 0.3 * z + 0.3 * random.normal(size=150)[groups] + random.logistic(size=900)
    y = y if kind == "residuals" else 1.0 * (y > 0)

    def contributions(solutions, p):
        index = p["a"] + p["b"] * x + solutions[1] * z
        return y - index if kind == "residuals" else log_expit((2 * y - 1) * index)

    arguments = {
        "horizon": 3,
        "pseudo_terminal": 2,
        "parameters": {"a": 0, "b": 0, "k": 0},
        "estimated": ["a", "b"],
        "nuisance": nuisance or {"c": 0},
        kind: contributions,
        "clusters": [f"household {g}" for g in groups],
    }
    problem = ds.PseudoTerminalProblem(
        lambda following, t, p: following, lambda p: p["k"], rule, **arguments | changes
    )
    return problem, y, np.column_stack([np.ones(900), x, z]), groups


def oracle(kind, y, design, groups):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    if kind == "residuals":
        return sm.OLS(y, design).fit(**options)
    return sm.Logit(y, design).fit(disp=0, **options)


KINDS = pytest.mark.parametrize("kind", ["residuals", "loglikelihoods"])


@KINDS
def test_estimates_and_clustered_covariance_are_those_of_statsmodels(kind):
    problem, y, design, groups = regression(kind)
    fits = ds.estimate(problem)
    for fit, count in ((fits.full, 2), (fits.robust, 3)):
        expected = oracle(kind, y, design[:, :count], groups)
        assert fit.converged
        np.testing.assert_allclose(fit.estimates, expected.params, atol=2e-4)
        np.testing.assert_allclose(fit.covariance, expected.cov_params() * 150 / 149, atol=2e-6)
        assert fit.objective == pytest.approx(expected.ssr if kind == "residuals" else expected.llf)
        assert fit.loglikelihood == (None if kind == "residuals" else fit.objective)


def test_without_clusters_errors_are_whites():
    problem, y, design, _ = regression("residuals", clusters=None)
    expected = sm.OLS(y, design).fit(cov_type="HC0").bse * np.sqrt(900 / 899)
    np.testing.assert_allclose(ds.estimate(problem).robust.standard_errors, expected, rtol=1e-5)


def test_sensitivity_is_the_omitted_variable_formula_and_gains_are_from_least_squares():
    problem, _, design, _ = regression("residuals")
    audit = ds.audit(ds.estimate(problem, method="full"))
    expected = -np.linalg.lstsq(design[:, :2], design[:, 2])[0]
    np.testing.assert_allclose(audit.sensitivity()["k"], expected, rtol=1e-6)
    short, long = (np.diag(np.linalg.inv(x.T @ x))[:2] for x in (design[:, :2], design))
    np.testing.assert_allclose(audit.gains(), 100 * (1 - np.sqrt(short / long)), atol=1e-6)


@KINDS
def test_exact_sensitivity_is_the_slope_of_reestimates(kind):
    problem, *_ = regression(kind)
    audit = ds.audit(ds.estimate(problem, method="full"), robust=True)
    up, down = (ds.estimate(problem.with_parameters({"k": k})).full for k in (0.03, -0.03))
    slope = (up.estimates - down.estimates) / 0.06
    np.testing.assert_allclose(audit.sensitivity()["k"], slope, atol=2e-3)


@pytest.mark.parametrize("bequest", [0.0, 8.0])
def test_without_noise_the_robust_estimate_is_exact_whatever_follows_the_sample(bequest):
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        fits = ds.estimate(cake(sample(bequest, noise=0)))
    assert fits.converged
    np.testing.assert_allclose(fits.robust.estimates, [0.95, share_at_ten(0.95, bequest)], 1e-7)
    assert (abs(fits.full.estimates["beta"] - 0.95) < 1e-7) == (bequest == 0)


def test_nonlinear_estimates_are_those_of_the_closed_form():
    spent = sample(bequest=3.0)
    expected = scipy.optimize.least_squares(
        lambda x: (spent - shares(*x)).ravel(), [0.9, 0.1], xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    fit = ds.estimate(cake(spent), method="robust")
    assert ((fit.estimates - expected.x).abs() < 0.01 * fit.standard_errors).all()
    assert fit.problem.parameters["share"] == fit.estimates["share"]


def test_standard_errors_match_the_spread_and_the_difference_test_has_its_size():
    start = {"beta": 0.95, "share": 0.076}
    runs = [
        ds.estimate(cake(sample(seed=seed, households=60)).with_parameters(start))
        for seed in range(120)
    ]
    for estimate, error in [
        ([r.full.estimates for r in runs], [r.full.standard_errors for r in runs]),
        ([r.robust.estimates for r in runs], [r.robust.standard_errors for r in runs]),
        tuple([r.differences[column] for r in runs] for column in ("difference", "sd")),
    ]:
        # The spread of 120 draws is itself uncertain by 6.5%.
        np.testing.assert_allclose(np.std(estimate, axis=0) / np.mean(error, axis=0), 1, atol=0.2)
    assert sum(r.differences["p_value"]["beta"] < 0.05 for r in runs) <= 13
    wrong = ds.estimate(cake(sample(bequest=8.0)))
    assert "differ in beta by more than chance" in repr(wrong)


def test_the_audit_is_verified_scored_and_pickled():
    problem, y, design, groups = regression("residuals")
    audit = ds.audit(ds.estimate(problem, method="full"))
    objective = pickle.loads(cloudpickle.dumps(audit._quadratic.objective))
    refit = reestimate(objective, {"k": 0.4}, {"a": 0.0})
    expected = oracle("residuals", y - 0.4 * design[:, 2], design[:, :2], groups).params
    assert not refit.failure and list(refit.estimates.values()) == pytest.approx(expected, abs=1e-4)
    # The criterion is quadratic, so one Newton step frees k.
    step = np.linalg.solve(
        audit._quadratic.curvature.matrix, objective.score(["a", "b"], ["k"]).slope
    )
    assert step[2] == pytest.approx(oracle("residuals", y, design, groups).params[2], rel=1e-5)
    assert audit.verify(workers=1).to_dict()["warnings"] == []
    assert "Full solution, from period 3" in repr(audit)
    json.dumps([audit.to_dict(), provenance(audit)], allow_nan=False)


def test_an_estimate_may_be_audited_as_calibrated():
    problem, y, design, groups = regression("residuals")
    fit = ds.estimate(problem, method="robust")
    audit = ds.audit(fit, ["c", "k"])
    assert audit.estimated == ["a", "b"] and audit.unidentified == [{"k"}]
    assert (audit.sensitivity()["k"] == 0).all()
    held = oracle("residuals", y - fit.estimates["c"] * design[:, 2], design[:, :2], groups)
    np.testing.assert_allclose(audit._quadratic.covariance, held.cov_params() * 150 / 149, 1e-3)


def test_a_calibrated_value_may_be_audited_as_estimated():
    problem, _, design, _ = regression("residuals", estimated=["a"], clusters=None)
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        audit = ds.audit(ds.estimate(problem, method="full"), ["k"], estimated=["a", "b"])
    expected = -np.linalg.lstsq(design[:, :2], design[:, 2])[0]
    np.testing.assert_allclose(audit.sensitivity()["k"], expected, rtol=1e-6)


def test_a_fit_holds_no_contributions_but_those_at_its_estimates():
    fit = ds.estimate(cake(sample()), method="robust")
    assert len(fit._objective().evaluations._known) == 1


def test_the_audit_says_when_clustering_matters():
    with pytest.warns(ds.DsgesensWarning, match=r"sandwich, which does not, differs for beta \(2"):
        ds.audit(ds.estimate(cake(sample()), method="full"))


@KINDS
@pytest.mark.parametrize(
    ("rule", "lost"),
    [(lambda p: (p["c"] + p["d"]) - p["d"], ["d"]), (lambda p: p["c"] + 2 * p["d"], ["c", "d"])],
)
def test_an_idle_nuisance_parameter_leaves_the_rest_their_errors(kind, rule, lost):
    plain = ds.estimate(regression(kind)[0], method="robust")
    with pytest.warns(ds.DsgesensWarning, match="do not identify"):
        fit = ds.estimate(regression(kind, {"c": 0, "d": 0.7}, rule)[0], method="robust")
    assert fit.converged and fit.to_dict()["infinite_standard_errors"] == lost
    np.testing.assert_allclose(fit.standard_errors[:2], plain.standard_errors[:2], rtol=1e-3)
    with pytest.warns(ds.DsgesensWarning, match="The audit holds"):
        assert len(ds.audit(fit).estimated) == 3


def test_bounds_hold_and_are_reported():
    problem, y, design, groups = regression("residuals", bounds={"b": (None, 0.5)})
    with pytest.warns(ds.DsgesensWarning, match="On a bound: b"):
        fits = ds.estimate(problem)
    expected = oracle("residuals", y - 0.5 * design[:, 1], design[:, [0, 2]], groups)
    np.testing.assert_allclose(fits.robust.estimates[["a", "c"]], expected.params, atol=2e-4)
    assert fits.robust.estimates["b"] == 0.5 and fits.standard_errors.loc["b"].isna().all()
    assert "bound" in repr(fits) and ds.audit(fits.robust).estimated == ["a", "c"]


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ds.DsgesensWarning, match="stopped at 1 iterations"):
        fits = ds.estimate(cake(sample()), max_iterations=1)
    assert not fits.converged and "NOT CONVERGED" in repr(fits)
    assert fits.differences["p_value"].isna().all()


def test_the_search_steps_around_values_where_the_model_fails():
    def rule(p):
        return np.sqrt(p["square"])

    fit = ds.estimate(cake(sample(), rule=rule, nuisance={"square": 0.5}, bounds=None)).robust
    expected = ds.estimate(cake(sample())).robust.estimates["share"]
    assert fit.converged and fit.estimates["square"] == pytest.approx(expected**2, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_of_the_data_and_of_a_parameter_do_not_matter(unit):
    spent = sample()
    scaled = cake(
        spent,
        rule=lambda p: p["share"] / unit,
        nuisance={"share": 0.2 * unit},
        bounds={"share": (0, None)},
        residuals=lambda solutions, p: unit * (spent - np.array(list(solutions.values()))),
    )
    fit, plain = (ds.estimate(each, method="robust") for each in (scaled, cake(spent)))
    np.testing.assert_allclose(fit.estimates, plain.estimates * [1, unit], rtol=1e-4)
    np.testing.assert_allclose(fit.standard_errors, plain.standard_errors * [1, unit], rtol=1e-3)


def test_more_starts_find_a_second_optimum():
    def step(following, t, p):
        return 1 / (1 + (1 - (p["beta"] - 1) ** 2) / following)

    problem = cake(sample(), step=step, parameters={"beta": 0.9, "bequest": 0})
    with pytest.warns(ds.DsgesensWarning, match="Another optimum fits about as well"):
        ds.estimate(problem, method="full", starts=6)


def overwrite(following, t, p):
    following *= 0.9
    return following


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loglikelihoods": len}, "either residuals or loglikelihoods"),
        ({"rule": 0.1}, "rule must be a function"),
        ({"pseudo_terminal": 31}, "pseudo_terminal must be a whole number from 1 to 30"),
        ({"estimated": ["bta"]}, "Did you mean 'beta'"),
        ({"estimated": []}, "nothing to estimate"),
        ({"nuisance": {"beta": 0.1}}, "in both parameters and nuisance"),
        ({"nuisance": ["share"]}, "nuisance must map names to values"),
        ({"nuisance": {"share": 2}}, "outside its bounds"),
        ({"clusters": np.arange(10)}, r"shape \(10,\), but residuals gave \(300, 10\)"),
        ({"clusters": [1] * 300}, "more than one cluster"),
        ({"clusters": [*range(299), None]}, "no label in entry 300"),
        ({"clusters": "household"}, "array of labels"),
        ({"residuals": lambda s, p: s[1] ** 2}, "not their sum"),
        ({"residuals": lambda s, p: [1, np.nan, 2]}, r"nan in residuals\[1\]"),
        ({"residuals": lambda s, p: s[11]}, r"raised KeyError \(test_problem.py:\d+\): 11"),
        ({"rule": lambda p: p["shar"]}, "robust model raised KeyError"),
        ({"step": lambda following, t, p: None}, "period 29 is None"),
        ({"step": overwrite, "last": lambda p: np.ones(1)}, "very object that it was given"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.estimate(cake(sample(), **changes))


def test_bad_requests_are_named():
    spent = sample()
    problem = cake(spent)
    fits = ds.estimate(problem)
    for call, message in [
        (lambda: ds.estimate(problem, method="ml"), "'full', 'robust'"),
        (lambda: ds.estimate(problem, start=3), "no option"),
        (lambda: ds.audit(fits), r"`\.full` or its `\.robust`"),
        (lambda: ds.sample(fits.full), "Sampling takes a Model"),
        (lambda: ds.audit(problem), "Estimate it first"),
        (lambda: ds.audit(fits.full, ["share"]), "not a parameter of the full-solution model"),
        (lambda: ds.audit(fits.full, ["beta"]), "is left estimated"),
    ]:
        with pytest.raises(ds.DsgesensError, match=message):
            call()
    spent += 0.01
    with pytest.raises(ds.DsgesensError, match="have changed"):
        ds.audit(fits.full)


def test_fits_are_saved_and_audited_with_their_problem_back(tmp_path):
    problem = cake(sample())
    fits = ds.estimate(problem)
    fits.save(tmp_path / "both.json"), fits.robust.save(tmp_path / "one.json")
    assert ds.load_fit(tmp_path / "both.json").to_dict() == fits.to_dict()
    with pytest.raises(ds.DsgesensError, match="problem=problem"):
        ds.audit(ds.load_fit(tmp_path / "one.json"))
    opened = ds.load_fit(tmp_path / "both.json", problem=problem)
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        ours, theirs = (ds.audit(each.full).sensitivity() for each in (opened, fits))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    with pytest.raises(ds.DsgesensError, match="not a fit of this problem"):
        ds.load_fit(tmp_path / "one.json", problem=cake(sample(seed=1)))


SAVED = Path(__file__).parents[2] / "formats" / "problem_fit_v1.json"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clusters": None}, "'clusters' is 300 in the file, and None in the problem"),
        ({"clusters": np.arange(300) // 10}, "'clusters' is 300 in the file, and 30 in"),
        ({"pseudo_terminal": 11, "residuals": lambda s, p: sample()}, "'pseudo_terminal' is 10"),
        ({"estimated": ["bequest"]}, "'estimated' is .'beta'. in the file"),
        ({"bounds": {"beta": (0, 0.92)}}, "outside its bounds"),
    ],
)
def test_a_saved_fit_refuses_a_problem_that_is_set_up_otherwise(changes, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.load_fit(SAVED, problem=cake(sample(), **changes))


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored["differences"]["beta"].pop("sd"),
        lambda stored: stored["differences"].clear(),
        lambda stored: stored.update(full=stored["robust"], robust=stored["full"]),
        lambda stored: stored["robust"]["estimates"].update(beta=0.5),
        lambda stored: stored["robust"].update(infinite_standard_errors="nothing"),
    ],
)
def test_a_damaged_file_is_refused_when_it_is_opened(damage, tmp_path):
    stored = json.loads(SAVED.read_text())
    damage(stored)
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    with pytest.raises(ds.DsgesensError, match=r"fit\.json is damaged"):
        ds.load_fit(tmp_path / "fit.json")


def test_a_table_of_given_estimates_needs_a_column_for_each_estimator():
    table = ds.load_fit(SAVED).estimates
    assert ds.estimate(cake(sample()), at=table).estimates.equals(table)
    with pytest.raises(ds.DsgesensError, match="at has no column 'robust'"):
        ds.estimate(cake(sample()), at=table[["full"]])


def test_version_1_of_a_saved_fit_opens():
    opened, fits = ds.load_fit(SAVED, problem=cake(sample())), ds.estimate(cake(sample()))
    np.testing.assert_allclose(opened.estimates, fits.estimates, rtol=1e-6)
    np.testing.assert_allclose(opened.differences, fits.differences, rtol=1e-3)


def test_given_estimates_get_their_errors_and_are_checked():
    problem = cake(sample())
    fits = ds.estimate(problem)
    given = ds.estimate(problem, at=fits.robust.estimates, method="robust")
    assert given.converged and (given.estimates == fits.robust.estimates).all()
    np.testing.assert_allclose(given.standard_errors, fits.robust.standard_errors, rtol=1e-4)
    with pytest.warns(ds.DsgesensWarning) as caught:
        wrong = ds.estimate(problem, at={"beta": 0.94}, method="full")
    assert not wrong.converged and wrong.estimates["beta"] == 0.94
    assert "not an optimum" in str(caught[0].message)


@KINDS
def test_profile_intervals_count_the_clusters(kind):
    """Every row is there four times, which would halve an interval that took them as new."""
    _, y, design, _ = regression(kind)
    y, design, rows = np.tile(y, 4), np.tile(design, (4, 1)), np.tile(np.arange(900), 4)

    def contributions(solutions, p):
        index = design @ [p["a"], p["b"], solutions[1]]
        return y - index if kind == "residuals" else log_expit((2 * y - 1) * index)

    fit = ds.estimate(regression(kind, clusters=rows, **{kind: contributions})[0], method="robust")
    table, expected = fit.profile_intervals().table, oracle(kind, y, design, rows)
    np.testing.assert_allclose((table.upper - table.lower) / 3.92, expected.bse, rtol=0.005)
    assert not table.differs.any() and "profile_intervals" not in fit.to_dict()


def test_nearly_collinear_parameters_have_the_standard_errors_of_statsmodels():
    random = np.random.default_rng(0)
    x = random.uniform(2, 3, 400)
    design = np.vander(x, 4, increasing=True)
    y = 1.0 * (random.logistic(size=400) < 4 * (x - 2.2))
    expected = sm.Logit(y, design).fit(disp=0, cov_type="HC0")

    def contributions(solutions, p):
        return log_expit((2 * y - 1) * (design @ [p["a"], p["b"], p["d"], solutions[1]]))

    changes = {"loglikelihoods": contributions, "clusters": None}
    problem = regression("loglikelihoods", {"d": 0, "c": 0}, **changes)[0]
    fit = ds.estimate(problem, method="robust", intervals=False)
    np.testing.assert_allclose(fit.standard_errors, expected.bse * np.sqrt(400 / 399), rtol=0.005)


def test_a_rule_may_correct_the_models_own_solution():
    periods = []

    def step(following, t, p):
        periods.append((t, p["beta"]))
        return 1 / (1 + p["beta"] / following)

    def rule(own, p):
        own += p["more"]  # in place
        return own

    spent = sample(bequest=4.0, noise=0.001)
    changes = {"step": step, "last": lambda p: np.array(1 / (1 + p["bequest"])), "bounds": None}
    problem = cake(spent, rule=rule, nuisance={"more": 0.0}, corrects=True, **changes)
    fit, free = ds.estimate(problem, method="robust"), ds.estimate(cake(spent), method="robust")
    beta = free.estimates["beta"]
    expected = [beta, free.estimates["share"] - share_at_ten(beta, 0.0)]
    np.testing.assert_allclose(fit.estimates, expected, atol=2e-6)
    late, early = ([beta for t, beta in periods if t == period] for period in (20, 5))
    assert len(late) < 0.7 * len(early)  # a change in the rule alone does not solve them again
    with pytest.warns(ds.DsgesensWarning, match="sandwich"):
        assert abs(ds.audit(fit, ["bequest"]).sensitivity().loc["beta", "bequest"]) < 1e-8
    assert cloudpickle.loads(cloudpickle.dumps(fit)).problem.parameters["more"] < 0
