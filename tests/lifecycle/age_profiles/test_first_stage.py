import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import statsmodels.api as sm

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
RESTRICTION = {"age": {27: 1, 30: -2}, "year": {2001: 0.5}, "cohort": {1975: 1}, "equals": 0.3}


def cells(ages, years):
    table = pd.MultiIndex.from_product([ages, years], names=["age", "year"]).to_frame(index=False)
    return table.assign(y=np.random.default_rng(0).normal(size=len(table)))


def people(count=1500, seed=0):
    """Unbalanced, with unequal weights and variances, households, and correlated outcomes."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(25, 33, count), "w": rng.uniform(0.2, 5, count)})
    table["year"] = rng.choice([2000, 2001, 2002, 2004, 2007], count)
    table["household"] = rng.integers(0, 200, count)
    table["size"] = rng.poisson(table.age / 10)
    shock = rng.normal(size=200)[table.household] + rng.normal(size=count) * table.age / 30
    table["y"] = np.sin(table.age) + np.cos(table.year - table.age) + 0.2 * table["size"] + shock
    table["z"] = np.log(table.age) - shock + rng.normal(size=count)
    return table[~((table.age > 30) & (table.year == 2000))].reset_index(drop=True)


def dummies(table, normalisation, controls=()):
    """Dense dummies X, and the coefficients that meet the restrictions: particular + basis @ b."""
    kinds = {"age": table.age, "year": table.year, "cohort": table.year - table.age}
    blocks = {kind: pd.get_dummies(values, dtype=float) for kind, values in kinds.items()}
    blocks["other"] = (table[list(controls)] - table[list(controls)].mean()).assign(constant=1.0)
    design = pd.concat(blocks, axis=1)
    rows = [[float(each == kind) for each, _ in design] for kind in kinds]
    if isinstance(normalisation, str):
        flat = {"cohort": "year", "period": "cohort"}[normalisation]
        normalisation = {flat: {level: level - 1990 for level in blocks[flat]}}
    rows.append([normalisation.get(kind, {}).get(level, 0) for kind, level in design])
    particular = np.linalg.lstsq(rows, [0, 0, 0, normalisation.get("equals", 0)])[0]
    return design, particular, scipy.linalg.null_space(rows)


def reference(table, normalisation="cohort", controls=(), **options):
    design, particular, basis = dummies(table, normalisation, controls)
    fit = sm.WLS(table.y - design @ particular, design @ basis, table.w).fit(**options)
    covariance = basis @ fit.cov_params().to_numpy() @ basis.T
    ages = table.age.nunique()
    return pd.Series(particular + basis @ fit.params, design.columns), covariance[:ages, :ages]


@pytest.mark.parametrize("normalisation", ["cohort", "period", RESTRICTION], ids=str)
@pytest.mark.parametrize("controls", [[], ["size"]], ids=str)
@pytest.mark.parametrize("kind", ["classical", "robust", "clustered"])
def test_agrees_with_a_dense_dummy_regression(normalisation, controls, kind):
    table = people()
    ours, theirs = {
        "classical": ({"covariance": "classical"}, {}),
        "robust": ({}, {"cov_type": "HC1"}),
        "clustered": (
            {"cluster": "household"},
            {"cov_type": "cluster", "cov_kwds": {"groups": table.household}},
        ),
    }[kind]
    first = ds.age_effects(
        table, "y", weights="w", normalisation=normalisation, controls=controls, **ours
    )
    effects, covariance = reference(table, normalisation, controls, **theirs)
    found = {"age": first.effects, "year": first.year_effects, "cohort": first.cohort_effects}
    for name, each in found.items():
        assert list(each.index) == list(effects[name].index)
        np.testing.assert_allclose(each.y, effects[name], atol=1e-10)
    assert first.intercepts["y"] == pytest.approx(effects["other", "constant"], abs=1e-10)
    np.testing.assert_allclose(first.covariance, covariance, atol=1e-11)
    np.testing.assert_allclose(first.standard_errors.y, np.sqrt(np.diag(covariance)))


def test_cells_with_their_counts_and_errors_give_what_the_people_in_them_do():
    table = people()
    grouped = table.groupby(["age", "year"]).y.agg(["mean", "size"])
    grouped["se"] = 1 / np.sqrt(grouped["size"])
    from_cells = ds.age_effects(grouped, "mean", weights="size", standard_errors="se")
    known_scale = {"cov_type": "fixed scale", "cov_kwds": {"scale": 1.0}}
    effects, covariance = reference(table.assign(w=1.0), **known_scale)
    np.testing.assert_allclose(from_cells.effects["mean"], effects["age"], atol=1e-10)
    np.testing.assert_allclose(from_cells.covariance, covariance, atol=1e-12)


def test_outcomes_with_their_own_gaps_covary_as_in_a_stacked_regression():
    table = people()
    table.loc[::7, "y"] = np.nan
    table.loc[(table.index % 5 == 0) | (table.age == 25), "z"] = np.nan
    with pytest.warns(ds.DsgesensWarning) as caught:
        first = ds.age_effects(table, ["y", "z"], weights="w", cluster="household")
    assert f"y: {table.y.isna().sum()} of {len(table):,} rows are left out" in str(
        caught[0].message
    )
    assert np.isnan(first.effects.z[25]) and np.isnan(first.standard_errors.z[25])

    parts = [
        table.dropna(subset=name).assign(value=table[name]).dropna(subset="value") for name in "yz"
    ]
    designs = [dummies(part, "cohort") for part in parts]
    stacked = pd.concat(parts)
    matrix = scipy.linalg.block_diag(*(design @ basis for design, _, basis in designs))
    options = {"groups": stacked.household, "use_correction": False}
    fit = sm.WLS(stacked.value.to_numpy(), matrix, stacked.w).fit(
        cov_type="cluster", cov_kwds=options
    )
    picks = []
    for part, (_, _, basis) in zip(parts, designs, strict=True):
        groups, rows = part.household.nunique(), len(part)
        factor = groups / (groups - 1) * (rows - 1) / (rows - basis.shape[1])
        picks.append(np.sqrt(factor) * basis[: part.age.nunique()])
    pick = scipy.linalg.block_diag(*picks)
    np.testing.assert_allclose(first.covariance, pick @ fit.cov_params() @ pick.T, atol=1e-11)
    assert first.covariance.loc[("y", 28), ("z", 28)] < 0


@pytest.mark.parametrize("covariance", ["classical", "robust"])
def test_the_covariance_of_two_outcomes_gives_that_of_their_sum(covariance):
    table = people().eval("total = y + z")
    joint = ds.age_effects(
        table, ["y", "z", "total"], weights="w", covariance=covariance
    ).covariance
    implied = sum(joint.loc[one, other] for one in "yz" for other in "yz")
    np.testing.assert_allclose(implied, joint.loc["total", "total"], atol=1e-12)


@pytest.mark.parametrize(("step", "offset"), [(5, 2.5), (3, 0), (0.25, 0), (1 / 12, 0)])
def test_bands_as_wide_as_the_interval_are_single_steps(step, offset):
    table = cells(range(6), [0, 1, 2, 4])
    banded = table.assign(age=20 + offset + step * table.age, year=1990 + step * table.year)
    first = ds.age_effects(banded.round({"age": 5, "year": 5}), "y")
    np.testing.assert_allclose(first.effects, ds.age_effects(table, "y").effects, atol=1e-4)
    assert len(first.cohort_effects) == 10


def test_rows_that_are_left_out_are_counted_by_cause():
    table = people().astype({"age": "Int64", "household": "string"})
    table.loc[0, "age"], table.loc[1:2, "w"], table.loc[3, "household"] = pd.NA, 0.0, pd.NA
    first = ds.age_effects(table, "y", weights="w", cluster="household")
    assert "(1 with no age, 1 with no cluster, 2 with a weight of zero)" in first.warnings[0]
    complete = ds.age_effects(table[4:], "y", weights="w", cluster="household")
    np.testing.assert_allclose(first.covariance, complete.covariance)


def test_units_and_a_large_level_cost_no_accuracy():
    table = people()
    first = ds.age_effects(table.assign(y=table.y + 1e7, w=table.w * 1e12), "y", weights="w")
    plain = ds.age_effects(table, "y", weights="w")
    np.testing.assert_allclose(first.effects, plain.effects, atol=1e-7)
    np.testing.assert_allclose(first.covariance, plain.covariance, atol=1e-8)


def test_micro_data_need_no_dense_dummies():
    rng, count = np.random.default_rng(0), 200_000
    table = pd.DataFrame({"age": rng.integers(20, 80, count), "year": rng.integers(0, 40, count)})
    table["y"] = np.sin(table.age) + table.year % 3
    tracemalloc.start()
    first = ds.age_effects(table, "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count * 200 / 4  # the dummies would have 200 columns
    np.testing.assert_allclose(np.diff(first.effects.y, 2), np.diff(np.sin(range(20, 80)), 2))


def test_a_saturated_table_has_effects_but_no_covariance():
    first = ds.age_effects(cells(range(5), [0, 1]), "y")
    assert first.covariance is None and first.standard_errors is None
    assert "no residual is left" in repr(first)


def test_doubts_are_warnings_and_the_result_prints_and_pickles():
    with pytest.warns(ds.DsgesensWarning) as caught:
        first = ds.age_effects(cells([25, 30, 35, 40, 50], range(1980, 2010, 5)), "y")
    assert [str(each.message) for each in caught] == first.warnings
    assert "no row has age 45" in first.warnings[0] and "30 rows are few" in first.warnings[1]
    assert "cohort view" in repr(first) and repr(pickle.loads(pickle.dumps(first))) == repr(first)


LONE_CELL = pd.concat([cells(range(25, 31), range(2000, 2004)), cells([25], [2010])])
ONE_COHORT = cells(range(5), range(5)).query("age == year")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            cells(range(25, 60, 5), range(2000, 2010)),
            "bands are 5 wide.* 2000 and 2001 are 1 apart",
        ),
        (cells(range(25, 40), range(1989, 2010, 3)), "Group the ages into bands of 3"),
        (cells(range(25, 60, 5), range(1970, 2010, 10)), "Group the ages into bands of 10"),
        (cells([18, 25, 30, 35, 40], range(2000, 2010)), "18 is followed by 25"),
        (cells([25, 26], range(5)), "at least 3 ages and 2 years"),
        (cells(range(9), [2000]), "at least 3 ages and 2 years"),
        (cells([25, 26, 27, 99999], range(3)), "code that stands for a missing value"),
        (LONE_CELL, "too thin.* 1 more.*(year 2010|cohort 1985)"),
        (ONE_COHORT, "too thin"),
        (cells(["25-29", "30-34", "35-39"], range(3)), "row 0 has '25-29'. Name a band by"),
        (cells(range(5), pd.date_range("2000", periods=3)), "'year' must hold numbers"),
        (cells(range(5), range(3)).assign(y=np.inf), "'y' is inf in row 0"),
        (cells(range(5), range(3)).assign(y=np.nan), "Only 0 of 15 rows are complete"),
        (cells(range(5), range(3)).rename(columns={"age": "Age"}), "Did you mean 'Age'"),
        ("table.csv", "must be a pandas DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_cannot_be_used_is_explained(table, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.age_effects(table, "y")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalisation": {"age": {26: 1, 27: -2, 28: 1}}}, "does not identify the slope"),
        ({"normalisation": {"age": {26: 1, 27: -1}, "year": {2000: 1, 2001: -1}}}, "not identify"),
        ({"normalisation": {"age": {28: 1, 29: 1}}}, "does not identify the slope"),
        ({"normalisation": {}}, "does not identify the slope"),
        ({"normalisation": {"age": {50: 1}}}, "age 50, which is not in the table"),
        ({"normalisation": {"ages": {26: 1}}}, "must be one of 'age'"),
        ({"normalisation": {"age": [26, 27]}}, "a coefficient for each age"),
        ({"normalisation": {"age": {26: np.nan}}}, "finite numbers"),
        ({"normalisation": "time"}, "'cohort', 'period'"),
        ({"weights": "z"}, "not negative"),
        ({"weights": np.ones(3)}, "name of a column"),
        ({"controls": "year"}, "control 'year' is explained in full"),
        ({"cluster": "household", "covariance": "classical"}, "only one of"),
        ({"standard_errors": ["w", "w"]}, "a column for each"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.age_effects(people(), "y", **options)
