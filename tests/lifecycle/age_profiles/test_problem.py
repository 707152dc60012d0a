import json

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
AGES, YEARS = np.arange(12), np.arange(2000, 2006)
TREND = AGES - AGES.mean()
TRUTH, START = {"sigma2": 0.5, "rho": 0.9}, {"sigma2": 0.7, "rho": 0.85}
BOUNDS = {"sigma2": (0, None), "rho": (0.01, 1.5)}
# The last two leave a combination of the age effects without sampling error.
NORMALISATIONS = ["cohort", "period", {"age": {2: 1, 7: -1}}, {"age": {3: 1}, "equals": -0.15}]
WEIGHTS = ["identity", "second-difference", "optimal", np.linspace(1, 4, len(AGES))]


def inequality(p):
    """The variance of consumption, eq. 14."""
    phi = np.array([sum(p["rho"] ** s for s in range(1, AGES[-1] - a + 1)) for a in AGES])
    return p["sigma2"] * np.cumsum((1 + phi) ** -2.0)


def survey(noise=0.0, seed=0, **profiles):
    """Unbalanced cells, with trends in both the year and the cohort effects."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "year"]).to_frame(index=False)
    table = table[(table.age < 9) | (table.year > 2000)].assign(
        se=lambda t: noise * (1 + t.age / 6)
    )
    t, c = table.year - 2000, table.year - table.age - 1995
    for name, profile in (profiles or {"y": inequality(TRUTH)}).items():
        table[name] = 3 + profile[table.age] + 0.02 * t + np.sin(t) / 9 - 0.03 * c + np.cos(c) / 9
        table[name] += table.se * rng.normal(size=len(table))
    return table


def estimate(problem, **options):
    return ds.estimate(problem, workers=1, progress=False, **options)


def inequality_fit(table, normalisation="cohort", standard=False, **options):
    first = ds.age_effects(table, "y", normalisation=normalisation, standard_errors="se")
    problem = ds.AgeProfileProblem(inequality, first, START, list(START), bounds=BOUNDS, **options)
    return estimate(problem, standard=standard)


@pytest.mark.parametrize("normalisation", NORMALISATIONS, ids=str)
def test_a_free_slope_recovers_the_truth_where_the_standard_method_fails(normalisation):
    fit = inequality_fit(survey(), normalisation, standard=True)
    assert fit.converged
    np.testing.assert_allclose(fit.estimates[list(TRUTH)], list(TRUTH.values()), rtol=1e-8)
    np.testing.assert_allclose(np.diff(fit.profiles.rotated), np.diff(inequality(TRUTH)), rtol=1e-6)
    assert (fit.standard.estimates / pd.Series(TRUTH) - 1).abs().max() > 0.05


def test_several_starts_escape_the_examples_local_minimum():
    first = ds.age_effects(survey(), "y", covariance=None)
    far = {"sigma2": 1.0, "rho": 0.7}
    problem = ds.AgeProfileProblem(inequality, first, far, far, bounds=BOUNDS)
    assert estimate(problem, standard=False).estimates["rho"] == pytest.approx(0.606, abs=1e-3)
    assert estimate(problem, standard=False, starts=4).estimates["rho"] == pytest.approx(0.9)


def test_the_standard_method_is_right_under_the_true_normalisation():
    truth = {"age": {1: 1, 0: -1}, "equals": np.diff(inequality(TRUTH))[0]}
    fit = inequality_fit(survey(), truth, standard=True)
    assert fit.estimates["k_y"] == pytest.approx(0, abs=1e-10) and fit.converged
    np.testing.assert_allclose(fit.standard.estimates, list(TRUTH.values()), rtol=1e-8)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    weights=st.sampled_from(WEIGHTS),
    terms=st.lists(st.integers(-3, 3), min_size=3, max_size=3),
    equals=st.floats(-5, 5),
)
def test_estimates_errors_and_test_do_not_depend_on_the_normalisation(seed, weights, terms, equals):
    assume(terms[0] * 5 - terms[1] * 2 + terms[2] * 3 != 0)
    pairs = {"age": (7, 2), "year": (2003, 2001), "cohort": (1998, 1995)}
    restriction = {
        kind: {a: x, b: -x} for (kind, (a, b)), x in zip(pairs.items(), terms, strict=True)
    }
    table = survey(0.001, seed)
    one = inequality_fit(table, "cohort", weights=weights)
    other = inequality_fit(table, restriction | {"equals": equals}, weights=weights)
    np.testing.assert_allclose(other.estimates[:2], one.estimates[:2], rtol=1e-6)
    np.testing.assert_allclose(other.standard_errors[:2], one.standard_errors[:2], rtol=1e-5)
    assert other.overidentification == pytest.approx(one.overidentification, rel=1e-5)


@pytest.mark.parametrize("weights", WEIGHTS, ids=lambda each: str(each)[:17])
@pytest.mark.parametrize("normalisation", NORMALISATIONS[2:], ids=str)
def test_a_singular_covariance_costs_no_degree_of_freedom(weights, normalisation):
    table = survey(0.001)
    regular = inequality_fit(table, weights=weights)
    fit = inequality_fit(table, normalisation, standard=True, weights=weights)
    np.testing.assert_allclose(fit.estimates[:2], regular.estimates[:2], rtol=1e-6)
    assert fit.overidentification == pytest.approx(regular.overidentification, rel=1e-5)
    assert fit.overidentification["degrees_of_freedom"] == len(AGES) - 1 - 3
    free = 2 - len(fit.standard.at_bounds)
    assert fit.standard.overidentification["degrees_of_freedom"] == len(AGES) - 1 - free


def joint_least_squares(table):
    """Eq. 11, over the parameters and all the year and cohort effects at once."""
    dummies = [pd.get_dummies(x, dtype=float) for x in (table.year, table.year - table.age)]
    y, age = table.y.to_numpy(), table.age.to_numpy()
    design = np.hstack([dummies[0], dummies[1].iloc[:, 1:]])

    def residuals(x):
        return y - inequality({"sigma2": x[0], "rho": x[1]})[age] - design @ x[2:]

    start = np.r_[0.7, 0.85, np.linalg.lstsq(design, table.y - inequality(START)[table.age])[0]]
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "jac": "3-point"}
    return scipy.optimize.least_squares(residuals, start, **tight)


def test_agrees_with_joint_least_squares_without_noise():
    joint = joint_least_squares(survey())
    np.testing.assert_allclose(inequality_fit(survey()).estimates[:2], joint.x[:2], rtol=1e-8)


def test_with_optimal_weights_it_is_joint_least_squares_with_noise_too():
    table = survey(0.001).assign(se=0.002)
    joint, fit = joint_least_squares(table), inequality_fit(table, weights="optimal")
    covariance = 0.002**2 * np.linalg.inv(joint.jac.T @ joint.jac)[:2, :2]
    np.testing.assert_allclose(fit.estimates[:2], joint.x[:2], rtol=1e-6)
    np.testing.assert_allclose(fit.standard_errors[:2], np.sqrt(np.diag(covariance)), rtol=1e-5)
    np.testing.assert_allclose(fit.covariance.iloc[:2, :2], covariance, rtol=2e-5)


@pytest.mark.parametrize("kind", ["matrix", "second-difference"])
def test_minimises_the_papers_objective(kind):
    published = ds.age_effects(survey(0.001), "y").effects.y + 7
    half = np.random.default_rng(0).normal(size=(30, len(AGES)))
    half = half if kind == "matrix" else np.diff(np.eye(len(AGES)), 2, axis=0)

    def residuals(x):
        q = inequality({"sigma2": x[0], "rho": x[1]})
        return half @ (q - q.mean() - (published - published.mean()) - x[2] * TREND)

    direct = scipy.optimize.least_squares(residuals, [0.5, 0.9, 0], xtol=1e-14, ftol=1e-14)
    weights = half.T @ half if kind == "matrix" else kind
    fit = estimate(ds.AgeProfileProblem(inequality, published, START, START, weights=weights))
    np.testing.assert_allclose(fit.estimates[:2], direct.x[:2], rtol=1e-5)
    assert fit.objective == pytest.approx(2 * direct.cost) and fit.overidentification is None
    if kind == "matrix":
        assert fit.estimates["k_y"] == pytest.approx(direct.x[2], rel=1e-5)
    else:
        assert (fit.profiles.model - fit.profiles.rotated) @ TREND == pytest.approx(0, abs=1e-9)
        np.testing.assert_allclose(fit.standard.estimates, fit.estimates[:2], rtol=1e-6)


def test_a_matched_level_is_one_more_moment():
    published = pd.Series(inequality(TRUTH) - 0.01 * TREND, AGES, name="y")

    def shifted(p):
        return pd.Series(inequality(p) + p["level"], AGES)[::-1]

    arguments = shifted, published + 2, START | {"level": 1}, [*START, "level"]
    fit = estimate(ds.AgeProfileProblem(*arguments, match_levels="y", covariance=np.ones(12)))
    np.testing.assert_allclose(fit.estimates, [0.5, 0.9, 2, 0.01], rtol=1e-7)
    assert fit.overidentification["degrees_of_freedom"] == len(AGES) - 4
    fit = estimate(ds.AgeProfileProblem(*arguments))
    assert fit.condition_nl["level"] == "nothing" and "match_levels" in repr(fit)


def test_the_audit_treats_the_normalisation_as_a_calibrated_slope():
    truth = {"year": {2005: 1, 2000: -1}, "equals": 0.1 + np.sin(5) / 9}
    fit = inequality_fit(survey(1e-5), truth, standard=True, weights="optimal")
    audit = ds.audit(fit.standard, workers=1)
    assert audit.calibrated == ["k_y"] and ds.audit(fit, workers=1).calibrated == []
    gains = 100 * (1 - fit.standard.standard_errors / fit.standard_errors[:2])
    np.testing.assert_allclose(audit.gains(), gains, rtol=1e-2)
    # A year effect that rises by 5e-5 less over five years makes the age profile 1e-5 steeper.
    steeper = truth | {"equals": truth["equals"] - 5e-5}
    moved = inequality_fit(survey(1e-5), steeper, free_slopes=[], weights="optimal")
    change = moved.estimates - fit.standard.estimates
    np.testing.assert_allclose(audit.shift({"k_y": 1e-5}), change, rtol=1e-2)


def linear_parts(p):
    """Only `bend` is identified without a slope: `a` and `b` together can make a trend."""
    x = AGES / 10
    y = np.exp(p["bend"] * x) + p["a"] / p["unit"] * np.sin(3 * x) + p["b"] * (x - np.sin(3 * x))
    return {"y": y * p["scale"], "z": p["z_growth"] * x + np.cos(p["z_bend"] * x)}


@pytest.mark.parametrize(("unit", "scale"), [(1, 1), (1e7, 1), (1e-7, 1e8), (1, 1e-8)])
def test_condition_nl_names_the_parameters_in_any_units(unit, scale):
    values = {"bend": 1.0, "a": unit, "b": 0.5, "z_growth": 0.3, "z_bend": 2.0, "idle": 1.0}
    every = values | {"unit": unit, "scale": scale}
    data = pd.DataFrame(linear_parts(every), AGES)
    check = ds.AgeProfileProblem(linear_parts, data, every, list(values)).condition_nl()
    sources = ["curvature", "slope", "slope", "slope", "curvature", "nothing"]
    assert list(check) == sources
    problem = ds.AgeProfileProblem(linear_parts, data, every, list(values), free_slopes="z")
    assert list(check.index[problem.condition_nl() == "slope"]) == ["z_growth"]


def test_when_condition_nl_fails_the_rest_is_still_estimated():
    def model(p):
        return inequality(p) + p["growth"] * AGES

    first = ds.age_effects(survey(0.001), "y", standard_errors="se")
    problem = ds.AgeProfileProblem(model, first, START | {"growth": 0.1}, [*START, "growth"])
    with pytest.warns(ds.DsgesensWarning) as caught:
        fit = estimate(problem)
    assert [str(each.message) for each in caught] == fit.warnings
    assert "only the slope would identify growth" in fit.warnings[-1]
    plain = inequality_fit(survey(0.001))
    np.testing.assert_allclose(fit.estimates[:2], plain.estimates[:2], rtol=1e-6)
    np.testing.assert_allclose(
        fit.standard_errors, [*plain.standard_errors[:2], np.inf, np.inf], rtol=1e-5
    )
    assert fit.overidentification == pytest.approx(plain.overidentification, rel=1e-5)
    assert ds.audit(fit.standard, workers=1).gains()["growth"] == 100


INCOME = 1 + 0.25 * AGES - 0.018 * AGES**2
SPENDING = {"pass_through": 0.6, "hump": 0.3}


def spending(p, inputs):
    return p["pass_through"] * inputs["income"].to_numpy() ** 2 / 4 + p["hump"] * np.sin(AGES)


def spending_survey(noise, seed=0):
    income = survey(noise, seed, income=INCOME)
    first = ds.age_effects(survey(income=INCOME), "income", covariance=None)
    # The level that the first stage gives to income is that at the mean year and cohort effects.
    k = np.diff(INCOME - first.effects.income)[0]
    pivot = (
        first.year_effects.index.to_numpy().mean() - first.cohort_effects.index.to_numpy().mean()
    )
    seen = first.effects.income + first.intercepts["income"] + k * (AGES - pivot)
    table = survey(noise / 3, seed + 10**6, c=spending(SPENDING, {"income": seen}))
    return table.assign(income=income.income, income_se=income.se), k


def spending_fit(table, normalisation="cohort", **options):
    errors = ["income_se", "se"]
    first = ds.age_effects(
        table, ["income", "c"], normalisation=normalisation, standard_errors=errors
    )
    start = {"pass_through": 0.5, "hump": 0.2}
    problem = ds.AgeProfileProblem(spending, first, start, start, inputs="income", **options)
    return estimate(problem, standard=False)


def test_an_input_has_its_own_slope():
    table, k = spending_survey(0.0)
    fit = spending_fit(table)
    np.testing.assert_allclose(fit.estimates[[*SPENDING, "k_income"]], [0.6, 0.3, k], rtol=1e-7)
    assert abs(k) > 0.01 and fit.profiles.model["income"].isna().all()


@pytest.mark.parametrize("weights", ["identity", "optimal"])
def test_with_an_input_the_normalisation_still_plays_no_part(weights):
    table = spending_survey(0.01)[0]
    one, *others = (spending_fit(table, each, weights=weights) for each in NORMALISATIONS[:3])
    for other in others:
        np.testing.assert_allclose(other.estimates[:2], one.estimates[:2], rtol=1e-6)
        np.testing.assert_allclose(other.standard_errors[:2], one.standard_errors[:2], rtol=1e-5)
        assert other.overidentification == pytest.approx(one.overidentification, rel=1e-5)


def test_errors_of_an_input_enter_as_the_delta_method_says():
    """Re-estimates with the profiles moved along each direction of their joint error."""
    income = pd.Series(INCOME, AGES)
    profiles = pd.DataFrame({"income": income, "c": spending(SPENDING, {"income": income})})
    directions = np.random.default_rng(0).normal(size=(3, 2 * len(AGES))) * 1e-5

    def fit(data, **options):
        problem = ds.AgeProfileProblem(
            spending, data, SPENDING, SPENDING, inputs="income", **options
        )
        return estimate(problem, standard=False)

    centre = fit(profiles, covariance=directions.T @ directions)
    moves = [
        fit(profiles + each.reshape(2, -1).T).estimates - centre.estimates for each in directions
    ]
    np.testing.assert_allclose(centre.standard_errors, np.linalg.norm(moves, axis=0), rtol=1e-3)
    np.testing.assert_allclose(centre.covariance, np.transpose(moves) @ moves, rtol=2e-3)
    assert centre.overidentification is None and "no chi-squared test" in centre.warnings[-1]


def test_a_covariance_is_matched_by_its_labels():
    first = ds.age_effects(survey(0.001), "y", standard_errors="se")
    by_age = first.covariance.loc["y", "y"]
    expected = inequality_fit(survey(0.001)).standard_errors
    for covariance in (
        first.covariance.iloc[::-1, ::-1],
        by_age[::-1],
        {"y": by_age.to_numpy()},
        by_age.rename(columns=str),
    ):
        problem = ds.AgeProfileProblem(
            inequality, first.effects, START, START, covariance=covariance
        )
        np.testing.assert_allclose(
            estimate(problem, standard=False).standard_errors, expected, rtol=1e-5
        )


def test_a_fit_prints_serialises_and_can_be_given():
    first = ds.age_effects(survey(0.001), "y", standard_errors="se")
    problem = ds.AgeProfileProblem(inequality, first, START, START, bounds=BOUNDS)
    fit = estimate(problem, starts=2)
    text, plain = repr(fit), json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert "standard method" in text and "chi-squared(8)" in text and "chi-squared(9)" in text
    assert plain["standard"]["slopes"] == {"k_y": 0} and max(map(len, text.splitlines())) <= 80
    again = estimate(problem, at=fit.estimates)
    assert again.converged and again.standard is None and problem.parameters["k_y"] == 0
    np.testing.assert_allclose(again.standard_errors, fit.standard_errors)
    at_values = ds.audit(problem.with_parameters(fit.estimates), ["k_y"], workers=1)
    np.testing.assert_allclose(at_values.gains(), ds.audit(fit, ["k_y"], workers=1).gains())


@pytest.mark.parametrize("weights", ["second-difference", "optimal"])
def test_a_saved_fit_opens_and_is_audited_with_its_problem(weights, tmp_path):
    first = ds.age_effects(survey(0.001), "y", standard_errors="se")
    problem = ds.AgeProfileProblem(inequality, first, START, "sigma2", weights=weights)
    fit = estimate(problem, standard=False)
    fit.save(tmp_path / "fit.json")
    audit = ds.audit(ds.load_fit(tmp_path / "fit.json", problem=problem), robust=True, workers=1)
    moved = estimate(problem.with_parameters({"rho": 0.8501}), standard=False)
    np.testing.assert_allclose(
        audit.shift({"rho": 1e-4}), moved.estimates - fit.estimates, rtol=1e-2
    )
    audit.save(tmp_path / "report.md", first, fit)
    assert "Condition NL holds" in (tmp_path / "report.md").read_text("utf-8")


PUBLISHED = pd.Series(inequality(TRUTH), AGES + 25, name="y")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profiles": PUBLISHED.to_numpy()}, "indexed by age, not ndarray"),
        ({"profiles": PUBLISHED[::-1]}, "must rise, but 35 follows 36"),
        ({"profiles": PUBLISHED[:2]}, "at least 3"),
        ({"profiles": PUBLISHED.rename(lambda age: f"{age}+")}, "ages that index 'y'"),
        ({"profiles": survey()}, "pass a long table through age_effects"),
        ({"profiles": {"y": PUBLISHED, "z": PUBLISHED}}, "dict or a DataFrame with y, z"),
        ({"free_slopes": ["Y"]}, "Did you mean 'y'"),
        ({"inputs": "y"}, "no profile to match"),
        ({"estimated": ["rho", "k_y"]}, "k_y is the name of a profile's slope"),
        ({"estimated": []}, "nothing to estimate"),
        ({"weights": "optimal"}, "need the covariance"),
        (
            {"weights": "optimal", "covariance": np.ones((12, 12)) + np.diag(AGES < 3)},
            "singular beyond",
        ),
        ({"weights": "second"}, "'second-difference'"),
        ({"weights": np.ones(11)}, "11 entries"),
        ({"covariance": {"z": np.ones(12)}}, "'z' is not a profile"),
        ({"model": lambda p: np.ones(13)}, r"shape \(13,\), but the profile has 12 ages"),
        ({"model": lambda p: {"Y": np.ones(12)}}, "no 'y'. Did you mean 'Y'"),
        ({"model": lambda p: PUBLISHED[1:]}, "has no age 25"),
        ({"model": lambda p: PUBLISHED.where(PUBLISHED.index != 30)}, "nan at age 30"),
        ({"model": lambda p: p["beta"]}, "KeyError"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(changes, message):
    arguments = {
        "model": inequality,
        "profiles": PUBLISHED,
        "parameters": START,
        "estimated": START,
    }
    with pytest.raises(ds.DsgesensError, match=message):
        estimate(ds.AgeProfileProblem(**arguments | changes))
