import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.readers.files import decode

CLEAN = "date,y,r\n1990Q4,0.5,1.25\n1991Q1,-1.5,2\n1991Q2,2.5,3\n"
VALUES = [[0.5, 1.25], [-1.5, 2], [2.5, 3]]
UNDATED = "y,r\n0.5,1.25\n-1.5,2\n2.5,3\n"

SAME_AS_CLEAN = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": ("Données trimestrielles\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "titles": "US data; 1990, revised\n\n,,\n" + CLEAN,
    "offset": "".join(f",,{line}\n" for line in CLEAN.splitlines()),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "blank rows": CLEAN.replace("\n", "\n,,\n"),
    "footer": CLEAN + "\nSource: BEA 2024\n",
    "comment": CLEAN.replace("1991Q1", "# revised, twice\n1991Q1"),
    "section label": CLEAN.replace("1991Q1", "Recession,,\n1991Q1"),
    "case and spaces": CLEAN.replace("date,y,r", " DATE, Y ,R\u00a0"),
    "no name for dates": CLEAN.removeprefix("date"),
    "R's row names": CLEAN.removeprefix("date,"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("2.5", "\uff12.\uff15"),
    "newest first": "date,r,y\n1991Q2,3,2.5\n1991Q1,2,-1.5\n1990Q4,1.25,0.5\n",
    "shuffled": "date,y,r\n1991Q1,-1.5,2\n1991Q2,2.5,3\n1990Q4,0.5,1.25\n",
    "unused text": 'period,date,y,r\n"a,\nb",1990Q4,.5,1.25\n?,1991Q1,-1.5,2\n,1991Q2,25e-1,3\n',
    "side calculation": CLEAN.replace("\n", ",\n").replace("r,", "r,x") + ",,,7\n",
}


@pytest.mark.parametrize("case", SAME_AS_CLEAN)
def test_same_as_a_clean_file(read, case):
    index = pd.period_range("1990Q4", periods=3, freq="Q")
    expected = pd.DataFrame(VALUES, index=index, columns=["y", "r"])
    pd.testing.assert_frame_equal(read(SAME_AS_CLEAN[case]), expected, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", ["date,dπ_obs\n1990Q1,0.5\n", "date,Δy\n", "y\n\u20131\n\u2026\n"])
def test_short_texts_are_decoded_exactly(text, encoding):
    raw = text.encode(encoding, errors="replace")
    assert decode(raw) == raw.decode(encoding)


@pytest.mark.parametrize(
    "text",
    [
        UNDATED.replace("\n", "\n\n"),
        UNDATED + ",\n,\n",
        "t,y,r\n1,0.5,1.25\n,,\n2,-1.5,2\n3,2.5,3\n",
        '"y","r"\n"1",0.5,1.25\n"2",-1.5,2\n"3",2.5,3\n',
        ",y,r\n1Y,0.5,1.25\n2Y,-1.5,2\n3Y,2.5,3\n",
        "period,y,r\n3,2.5,3\n2,-1.5,2\n1,0.5,1.25\n",
        "Y,y,r\n9,0.5,1.25\n7,-1.5,2\n9,2.5,3\n",
        "employment,y,r\n33101,0.5,1.25\n33012,-1.5,2\n32918,2.5,3\n",
    ],
)
def test_undated_rows_are_numbered(read, text):
    data = read(text)
    assert_array_equal(data, VALUES)
    pd.testing.assert_index_equal(data.index, pd.RangeIndex(3), exact=True)


@pytest.mark.parametrize("mark", ["", "NA", "NaN", ".", "#N/A", "n/a", "..", '""'])
def test_missing_values(read, mark):
    assert_array_equal(read(f"y,r\n{mark},1\n2,{mark}\n"), [[np.nan, 1], [2, np.nan]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n0,5\n1,234\n", [0.5, 1.234]),
        ('y\n1\n""\n2\n', [1, np.nan, 2]),
        ("y,x\n1.234,1\n987,2\n", [1.234, 987]),
        ("y\tx\n1.234\t1\n5.250\t2\n", [1.234, 5.25]),
        ("y;x\n1.234;0,5\n987;2\n", [1234, 987]),
        ("y;x\n1,234;0,5\n2;2\n", [1.234, 2]),
        ('y,x\n"1,234.5",1\n"2,000",2\n', [1234.5, 2000]),
        ("y;x\n1 234,5;1\n1.000.000;2\n", [1234.5, 1e6]),
        ("y,x\n1D-2,1\n+3.,2\n", [0.01, 3]),
    ],
)
def test_the_file_proves_its_decimal_mark(read, text, expected):
    assert_array_equal(read(text, ["y"])["y"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y;r\n1.234;1\n2.345;2\n", r"row 2, column 1 \('y'\): '1.234' could be 1.234 or 1234"),
        ('y,r\n"1,234",1\n5,2\n', "could be 1.234 or 1234"),
        ("y\tr\n1.234\t1\n987\t2\n", "could be 1.234 or 1234"),
        ("y;r\n0,5;1\n1.234;2\n", "row 3.*could be 1.234 or 1234"),
        ("y;r\n0,5;1\n0.7;2\n", "row 3.*decimal point, but '0,5' in row 2"),
        ("y,r\n1,2\n3,4 (x)\n", r"row 3, column 2 \('r'\): '4 \(x\)' is not a number"),
        ("y,r\n1,2\n#DIV/0!,#DIV/0!\n", "row 3.*is not a number"),
        ("y,r\n1,2\n1_0,4\n", "is not a number"),
        ("y,r\n1,2%\n", "percent or as a fraction"),
        ("y,r\n1,2\n-Inf,4\n", "row 3, column 1.*infinite"),
        ("y,r\n1,2\n,\n3,4\n", "row 3 is blank.*Write NA"),
        ("y,r,note\n1,2,\n,,break\n3,4,\n", "row 3 is blank"),
        ("n,y,r\na,1,2\nb,3,4\nMean,2,3\n", "row 4.*summary"),
        (CLEAN + "Total,1.5,6.25\n", "row 5.*'Total' is not a date"),
        ("y,r,y\n1,2,3\n", r"duplicate column. Both column 1 \('y'\) and column 3"),
        ("y,R,R \n1,2,3\n", "duplicate column"),
        ("y,rr,x\n1,2,3\n", "observable 'r'. Did you mean 'rr'.*y, rr, x"),
        ("a,b\n1,2\n", "observable 'y'. Also missing: r. The columns are: a, b"),
        ("y,r\n1,2\n3,5,4,5\n", "row 3 has 4 fields, but the header has 2"),
        ("x,y,r,z\n1,2,3,4\n1,2,3\n", "row 3 has 3 fields"),
        ('y,r,n\n1,2,"a\n3,4,b\n5,6,c\n', "row 2, column 3: a quote opens"),
        ("y,1,2,3\nr,4,5,6\n", "Transpose"),
        ("1,2\n3,4\n", "no header"),
        ("y,r\n", "no rows"),
        ("y,r\nNA,NA\n", "every value in the sample is missing"),
        ("", "is empty"),
        (" \n\n", "is empty"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_blank_line_in_a_single_column_may_be_a_period(read):
    with pytest.raises(DataError, match="row 3 is blank"):
        read("y\n1\n\n2\n", ["y"])


def test_one_column_cannot_serve_two_observables(read):
    with pytest.raises(DataError, match="observable 'Y'"):
        read("y,x\n1,2\n", ["y", "Y"])
    with pytest.raises(DataError, match="could hold 'y_a' or 'ya'"):
        read("y a,x\n1,2\n", ["y_a", "ya"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("r\n", "r\n,percent,percent\n"), "row 2 holds only text"),
        (UNDATED + "\nSource: BEA\n", "row 6 holds only text"),
        (UNDATED.replace("r\n", "r\n,\n"), "row 3 is the first observation"),
    ],
)
def test_doubts_about_rows_are_voiced(read, text, message):
    with pytest.warns(DsgesensWarning, match=message):
        assert_array_equal(read(text), VALUES)


def test_a_few_row_numbers_that_count_down_need_the_order(read):
    text = "t,y,r\n3,0.5,1.25\n2,-1.5,2\n1,2.5,3\n"
    with pytest.raises(DataError, match="does not go up"):
        read(text)
    assert_array_equal(read(text, rows="as-written"), VALUES)
