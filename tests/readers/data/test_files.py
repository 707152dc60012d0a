import sys

import pytest

from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.readers import files
from dsgesens.readers.data import find_datafile, read_observations


@pytest.mark.parametrize(
    ("present", "name", "expected"),
    [
        (["us.mat", "us.mod", "us2.csv"], "us", "us.mat"),
        (["us.mat", "us.csv"], "us.csv", "us.csv"),
        (["us.m", "us.dta"], "us", "us.m"),
        (["us.parquet"], "us", "us.parquet"),
        (["US.XLS"], "us", "US.XLS"),
        (["us.v2.csv"], "us.v2", "us.v2.csv"),
    ],
)
def test_finding_a_datafile(write, tmp_path, present, name, expected):
    for file in present:
        write("y\n1\n", file)
    assert find_datafile(name, tmp_path) == tmp_path / expected
    assert find_datafile(f"{tmp_path.name}\\{name}", tmp_path.parent) == tmp_path / expected


@pytest.mark.parametrize(
    ("name", "message"),
    [("us", "us.csv or us.mat"), ("usa.csv", "Did you mean 'us.csv'"), ("a/b", "no such file")],
)
def test_datafile_ambiguous_or_absent(write, tmp_path, name, message):
    write("", "us.mat")
    write("", "us.csv")
    with pytest.raises(DataError, match=message):
        find_datafile(name, tmp_path)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        read_observations(tmp_path / "absent.csv", ["y"])
    with pytest.raises(DataError, match="is a folder"):
        read_observations(tmp_path, ["y"])


def test_limits(write, read):
    path = write("y\n")
    with path.open("ab") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(DataError, match="limit of 200 MB"):
        read_observations(path, ["y"])
    with pytest.raises(DataError, match="limit of 5,000,000 cells"):
        read("y,r" + "," * 5000 + "\n1,2" * 1001)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match=r"dsgesens\[parquet\]"):
        read(b"PAR1", name="a.parquet")


def test_text_named_as_a_workbook(read):
    with pytest.warns(DsgesensWarning, match="not an Excel workbook"):
        assert read("y\tr\n1\t2\n", name="a.xls", xls_sheet=1).to_numpy().tolist() == [[1, 2]]
