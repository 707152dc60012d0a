"""`help()` is enough to work from."""

import ast
import dataclasses
import doctest
import inspect
import re
import sys
import typing
from functools import cache, cached_property
from importlib import import_module

import pytest

import dsgesens as ds


@cache
def imports(module):
    """The home of each name that a module takes from the package, even if only for typing."""
    return {
        alias.asname or alias.name: (node.module, alias.name)
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dsgesens")
        for alias in node.names
    }


def resolved(name, function):
    module = sys.modules[function.__module__]
    if name in imports(module):
        home, name = imports(module)[name]
        module = import_module(home)
    return getattr(module, name, None)


def result_type(function):
    written = inspect.signature(function).return_annotation
    if written is inspect.Signature.empty:
        return ""
    return written if isinstance(written, str) else inspect.formatannotation(written)


def returned_classes(function):
    for form in [function, *typing.get_overloads(function)]:
        for name in re.findall(r"\w+", result_type(form)):
            kind = resolved(name, function)
            for each in (kind, *typing.get_args(kind)):
                if inspect.isclass(each) and each.__module__.startswith("dsgesens."):
                    yield each


def public_surface():
    """The classes, and the functions, methods and getters, that a user can reach; by name."""
    named = [getattr(module, name) for module in (ds, ds.lifecycle) for name in module.__all__]
    waiting = [(each.__name__, each) for each in named if not inspect.ismodule(each)]
    found = {}
    while waiting:
        title, thing = waiting.pop()
        if title in found:
            continue
        found[title] = thing
        if inspect.isfunction(thing):
            waiting += [(kind.__name__, kind) for kind in returned_classes(thing)]
            continue
        for name in dir(thing):
            member = inspect.getattr_static(thing, name)
            if isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            member = getattr(member, "__func__", member)
            is_public = name[0] != "_" or name == "__call__"
            if is_public and inspect.isfunction(member) and member.__module__ != "builtins":
                waiting.append((f"{title}.{name}", member))
    return dict(sorted(found.items()))


SURFACE = public_surface()
# Users construct problems. Every other class is a result.
CALLED = {
    n: each for n, each in SURFACE.items() if inspect.isfunction(each) or n.endswith("Problem")
}


def arguments(thing):
    return [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]


def options(thing):
    return [each.name for each in arguments(thing) if each.default is not each.empty]


def section(thing, heading):
    pattern = rf"^{heading}\n-+\n(.*?)(?=^\w+\n-+$|\Z)"
    match = re.search(pattern, inspect.getdoc(thing) or "", re.MULTILINE | re.DOTALL)
    return match[1].strip() if match else ""


def entries(thing, heading):
    """The names that have an explanation, indented below them."""
    lines = re.findall(r"^(\S.*)\n +\S", section(thing, heading), re.MULTILINE)
    return {name.strip(" *") for line in lines for name in line.partition(":")[0].split(",")}


def test_the_walk_reaches_the_results_that_ds_does_not_name():
    results = """Advice AgeEffects AgeProfileFit Breakdown Generalisation MonteCarlo
    PseudoTerminalFit PseudoTerminalFits Smoothed StandardErrors Verification"""
    assert set(results.split()) - set(SURFACE) == set()


@pytest.mark.parametrize("name", SURFACE)
def test_help_explains_every_argument_and_result(name):
    thing = SURFACE[name]
    if inspect.isclass(thing):  # neither a base's docstring, nor the one that dataclass makes up
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    assert inspect.getdoc(thing)
    if dataclasses.is_dataclass(thing):
        fields = {each.name for each in dataclasses.fields(thing) if each.name[0] != "_"}
        assert fields <= entries(thing, "Attributes")
    if name not in CALLED:
        return
    taken = arguments(thing)
    assert [each.name for each in taken if each.kind == each.VAR_KEYWORD] == []
    assert entries(thing, "Parameters") == {each.name for each in taken}
    if inspect.isfunction(thing):
        kinds = [each.strip() for each in result_type(thing).split("|")]
        assert all(kind and kind != "Any" for kind in kinds)
        assert not any(resolved(kind, thing) is typing.Any for kind in kinds)
        assert section(thing, "Returns") or not taken or kinds == ["None"]


@pytest.mark.parametrize("name", [name for name in CALLED if options(CALLED[name])])
def test_a_mistyped_keyword_gets_a_suggestion(name):
    for option in options(CALLED[name]):
        with pytest.raises(ds.DsgesensError, match=f"Did you mean '{option}'") as caught:
            CALLED[name](**{option + option[-1]: None})
        assert isinstance(caught.value, TypeError)


def test_compare_samples_with_the_defaults_of_sample():
    ours, theirs = (inspect.signature(each).parameters for each in (ds.compare, ds.sample))
    for name in ("draws", "chains", "tune", "method", "target_accept", "cores", "progress"):
        assert ours[name].default == theirs[name].default


class OutputIfShown(doctest.OutputChecker):
    """An example that shows no output only has to run."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


def run_examples(thing, names):
    test = doctest.DocTestParser().get_doctest(thing.__doc__, names, thing.__name__, None, 0)
    runner = doctest.DebugRunner(OutputIfShown(), verbose=False, optionflags=doctest.ELLIPSIS)
    try:
        assert runner.run(test, clear_globs=False).attempted
    except doctest.UnexpectedException as error:
        raise error.exc_info[1] from None  # so that conftest can skip for want of the papers' data
    except doctest.DocTestFailure as error:
        pytest.fail(f"{error.example.source}gave {error.got}and not {error.example.want}")
    return test.globs


@pytest.fixture(scope="module")
def shared_names():
    """Those that `help(ds)` defines."""
    return run_examples(ds, {"__name__": "__main__"})


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize("name", [n for n, each in SURFACE.items() if ">>>" in str(each.__doc__)])
def test_examples_run(name, shared_names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(SURFACE[name], shared_names)
