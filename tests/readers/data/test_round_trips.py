"""Seeded properties: what other programs write comes back exactly, and damage is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from dsgesens.errors import DataError, DsgesensWarning
from dsgesens.readers.data import read_observations, read_parameter_values

NAMES = ["y", "pi_obs", "R"]


def random_frame(rng):
    index = pd.period_range(
        str(rng.integers(1900, 2020)), periods=rng.integers(5, 40), freq=rng.choice(list("YQM"))
    ) + int(rng.integers(12))
    values = rng.normal(size=(len(index), 3)) * 10.0 ** rng.integers(-6, 7, size=3)
    values = np.vectorize(lambda x: float(f"{x:.13g}"))(values)  # Workbooks keep 15 digits.
    values[1:][rng.random((len(index) - 1, 3)) < 0.2] = np.nan
    return pd.DataFrame(values, index=index, columns=NAMES)


def disguised(frame, rng):
    frame = frame.iloc[:: rng.choice([1, -1]), rng.permutation(3)].assign(note="é; x, y")
    return frame.to_timestamp().rename_axis("date").reset_index()


def write_csv(frame, path, rng):
    separator, decimal = [",.", ";,", ";.", "\t,", "\t.", "|.", ",,"][rng.integers(7)]
    text = disguised(frame, rng).to_csv(
        sep=separator,
        decimal=decimal,
        index=rng.random() < 0.5,
        na_rep=rng.choice(["", "NA", ".", "#N/A"]),
        date_format=str(rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"])),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    title = rng.choice(["", "Data, 2024; final\n\n"])
    path.write_bytes((title + text).encode(rng.choice(["utf-8-sig", "utf-16", "cp1252"])))


def write_xlsx(frame, path, rng):
    corner = {"startrow": int(rng.integers(4)), "startcol": int(rng.integers(4))}
    disguised(frame, rng).to_excel(path, index=False, **corner)


def first_period(frame):
    pattern = {"Y": "%YY", "Q": "%YQ%q", "M": "%YM%m"}[frame.index.freqstr[0]]
    return frame.index[0].strftime(pattern)


def write_mat(frame, path, rng):
    variables = {name: frame[name].to_numpy() for name in NAMES} | {"INIT__": first_period(frame)}
    savemat(path, variables, oned_as=rng.choice(["row", "column"]), do_compression=False)


def write_m(frame, path, rng):
    gap, end = rng.choice([" ", ", ", "\t"]), rng.choice(["\n", ";\n", " % row\n", "; ...\n"])
    rows = end.join(gap.join(map(repr, row)) for row in frame.to_numpy().tolist())
    picks = "".join(f"{name} = d(:,{j + 1});\n" for j, name in enumerate(NAMES))
    path.write_text(f"INIT__ = '{first_period(frame)}';\nd = [{rows}];\n{picks}")


WRITERS = {
    "csv": write_csv,
    "xlsx": write_xlsx,
    "mat": write_mat,
    "m": write_m,
    "dta": lambda frame, path, rng: disguised(frame, rng).to_stata(path, write_index=False),
    "parquet": lambda frame, path, rng: frame[:: rng.choice([1, -1])].to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_round_trip(tmp_path, suffix):
    rng, path = np.random.default_rng(1), tmp_path / f"data.{suffix}"
    for _ in range(100 if suffix == "csv" else 15):
        frame = random_frame(rng)
        WRITERS[suffix](frame, path, rng)
        result = read_observations(path, NAMES)
        pd.testing.assert_frame_equal(result, frame, check_exact=True)
        pd.testing.assert_frame_equal(read_observations(result, NAMES), frame, check_exact=True)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_gives_data_or_a_data_error(tmp_path, suffix):
    rng, path = np.random.default_rng(2), tmp_path / f"data.{suffix}"
    WRITERS[suffix](random_frame(rng), path, rng)
    raw, refused = path.read_bytes(), 0
    warnings.simplefilter("ignore", DsgesensWarning)
    for length in rng.integers(len(raw), size=25):
        path.write_bytes(raw[:length])
        try:
            assert list(read_observations(path, NAMES)) == NAMES
        except DataError:
            refused += 1
    assert refused


CSV_PIECES = (
    ',|,|,|\n|\n|;|\t| |"|1|2.5|1,234|-|y|r|date|year|quarter|1990|1990Q1|1990:2|NA|1e999|#'
)
M_PIECES = (
    "y|y|x|=|(|)|[|]|{|}|:|,|;|\n| |'|1|2|0|-|*|/|^|.|end|if |Inf|NaN|zeros|log|diff|size|~|<"
)


@pytest.mark.parametrize(
    ("name", "starts", "pieces"),
    [
        ("a.csv", ["", "y\n", "date,y\n1990Q1,1\n", "year,quarter,y\n", "a,1\n"], CSV_PIECES),
        ("a.m", ["x=[1 2;3 4];y=", "y=1:3;y(", "y=[1 2];", "y=1;INIT__="], M_PIECES),
    ],
    ids=["csv", "m"],
)
def test_any_text_gives_data_or_a_data_error(write, name, starts, pieces):
    rng, read = np.random.default_rng(3), 0
    warnings.simplefilter("ignore", DsgesensWarning)
    for _ in range(400):
        text = rng.choice(starts) + "".join(rng.choice(pieces.split("|"), rng.integers(12)))
        for reader in (lambda path: read_observations(path, ["y"]), read_parameter_values):
            try:
                read += len(reader(write(text, name))) > 0
            except DataError as error:
                assert name in str(error)
    assert read > 10
