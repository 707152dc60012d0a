import ast
import graphlib
import os
import re
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

import dsgesens as ds

PACKAGE = Path(ds.__file__).parent
# As in docs/reference/architecture.md: each may import only what comes before it.
LAYERS = """
errors arrays arguments storage numerics measures statespace parallel report readers estimation
dsge lifecycle fitting sampling sensitivity outputs cli __main__
"""
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(node):
    """The package's modules that this code imports, also inside functions or only for typing."""
    if isinstance(node, ast.ImportFrom) and node.module.startswith("dsgesens"):
        home = node.module.removeprefix("dsgesens").lstrip(".")
        named = [f"{home}.{alias.name}".lstrip(".") for alias in node.names]
        return {name if name in MODULES else home for name in named} - {""}
    return set().union(*map(imports, ast.iter_child_nodes(node)))


@pytest.fixture(scope="module")
def trees():
    return {name: ast.parse(path.read_text("utf-8")) for name, path in MODULES.items()}


@pytest.fixture(scope="module")
def graph(trees):
    return {name: imports(tree) for name, tree in trees.items()}


def test_imports_point_one_way(graph):
    def layer(name):
        return LAYERS.split().index(name.split(".")[0])

    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("package", ["measures", "report", "readers"])
def test_packages_that_stand_alone(graph, package):
    used = {b.split(".")[0] for a in graph if a.split(".")[0] == package for b in graph[a]}
    assert used <= {"arguments", "arrays", "errors", "storage", "numerics", package}


def test_no_package_reaches_into_anothers_private_attributes(trees):
    defined, used = defaultdict(set), []
    for name, tree in trees.items():
        package = name.split(".")[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[package].add(node.target.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.attr)
            elif isinstance(node, ast.Attribute) and re.fullmatch("_[a-z].*", node.attr):
                is_own = ast.unparse(node.value) in ("self", "cls", "super()")
                used += [] if is_own else [(name, node.attr)]
    ours = set().union(*defined.values())
    assert [(m, a) for m, a in used if a in ours - defined[m.split(".")[0]]] == []


def test_no_two_classes_share_a_name(trees):
    nodes = (node for tree in trees.values() for node in tree.body)
    names = Counter(n.name for n in nodes if isinstance(n, ast.ClassDef) and n.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []


def test_stored_keys_do_not_follow_the_names_of_classes(trees):
    classes = (n for tree in trees.values() for n in tree.body if isinstance(n, ast.ClassDef))
    keys = {each.value.value for n in classes for each in n.keywords if each.arg == "key"}
    stored = """advice breakdown comparison generalisation monte_carlo standard_errors verification
    pseudo_terminal_fit pseudo_terminal_fits problem_fit"""
    assert set(stored.split()) <= keys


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
