"""Each study with `--quick`: its printed figures against its paper's, or against re-estimation."""

import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dsgesens as ds

ROOT = Path(__file__).parent.parent
NUMBER = re.compile(r"(?<!\S)[-+]?\d+\.?\d*(?:e[-+]\d+)?(?=[,.]?(?:\s|$))")


def study(name):
    return runpy.run_path(str(ROOT / "inference" / f"{name}.py"))


class Printed(str):
    def table(self, title):
        """From there to the next blank line."""
        return Printed(self[self.index(title) :].split("\n\n")[0])

    def rows(self, label):
        """The numbers after each match of a pattern."""
        found = re.findall(rf"(?:^|\s){label}(\s.*)", self)
        assert found, label
        return [[float(each) for each in NUMBER.findall(rest)] for rest in found]

    def row(self, label):
        return self.rows(label)[0]


def check_age_profiles(out):
    for view, slope in (("cohort view", -0.004), ("period view", 0.002)):
        assert out.row(view)[:3] == [0.5, 0.95, slope]
    first, third = (out.table(f"Table 1, column {k}") for k in (1, 3))
    assert first.row("beta")[:2] == approx([0.9598] * 2, abs=0.002)
    assert first.row("rho")[:2] == approx([0.514] * 2, abs=0.1)
    # An independent program's figures, which are not the paper's either.
    assert third.row("rho")[:2] == approx([1.7802, 3.7], abs=0.05)
    assert 0.006 < out.row("best slope is")[0] < 0.009


def check_gourinchas_parker(out):
    assert out.row("beta")[1] == approx(0.944, abs=0.001)
    assert out.row("rho")[1] == approx(1.86, abs=0.03)
    of_rho = [-0.023, -0.069, -0.359, -1.365, 0.435, 0.670]
    assert out.table("Table 1").rows("ours")[1] == approx(of_rho, abs=0.02)
    of_h60 = [-0.523, -1.037, -1.542, -2.040, -2.528]
    assert out.table("Table 4").rows("ours")[-1] == approx(of_h60, abs=0.01)


def check_hank(out):
    for label in ("kappa in frisch", "sigma_m in phi"):
        predicted, actual = out.row(label)
        assert predicted == approx(actual, rel=0.01) and abs(actual) > 0.1


def check_news_shocks(out):
    assert out.row("gain for b")[1] == approx(50, abs=1)
    assert all(35 < out.row(f"gain for {name}")[2] < 42 for name in ("kappa", "delta_ratio"))
    assert out.row("gains above 10")[:2] == [7, 7]
    assert out.row("delta_ratio by delta_0")[1] < -0.8


def check_oswald(out):
    assert out.row("gamma")[:2] == [1.349, 1.349]
    table = out.table("Table S3")
    assert len(table.rows("ours")) == 19 and table.rows("ours") == table.rows("paper")


def check_pseudo_terminal(out):
    """Two replications, so a mean is within three standard errors over the root of 2."""
    buffer, labour = out.table("Buffer stock ("), out.table("Labour supply (")
    for table, method in ((buffer, "full"), (labour, "full"), (labour, "corrected")):
        delta, bias, _, _, _, error, *_ = table.row(method)
        assert delta == 0 and abs(bias) < 3 * error / 2**0.5
    assert buffer.row("robust")[6:8] == [0, 100]  # both are at the turning point
    for name, delta in (("rho", "0.001"), ("alpha1", "0.01")):
        added, _, predicted, _ = out.table(f"bias in {name}").row(delta)
        assert added < 0 and predicted == approx(added, rel=0.3)


def check_small_nk(out):
    paper = {"Sensitivity in": (0.97, 0.005), "Elasticity": (0.3, 0.0501), "Gain": (39, 0.501)}
    for title, (value, rounding) in paper.items():
        assert out.table(title).row("sigma_lambda")[:2] == approx([value] * 2, abs=rounding)


def check_small_nk_monte_carlo(out):
    for name, published in (("rho_lambda", -0.57), ("sigma_lambda", -1.05), ("nu", 0.16)):
        paper, ours, error, *_ = out.row(name)
        assert paper == published and abs(ours - paper) < 4 * error < abs(paper)
    assert "\n0 of 370 estimations failed" in out


def check_smets_wouters(out):
    gains = {"xi_w": 57.2, "sigma_c": 38.1, "beta_bar": 20.9, "varphi": 15.2}  # recomputed
    assert {name: out.row(f"gain for {name}")[1] for name in gains} == approx(gains, abs=0.05)
    assert out.row("gains above 10")[:2] == [8, 8]
    assert out.row("xi_w by lambda_w")[1] == approx(-0.9, abs=0.05)


def check_smets_wouters_posterior(out):
    """The chains are short, but their means are within about a posterior sd of the paper's."""
    table = out.table("Posterior means")
    gaps = np.abs([row[3] for row in table.rows(r"[A-Za-z]\w*(?= +-?\d)")])
    assert len(gaps) == 36 and np.median(gaps) < 0.5 and gaps.max() < 2.5
    assert table.row("r_pi")[:2] == approx([2.05] * 2, abs=0.18)


def check_smets_wouters_reestimation(out):
    for label in ("alpha +delta", "xi_w +lambda_w", "Phi +g_y"):
        actual, exact, fisher, _ = out.row(label)
        assert exact == approx(actual, rel=1e-3) and fisher != approx(actual, rel=0.1)


def check_uncertain_calibration(out):
    """With 10 replications, 95% intervals cover 7 times or fewer with a chance of 1%."""
    total, usual = (out.rows(f"covered, {kind}") for kind in ("total", "usual"))
    assert len(total) == 2
    for honest, plain in zip(total, usual, strict=True):
        assert honest[-3] >= 80 > plain[-3]


@pytest.mark.parametrize("path", sorted(ROOT.glob("inference/*.py")), ids=lambda path: path.stem)
def test_every_study_prints_the_right_figures(path, monkeypatch, capsys, tmp_path):
    if path.stem == "hank" and not os.environ.get("CI"):
        pytest.importorskip("sequence_jacobian")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    globals()[f"check_{path.stem}"](Printed(capsys.readouterr().out))


def test_tables_b2_to_b4_to_the_printed_digit():
    small = study("small_nk")
    for periods, measure in small["PAPER"]:
        differences = small["comparison"](periods, measure)["difference"].dropna()
        assert differences.abs().max() <= 0.5 * 10.0 ** -small["DIGITS"][measure], (
            periods,
            measure,
        )


def test_quickstart_data_are_what_the_script_derives():
    derived = runpy.run_path(str(ROOT / "scripts" / "quickstart_data.py"))["derive"]()
    shipped = ds.load_data(None, ds.load_model("quickstart"))
    assert shipped.index.equals(pd.period_range("1984Q1", "2007Q4", freq="Q"))
    np.testing.assert_allclose(shipped, derived, atol=1e-12)
