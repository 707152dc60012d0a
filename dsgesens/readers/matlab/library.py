"""Calls a function that is no file of the project: one of MATLAB's, or one that is missing."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from dsgesens.readers.grammar.terms import Gap
from dsgesens.readers.grammar.tokens import Token
from dsgesens.readers.matlab import (
    commands,
    containers,
    elementary,
    loading,
    mathematics,
    names,
    solvers,
    texts,
)
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.expressions import weight
from dsgesens.readers.matlab.runtime import (
    CHANGES_MODEL,
    DYNARE_GLOBALS,
    MISFITS,
    UNDEFINED,
    Runtime,
)
from dsgesens.readers.matlab.values import Cell, Failure, Unknown, Value

FUNCTIONS = mathematics.FUNCTIONS | containers.FUNCTIONS | texts.FUNCTIONS
_COMMANDS = commands.COMMANDS | loading.COMMANDS | solvers.COMMANDS
_COMMANDS["exist"] = lambda *arguments: commands.exists(has_function, *arguments)
_ALGEBRA = {"inv", "det", "eig", "pinv", "rank", "cond", "rcond", "expm", "sqrtm", "chol", "norm"}
_IN_PYTHON = {"sort", "ismember", "erf", "erfc", "max", "min"}
MEASURES = {"size", "numel", "length", "isempty"}  # they take no time, whatever the size


def has_function(name: str) -> bool:
    known = FUNCTIONS, _COMMANDS, mathematics.WITHOUT_FORMULA, names.SILENT, names.OTHER_FILES
    return any(name in group for group in known)


def call_library(
    run: Runtime, name: str, token: Token, arguments: Sequence[Value], outputs: int
) -> list[Value]:
    call = commands.Invocation(run, token, outputs)
    if name in _COMMANDS:
        return _command(call, name, arguments)
    if name == "eig" and (found := solvers.eigenpairs(call, *arguments)):
        return found
    # Alone, a name such as `beta` was meant for a variable.
    is_call = bool(arguments) or name not in mathematics.FUNCTIONS
    if run.frame.clobber and not arguments:  # and `pi` or `i` may be a variable that was forgotten
        is_call = is_call and not run.is_meant_as_variable(name, is_set=True)
    if is_call and (name in FUNCTIONS or name in mathematics.WITHOUT_FORMULA):
        return _builtin(call, name, arguments)
    return _missing(call, bool(arguments))


def _command(call: commands.Invocation, name: str, arguments: Sequence[Value]) -> list[Value]:
    run, token, outputs = call
    if name not in commands.EVALUATING:
        arguments = list(map(v.unprinted, arguments))
    try:
        result = _COMMANDS[name](call, *arguments)
    except (Unknown, *MISFITS) as error:
        if name in names.SETS_ANY and not (outputs and name in ("load", "feval")):
            gap = cause = run.failed(token, error)
            if "cannot be followed" not in gap.reason:
                gap = Gap(token, f"'{name}' cannot be followed: {gap.reason}")
            code = run.code_behind(run.statement, run.frame, arguments)
            run.forget(gap)
            run.lose_track(gap, code)
            # Where Dynare's structures are in sight, a loaded file may replace them.
            is_tracked = name == "load" and run.frame.shared.keys().isdisjoint(DYNARE_GLOBALS)
            run.skip(token, cause.reason, is_tracked=is_tracked)
        raise
    results = [] if result is None else result if type(result) is list else [result]
    if name in solvers.COMMANDS and type(results[0]) is Gap:
        run.may_fail(results[0])
    return results


def _builtin(call: commands.Invocation, name: str, arguments: Sequence[Value]) -> list[Value]:
    run, token, outputs = call
    if name not in ("struct", "deal"):
        v.known(*arguments)
    if name not in texts.PRINTING:
        arguments = list(map(v.unprinted, arguments))
    if name == "struct":
        arguments = list(map(v.shared, arguments))
    run.spend(token, _cost(name, arguments))
    function = FUNCTIONS.get(name) or mathematics.WITHOUT_FORMULA[name]
    wanted = {"outputs": max(outputs, 1)} if _counts_outputs(function) else {}
    if name not in FUNCTIONS or name in run.evaluated_once:
        with v.guarded(passed_on=name not in run.evaluated_once):
            arguments = [x if v.is_text(x) else v.numbers(x) for x in arguments]
    result = function(*arguments, **wanted)
    results = result if type(result) is list else [result]
    run.spend(token, weight(results[0]))
    return results


def _missing(call: commands.Invocation, has_arguments: bool) -> list[Value]:
    run, token, outputs = call
    name, clobber = token.text, run.frame.clobber
    is_unset = run.trying and not clobber and not has_function(name)
    if is_unset and run.is_meant_as_variable(name, is_set=has_arguments or not outputs):
        raise Failure(f"'{name}' {UNDEFINED[:-1]}")
    if CHANGES_MODEL.fullmatch(name):
        run.lose_track(Gap(token, f"'{name}' can set parameters, and is not supported."), name)
        run.may_fail(Gap(token, f"'{name}' is not supported."))
    elif name in names.OPAQUE:
        raise Unknown(token, f"'{name}' {UNDEFINED}")
    elif not outputs and name not in names.SILENT:
        run.skip(token, f"it {UNDEFINED}")
        if not has_arguments:
            run.forget(Gap(token, f"the script '{name}' is not among the project's files."))
    if outputs and clobber:
        need = "" if clobber.reason.startswith("it needs") else f"it needs '{name}', and "
        raise Unknown(clobber.token, need + clobber.reason)
    if outputs:
        raise Unknown(token, f"'{name}' {UNDEFINED}")
    return []


@cache
def _counts_outputs(function: Callable[..., Value]) -> bool:
    return "outputs" in inspect.signature(function).parameters


def _cost(name: str, arguments: Sequence[Value]) -> int:
    """Roughly in proportion to the time that a function of MATLAB's takes here."""
    if name in MEASURES:
        return 2
    cost = sum(map(weight, arguments))
    if name in _ALGEBRA and min(arguments[0].shape) > 1:
        return 2 + int(cost**1.5)
    if name in texts.FUNCTIONS or name in ("ismember", "isequal"):
        cells = (cell for cell in arguments if isinstance(cell, Cell))
        cost += sum(1 + weight(x) for cell in cells for x in cell.flat)
    if name in elementary.ON_TERMS:
        return 10 * max(map(np.size, arguments))
    return 2 + cost * (10 if name in _IN_PYTHON and cost > 1000 else 1)
