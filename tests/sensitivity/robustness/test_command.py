import json

import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app


@pytest.fixture
def run(means_fit, tmp_path, monkeypatch):
    fit = means_fit("mode")
    monkeypatch.chdir(tmp_path)
    fit.save("fit.json")
    fit.data.to_csv("data.csv", index=False)
    return lambda *words: CliRunner().invoke(app, ["verify", *words, "--workers", "1"])


def test_shifts_by_default_with_a_plot_and_a_report(run, tmp_path):
    result = run("model.mod", "data.csv", "--robust", "--plot", "p.svg", "-o", "report.md")
    assert result.exit_code == 0 and "holds to 10%" in result.stdout
    assert "Shifts of offset" in (tmp_path / "report.md").read_text("utf-8")
    assert "<svg" in (tmp_path / "p.svg").read_text("utf-8")


def test_every_check_gives_what_python_does(run, tmp_path):
    (tmp_path / "c.csv").write_text(",twin\ntwin,0.25\n")
    words = ["--sd", "offset=0.1", "--covariance", "c.csv", "--range", "idle=1:3"]
    words += ["--quantity", "2*mu", "--claim", "mu > 0", "--claim", "mu < 0.5", "--advice"]
    words += ["--shift", "offset=-0.1,0.2", "--bounds", "twin=-5:5", "--folder", "runs"]
    results = json.loads(run("fit.json", "--robust", "--json", *words).stdout)["checks"]
    audit = ds.audit(ds.load_fit("fit.json"), robust=True)
    errors = {"sd": {"offset": 0.1, "twin": 0.5}, "ranges": {"idle": (1, 3)}}
    expected = audit.standard_errors("2*mu", **errors).table.loc["2*mu"].to_dict()
    assert results["standard_errors"]["table"]["2*mu"] == pytest.approx(expected)
    assert results["advice"] == audit.advice().to_dict()
    joint = audit.breakdown("mu < 0.5", bounds={"twin": (-5, 5)}, workers=1, **errors).joint
    assert results["breakdown_2"]["joint"]["distance"] == pytest.approx(joint["distance"])
    assert results["verification"]["parameters"]["offset"]["range"] == [-0.1, 0.2]


def test_without_data_nothing_is_reestimated(run):
    result = run("model.mod", "--periods", "50", "--claim", "mu > -0.1", "--advice", "--json")
    results = json.loads(result.stdout)["checks"]
    assert not results["breakdown"]["confirmed"] and "verification" not in results


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sd", "offset"], "Write --sd as in"),
        (["--range", "offset=1"], "Write --range as in"),
        (["--sd", "offset=1", "--sd", "offset=2"], "twice"),
        (["--sd", "ofset=1"], "Did you mean 'offset'"),
        (["--claim", "nu > 1"], "claim:1:1: 'nu' is not a parameter"),
        (["--quantity", "nu"], "quantity:1:1: 'nu' is not a parameter"),
        (["--within", "3"], "need a --claim"),
        (["--no-reestimate"], "nothing to check"),
        (["--no-reestimate", "--advice", "--shift", "offset=1"], "--shift cannot be used"),
        (["--covariance", "model.mod"], "model.mod"),
        (["--plot", "p.gif"], "--plot"),
    ],
)
def test_mistakes_are_told_before_any_data_are_read(run, words, message):
    result = run("model.mod", "absent.csv", *words)
    assert (result.exit_code, result.stdout) == (1, "") and message in result.stderr
