"""Every mode gets its share, under each method, against quadrature and closed forms."""

import json

import numpy as np
import posterior_cases as cases
import pytest
from scipy import special
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.estimation.sampling import smc
from dsgesens.estimation.sampling.diagnostics import diagnose
from dsgesens.estimation.sampling.draws import Draws

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
SHORT = {"draws": 300, "tune": 100, "cores": 1, "progress": False}
BY_SMC = [cases.second_mode_unsampled, cases.nuts_wide_gamma, cases.smc_tails, cases.unequal_widths]


def check(posterior, case):
    """The means and the distribution functions, within the error that the draws claim."""
    draws = Draws(posterior)
    for name, (x, weights) in case.exact.items():
        row, values = draws.diagnostics["summary"][name], draws.values[..., draws.names.index(name)]
        mean, effective = weights @ x, min(row["ess_bulk"], values.size)
        assert effective > values.size / 10, name
        assert abs(row["mean"] - mean) < 4 * (weights @ (x - mean) ** 2 / effective) ** 0.5, name
        cuts = np.linspace(values.min(), values.max(), 101)[1:-1]
        below = np.interp(cuts, x, weights.cumsum() - weights / 2)
        gaps = (values.ravel() < cuts[:, None]).mean(axis=1) - below
        assert np.abs(gaps).max() < 2 / effective**0.5, name
    assert case.modes in (None, len(draws.diagnostics["modes"]))
    assert (draws.diagnostics["divergences"] or 0) <= 0.01 * values.size
    assert not any("trusted" in text or "budget" in text for text in draws.diagnostics["warnings"])


@pytest.mark.parametrize("make", cases.CASES)
def test_the_default_gives_the_whole_posterior(load, make):
    case = make(load)
    check(ds.sample(case.subject, **SHORT, **case.arguments), case)


@pytest.mark.parametrize("make", BY_SMC)
def test_so_does_smc(load, make):
    case = make(load)
    check(ds.sample(case.subject, method="smc", **SHORT, **case.arguments), case)


def test_a_mode_with_one_percent_gets_it(load):
    case = cases.one_percent(load)
    found = Draws(ds.sample(case.subject, cores=1, progress=False, **case.arguments))
    (m, weights), small = case.exact["m"], found.diagnostics["modes"][1]
    assert small["share"] == np.mean(found.values < 0) and small["peak"]["m"] < 0
    assert abs(small["share"] - weights[m < 0].sum()) < 3 * small["mcse"] < 0.01


@pytest.mark.parametrize("how", [{}, {"starts": 1}, {"at": {"theta": 0.45, "SE_e": 0.9}}], ids=str)
def test_any_fit_leads_to_every_mode_once_saved_and_loaded(load, tmp_path, how):
    case = cases.second_mode_unsampled(load)
    ds.estimate(case.subject, **how).save(tmp_path / "fit.json")
    check(ds.sample(ds.load_fit(tmp_path / "fit.json"), **SHORT), case)


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_the_cores_do_not_change_draws_that_jump(load, method):
    case = cases.wide_gamma_beside_others(load)
    arguments = {"draws": 20, "tune": 20, "chains": 3, "method": method, **case.arguments}
    one, two = (Draws(ds.sample(case.subject, cores=n, **arguments)).values for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_summary_and_the_file_name_the_modes(tmp_path):
    model, path = cases.FILES / "second_mode_unsampled" / "m.mod", tmp_path / "draws.nc"
    arguments = ["sample", str(model), "--draws=150", "--tune=100", "--cores=1", "-o", str(path)]
    text = CliRunner().invoke(app, arguments).stdout
    opened = ds.load_posterior(path)
    is_above = opened.posterior["theta"] > 1
    assert (is_above == (opened.sample_stats["mode"] == 0)).all()
    assert "NUTS with jumps between 2 modes" in text and "local search" not in text
    assert f"1 (the fit's)  {float(is_above.mean()):.1%}" in text
    modes = json.loads(opened.posterior.attrs["settings"])["modes"]
    assert [mode["expected"] for mode in modes] == pytest.approx([0.68, 0.32], abs=0.1)


def test_compare_counts_the_mass_that_moves_between_modes(load):
    model, data = cases.means(load, ["2*m^2", "m + c"], {"m": ("normal", 0, 1)}, [2, 0.2], "c=0;")
    m = np.linspace(-2, 2, 2001)

    def mean(c):
        return m @ special.softmax(cases.fitting(2 * m**2 - 2, m + c - 0.2) - m**2 / 2)

    found = ds.compare(
        model, calibrated={"c": "normal_pdf, 0, 0.5"}, **data, **SHORT | {"draws": 700}
    )
    row = found.sensitivity().iloc[0]
    assert abs(row["sampled"] - (mean(1e-4) - mean(-1e-4)) / 2e-4) < 4 * row["mcse"] < 0.4
    assert "cannot be trusted" in found.verdict and "lies elsewhere" in found.verdict
    assert any("mass that moves between them" in text for text in found.warnings)


def test_shares_that_the_chains_did_not_settle_are_not_trusted():
    random = np.random.default_rng(0)
    draws = random.standard_normal((2, 500, 1))
    modes = [{"peak": {"x": 0.0}, "expected": 0.5, "holds_fit": k == 0} for k in (0, 1)]

    def diagnosed(labels, **more):
        return diagnose(["x"], draws, {"mode": np.broadcast_to(labels, (2, 500))}, modes, **more)

    assert diagnosed(random.integers(2, size=(2, 500)))["warnings"] == []
    for stuck in ([[0], [1]], 0, np.arange(500) // 125 % 2):
        found = diagnosed(stuck)
        assert not found["converged"] and "2 modes cannot be trusted" in found["warnings"][0]
    assert not diagnosed(random.integers(2, size=(2, 500)), search_finished=False)["converged"]


def test_a_fit_where_there_is_no_mass_is_warned_of(load):
    model, data = cases.means(load, ["2*m^2"], {"m": ("normal", 2, 0.7)}, [8])
    fit = ds.estimate(model.with_parameters({"m": -2}), starts=1, **data)
    with pytest.warns(ds.DsgesensWarning, match="estimates lie in a mode that has 0% of the draws"):
        posterior = ds.sample(fit, draws=20, tune=20, cores=1)
    assert fit.estimates["m"] < 0 < posterior.posterior["m"].min()


def test_too_many_modes_are_refused(load):
    priors = {f"m{i}": ("normal", 0.01, 1) for i in range(6)}
    model, data = cases.means(load, [f"2*{name}^2" for name in priors], priors, [4] * 6)
    with pytest.raises(ds.DsgesensError, match=r"more than 32 modes.*bounds or priors"):
        ds.sample(model, **data)


def test_smc_refuses_if_its_particles_do_not_move(load, monkeypatch):
    monkeypatch.setattr(smc, "_MOST_SWEEPS", 1)
    with pytest.raises(ds.DsgesensError, match=r"SMC cannot sample.*Leave out the method"):
        ds.sample(cases.many_parameters(load, 10).subject, method="smc", draws=100, cores=2)
