import datetime as dt
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from dsgesens.errors import DataError
from dsgesens.readers.data import read_observations

TABLE = [["y", "r"], [1, 2], [3, 4]]


@pytest.fixture
def book(tmp_path):
    def book(replace=(), **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "plain.xlsx")
        path = tmp_path / "book.xlsx"
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                content = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
                new.writestr(name, content.replace(*replace) if replace else content)
        return path

    return book


def test_xls_with_title_dates_and_an_error_cell():
    data = read_observations(Path(__file__).with_name("quarterly.xls"), ["y", "r"])
    assert_array_equal(data, [[0.5, 1], [np.nan, 2], [1.5, 3]])
    assert data.index.astype(str).tolist() == ["1990Q1", "1990Q2", "1990Q3"]


@pytest.mark.parametrize(
    "labels",
    [
        [dt.datetime(1990, 1, 1), dt.datetime(1990, 4, 1)],
        [dt.timedelta(hours=1990, minutes=1), dt.timedelta(hours=1990, minutes=2)],
        [1990, 1990.25],
    ],
)
def test_a_table_away_from_the_corner_of_the_second_sheet(book, labels):
    rows = [["Title"], [], [None, "Date", "Y", "r"], [None, labels[0], 1, "#N/A"], []]
    path = book(notes=[["y is output"]], data=[*rows, [None, labels[1], "3,5", 4]])
    data = read_observations(path, ["y", "r"])
    assert_array_equal(data, [[1, np.nan], [3.5, 4]])
    assert data.index.astype(str).tolist() == ["1990Q1", "1990Q2"]


@pytest.mark.parametrize("sheet", ["euro", "Euro ", 2, "2"])
def test_choosing_a_sheet(book, sheet):
    path = book(us=TABLE, euro=[["y", "r"], [5, 6]])
    assert_array_equal(read_observations(path, ["y", "r"], xls_sheet=sheet), [[5, 6]])


@pytest.mark.parametrize(("area", "expected"), [("C1:D2", [[5, 6]]), ("$a:$b", [[1, 2], [3, 4]])])
def test_choosing_a_range(book, area, expected):
    path = book(s=[["y", "r", "y", "r"], [1, 2, 5, 6], [3, 4, 7, 8]])
    assert_array_equal(read_observations(path, ["y", "r"], xls_range=area), expected)


@pytest.mark.parametrize(
    ("sheets", "options", "message"),
    [
        ({"us": TABLE, "euro": TABLE[:2]}, {}, r"several sheets \(us, euro\)"),
        ({"us": TABLE}, {"xls_sheet": "usa"}, "Did you mean 'us'"),
        ({"us": TABLE}, {"xls_sheet": 0}, "numbered from 1"),
        ({"us": TABLE}, {"xls_range": "B2"}, "not a range"),
        ({"us": TABLE}, {"xls_range": "A2:B3"}, "row 2: the numbers have no header"),
        ({"us": [*TABLE, [5, "x"]]}, {"xls_range": "A1:B9"}, r"'us', row 4, column B \('r'\)"),
        ({"us": [*TABLE, [5, True]]}, {}, "'True' is not a number"),
        ({"us": [*TABLE, [5, dt.date(2024, 5, 1)]]}, {}, "'2024-05-01' is not a number"),
        ({"us": [*TABLE, [], [5, 6]]}, {}, "row 4 is blank"),
        ({"us": [*TABLE, ["=A3", "=B3"]]}, {}, "row 4, column A.*never saved"),
        ({"us": []}, {}, "is empty"),
    ],
)
def test_refusals(book, sheets, options, message):
    with pytest.raises(DataError, match=message):
        read_observations(book(**sheets), ["y", "r"], **options)


def test_formulas_give_their_saved_results(book):
    sheet = [*TABLE, ["=B3+3", "=B3+3"]]
    saved = book(replace=(b"<v />", b"<v>7</v>"), s=sheet)
    assert_array_equal(read_observations(saved, ["y"])["y"], [1, 3, 7])
    with pytest.raises(DataError, match="never saved"):
        read_observations(book(replace=(b"<v />", b"<v>0</v>"), s=sheet), ["y"])
    empty = book(replace=(b'r="A4"', b'r="A4" t="str"'), s=[*TABLE, ['=""', 5]])
    assert_array_equal(read_observations(empty, ["y"])["y"], [1, 3, np.nan])


def test_a_wrong_recorded_size_loses_no_rows(book):
    path = book(replace=(b'ref="A1:B3"', b'ref="A1:B2"'), s=TABLE)
    assert_array_equal(read_observations(path, ["y", "r"]), TABLE[1:])
