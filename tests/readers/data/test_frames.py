import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.readers.data import read_observations

QUARTERS = pd.period_range("1990Q3", periods=3, freq="Q")
DATED = pd.DataFrame({"y": [1.0, np.nan, 3.0], "r": [4.0, np.nan, 6.0]}, index=QUARTERS)
PARTS = {"year": QUARTERS.year, "quarter": QUARTERS.quarter}


@pytest.mark.parametrize(
    "source",
    [
        DATED[::-1],
        DATED.to_timestamp(),
        DATED.to_timestamp().tz_localize("Asia/Tokyo"),
        DATED.set_axis(QUARTERS.astype(str)),
        DATED.reset_index(),
        DATED.astype("Int64"),
        DATED.assign(**PARTS).set_index(["year", "quarter"]),
        {"y": DATED["y"][::-1], "r": [6, None, 4]},
        {"r": [4, None, 6], "y": np.array([[1], [np.nan], [3]]), "date": QUARTERS, "T": 3},
        {"y": np.ma.masked_equal([1, 0, 3], 0), "r": DATED["r"]},
        {"y": DATED["y"].dropna(), "r": DATED["r"]},
    ],
)
def test_sources_in_memory(source):
    pd.testing.assert_frame_equal(read_observations(source, ["y", "r"]), DATED, check_exact=True)


@pytest.mark.parametrize(
    "index", [QUARTERS, pd.RangeIndex(3), pd.period_range("1990", "1992", freq="Y")]
)
def test_a_result_reads_as_itself_and_shares_no_memory(index):
    frame = DATED.set_axis(index)
    result = read_observations(frame, ["y", "r"])
    pd.testing.assert_frame_equal(result, frame, check_index_type=True)
    result.iloc[0, 0] = 9
    assert frame.iloc[0, 0] == 1


def test_row_numbers_are_not_years():
    sliced = pd.DataFrame({"y": np.arange(2000.0)}).iloc[1990:]
    assert read_observations(sliced, ["y"]).index.equals(pd.RangeIndex(10))
    by_year = pd.DataFrame({"year": [1991, 1990], "y": [2, 1]}).set_index("year")
    assert read_observations(by_year, ["y"], sample="1991:")["y"].tolist() == [2]


def test_a_dropped_period_returns():
    with pytest.warns(DsgesensWarning, match="1990Q4"):
        assert_array_equal(read_observations(DATED.dropna(), ["y", "r"]), DATED)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (DATED.iloc[:0], "no rows"),
        (DATED.iloc[[0, 0, 1]], "duplicate date"),
        (DATED[["y", "y", "r"]], "duplicate column"),
        (DATED.assign(r=[1, np.inf, 2]), "row 2, 'r'.*infinite"),
        (DATED.assign(r=[1, "x", 2]), "row 2, 'r': 'x' is not a number"),
        (DATED.assign(r=[1j, 2, 3]), "is not a number"),
        ({"y": [1, 2], "r": [1]}, "'r' has 1 values but 'y' has 2"),
        ({"y": [1, 2], "r": np.eye(2)}, "not one row or one column"),
        ({"y": pd.Series([1, 2]), "r": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (np.eye(2), "not ndarray"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(DataError, match=message):
        read_observations(source, ["y", "r"])


def test_heavy_readers_are_not_imported_for_csv(write):
    code = (
        "import sys; from dsgesens.readers.data import read_observations as r;"
        "r(sys.argv[1], ['y']);"
        "heavy = {'openpyxl', 'xlrd', 'h5py', 'pyarrow.parquet', 'scipy.io'};"
        "print(sorted(heavy & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, write("y\n1\n")], capture_output=True)
    assert run.stdout.strip() == b"[]"
