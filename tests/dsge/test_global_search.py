import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from pytest import approx

import dsgesens as ds
from dsgesens.dsge.fit import fitted_likelihood
from dsgesens.dsge.information import KalmanSurface
from dsgesens.estimation import exploration
from dsgesens.estimation.fit_pages import higher_optimum_sentence
from dsgesens.estimation.search import distinct_optima

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
CASE = Path(__file__).parents[1] / "cases" / "lower_local_mode"
HIGH, LOW = -261.628174, -269.554  # Dynare's, from near the higher mode and from the file's start
MEAN = """var y; varexo e; parameters a b k; a = 0; b = 1; k = 1;
model(linear); y = {} + e; end; varobs y; shocks; var e; stderr 0.5; end;
estimated_params; {} end;"""
DATA = pd.DataFrame({"y": 1 + np.tile([-0.5, 0.5], 20)})


@pytest.fixture
def folder(tmp_path):
    """The two modes, without Dynare's file of the higher one."""
    for name in ("m.mod", "data.csv"):
        shutil.copy(CASE / name, tmp_path)
    return tmp_path


@pytest.fixture
def no_seeded_starts(monkeypatch):
    monkeypatch.setattr(exploration, "_MOST_STARTS", 0)


def save_mode(path, inertia, rho_d, size):
    names = np.array(["e", "inertia", "rho_d"], object)[:, None]
    scipy.io.savemat(path, {"xparam1": [[size], [inertia], [rho_d]], "parameter_names": names})


def test_the_higher_mode_wins_and_the_files_own_is_named(folder):
    model = ds.load_model(folder / "m.mod")
    fit, local = ds.estimate(model), ds.estimate(model, starts=1)
    assert (fit.logposterior, local.logposterior) == (approx(HIGH, abs=1e-6), approx(LOW, abs=1e-3))
    assert fit.estimates[["inertia", "rho_d"]].tolist() == approx([0.890, 0.210], abs=1e-3)
    (other,) = fit.to_dict()["other_optima"]
    assert (other["kind"], other["from_own_start"]) == ("optimum", True)
    assert (other["value"], other["gap"]) == approx((LOW, LOW - HIGH), abs=1e-3)
    assert other["estimates"] == local.estimates.to_dict()
    assert local.other_optima == local.warnings == [] and not higher_optimum_sentence(fit.to_dict())
    shown = " ".join(str(ds.audit(fit, confirm=False)).split())
    assert (
        "own start leads to another optimum, 7.93 log points lower, with inertia = 0.328" in shown
    )
    fit.save(folder / "fit.json")
    assert ds.load_fit(folder / "fit.json").to_dict() == fit.to_dict()
    assert ds.estimate(model, workers=2).to_dict() == fit.to_dict()


@pytest.mark.parametrize("name", ["m_mode.mat", "m/Output/m_mode.mat", "m_mh_mode.mat"])
def test_a_saved_mode_is_a_start(folder, no_seeded_starts, name):
    model = ds.load_model(folder / "m.mod")
    assert ds.estimate(model).logposterior == approx(LOW, abs=1e-3)
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(CASE / "m_mode.mat", folder / name)
    assert ds.estimate(model).logposterior == approx(HIGH, abs=1e-6)
    assert ds.estimate(model, starts=1).logposterior == approx(LOW, abs=1e-3)


def test_saved_results_are_a_start(folder, no_seeded_starts):
    (folder / "m" / "Output").mkdir(parents=True)
    names = np.array(["inertia", "rho_d", "slope"], object)[:, None]
    mode = {"parameters": {"inertia": 0.9, "rho_d": 0.2}, "shocks_std": {"e": 0.9}}
    scipy.io.savemat(
        folder / "m" / "Output" / "m_results.mat",
        {
            "M_": {"params": [[0.5], [0.5], [2]], "param_names": names},
            "oo_": {"posterior_mode": mode},
        },
    )
    fit = ds.estimate(ds.load_model(folder / "m.mod"))
    assert fit.logposterior == approx(HIGH, abs=1e-6) and len(fit.warnings) == 1


def test_saved_files_that_do_not_fit_are_passed_over_in_silence(folder, no_seeded_starts):
    (folder / "m_results.mat").write_bytes((CASE / "m_mode.mat").read_bytes()[:200])
    scipy.io.savemat(folder / "m_mode.mat", {"xparam1": np.ones((5, 1))})
    save_mode(folder / "m_mh_mode.mat", 7, -3, 0)
    with warnings.catch_warnings(action="error"):
        fit = ds.estimate(ds.load_model(folder / "m.mod"))
    assert fit.logposterior == approx(LOW, abs=1e-3)


@pytest.mark.parametrize("way", ["at", "mode_file"])
def test_the_authors_optimum_is_kept_and_the_higher_one_is_named(folder, way):
    save_mode(folder / "low.mat", 0.328, 0.830, 0.899)
    given, file = {"at": folder / "low.mat"} if way == "at" else {}, folder / "m.mod"
    if way == "mode_file":
        file.write_text(file.read_text().replace("mode_compute=4", "mode_file=low"))
    fit = ds.estimate(ds.load_model(file), **given)
    assert fit.converged and fit.logposterior == approx(LOW, abs=1e-3)
    assert [each["value"] for each in fit.other_optima] == approx([HIGH], abs=1e-6)
    assert fit.warnings == [higher_optimum_sentence(fit.to_dict())]
    assert "7.93 log points higher, with rho_d = 0.2096 and inertia = 0.8903" in fit.warnings[0]
    assert ds.estimate(ds.load_model(file), starts=1, **given).other_optima == []
    stated = ds.estimate(ds.load_model(file), starts=5, workers=1, **given)
    assert stated.logposterior == approx(LOW if given else HIGH, abs=1e-3)


def test_given_values_at_the_best_optimum_say_where_the_files_start_leads(case):
    fit = ds.estimate(case("lower_local_mode"), at=CASE / "m_mode.mat")
    assert [(e["from_own_start"], round(e["value"], 3)) for e in fit.other_optima] == [(True, LOW)]
    assert higher_optimum_sentence(fit.to_dict()) is None


@pytest.mark.parametrize("starts", [None, 12])
def test_an_infinite_prior_density_cannot_win(load, starts):
    model = load(MEAN.format("a", "a, 1, gamma_pdf, 0.5, 2;"))
    fit = ds.estimate(model, DATA - 0.6, starts=starts, workers=1)
    # The slope of the log-posterior is 160 (0.4 - a) - 0.9375 / a - 0.125.
    assert fit.estimates["a"] == approx(max(np.roots([160, 0.125 - 64, 0.9375])), abs=1e-5)
    (spike,) = fit.other_optima
    assert spike["kind"] == "unbounded prior" and spike["gap"] > 0
    assert any("density is infinite" in note and "not taken" in note for note in fit.warnings)


EDGE = """var y x; varexo e; parameters f; f = 0; varobs y; shocks; var e; stderr 0.5; end;
model(linear); x = f*x(+1); y = 0.2 - f^2 + 2*f^3 + x + e; end;
estimated_params; f, {}, -0.9, 1.5; end;"""


@pytest.mark.parametrize("start", [-0.2, 0.9])
def test_a_higher_point_on_the_edge_of_determinacy_is_named_but_cannot_win(load, start):
    fit = ds.estimate(load(EDGE.format(start)), DATA + 0.5)
    assert fit.converged and fit.estimates["f"] == approx(0, abs=1e-4)
    (edge,) = fit.other_optima
    assert (edge["kind"], edge["from_own_start"]) == ("edge", start > 0)
    assert edge["gap"] == approx(80 * (1.3**2 - 0.3**2), abs=0.01)
    assert any("edge of determinacy" in note for note in fit.warnings)


@pytest.mark.parametrize("sign", [1, -1])
def test_of_mirror_images_the_files_own_wins(load, sign):
    fit = ds.estimate(load(MEAN.format("a^2", f"a, {sign / 2}, -3, 3; b, 1, 0, 5;")), DATA)
    assert fit.estimates["a"] == approx(sign, abs=1e-5)
    assert [each["estimates"]["a"] for each in fit.other_optima] == approx([-sign], abs=1e-5)
    assert "another optimum, as high, with a = " in " ".join(str(fit).split())
    assert higher_optimum_sentence(fit.to_dict()) is None


@pytest.mark.parametrize("mean", ["a + b", "a*b", "a + 100*b", "a", "exp(a)/b"])
@pytest.mark.parametrize("bounds", ["", ", 0.001, 5"])
def test_a_flat_ridge_is_one_optimum(load, mean, bounds):
    model = load(MEAN.format(mean, f"a, 0.3{bounds}; b, 2, 0.001, 5; stderr e, 1;"))
    fit = ds.estimate(model, DATA + 1)
    assert fit.other_optima == []
    assert fit.estimates.equals(ds.estimate(model, DATA + 1, starts=1).estimates)


def test_distinct_optima_with_a_calibrated_value_freed(load):
    fit = ds.estimate(load(MEAN.format("a + k^2", "a, normal_pdf, 0, 0.1;")), DATA)
    freed = fitted_likelihood(fit).freeing({"k": "normal_pdf, 0.2, 1"}).prepared()[0]
    first, second = distinct_optima(replace(freed, is_fitted=False))
    assert [first.estimates["k"], second.estimates["k"]] == approx([1, -1], abs=0.01)
    assert first.value - second.value == approx(0.4, abs=0.01)


RULE = """var p; varexo e; parameters phi; phi = {}; varobs p; shocks; var e; stderr 1; end;
model(linear); phi*p = p(+1) + e; end; estimated_params; phi, 0.7, 0, 5; end;"""


@pytest.mark.parametrize("assigned", [0.7, 1.5])
@pytest.mark.parametrize("starts", [None, 1])
def test_a_start_without_a_solution_gives_way_to_one_nearby(load, assigned, starts):
    model, data = load(RULE.format(assigned)), {"p": np.tile([-0.5, 0.5], 20)}
    fit = ds.estimate(model, data, starts=starts)
    assert fit.converged and fit.estimates["phi"] == approx(2, abs=1e-5)
    (note,) = fit.warnings
    assert "no likelihood at its starting values: indeterminacy" in note and "with phi = " in note
    with pytest.raises(ds.DsgesensError, match="indeterminacy"):
        ds.estimate(model, data, at={"phi": 0.7})


@pytest.mark.parametrize(
    ("equations", "message", "most"),
    [
        ("model(linear); y = a*y(-1) + e; z = b*y; end;", "stochastic singularity", 30),
        (
            "model; y = 1 + a*y(-1) + e; z = b + u; end; steady_state_model; y = 0; z = b; end;",
            "does not solve the model",
            30,
        ),
        ("model; y^2 + 1 + a^2 = e; z = b + u; end;", "no steady state was found", 4),
        ("model(linear); y = (2 + a)*y(-1) + e; z = b + u; end;", "no stable solution", 250),
    ],
)
def test_an_error_that_no_start_cures_keeps_its_message(
    load, monkeypatch, equations, message, most
):
    model = load(f"""var y z; varexo e u; parameters a b; a = 0.4; b = 1; {equations} varobs y z;
        shocks; var e = 1; var u = 1; end; estimated_params; a, 0.5, 0, 0.9; b, 2; end;""")
    tried, solve = [], KalmanSurface.solve
    monkeypatch.setattr(KalmanSurface, "solve", lambda self, x: tried.append(x) or solve(self, x))
    with pytest.raises(ds.DsgesensError, match=message):
        ds.estimate(model, DATA.assign(z=DATA["y"][::-1].to_numpy()))
    assert len(tried) <= most


def test_code_that_is_run_at_every_value_gets_no_seeded_starts(load, monkeypatch):
    monkeypatch.delattr(exploration._Exploration, "from_draws")
    model = load(
        """var y; varexo e; parameters a c; a = 4; c = 2; varobs y;
        model(linear); y = c + e; end; shocks; var e; stderr 0.5; end;
        lo = 0; hi = 5;
        for k = 1:60
            mid = (lo + hi)/2; if mid^2 > a, hi = mid; else, lo = mid; end
        end
        c = mid;
        estimated_params; a, 3, 0.1, 20; end;""",
        freeze_assignments=False,
    )
    fit = ds.estimate(model, DATA + 0.5)
    assert fit.estimates["a"] == approx(1.5**2, abs=1e-4)
    assert fit.converged and any("no seeded starts" in note for note in fit.warnings)
