import json
import multiprocessing
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifecycle_oracle import DENSE, PUBLISHED, Oracle, authors_grid

import dsgesens as ds
from dsgesens.lifecycle import gourinchas_parker, gourinchas_parker_panel, savings_motives

ROOT = Path(__file__).parents[2]
CERTAIN = {"sigma_n": 0, "sigma_u": 0, "p": 0}
TRENDS = {"income_trend": 0.02, "family_trend": -0.01, "gamma0": 0.6, "gamma1": 0.2}
RISKY = {"sigma_n": 0.05, "sigma_u": 0.2, "p": 0.1, "omega": 0.5, "sigma_omega": 1.0}


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "inference" / "gourinchas_parker.py"))


@pytest.fixture(scope="module")
def study(script):
    return script["Study"]("published")


def test_the_papers_estimates_and_approximate_elasticities(study):
    assert study.fit.converged and not study.fit.warnings
    assert study.fit.estimates["beta"] == pytest.approx(0.944, abs=0.001)
    assert study.fit.estimates["rho"] == pytest.approx(1.86, abs=0.03)
    for number, tolerance in ((1, 0.04), (3, 0.015)):
        differences = study.table(number, quick=True).xs("difference", level=2)
        assert differences.loc["approximate"].abs().max(axis=None) < tolerance
    assert (
        study.table(4, quick=True).loc["fixed estimates", :, "difference"].abs().max(axis=None)
        < 0.01
    )


@pytest.mark.parametrize("name", ["p", "r"])
def test_robust_elasticities_are_those_of_re_estimation(study, name):
    found = study.change("re-estimated", name, 0.1) / 0.1
    np.testing.assert_allclose(study.elasticities["robust"][name], found, rtol=0.01, atol=0.001)
    assert abs(study.elasticities["approximate"].loc["rho", name] - found["rho"]) > 0.05


def test_the_original_convention_is_gourinchas_and_parkers_program():
    theirs = json.loads((ROOT / "tests/reference/gourinchas_parker_original.json").read_text())
    logs = np.log(theirs["consumption"]) - np.log(1000)
    original, consistent = (
        (gourinchas_parker(each).moments(theirs["at"]) - logs).abs().max()
        for each in ("original", "consistent")
    )
    assert original < 0.006 and consistent > 0.025


@pytest.mark.parametrize(
    ("convention", "beta", "rho"),
    # Of Gourinchas and Parker's program, and of an independent one for Jørgensen's text
    [("original", 0.9574, 0.653), ("consistent", 0.947, 1.06)],
)
def test_estimates_are_those_of_other_programs(convention, beta, rho):
    found = ds.estimate(gourinchas_parker(convention), progress=False).estimates
    assert found["beta"] == pytest.approx(beta, abs=0.001)
    assert found["rho"] == pytest.approx(rho, abs=0.03)  # as for the published estimate


def test_the_figure_goes_to_the_given_folder(script, study, tmp_path):
    script["draw"](study, tmp_path)
    assert (tmp_path / "gourinchas_parker_published.png").read_bytes().startswith(b"\x89PNG")


def test_the_published_estimate_of_rho_rests_on_the_coarse_grid():
    fine = gourinchas_parker(fine_grid=True)
    fit = ds.estimate(fine, progress=False)
    gaps = Oracle(fit.estimates.to_dict(), "published", DENSE).means()[0] - fit.moments["model"]
    assert gaps.abs().max() < 1e-4 and fit.estimates["rho"] == pytest.approx(1.906, abs=0.002)


@pytest.mark.parametrize(
    ("convention", "fine_grid", "changes"),
    [
        ("published", False, {}),
        ("published", False, {"rho": 0.3, "sigma_u": 0}),
        ("published", True, CERTAIN | {"rho": 8}),
        ("published", True, CERTAIN | {"rho": 0.3, "sigma_omega": 0}),
        ("consistent", True, {"rho": 8} | TRENDS),
        ("consistent", True, {"rho": 0.3, "p": 0}),
        ("original", True, {"beta": 0.96, "rho": 0.6}),
        ("original", True, {"rho": 8} | TRENDS),
        ("consistent", True, {"beta": 1.0, "r": 0, "sigma_u": 0, "gamma0": 0, "omega": 0}),
    ],
)
def test_against_the_numpy_oracle(convention, fine_grid, changes):
    oracle = Oracle(changes, convention, DENSE if fine_grid else authors_grid())
    log_consumption, wealth = oracle.means()
    moments = gourinchas_parker(convention, parameters=changes, fine_grid=fine_grid).moments()
    # The oracle's lines keep their corners.
    np.testing.assert_allclose(moments, log_consumption, rtol=0, atol=3e-4 if fine_grid else 7e-4)
    motives = savings_motives(changes, convention=convention, fine_grid=fine_grid)
    certain = oracle.assets_without_risk()
    np.testing.assert_allclose(motives["wealth"], wealth[1:], rtol=1e-3, atol=0.03)
    np.testing.assert_allclose(motives["life_cycle_wealth"], certain[1:], rtol=1e-3, atol=0.01)
    np.testing.assert_allclose(motives["h"], np.diff(wealth - 2 * certain), rtol=1e-3, atol=0.03)


def test_without_risk_the_published_grid_shows_its_rounded_corners():
    """Everybody can then sit on one, which costs up to a quarter of its reach of 0.017."""
    changes = CERTAIN | {"rho": 8}
    exact = Oracle(changes, "published", authors_grid()).means()[0]
    gaps = (gourinchas_parker(parameters=changes).moments() - exact).abs()
    assert gaps.max() < 0.017 / 4 and gaps.median() < 1e-4


@pytest.mark.parametrize(
    ("convention", "changes"),
    [
        ("published", {}),
        # A wider spread leaves mean assets to a few rich households, too few for a standard error.
        ("published", {"rho": 0.3, "p": 0, "beta": 0.965, "sigma_omega": 0.5}),
        ("consistent", {"rho": 8}),
        ("consistent", RISKY | TRENDS),
        ("original", RISKY | TRENDS),
    ],
)
def test_against_the_panel(convention, changes):
    panel = gourinchas_parker_panel(changes, convention=convention, households=40_000)
    logs = np.log(panel["consumption"].where(panel["income"] > 0))
    moments = gourinchas_parker(convention, parameters=changes).moments()
    assert ((logs.mean() - moments) / logs.sem()).abs().max() < 4
    assets, wealth = panel["assets"], savings_motives(changes, convention=convention)["wealth"]
    assert ((assets.mean() - wealth) / assets.sem()).abs().max() < 4


def test_the_panel_keeps_the_budget():
    panel = gourinchas_parker_panel(RISKY, convention="consistent", households=200)
    oracle = Oracle(RISKY, "consistent", DENSE)
    family = oracle.growth / np.exp(np.diff(oracle.log_income))
    wealth = (panel["consumption"] + panel["assets"] - panel["income"]).to_numpy()
    carried = oracle.gross * panel["assets"].to_numpy()[:, :-1] / family
    np.testing.assert_allclose(wealth[:, 1:], carried, atol=1e-9)
    assert (panel["assets"] >= 0).all(axis=None)


@pytest.mark.parametrize("convention", ["published", "consistent", "original"])
def test_differences_hardly_depend_on_the_step(convention):
    problem = gourinchas_parker(convention)
    centre = problem.moments()
    for name, value in problem.parameters.items():
        steps = np.array([1e-3, 1e-2]) * (0.1 if name == "beta" else value)
        up, down = (
            np.array([problem.moments({name: value + step}) - centre for step in sign * steps])
            for sign in (1, -1)
        )
        for power, tolerance in ((1, 1e-3), (2, 0.03)):
            near, wide = (up + (-1) ** power * down) / steps[:, None] ** power
            assert np.linalg.norm(near - wide) < tolerance * np.linalg.norm(wide), (name, power)


def test_every_corner_of_the_bounds_gives_numbers():
    problem, random = gourinchas_parker(parameters=PUBLISHED), np.random.default_rng(0)
    for convention in ["published", "consistent", "original"] * 20:
        corner = {name: random.choice(pair) for name, pair in problem.bounds.items()}
        moments = gourinchas_parker(convention, parameters=corner).moments()
        assert np.isfinite(moments).all(), corner
        assert np.isfinite(savings_motives(corner, convention=convention)).all(axis=None), corner


def test_a_households_draws_depend_on_the_seed_and_its_row_alone():
    panel = gourinchas_parker_panel(households=12_000, seed=3, workers=3)
    fewer = gourinchas_parker_panel(households=10_500, seed=3, workers=1)
    pd.testing.assert_frame_equal(fewer, panel.iloc[:10_500], check_exact=True)
    patient = gourinchas_parker_panel({"beta": 0.98}, households=10, seed=3)
    assert patient["income"].equals(panel["income"].iloc[:10])
    assert panel["income", 26].loc[lambda income: income > 0].is_unique
    assert not gourinchas_parker_panel(households=10, seed=4)["income"].equals(patient["income"])


def send_panel(connection):
    connection.send(gourinchas_parker_panel(households=6000, workers=2).mean())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_after_a_parallel_panel_can_simulate():
    expected = gourinchas_parker_panel(households=6000, workers=2).mean()
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(
        target=send_panel, args=[theirs], daemon=True
    )
    child.start()
    assert ours.poll(120) and ours.recv().equals(expected)
    child.join()


def test_trends_are_parameters_only_if_named_and_the_problem_pickles():
    assert "income_trend" not in gourinchas_parker().parameters
    problem = gourinchas_parker(parameters={"family_trend": 0.01}, estimated="income_trend")
    assert problem.estimated == ["income_trend"] and problem.calibrated[-1] == "family_trend"
    assert pickle.loads(pickle.dumps(problem)).moments().equals(problem.moments())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"sigma_N": 0.1}}, "Did you mean 'sigma_n'"),
        ({"parameters": {"r": 3.44}}, "r must be from -0.1 to 0.15, not 3.44"),
        ({"parameters": {"rho": np.nan}}, "rho must be a finite number"),
        ({"parameters": [0.9, 2]}, "must map names to values"),
        ({"convention": "paper"}, "'published', 'consistent'"),
        ({"fine_grid": "yes"}, "True or False"),
    ],
)
@pytest.mark.parametrize("function", [gourinchas_parker, gourinchas_parker_panel, savings_motives])
def test_bad_arguments(function, arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        function(**arguments)


@pytest.mark.parametrize("arguments", [{"households": 0}, {"seed": -1}, {"workers": 1.5}])
def test_bad_counts(arguments):
    with pytest.raises(ds.DsgesensError, match=f"{next(iter(arguments))} must be a whole number"):
        gourinchas_parker_panel(**arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1\n2\n", "must have 40 lines"), ("age,c\n", "cannot be read"), ("0\n" * 40, "positive")],
)
def test_damaged_data(tmp_path, monkeypatch, text, message):
    folder = tmp_path / "gourinchas_parker"
    folder.mkdir()
    for name in ("income.txt", "weight.txt"):
        shutil.copyfile(ds.paper_data(folder.name) / name, folder / name)
    (folder / "sample_moments.txt").write_text(text)
    monkeypatch.setenv("DSGESENS_DATA", str(tmp_path))
    with pytest.warns(ds.DsgesensWarning), pytest.raises(ds.DsgesensError, match=message):
        gourinchas_parker()
