import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
SAMPLE = Path(__file__).parents[2] / "formats" / "posterior_v1.nc"


@pytest.fixture(scope="module")
def saved(comparison, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("draws") / f"{name}.nc" for name in ("fixed", "freed")]
    ds.save_posterior(comparison.restricted, paths[0])
    ds.save_posterior(comparison.unrestricted, paths[1])
    return [str(path) for path in paths]


def test_every_group_comes_back(comparison, saved):
    opened = ds.load_posterior(saved[0])
    for group in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        for name, values in comparison.restricted[group].data_vars.items():
            assert opened[group][name].dtype == values.dtype
            np.testing.assert_array_equal(opened[group][name], values)


def test_a_comparison_from_saved_draws_is_the_same(comparison, saved, tmp_path):
    again = ds.compare(saved[0], unrestricted=saved[1])
    pd.testing.assert_frame_equal(again.sensitivity(), comparison.sensitivity())
    result = CliRunner().invoke(app, ["compare", *saved, "--json", "--plot", f"{tmp_path}/a.png"])
    assert json.loads(result.stdout)["checks"]["comparison"] == comparison.to_dict()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_version_1_opens_whole():
    opened = ds.load_posterior(SAMPLE)
    a, b = (opened.posterior[name].to_numpy() for name in "ab")
    assert a.shape == (2, 30) and opened.sample_stats["diverging"].dtype == bool
    errors = (
        opened.observed_data["data"].to_numpy()
        - np.stack([a + 0.5, a + b - 1, b + 1.25], axis=2)[:, :, None]
    )
    densities = -(errors**2 + np.log(2 * np.pi)).sum(axis=3) / 2
    np.testing.assert_allclose(opened.log_likelihood["data"], densities)
    slope = ds.posterior_sensitivity(SAMPLE, ["k"]).loc[("b", "k"), "sensitivity"]
    assert slope == pytest.approx(-12 * b.var(ddof=1))  # the model in the file gives the score


def test_draws_that_do_not_belong_together(linear, saved):
    with pytest.raises(ds.DsgesensError, match="restricted draws first"):
        ds.compare(saved[1], unrestricted=saved[0])
    other = ds.sample(linear.model, linear.data + 1, draws=10, tune=10, cores=1)
    with pytest.raises(ds.DsgesensError, match="different data"):
        ds.compare(other, unrestricted=saved[1])


def test_files_that_are_not_draws(saved, tmp_path):
    path = tmp_path / "bad.nc"
    for content in (b"", b"text", Path(saved[0]).read_bytes()[:5000]):
        path.write_bytes(content)
        with pytest.raises(ds.DsgesensError, match=r"bad\.nc cannot be read"):
            ds.load_posterior(path)
    later = ds.load_posterior(saved[0])
    later.posterior.attrs["format_version"] = 2
    later.to_netcdf(str(tmp_path / "later.nc"), engine="h5netcdf")
    with pytest.raises(ds.DsgesensError, match=r"version 2.*Upgrade"):
        ds.load_posterior(tmp_path / "later.nc")


def test_compare_from_the_command_line_states_default_priors(linear, tmp_path):
    linear.data.to_csv(tmp_path / "data.csv", index=False)
    flags = f"--calibrated g --draws 30 --tune 30 --cores 1 --save-draws {tmp_path}/run".split()
    result = CliRunner().invoke(app, ["compare", str(linear.path), f"{tmp_path}/data.csv", *flags])
    assert "g ~ beta_pdf, 0.5, 0.1" in result.stdout and "No verdict" in result.stdout
    assert list(ds.load_posterior(tmp_path / "run_unrestricted.nc").posterior) == ["a", "b", "g"]
