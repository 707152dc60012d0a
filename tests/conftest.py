import json
import os
import warnings
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401, so that its BLAS is limited too
from threadpoolctl import threadpool_limits

import dsgesens as ds

ROOT = Path(__file__).parent.parent
# With this set, no test downloads anything.
os.environ["DSGESENS_DATA"] = os.environ.get("DSGESENS_DATA") or str(ROOT.parent / "shared/data")
threadpool_limits(1, "blas")  # idle threads would spin, and slow the tests beside them


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that needs the papers' data skips without them, except in CI."""
    try:
        return (yield)
    except (Exception, SystemExit, pytest.fail.Exception) as error:
        # Inside pytest.warns or pytest.raises, another failure takes the place of that one.
        causes = f"{error} {error.__context__}"
        if "DSGESENS_DATA is set, but" in causes and not os.environ.get("CI"):
            pytest.skip("the papers' data are absent: set DSGESENS_DATA (see CONTRIBUTING.md)")
        raise


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture
def load(tmp_path):
    """Load a model from its text."""

    def loader(text, **arguments):
        path = tmp_path / "model.mod"
        path.write_text(text)
        return ds.load_model(path, **arguments)

    return loader


@pytest.fixture(scope="session")
def case():
    """Load a model of tests/cases, whose data are beside it."""
    return lambda name: ds.load_model(ROOT / "tests" / "cases" / name / "m.mod")


@pytest.fixture(scope="session")
def reference():
    return lambda name: json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def smets_wouters():
    return ds.load_model("smets_wouters")


@pytest.fixture(scope="session")
def us_data_path():
    return ds.paper_data("smets_wouters") / "usmodel_data.mat"


@pytest.fixture(scope="session")
def us_data(us_data_path, smets_wouters):
    """All 230 quarters."""
    return ds.load_data(us_data_path, smets_wouters)


@pytest.fixture(scope="session")
def quickstart_fit():
    with warnings.catch_warnings(action="error", category=ds.DsgesensWarning):
        return ds.estimate(ds.load_model("quickstart"))
