import warnings

import pytest

from dsgesens.errors import DsgesensWarning
from dsgesens.readers.data import read_observations


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DsgesensWarning)
        yield


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, observables=("y", "r"), name="data.csv", **options):
        return read_observations(write(content, name), observables, **options)

    return read
