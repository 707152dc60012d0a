import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds

SAMPLES = Path(__file__).parents[1] / "formats"
MODEL = """@#include "part.mod"
var y; varexo e; parameters rho mu g half; rho = 0.5; mu = 0.1; g = 0.01; half = rho/2;
model(linear); y = mu + @{scale}*half*y(-1) + e; end; varobs y;
observation_trends; y (g); end;
estimated_params; rho, 0.5, -0.9, 0.9; stderr e, 1; end;
estimation(first_obs=3, presample=2);"""

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def assert_same_fit(found, expected):
    assert found.to_dict() == expected.to_dict()
    pd.testing.assert_series_equal(found.standard_errors, expected.standard_errors)
    pd.testing.assert_frame_equal(found.data, expected.data, check_names=False)
    assert ds.audit(found).to_dict() == ds.audit(expected).to_dict()


@pytest.mark.parametrize("frequency", [None, "Q", "M", "Y"])
def test_saved_fit_needs_no_other_file(tmp_path, frequency):
    folder = tmp_path / "work"
    folder.mkdir()
    (folder / "m.mod").write_text(MODEL)
    (folder / "part.mod").write_text("// nothing")
    model = ds.load_model(folder / "m.mod", defines={"scale": 2}, parameters={"mu": 0.2})
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=40)})
    data.iloc[9] = np.nan
    if frequency:
        data.index = pd.period_range("1990", periods=40, freq=frequency)
    fit = ds.estimate(model.with_parameters({"g": 0.02}), data)
    fit.save(tmp_path / "fit.json")
    shutil.rmtree(folder)
    loaded = ds.load_fit(tmp_path / "fit.json")
    assert_same_fit(loaded, fit)
    assert loaded.model.likelihood(loaded.data)(loaded.estimates) == pytest.approx(
        fit.loglikelihood
    )


def test_frozen_assignments_stay_frozen(load, tmp_path):
    model = load(
        MODEL.split("\n", 1)[1].replace("@{scale}*half", "(rho + half)/2"), freeze_assignments=True
    )
    fit = ds.estimate(model, {"y": np.random.default_rng(1).normal(size=40)})
    fit.save(tmp_path / "fit.json")
    assert ds.load_fit(tmp_path / "fit.json").model.parameters["half"] == 0.25


def test_steady_state_function_must_be_given_again(load, tmp_path):
    def function(p):
        return {"y": p["mu"] / (1 - p["rho"])}

    model = load(MODEL.split("\n", 1)[1], defines={"scale": 2}, steady_state=function)
    fit = ds.estimate(model, {"y": np.random.default_rng(1).normal(size=40)})
    fit.save(tmp_path / "fit.json")
    with pytest.raises(ds.DsgesensError, match="steady_state=function"):
        ds.load_fit(tmp_path / "fit.json")
    assert_same_fit(ds.load_fit(tmp_path / "fit.json", steady_state=function), fit)


def test_version_1_opens_whole():
    stored = json.loads((SAMPLES / "fit_v1.json").read_text())
    fit = ds.load_fit(SAMPLES / "fit_v1.json")
    results = fit.to_dict()
    for key in ("estimates", "standard_errors", "logposterior", "log_data_density", "sample"):
        assert results[key] == stored[key]
    likelihood = fit.model.likelihood(fit.data)
    assert likelihood(fit.estimates) == pytest.approx(stored["loglikelihood"], abs=1e-8)
    assert ds.audit(fit).calibrated == ["sigma", "phi", "iota", "psi_y"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "not JSON"),
        (lambda text: "[1]", "not a saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "format version 99"),
        (lambda text: text.replace('"estimates"', '"x"'), "damaged.*estimates"),
        (lambda text: text.replace('"series": {', '"series": {"a": ["b"],'), "damaged"),
    ],
)
def test_damaged_files(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(change((SAMPLES / "fit_v1.json").read_text()))
    with pytest.raises(ds.DsgesensError, match=message):
        ds.load_fit(tmp_path / "fit.json")


def test_failed_save_leaves_the_old_file(quickstart_fit, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ds.DsgesensError, match="No space left"):
        quickstart_fit.save(tmp_path / "fit.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.json", "old")]
