import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds
from dsgesens.estimation.objective import Description, Held, Information, Objective, Parameters
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.gains import conditional_correlations
from dsgesens.measures.identification import minimal_sets


@dataclass(frozen=True, kw_only=True)
class GivenCurvature(Objective):
    curvature: Curvature

    def information(self, rows, columns):
        return Information(self.curvature, self.curvature, self.curvature.expected)

    def held(self, rows, columns):
        return Held()

    @property
    def description(self):
        return Description(
            {"information": "exact"}, "A matrix.", method={"approximate": "By hand."}
        )


def audit_of(information, estimated_count, values=None, matrix=None):
    names = list("abcdefghijkl"[: len(information)])
    curvature = Curvature(information if matrix is None else matrix, information, estimated_count)
    values = pd.Series(1.0 if values is None else values, names).to_dict()
    parameters = Parameters(values, names[:estimated_count])
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        return ds.audit(GivenCurvature(name="a matrix", parameters=parameters, curvature=curvature))


def test_two_parameter_example_of_the_paper():
    audit = audit_of(np.linalg.inv([[1, 0.9], [0.9, 1]]), 1)
    assert audit.gains()["a"] == pytest.approx(
        100 * (1 - np.sqrt(0.19))
    )  # 56.4, not the 81 printed
    assert audit.sensitivity().loc["a", "b"] == pytest.approx(0.9)
    assert audit.shift({"b": 2})["a"] == pytest.approx(1.8)


@pytest.mark.parametrize("seed", range(10))
def test_every_measure_is_a_property_of_the_gaussian(seed):
    """Equations 2.8 to 2.10, from the covariance where the package works from its inverse."""
    random = np.random.default_rng(seed)
    units = 10.0 ** random.uniform(-3, 3, 7)
    factor, values = random.normal(size=(7, 12)), random.normal(size=7) * units
    sigma, sd = factor @ factor.T, np.linalg.norm(factor, axis=1) * units
    audit = audit_of(np.linalg.inv(sigma) / np.outer(units, units), 4, values)
    sigma = sigma * np.outer(units, units)

    def given(known):
        known = list(known)
        return sigma - sigma[:, known] @ np.linalg.solve(sigma[np.ix_(known, known)], sigma[known])

    raw = sigma[:4, 4:] @ np.linalg.inv(sigma[4:, 4:])
    same = np.testing.assert_allclose
    same(audit.gains(), 100 * (1 - np.sqrt(np.diag(given([4, 5, 6]))[:4]) / sd[:4]), atol=1e-7)
    same(audit.sensitivity(), raw)
    same(audit.sensitivity("sd"), raw * sd[4:] / sd[:4, None])
    same(audit.sensitivity("elasticity"), raw * values[4:] / values[:4, None])
    same(audit.correlations("marginal"), sigma / np.outer(sd, sd))
    same(audit.sensitivity(adjusting="all"), sigma[:4, 4:] / sd[4:] ** 2)
    for i in range(4):
        for j in range(4, 7):
            pair, cell = given(set(range(7)) - {i, j}), (i, j - 4)
            alone = given(set(range(7)) - {i})[i, i]
            same(
                audit.gains("each").iloc[cell],
                100 * (1 - given([j])[i, i] ** 0.5 / sd[i]),
                atol=1e-7,
            )
            same(
                audit.gains("pairwise").iloc[cell],
                100 * (1 - (alone / pair[i, i]) ** 0.5),
                atol=1e-7,
            )
            same(audit.sensitivity(adjusting="pairwise").iloc[cell], pair[i, j] / pair[j, j])
            correlation = pair[i, j] / np.sqrt(pair[i, i] * pair[j, j])
            same(audit.correlations("conditional").iloc[i, j], correlation)


def scores(seed):
    """Of a to h: e = 2a, f = b - c, and g does nothing."""
    random = np.random.default_rng(seed)
    a, b, c, d, h = random.normal(size=(5, 20))
    return np.array([a, b, c, d, 2 * a, b - c, 0 * a, h]) * 10.0 ** random.uniform(-9, 9, (8, 1))


@pytest.mark.parametrize("seed", range(20))
def test_sets_are_separate_minimal_and_free_of_units(seed):
    rows = scores(seed)
    audit = audit_of(rows @ rows.T, 4)
    assert audit.unidentified == [{"a", "e"}, {"b", "c", "f"}, {"g"}]
    kept = rows[[0, 1, 2, 3, 7]]
    assert audit.gains().tolist() == pytest.approx(
        [100, 100, 100, audit_of(kept @ kept.T, 4).gains()["d"]]
    )
    assert np.isfinite(audit.sensitivity()).all().all()
    each = audit.gains("each")
    assert each.loc["a", "e"] == 100 and np.isnan(each.loc["a", "f"])
    assert each.loc["d", "g"] == pytest.approx(0, abs=1e-9)
    results = audit.to_dict()
    assert results["sd_unrestricted"]["a"] is None and "not identified" in results["undefined"]["a"]


def test_overlapping_sets_are_all_listed():
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    rows = np.array([a, b, 3 * a, a + b])
    assert minimal_sets(rows @ rows.T) == [[0, 1, 3], [0, 2], [1, 2, 3]]


def test_weak_identification_is_not_called_none():
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    rows = np.array([a, a + 5e-5 * b])
    audit = audit_of(rows @ rows.T, 1)
    assert audit.unidentified == [] and 99.9 < audit.gains()["a"] < 100
    assert "barely tell a and b apart" in audit.warnings[0]


def test_singular_estimated_block_names_the_culprits():
    rows = scores(0)
    audit, kept = audit_of(rows @ rows.T, 5), np.delete(rows, 4, axis=0)
    assert "cannot tell a and e apart" in audit.warnings[-1]
    assert audit.gains()[["a", "e"]].isna().all()
    np.testing.assert_allclose(audit.gains()[1:4], audit_of(kept @ kept.T, 4).gains()[1:])
    with pytest.raises(ds.DsgesensError, match=r"cannot tell a and b apart\.\nCalibrate"):
        audit_of(rows[[0, 4, 7]] @ rows[[0, 4, 7]].T, 2)  # nothing at all is defined


def test_indefinite_hessian_keeps_sensitivities_and_withholds_gains():
    audit = audit_of(np.eye(2), 1, matrix=np.array([[1.0, 2.0], [2.0, 1.0]]))
    assert audit.sensitivity().iloc[0, 0] == -2
    assert audit.gains().isna().all() and "not positive definite" in audit.warnings[0]


def test_a_pair_that_is_not_definite_has_no_correlation():
    observed = np.array([[1, 1.2, 0.5], [1.2, 1, 0], [0.5, 0, 1]])
    found = conditional_correlations(Curvature(observed, np.eye(3), 1))
    np.testing.assert_array_equal(found[0], [1, np.nan, -0.5])
