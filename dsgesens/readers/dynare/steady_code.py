"""The MATLAB code that gives a steady state: MODEL_steadystate.m, and functions that are called.

It is traced: run once on terms, so that what it returns are formulas in the parameters.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from dsgesens.readers.dynare.structures import column
from dsgesens.readers.dynare.workspace import Workspace
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.source import find_file
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import Token
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.expressions import weight
from dsgesens.readers.matlab.interpreter import Interpreter
from dsgesens.readers.matlab.project import Project
from dsgesens.readers.matlab.runtime import (
    CHANGES_MODEL,
    DYNARE_GLOBALS,
    MISFITS,
    Handle,
    Raised,
    gap_of,
)
from dsgesens.readers.matlab.values import PartStruct, Unknown, Value


class Target(NamedTuple):
    """A number in the code that stands for a parameter."""

    token: Token
    written: float  # another number for the same variable, as in another branch, is no target
    symbol: Term


class Surroundings(NamedTuple):
    """What the model file's own lines have left for the code to see."""

    project: Project
    variables: dict[str, Value]
    globals: dict[str, Value]
    clobber: Gap | None

    @classmethod
    def of(cls, space: Workspace, token: Token) -> Surroundings:
        project = copy.copy(space.project)
        project.written = dict(project.written)
        own = {name: space.read_global(name, token) for name in DYNARE_GLOBALS}
        return cls(project, dict(space.helpers), space.globals | own, space.base.clobber)

    def differ_from(self, other: Surroundings) -> bool:
        pairs = (self.globals, other.globals), (self.project.written, other.project.written)
        return any(
            value is not theirs.get(name)
            for ours, theirs in pairs
            for name, value in ours.items()
            if name not in DYNARE_GLOBALS
        )


def steady_state_file(space: Workspace) -> str | None:
    """Dynare runs this in the place of all else that gives a steady state."""
    function = f"{PurePath(space.source.main.name).stem}_steadystate"
    stored = (name for name in space.project.files.code if name.lower() == f"{function}.m".lower())
    path = find_file(space.folder, f"{function}.m")
    return space.project.find_code(function) or next(stored, path.name if path else None)


def may_set_parameters(code: str) -> bool:
    """Whether it names the parameters other than to read them, or to hand them back as they are."""
    header = re.match(r"\s*function\s*\[\s*\w+[\s,]+(\w+)[\s,]+\w+\s*\].*", code)
    result = header[1] if header else "params"
    sets = rf"\b{result}\b[^=\n;]{{0,200}}(?<![=<>~])=(?!=|\s*M_\.params\s*[;\n])"
    body = code[header.end() :] if header else code
    return bool(CHANGES_MODEL.search(code) or re.search(sets, body))


class SteadyRun(Interpreter):
    """One run of the code, with these terms for the parameters.

    A plain number that it gives a name to, as in `hours = 1/3`, may be one of the `targets`.
    In the first run, all other such numbers are tried as parameters.
    """

    def __init__(
        self,
        space: Workspace,
        around: Surroundings,
        parameters: Mapping[str, Term],
        targets: Mapping[str, Target],
        rewrite: Callable[[Term], Term],
        is_first: bool,
    ) -> None:
        super().__init__(space.source, copy.copy(around.project), [])
        self.parsed = space.parsed
        self.is_first = is_first
        self.parameters = dict(parameters)
        self.found: dict[str, tuple[Token, Term]] = {}  # the numbers that were tried
        self.overruled: dict[str, Token] = {}  # given parameters that the code would have set
        self.written: dict[str, set[float]] = {}
        self._space, self._targets, self._rewrite = space, targets, rewrite
        self._own_frame: object = None
        self._at = next(iter(space.declared.tokens.values()))
        self.project.written = self._seen(around.project.written)
        self.base.variables, self.base.clobber = dict(around.variables), around.clobber
        self.base.shared = dict(space.base.shared)
        model = around.globals["M_"]
        self.globals = self._seen(around.globals | {"M_": PartStruct(model | {"params": v.EMPTY})})
        self.globals["M_"]["params"] = column(list(parameters.values()))
        self._on_entry = dict(self.globals)

    def _seen(self, value: Value, depth: int = 0) -> Value:
        """In terms of the parameters, and not of the model file's running values."""
        self.charge(self._at, 1 + weight(value) if v.is_traced(value) else 1)
        if isinstance(value, dict) and depth < 5:
            value = copy.copy(value)
            value.update({key: self._seen(member, depth + 1) for key, member in value.items()})
        elif v.is_traced(value):
            value = v.simplest(v.each(self._rewrite, np.asarray(value)).view(type(value)))
        elif type(value) in (v.Cell, v.Structs) and depth < 5:
            members = [self._seen(member, depth + 1) for member in value.flat]
            value = v.container(members, type(value)).reshape(value.shape)
        return value

    def literal(self, token: Token, value: Value) -> Value:
        if type(value) is not np.ndarray or value.dtype != float or value.size != 1:
            return value
        number, declared = value.item(), self._space.declared
        label = f"SS_{token.text}" if declared.kind(token.text) else token.text
        self.written.setdefault(label, set()).add(number)
        if label in self._targets and self._targets[label].written == number:
            return v.scalar(self._targets[label].symbol)
        if not self.is_first:
            return value
        is_taken = declared.kind(label) or label.startswith(("SE_", "CC_"))
        # 0 and 1 are flags and normalisations.
        if is_taken or number in (0, 1) or not np.isfinite(number):
            return value
        term = Term("parameter", label, value=self._space.pinned.get(label, number))
        _, first = self.found.setdefault(label, (token, term))
        return v.scalar(first) if len(self.written[label]) == 1 else value

    def unambiguous(self, labels: Collection[str]) -> list[str]:
        return [label for label in self.found if label in labels and len(self.written[label]) == 1]

    def variable(self, token: Token) -> Value:
        value = super().variable(token)
        is_inherited = self.frame is self.base and token.text not in self.base.shared
        return self._seen(value) if is_inherited else value

    def read_global(self, name: str, token: Token) -> Value:
        """A number that the model file passes in a global may be a target too."""
        value = super().read_global(name, token)
        if value is not self._on_entry.get(name):
            return value
        return self.literal(token._replace(text=name), value)

    def store(self, token: Token, value: Value) -> None:
        name = token.text
        is_given = name in self._space.pinned and name in self.parameters
        if is_given and self.frame.function is self._own_frame and type(value) is np.ndarray:
            if v.term_of(token, value) is not self.parameters[name]:
                self.overruled.setdefault(name, token)
            value = v.scalar(self.parameters[name])
        super().store(token, value)

    def called(self, token: Token, arguments: Sequence[Value], outputs: int) -> list[Value]:
        """A function in `steady_state_model`."""
        self.project.reachable(token.text)
        with np.errstate(all="ignore"):
            return self.call(Handle(token, self.base), arguments, outputs)

    def run_steady_state_file(
        self, file: str, at: Token, start: Mapping[str, Term]
    ) -> dict[str, Term]:
        """The variables, and the parameters that it sets. `start` has the shocks too."""
        declared = self._space.declared
        try:
            self.project.reachable(self.project.code(file).text)
            code = self.code(file)
            if code.script is not None:
                raise Unknown(at, f"{file} holds no function.")
        except MISFITS as error:
            raise Unknown(*gap_of(at, error)) from None
        self._own_frame = function = next(iter(code.functions.values()))
        head = function.body.tokens[0]
        levels, shocks = (
            v.simplest(column([start.get(name, terms.ZERO) for name in declared.names(*kinds)]))
            for kinds in (("var",), ("varexo", "varexo_det"))
        )
        self.globals["oo_"] = PartStruct(self.globals["oo_"] | {"steady_state": levels})
        arguments = [levels, shocks, self.globals["M_"], self.globals["options_"]]
        inputs = [token.text for token in function.inputs]
        count = len(arguments) if inputs[-1:] == ["varargin"] else len(inputs)
        outputs = max(min(len(function.outputs), 3), 1)
        with np.errstate(all="ignore"):
            results = self.invoke(function, Handle(head, self.base), arguments[:count], outputs)
        # Dynare 4 had a third result too, a penalty, and took the parameters from M_.
        if outputs == 3 and count < 3 and "param" not in function.outputs[1].text:
            del results[2:]
        if len(results) > 1 and self._reports_failure(results[-1]):
            raise Raised(head, f"{file} reports that there is no steady state.")
        model = self.globals["M_"]
        v.known(model)
        for key in ("Sigma_e", "H") if len(results) < 3 else ():
            if model.get(key) is not self._on_entry["M_"].get(key):
                raise Unknown(head, f"it changes M_.{key}, which is not supported here.")
        after = results[1] if len(results) > 2 else model.get("params")
        returned = _named(head, list(self.parameters), after, "parameters")
        for name in self._space.pinned.keys() & returned.keys():
            if returned.pop(name) is not self.parameters[name]:
                self.overruled.setdefault(name, head)
        changed = {n: term for n, term in returned.items() if term is not self.parameters[n]}
        steady_state = results[0] if results else None
        return changed | _named(head, declared.names("var"), steady_state, "variables")

    def _reports_failure(self, check: Value) -> bool:
        """If the flag is unknown, the model's own equations are still checked."""
        try:
            return bool(v.truths(check).ravel()[:1].any())
        except (Unknown, *MISFITS):
            return False


def _named(token: Token, names: Sequence[str], value: Value, noun: str) -> dict[str, Term]:
    """Any further values are those of Dynare's auxiliary variables."""
    if type(value) is not Gap and (type(value) is not np.ndarray or value.size < len(names)):
        value = Gap(token, f"the function does not return a value for each of {len(names)} {noun}.")
    if type(value) is Gap:
        return dict.fromkeys(names, Term("gap", value))
    members = (v.shareable(v.narrowed(terms.as_term(x))) for x in v.members(v.numeric(value)))
    return dict(zip(names, members, strict=False))
