"""Inputs that both carry labels are matched by them, or refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

SHARES = np.array([0.2, 0.3, 0.5])
CHOICE = pd.Index([0, 1, 2], name="choice")
G, D, VARIANCES = np.array([1.0, 2.0, 4.0]), np.array([3.0, 1.0, -2.0]), np.array([1.0, 0.1, 5.0])
SENSITIVITY = -(G / VARIANCES @ D) / (G / VARIANCES @ G)
NAMES = ["x", "y", "z"]


def shares(p):
    weight = np.exp([0.0, p["part"] - p["cost"], p["full"] - 2 * p["cost"]])
    return weight / weight.sum()


def choice_problem(labelled, target, **options):
    values = {"part": 0.1, "full": 0.1, "cost": 0.2}
    return ds.MomentProblem(
        lambda p: labelled(shares(p)), target, values, ["part", "full"], **options
    )


def counted(values=(0, 1, 2)):
    return pd.Series(np.repeat(values, [2, 3, 5])).value_counts(normalize=True)  # commonest first


@pytest.mark.parametrize(
    ("labelled", "target"),
    [
        (lambda s: pd.Series(s, CHOICE), counted()),
        (pd.Series, counted()),
        (pd.Series, counted([0.0, 1.0, 2.0])),
        (pd.DataFrame, counted().to_dict()),
        (lambda s: pd.Series(s)[::-1], pd.Series(SHARES)),
        (lambda s: pd.Series(s).sort_values(), pd.Series(SHARES, CHOICE)),
        (lambda s: {"share": pd.Series(s)}, {"share": counted()}),
        # Only one of the two has labels.
        (pd.Series, pd.Series(SHARES, NAMES)),
        (pd.Series, pd.Series(SHARES, [1, 2, 3])),
        (lambda s: pd.Series(s, NAMES), pd.Series(SHARES)),
        (lambda s: pd.Series(s, NAMES), SHARES),
        (lambda s: pd.Series(s, [0, 1, 0]), pd.Series(SHARES, NAMES)),
        (lambda s: pd.Series(s, [7, 8, 7]), pd.Series(SHARES, [7, 8, 7])),
        (lambda s: pd.Series(s, s.cumsum()), SHARES),
    ],
)
def test_the_function_meets_the_target(labelled, target, tmp_path):
    problem = choice_problem(labelled, target)
    fit = ds.estimate(problem, workers=1)
    np.testing.assert_allclose(fit.estimates, [np.log(1.5) + 0.2, np.log(2.5) + 0.4])
    fit.save(tmp_path / "fit.json")
    loaded = ds.load_fit(tmp_path / "fit.json", problem=problem)
    np.testing.assert_allclose(loaded.problem.moments(), fit.moments["target"])


@pytest.mark.parametrize(
    ("labelled", "target", "message"),
    [
        (lambda s: pd.Series(s, CHOICE), pd.Series(SHARES, NAMES), "has no 'x'"),
        (lambda s: pd.Series(s, [0, 1, 2]), counted([1, 2, 3]), "has no '3'"),
        (lambda s: pd.Series(s, [7, 8, 7]), pd.Series(SHARES, [7, 7, 8]), "Some repeat"),
        (lambda s: pd.Series(s, NAMES).sort_values(), SHARES, "but an earlier one has"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(labelled, target, message):
    problem = choice_problem(labelled, target)
    with pytest.raises(ds.DsgesensError, match=message):
        problem.moments(), problem.moments({"full": 3})


def linear_problem(target, labels=NAMES, **options):
    def moments(p):
        return pd.Series(G * p["a"] + D * p["c"], labels)

    return ds.MomentProblem(moments, target, {"a": 1.0, "c": 0.0}, ["a"], **options)


def square(diagonal, labels=NAMES):
    return pd.DataFrame(np.diag(diagonal), labels, labels)


@pytest.mark.parametrize("labels", [NAMES, [0, 1, 2]])
@pytest.mark.parametrize(
    "arranged",
    [
        lambda m: m.iloc[::-1, ::-1],
        lambda m: m.iloc[[1, 2, 0], ::-1],
        lambda m: m.iloc[::-1, ::-1].reset_index(drop=True),
        lambda m: m.iloc[::-1, ::-1].set_axis(["V1", "V2", "V3"], axis=1),
        lambda m: m.sum()[::-1],
        lambda m: m.sum()[::-1].to_frame().T,
    ],
)
def test_a_covariance_follows_the_targets_labels(arranged, labels):
    covariance = arranged(square(VARIANCES, labels))
    problem = linear_problem(pd.Series(G, labels), labels, weights="optimal", covariance=covariance)
    assert ds.audit(problem).sensitivity().iloc[0, 0] == pytest.approx(SENSITIVITY)


@pytest.mark.parametrize("target", [G, pd.Series(G)])
@pytest.mark.parametrize(
    "options",
    [
        lambda order: {"weights": "optimal", "covariance": square(VARIANCES).iloc[order, order]},
        lambda order: {"weights": pd.Series(1 / VARIANCES, NAMES).iloc[order]},
        lambda order: {
            "weights": square(1 / VARIANCES),
            "covariance": square(G).iloc[order, order],
        },
        lambda order: {
            "weights": 1 / VARIANCES,
            "jacobian": lambda p: {"a": pd.Series(G, NAMES).iloc[order]},
        },
    ],
)
def test_beside_a_target_without_labels_the_others_must_agree(target, options):
    audit = ds.audit(linear_problem(target, **options([0, 1, 2])))
    assert audit.sensitivity().iloc[0, 0] == pytest.approx(SENSITIVITY)
    with pytest.raises(ds.DsgesensError, match=r"'z', 'y', 'x'.*label them all alike"):
        ds.audit(linear_problem(target, **options([2, 1, 0])))


@pytest.mark.parametrize("labels", [NAMES, [0, 1, 2], [1, 2, 3]])
def test_jacobians_and_residuals(labels, tmp_path, monkeypatch):
    g, d, w = pd.Series(G, labels), pd.Series(D, labels), square(1 / VARIANCES, labels)
    values = {"a": 1}, {"c": 1}
    audit = ds.audit_jacobians(g, d[::-1], w, *values, covariance=VARIANCES, residuals=d[::-1])
    assert audit.sensitivity().iloc[0, 0] == pytest.approx(SENSITIVITY)
    assert audit.generalise("c").estimates["c"] == pytest.approx(0, abs=1e-12)
    with pytest.raises(ds.DsgesensError, match="label them all alike"):
        ds.audit_jacobians(G, d[::-1], w, *values)
    with pytest.raises(ds.DsgesensError, match="G has no 'a'"):
        ds.audit_jacobians(d.to_frame("c"), g.to_frame("a"), w, *values)

    monkeypatch.chdir(tmp_path)
    g.to_frame("a")[::-1].to_csv("G.csv"), d.to_frame("c").to_csv("D.csv"), w.to_csv("W.csv")
    words = "jacobians G.csv D.csv W.csv --estimated a=1 --calibrated c=1 --output out.json"
    assert CliRunner().invoke(app, words.split()).exit_code == 0
    found = pd.read_json(Path("out.json"), typ="series")["sensitivity"]
    assert found["a"]["c"] == pytest.approx(SENSITIVITY)


@pytest.mark.parametrize("labels", [NAMES, [0, 1, 2]])
def test_quantities_of_interest(labels):
    audit = ds.audit_jacobians(G, D, 1 / VARIANCES, {"a": 1}, {"c": 1})
    direct, through = pd.Series(D, labels), pd.Series(G, labels)
    total = D + G * SENSITIVITY
    found = audit.propagate(A=direct[::-1], B=through)["total"]
    np.testing.assert_allclose(found.loc[labels, "c"], total)
    found = audit.propagate(
        pd.Series(SHARES, labels), A=direct, B=through[::-1], scale="elasticity"
    )
    np.testing.assert_allclose(found["total"].loc[labels, "c"], total / SHARES)


def test_a_models_ages_are_not_taken_for_positions():
    profile = pd.Series([1.0, 3.0, 2.0, 5.0], [1, 2, 3, 4])

    def problem(index):
        return ds.AgeProfileProblem(
            lambda p: pd.Series(p["b"] * profile.to_numpy(), index), profile, {"b": 2.0}, ["b"]
        )

    assert ds.estimate(problem(None), workers=1).estimates["b"] == pytest.approx(1)
    with pytest.raises(ds.DsgesensError, match="has no age 4"):
        ds.estimate(problem(pd.Index([0, 1, 2, 3], name="age")), workers=1)


def test_clusters_follow_the_residuals_labels():
    random = np.random.default_rng(0)
    groups = pd.Series(np.arange(200) // 5)
    y = pd.Series(random.normal(size=40)[groups] + random.normal(size=200))

    def error(clusters):
        problem = ds.PseudoTerminalProblem(
            lambda following, t, p: following, lambda p: 0, lambda p: 0, horizon=2,
            pseudo_terminal=1, parameters={"mean": 0.1}, estimated=["mean"], nuisance={"k": 0},
            residuals=lambda solutions, p: y - p["mean"], clusters=clusters,
        )  # fmt: skip
        return ds.estimate(problem, method="full").standard_errors["mean"]

    assert error(groups.sample(frac=1, random_state=0)) == pytest.approx(
        y.groupby(groups).mean().sem()
    )
