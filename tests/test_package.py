import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import dsgesens as ds

PACKAGE = Path(ds.__file__).parent
# As in docs/architecture.md: each may import only what comes before it.
LAYERS = """
arrays errors text arguments storage formats shipped origin
numerics language data solver statespace measures estimation report naming estimates tasks functions
dsge moments ages terminal lifecycle trust audits estimating auditing opening
experiments posterior cli __main__
"""
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(node):
    """The package's modules that this code imports when it runs, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    if isinstance(node, ast.ImportFrom) and node.module.startswith("dsgesens"):
        home = node.module.removeprefix("dsgesens").lstrip(".")
        named = [f"{home}.{alias.name}".lstrip(".") for alias in node.names]
        return {name if name in MODULES else home for name in named} - {""}
    return set().union(*map(imports, ast.iter_child_nodes(node)))


@pytest.fixture(scope="module")
def graph():
    return {name: imports(ast.parse(path.read_text("utf-8"))) for name, path in MODULES.items()}


def test_imports_point_one_way(graph):
    def layer(name):
        return LAYERS.split().index(name.split(".")[0])

    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("package", ["measures", "report", "language", "data"])
def test_packages_that_stand_alone(graph, package):
    used = {b.split(".")[0] for a in graph if a.split(".")[0] == package for b in graph[a]}
    assert used <= {"arguments", "arrays", "errors", "storage", "text", package}


def test_public_names_are_functions_and_classes():
    for module in (ds, ds.lifecycle):
        assert all(callable(getattr(module, n)) for n in module.__all__ if n != "lifecycle")


def test_an_audit_imports_no_library_that_it_does_not_use():
    program = """
import sys, dsgesens as ds
str(ds.audit(ds.estimate(ds.load_model("quickstart"))))
print(*{"pymc", "arviz", "matplotlib", "jinja2", "joblib", "dask", "pooch"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "\n"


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
    command = [sys.executable, "-c", "import dsgesens.dsge.solver.interpreter"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in "12"]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
