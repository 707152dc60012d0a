"""MATLAB's and Dynare's functions that work on the running code: its variables, paths and calls."""

from __future__ import annotations

import fnmatch
import posixpath
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from dsgesens.readers.grammar.terms import Gap
from dsgesens.readers.grammar.tokens import Token, word_set
from dsgesens.readers.matlab import indexing, names, printing
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.project import ROOT
from dsgesens.readers.matlab.runtime import (
    DYNARE_GLOBALS,
    MISFITS,
    Frame,
    Handle,
    Raised,
    Runtime,
    gap_of,
)
from dsgesens.readers.matlab.values import Failure, Misfit, PartStruct, Printed, Unknown, Value

# These are given `Printed` text as it is.
EVALUATING = word_set("eval evalc evalin feval str2num str2func error assert")
_TOOLBOXES = ("optimization_toolbox", "statistics_toolbox")
_MATLAB_VERSION = (9, 14)  # R2023a


class Invocation(NamedTuple):
    """The first argument of each command. The others may be a `Gap`, or `Printed`."""

    run: Runtime
    token: Token
    outputs: int

    def named(self, name: Value) -> Token:
        return self.token._replace(type="NAME", text=v.string(name))

    def handle(self, function: Value) -> Handle:
        if type(function) is Handle:
            return function
        if type(function) is Printed and str(function).startswith("@"):
            return self.run.run_text(function, self.token, 1)[0]
        name = self.named(function)
        if not name.text.isidentifier():
            code = name.text if name.text.startswith("@") else f"@(x) {name.text}"
            return self.run.run_text(code, name, 1)[0]
        return Handle(name, self.run.frame)

    def set(self, name: str, value: Value) -> None:
        self.run.store(self.token._replace(text=name), self.run.doubt or value)


Command = Callable[..., Value]


def _code(text: Value) -> str | Printed:
    return text if type(text) is Printed else v.string(text)


def _eval(call: Invocation, code: Value, fallback: Value = None) -> list[Value]:
    results: list[Value] = []

    def evaluate(text: Value) -> None:
        values = call.run.run_text(_code(text), call.token, call.outputs)
        results[:] = [call.run.doubt or value for value in values]

    if fallback is None:
        evaluate(code)
    else:
        call.run.attempt(lambda: evaluate(code), lambda _: evaluate(fallback))
    return results


def _numbers_in(call: Invocation, text: Value) -> list[Value]:
    """`str2num`."""
    if v.is_text(text) and len(text) > 1:
        return call.run.run_text(f"[{';'.join(v.strings(text))}]", call.token, 1)
    code = _code(indexing.join([v.text("["), text, v.text("]")], 1))
    return call.run.run_text(code, call.token, 1)


def _eval_captured(call: Invocation, code: Value) -> list[Value]:
    _eval(call._replace(outputs=0), code)
    return [Gap(call.token, "what the code prints is not kept.")]


def _elsewhere(call: Invocation, place: Value) -> Frame:
    frame = call.run.frame
    return {"base": call.run.base, "caller": frame.caller or frame}[v.string(place)]


def _eval_in(call: Invocation, place: Value, code: Value) -> list[Value]:
    with call.run.within(_elsewhere(call, place)):
        try:
            return _eval(call, code)
        except (Unknown, *MISFITS) as error:
            call.run.forget(gap_of(call.token, error))
            raise


def _assign_in(call: Invocation, place: Value, name: Value, value: Value) -> None:
    with call.run.within(_elsewhere(call, place)):
        call.run.side_effects += 1
        if type(name) is Gap:
            call.run.forget(name)
        call.set(v.string(name), v.unprinted(value))


def _run(call: Invocation, script: Value) -> None:
    project = call.run.project
    name = v.string(script).removesuffix(".m")
    file, current = project.find_code(name), project.current
    if file is None:
        raise Failure(f"there is no such file as {name[:200]}.m")
    project.change_folder(posixpath.dirname(name.replace("\\", "/")))
    try:
        call.run.call_file(file, call.token)
    finally:
        project.change_folder(ROOT + current)


def exists(
    is_known: Callable[[str], bool], call: Invocation, name: Value, kind: Value = None
) -> Value:
    run, token = call.run, call.named(name)
    word = "" if kind is None else v.string(kind)
    if word in ("", "var"):
        if (value := run.variable(token)) is not None:
            v.known(value)
            return v.scalar(1)
        v.known(run.frame.clobber)
    if word == "var" or token.text == "OCTAVE_VERSION":
        return v.scalar(0)
    is_function = is_known(token.text) and token.text not in names.NOT_MATLABS
    if word != "dir":
        if word != "builtin" and run.project.find_code(token.text):
            return v.scalar(2)
        if is_function and word != "file" and token.text in names.BUILT_IN:
            return v.scalar(5)
        if is_function:
            return v.scalar(0 if word == "builtin" else 2)
    found = "no" if word == "builtin" else run.project.kind(token.text)
    if found == "folder" or (found, word) == ("yes", "dir"):
        return v.scalar(7)
    if found != "no" and word != "dir":
        return v.scalar(2)
    is_variable = not word and run.is_meant_as_variable(token.text)
    if word != "dir" and token.text.isidentifier() and not is_variable:
        raise Misfit(f"it is unknown whether MATLAB has a function '{token.text}'")
    return v.scalar(0)


def _clear(call: Invocation, *patterns: Value) -> None:
    words, variables = list(map(v.string, patterns)), list(call.run.frame.variables)
    if words[:1] in (["global"], ["-global"]):
        for word in words[1:] or ["*"]:
            for name in fnmatch.filter(call.run.globals.keys() - DYNARE_GLOBALS, word):
                call.run.write_global(name, call.run.doubt or v.EMPTY, call.token)
        return
    if set(words) <= {"all", "-all", "variables"}:
        call.run.clear(None)
        return
    split = words.index("-except") if "-except" in words else len(words)
    chosen, kept = (
        {name for word in group for name in fnmatch.filter(variables, word)}
        for group in (words[:split] or ["*"], words[split:])
    )
    call.run.clear(sorted(chosen - kept))


def _count(name: str, call: Invocation) -> Value:
    return v.scalar(call.run.frame.counts[name])


def _exception(call: Invocation, identifier: Value, *parts: Value) -> PartStruct:
    try:
        v.known(*parts)
        message = printing.sprintf(*parts)
    except (Unknown, *MISFITS) as error:
        message = gap_of(call.token, error)
    fields = {"message": message, "identifier": identifier}
    return PartStruct(fields, Gap(call.token, "an error's other details are not kept."))


def _error(call: Invocation, first: Value, *rest: Value) -> None:
    if getattr(first, "size", 1) == 0:
        return
    if call.run.doubt:
        call.run.may_fail(call.run.doubt)
        return
    with v.guarded(passed_on=call.run.trying > 0):
        if isinstance(first, dict):
            fields = first
        elif not rest:  # a message alone is no format
            fields = {"message": first, "identifier": v.text("")}
        elif v.is_text(first) and re.fullmatch(r"[\w-]+(:[\w-]+)+", "".join(first.flat)):
            fields = _exception(call, first, *rest)
        else:
            fields = _exception(call, v.text(""), first, *rest)
    message: Value = fields.get("message")
    words = str(message) if type(message) is Printed else ""
    if v.is_text(message):
        words = "".join(message.flat)
    raise Raised(call.token, f"the code stops with the error {words[:200].strip()!r}.", fields)


def _assert(call: Invocation, condition: Value, *message: Value) -> None:
    if message and not (v.is_text(message[0]) or type(message[0]) in (Printed, Gap)):
        raise Misfit("Octave's 'assert' of two values is not supported")
    flags = v.truths(v.unprinted(condition))
    if not (flags.size and flags.all()):
        _error(call, *(message or [v.text("Assertion failed.")]))


def _mapped(call: Invocation, function: Value, *arguments: Value) -> list[Value]:
    """`cellfun` and `arrayfun`."""
    is_uniform = True
    if len(arguments) > 2 and v.is_text(arguments[-2]):
        if not "uniformoutput".startswith(v.string(arguments[-2]).lower()):
            raise TypeError
        is_uniform, arguments = bool(v.number(arguments[-1])), arguments[:-2]
    arrays, handle = list(map(v.as_array, arguments)), call.handle(function)
    results = []
    for index in range(1, arrays[0].size + 1):
        call.run.spend(call.token, 10)
        parts = [indexing.select(array, [v.scalar(index)]) for array in arrays]
        parts = [part.item() for part in parts] if call.token.text == "cellfun" else parts
        results.append(list(map(v.unprinted, call.run.call(handle, parts, call.outputs))))
    columns = [[each[k] for each in results] for k in range(call.outputs)]
    joined = [indexing.join(c, 0) if is_uniform else v.container(c) for c in columns]
    return [array.reshape(arrays[0].shape, order="F") for array in joined]


def _folders(paths: Sequence[Value]) -> list[str]:
    """What is called from a folder whose name is unknown will be missing."""
    lines = [v.string(path) for path in paths if v.is_text(path)]
    return [part for line in lines for part in re.split("[:;]", line) if part]


def _add_path(call: Invocation, *paths: Value) -> None:
    words = _folders(paths)
    call.run.project.add_path([word for word in words if word[0] != "-"], "-end" in words)


def _path(call: Invocation, *paths: Value) -> Value:
    """An unknown among the arguments is taken for the path so far."""
    call.run.project.add_path(_folders(paths), bool(paths) and type(paths[0]) is Gap)
    return Gap(call.token, "MATLAB's own path is not known.")


def _start_program(call: Invocation, *_: Value) -> list[Value]:
    call.run.skip(call.token, "no program is ever started.", is_tracked=True)
    return [Gap(call.token, "no program is ever started.")] * call.outputs


def _send_variables(kind: str, call: Invocation, *_: Value) -> None:
    model = call.run.read_global("M_", call.token)
    with call.run.within(call.run.base):
        for name in v.strings(model[f"{kind}_names"]):
            call.set(name, Gap(call.token, "Dynare's simulations are not computed."))


def _has_toolbox(call: Invocation, *words: Value) -> Value:
    if v.string(words[-1]).lower() not in _TOOLBOXES:
        raise Misfit("it is unknown which toolboxes MATLAB has")
    return v.scalar(True)


def _is_older(call: Invocation, *words: Value) -> Value:
    *product, version = map(v.string, words)
    is_matlab = all(word.lower() == "matlab" for word in product)
    if not is_matlab or tuple(map(int, version.split("."))) > _MATLAB_VERSION:
        raise Misfit("it is unknown whether MATLAB is as new as that")
    return v.scalar(False)


def _own_name(call: Invocation, whole: Value = None) -> Value:
    name = call.run.source.place(call.token.start).file.removesuffix(".m")
    return v.text(posixpath.basename(name) if whole is None else ROOT + name)


def _parameter_place(call: Invocation, name: Value) -> tuple[dict[str, Value], Value]:
    model = call.run.read_global("M_", call.token)
    declared = v.strings(model["param_names"])
    if v.string(name).rstrip() not in declared:
        raise Misfit(f"'{v.string(name)[:50]}' is not a parameter")
    return model, v.scalar(declared.index(v.string(name).rstrip()) + 1)


def _get_parameter(call: Invocation, name: Value) -> Value:
    model, place = _parameter_place(call, name)
    return indexing.select(model["params"], [place])


def _set_parameter(call: Invocation, name: Value, value: Value) -> None:
    try:
        _parameter_place(call, name)
    except (Unknown, *MISFITS) as error:
        cause = gap_of(call.token, error).reason
        gap = Gap(call.token, f"it is unknown which parameter this line sets: {cause}")
        call.run.change_model({"params": gap}, call.token)
        call.run.may_fail(gap)
        return
    call.run.set_parameter_value(v.string(name).rstrip(), v.term_of(call.token, value), call.token)


def _set_deviation(call: Invocation, name: Value, value: Value) -> None:
    model = call.run.read_global("M_", call.token)
    try:
        place = v.scalar(v.strings(model["exo_names"]).index(v.string(name)) + 1)
        variance = v.scalar(v.term_of(call.token, call.run.doubt or value) ** 2)
        matrix = indexing.replace(model["Sigma_e"], [place, place], variance)
    except (Unknown, *MISFITS) as error:
        matrix = gap_of(call.token, error)
    call.run.change_model({"Sigma_e": matrix}, call.token)


def _options(call: Invocation, *_: Value) -> Value:
    """Of a solver. They are not needed, as equations are always solved to rounding."""
    return PartStruct({}, Gap(call.token, "a solver's options are not kept."))


COMMANDS: dict[str, Command] = {
    "eval": _eval,
    "evalc": _eval_captured,
    "evalin": _eval_in,
    "assignin": _assign_in,
    "run": _run,
    "source": _run,
    "feval": lambda call, function, *x: call.run.call(call.handle(function), x, call.outputs),
    "str2func": Invocation.handle,
    "str2num": _numbers_in,
    "cellfun": _mapped,
    "arrayfun": _mapped,
    "clear": _clear,
    "clearvars": _clear,
    "nargin": partial(_count, "nargin"),
    "nargout": partial(_count, "nargout"),
    "error": _error,
    "rethrow": _error,
    "throw": _error,
    "MException": _exception,
    "assert": _assert,
    "addpath": _add_path,
    "rmpath": lambda call, *paths: call.run.project.remove_path(_folders(paths)),
    "path": _path,
    **dict.fromkeys(("system", "unix", "dos"), _start_program),
    "send_endogenous_variables_to_workspace": partial(_send_variables, "endo"),
    "send_exogenous_variables_to_workspace": partial(_send_variables, "exo"),
    "genpath": lambda call, top: v.text(
        ":".join(ROOT + f for f in call.run.project.folders_within(v.string(top)))
    ),
    "cd": lambda call, folder: call.run.project.change_folder(v.string(folder)),
    "pwd": lambda call: v.text(ROOT + call.run.project.current),
    "mfilename": _own_name,
    "get_param_by_name": _get_parameter,
    "set_param_value": _set_parameter,
    "set_shock_stderr_value": _set_deviation,
    "add_auxiliary_variables_to_steadystate": lambda call, levels, *_: levels,
    "optimset": _options,
    "optimoptions": _options,
    # The code sees a recent MATLAB, with the toolboxes whose functions are understood here.
    "isoctave": lambda call: v.scalar(False),
    **dict.fromkeys(("matlab_ver_less_than", "verLessThan"), _is_older),
    **dict.fromkeys(("user_has_matlab_license", "license"), _has_toolbox),
}
