import runpy
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[3]


def test_the_studys_example_has_the_exact_answers():
    study = runpy.run_path(str(ROOT / "inference" / "age_profiles.py"))
    table = study["inequality_example"]()
    free, standard = table["free slope"], table["standard"]
    np.testing.assert_allclose(free[["sigma2", "rho"]], [[0.5, 0.95]] * 4, rtol=1e-8)
    # Each view moves the trend that it denies into the age effects.
    assert free.k_variance["cohort view"] == pytest.approx(-study["NOISE_TREND"])
    assert free.k_variance["period view"] == pytest.approx(study["WEALTH_TREND"])
    assert list((standard.rho - 0.95).abs() > 0.03) == [True, True, True, False]


def test_the_figures_go_to_the_given_folder(tmp_path):
    study = runpy.run_path(str(ROOT / "inference" / "age_profiles.py"))
    with pytest.warns(match="On a bound"):
        study["draw"](study["fits_from_starts"](3, [])[0], tmp_path)
    assert (tmp_path / "age_profiles.png").read_bytes().startswith(b"\x89PNG")


def test_errors_and_test_have_the_right_size():
    summary = runpy.run_path(str(ROOT / "scripts" / "age_profile_coverage.py"))["summary"]
    count = 40
    found = summary("households, clustered, optimal weights", count)
    # Three standard errors of the simulation. Under the null, p is uniform.
    assert found["s.e. / sd"] == pytest.approx(1, abs=3 / np.sqrt(2 * count))
    assert found["mean p"] == pytest.approx(0.5, abs=3 / np.sqrt(12 * count))
    assert found["rejected at 5%"] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)
