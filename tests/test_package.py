import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import dsgesens as ds

PACKAGE = Path(ds.__file__).parent
BASE = {"arrays", "errors", "text"}
MAY_IMPORT = {
    "numerics": set(),
    "language": set(),
    "data": set(),
    "measures": set(),
    "report": set(),
    "solver": {"language", "numerics"},
    "statespace": {"numerics"},
    "estimation": {"language", "data", "numerics", "solver", "statespace", "measures"},
    "posterior": {"language", "measures", "estimation", "report"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    imported = {
        node.module.split(".")[1]
        for path in (PACKAGE / package).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dsgesens.")
    }
    assert imported and imported <= MAY_IMPORT[package] | BASE | {package}


def test_public_names_are_functions_and_classes():
    assert all(callable(getattr(ds, name)) for name in ds.__all__)


def test_no_model_compiles_anything_once_the_cache_is_warm(quickstart_fit):
    program = """
import numba.core.event as event, dsgesens as ds
with event.install_recorder("numba:compile") as recorder:
    for name in ("small_nk", "news_shocks"):
        model = ds.load_model(name)
        data = model.solve().simulate(20, seed=0)
        model.smooth(data), model.likelihood(data).information(kind="observed")
print(len(recorder.buffer))
"""
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (finished.stdout, finished.stderr) == ("0\n", "")


def test_compilation_announces_itself_once_and_is_cached(tmp_path):
    command = [sys.executable, "-c", "import dsgesens.solver.interpreter"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in "12"]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
