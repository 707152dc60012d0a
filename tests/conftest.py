import json
import os
import warnings
from pathlib import Path

import pytest

import dsgesens as ds

ROOT = Path(__file__).parent.parent


@pytest.fixture
def load(tmp_path):
    """Load a model from its text."""

    def loader(text, **arguments):
        path = tmp_path / "model.mod"
        path.write_text(text)
        return ds.load_model(path, **arguments)

    return loader


@pytest.fixture(scope="session")
def reference():
    return lambda name: json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def smets_wouters():
    return ds.load_model("smets_wouters")


@pytest.fixture(scope="session")
def us_data_path():
    folder = Path(os.environ.get("DSGESENS_DATA") or ROOT.parent / "shared" / "data")
    path = folder / "smets_wouters" / "usmodel_data.mat"
    if not path.is_file():
        reason = "the Smets-Wouters data are absent: set DSGESENS_DATA (see docs/replication.md)"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


@pytest.fixture(scope="session")
def us_data(us_data_path, smets_wouters):
    """All 230 quarters."""
    return ds.load_data(us_data_path, smets_wouters)


@pytest.fixture(scope="session")
def quickstart_fit():
    with warnings.catch_warnings(action="error", category=ds.DsgesensWarning):
        return ds.estimate(ds.load_model("quickstart"))
