import json

import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

PLANNED = ["small_nk", "--periods", "30", "--replications", "3", "--workers", "1"]


def run(*arguments):
    return CliRunner().invoke(app, ["montecarlo", *arguments])


def test_flags_give_what_the_keywords_give(tmp_path):
    flags = ["--shift", "nu=0.1", "--shift", "rho_z=-0.1", "--free", "nu,beta", "--sd", "nu=0.2"]
    finished = run(*PLANNED, *flags, "--seed", "5", "--json", "--folder", str(tmp_path))
    expected = ds.montecarlo(
        ds.load_model("small_nk"),
        periods=30,
        replications=3,
        seed=5,
        shifts={"nu": 0.1, "rho_z": [-0.1]},
        free=[("nu", "beta")],
        sd={"nu": 0.2},
    )
    assert json.loads(finished.stdout)["checks"]["monte_carlo"] == expected.to_dict()
    assert len(expected.to_dict()["scenarios"]) == 6 and (tmp_path / "run.json").exists()


def test_data_and_a_saved_fit_give_the_same(quickstart_fit, tmp_path):
    quickstart_fit.save(tmp_path / "fit.json")
    flags = ["--replications", "2", "--shift", "phi=+0.1", "--workers", "1"]
    from_data = run("quickstart", *flags, "--output", str(tmp_path / "report.md")).stdout
    assert "Samples of 96 periods" in from_data and "phi +0.1" in from_data
    assert run(str(tmp_path / "fit.json"), *flags).stdout == from_data
    assert "Wrong calibrations" in (tmp_path / "report.md").read_text("utf-8")
    assert max(map(len, from_data.splitlines())) <= 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*PLANNED, "--shift", "nu"], "Write --shift as in"),
        ([*PLANNED, "--starts", "2"], "cannot be used with --periods"),
        (["quickstart", "--free", "phii"], "Did you mean 'phi'"),
        (["small_nk"], "--periods"),
    ],
)
def test_bad_flags(arguments, message):
    finished = run(*arguments)
    assert finished.exit_code == 1 and message in finished.stderr and not finished.stdout
