import json

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, optimize, stats
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.estimation import profile, profile_search

pytestmark = pytest.mark.filterwarnings("ignore:On a bound")


@pytest.fixture
def reestimations(monkeypatch):
    found, reestimate = [], profile_search.reestimate

    def counted(*arguments):
        found.append(reestimate(*arguments))
        return found[-1]

    monkeypatch.setattr(profile_search, "reestimate", counted)
    return found


def arma_profile(y, rho):
    """The largest log-likelihood at this rho, from the dense covariance."""

    def loss(th):
        first = (1 + rho * th) * (rho + th)
        row = np.r_[1 + 2 * rho * th + th**2, first * rho ** np.arange(len(y) - 1)] / (1 - rho**2)
        matrix = linalg.toeplitz(row)
        return len(y) * np.log(y @ np.linalg.solve(matrix, y)) + np.linalg.slogdet(matrix)[1]

    return -min(loss(0), optimize.minimize_scalar(loss, bounds=(0, 0.9)).fun) / 2


def test_the_others_get_profile_intervals(case):
    fit = ds.estimate(case("se_at_bound"))
    found, y = fit.to_dict()["profile_intervals"], fit.data["y"].to_numpy()
    assert (fit.at_bounds, list(found["intervals"]), found["warnings"]) == (
        ["th"],
        ["rho", "SE_e"],
        [],
    )
    ends = [found["intervals"]["rho"][side]["value"] for side in ("lower", "upper")]
    assert ends == approx([0.345, 0.762], abs=5e-4)
    falls = [arma_profile(y, fit.estimates["rho"]) - arma_profile(y, end) for end in ends]
    assert falls == approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.005)
    assert "take th as known" in str(fit) and f"{ends[0]:.5g}" in str(fit)


def test_they_are_computed_once_when_needed_and_saved(case, reestimations, tmp_path):
    fit = ds.estimate(case("se_at_bound"))
    str(ds.audit(fit))
    assert "profile_intervals" not in fit.to_dict(intervals=False) and not reestimations
    fit.save(tmp_path / "fit.json")
    count, opened = len(reestimations), ds.load_fit(tmp_path / "fit.json")
    assert opened.to_dict() == fit.to_dict() and str(opened) == str(fit)
    assert len(reestimations) == count > 0

    stored = json.loads((tmp_path / "fit.json").read_text())
    del stored["profile_intervals"]["intervals"]["rho"]["lower"]
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    with pytest.raises(ds.DsgesensError, match="damaged: it has no entry 'lower'"):
        ds.load_fit(tmp_path / "fit.json")


def test_none_are_taken_if_declined_or_inside_the_bounds(case, quickstart_fit, reestimations):
    for fit in (ds.estimate(case("se_at_bound"), intervals=False), quickstart_fit):
        assert "profile_intervals" not in fit.to_dict() and "profile" not in str(fit)
    assert not reestimations


def test_a_spent_budget_keeps_the_most_affected_and_names_the_rest(
    case, reestimations, monkeypatch
):
    monkeypatch.setattr(profile, "_UNASKED", 90)
    fit = ds.estimate(case("se_at_bound"))
    found = fit.to_dict()["profile_intervals"]
    assert list(found["intervals"]) == ["rho"]
    assert "no profile interval for SE_e" in found["warnings"][0] and "To stay quick" in str(fit)
    assert sum(each.evaluations for each in reestimations[:-1]) <= 90


@pytest.mark.parametrize(("flags", "names"), [([], 2), (["--intervals"], 3)])
def test_the_command_gives_one_table(case, flags, names):
    definition = case("se_at_bound")._definition
    command = ["estimate", str(definition.folder / definition.name), *flags]
    found = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["profile_intervals"]
    assert len(found["intervals"]) == names
    assert CliRunner().invoke(app, command).stdout.count("Wald from") == 1
