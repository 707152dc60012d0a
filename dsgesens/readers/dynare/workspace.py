"""What Dynare and MATLAB would hold at a point in the file.

Dynare keeps a parameter twice: in `M_.params`, which the model and Dynare's statements read, and
as a MATLAB variable. Each assignment makes a new named term (a cell) that later lines refer to, so
that in the end it is plain which of them a parameter's last value depends on.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dsgesens.errors import Place
from dsgesens.readers.dynare.definition import ShockPeriods
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import TIMED, Declarations
from dsgesens.readers.grammar.source import Source
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.interpreter import Interpreter
from dsgesens.readers.matlab.project import Project
from dsgesens.readers.matlab.values import PartStruct, Value

# A term, a string, a date, or any other of MATLAB's values
Option = Any


class Pair(NamedTuple):
    """Two shocks or measurement errors, in the order written."""

    names: tuple[str, str]
    token: Token
    covariance: Term
    correlation: Term | None = None
    deviations: tuple[Term, Term] | None = None  # the cells with which both of these agree


class Moved(NamedTuple):
    """Another value for a parameter, in the places that gave it its last one."""

    value: float
    places: frozenset[Place]


@dataclass
class State:
    """All that the model takes from the file's running values."""

    cells: dict[str, Term] = field(default_factory=dict)  # parameters, with SE_ ones
    levels: dict[str, Term] = field(default_factory=dict)  # from `initval` and `endval`
    pairs: dict[frozenset[str], Pair] = field(default_factory=dict)
    heteroskedastic: dict[ShockPeriods, Term] = field(default_factory=dict)

    def terms(self) -> list[Term]:
        shocks = [*self.heteroskedastic.values(), *(p.covariance for p in self.pairs.values())]
        return [*self.cells.values(), *self.levels.values(), *shocks]

    def copy(self) -> State:
        return State(*(copy.copy(part) for part in vars(self).values()))


class Workspace(Interpreter):
    stops_at_errors = False

    def __init__(
        self,
        source: Source,
        project: Project,
        notes: list[Fault],
        declared: Declarations,
        pinned: Mapping[str, float],
        moved: Mapping[str, Moved],
    ) -> None:
        super().__init__(source, project, notes)
        self.declared = declared
        self.pinned = pinned
        self._moved = moved
        self.written_at: defaultdict[Term, list[Token]] = defaultdict(list)  # of each cell
        self.estimates: dict[str, Term] = {}  # unknown, as an earlier `estimation` has set them
        self.folder = source.main.folder
        self.state = State()
        self.helpers = self.base.variables
        self.options: dict[str, tuple[Token, Option]] = {}
        self.set_at: dict[str, Token] = {}
        self.helper_set_at: dict[str, Token] = {}
        self.helpers_used: set[str] = set()  # read or set
        self.own_deviations: set[str] = set()  # declared as SE_e, and given as the stderr of e
        self.inlined: dict[tuple[int, int], str] = {}  # edits that free the text from other files
        self.unassigned: set[Term] = set()  # the cells that parameters hold at first
        self.solved: dict[str, Term] | None = None  # what the last `steady` is known to have set
        # What code computed with, and then set a parameter to without changing it: by its cell
        self.stand_ins: dict[Term, Term] = {}
        self._overridden: dict[str, Token] = {}  # the first assignment to each given name
        self._offered: set[Term] = set()  # variables with a parameter's name, which may become it
        for name in declared.names("parameters"):
            reason = f"'{name}' has no value yet where it is used."
            self.state.cells[name] = terms.named(name, terms.unknown(declared.tokens[name], reason))
            self.unassigned.add(self.state.cells[name])
        self._given = {n: terms.named(n, terms.number(value)) for n, value in pinned.items()}
        self._restore_given()
        for name in (*self.state.cells, *map(self.deviation_name, declared.names("var", "varexo"))):
            if name in pinned:
                self.state.cells[name] = self._given[name]

    def deviation_name(self, name: str) -> str:
        return f"SE_EOBS_{name}" if self.declared.kind(name) == "var" else f"SE_{name}"

    def correlation_name(self, first: str, second: str) -> str:
        prefix = "CC_EOBS" if self.declared.kind(first) == "var" else "CC"
        return f"{prefix}_{first}_{second}"

    def scalar(
        self, tokens: Sequence[Token], near: Token, meaning: Callable[[Token], Term] | None = None
    ) -> Term:
        """In one of Dynare's statements. `meaning` says what a declared name stands for."""
        return v.term_of(tokens[0] if tokens else near, self.evaluate(parse(tokens, near), meaning))

    def evaluate(self, node: Node, meaning: Callable[[Token], Term] | None = None) -> Value:
        def declared_value(token: Token) -> Term | None:
            if not self.declared.kind(token.text):
                return None
            if meaning:
                return meaning(token)
            if self.declared.require(token, "parameters", *TIMED) in self.state.cells:
                return self.parameter(token.text)
            return self.level(token, token.text)

        with self.within(replace(self.base, meaning=declared_value)):
            return self.expressions.value(node)

    def parameter(self, name: str) -> Term:
        return (self.solved or {}).get(name) or self.estimates.get(name) or self.state.cells[name]

    def set_parameter(self, name: str, term: Term, token: Token) -> None:
        is_offered = term in self._offered and term.data == name and not self.doubt
        if name in self.pinned:
            self.stand_ins |= {term: self._given[name]} if is_offered else {}
            return
        moved = self._moved_here(name, token)
        if moved and not (is_offered and term.value == moved.value):
            term, is_offered = moved, False
        old = self.state.cells.get(name)
        overwrites_solved = self.solved is not None and self.solved.pop(name, None) is not None
        overwrites_solved |= self.estimates.pop(name, None) is not None
        if old and is_offered and terms.same(term.args[0], old.args[0]) and not overwrites_solved:
            self.stand_ins[term] = old
            self.written_at[old] += self.written_at[term]
            return
        if old and not overwrites_solved and (term is old or terms.same(term, old.args[0])):
            self.written_at[old].append(token)
            return  # the same again: what was derived from it stays derived
        self.state.cells[name] = term if is_offered else terms.named(name, self.reached(term))
        self.set_at[name] = token
        self.written_at[self.state.cells[name]].append(token)

    def _moved_here(self, name: str, token: Token) -> Term | None:
        moved = self._moved.get(name)
        is_here = moved and self.source.place(token.start) in moved.places
        return terms.number(moved.value) if moved and is_here else None

    def set_parameter_value(self, name: str, term: Term, token: Token) -> None:
        """Set a parameter and its MATLAB variable, as Dynare's own assignments do."""
        self.set_parameter(name, term, token)
        holder = self.globals if name in self.base.shared else self.helpers
        holder[name] = v.scalar(self.state.cells[name])
        self.helper_set_at.pop(name, None)

    def deviation(self, name: str) -> Term:
        label = self.deviation_name(name)
        return self.estimates.get(label) or self.state.cells.get(label, terms.ZERO)

    def covariance_matrix(self, names: Sequence[str]) -> np.ndarray:
        result = np.full((len(names), len(names)), terms.ZERO, dtype=object)
        position = {name: index for index, name in enumerate(names)}
        for name, index in position.items():
            result[index, index] = terms.power(self.deviation(name), terms.number(2))
        for key, pair in self.state.pairs.items():
            if key <= position.keys():
                i, j = (position[name] for name in key)
                result[i, j] = result[j, i] = pair.covariance
        return result

    def level(self, token: Token, name: str) -> Term:
        """What `oo_.steady_state` or `oo_.exo_steady_state` holds for this name."""
        if self.solved is None or self.declared.kind(name) != "var":
            return self.state.levels.get(name, terms.ZERO)
        reason = f"it needs the steady state of '{name}', which is not computed while reading."
        return self.solved.get(name) or terms.unknown(token, reason)

    def set_level(self, name: str, term: Term) -> None:
        self.state.levels[name] = terms.named(name, self.reached(term))
        if self.solved is not None and self.declared.kind(name) == "var":
            self.solved[name] = self.state.levels[name]

    def variable(self, token: Token) -> Value:
        if self.frame.variables is self.helpers:
            self.helpers_used.add(token.text)
        return super().variable(token)

    def store(self, token: Token, value: Value) -> None:
        name = token.text
        if self.declared.kind(name) == "parameters" and type(value) is np.ndarray:
            value = self._as_parameter(name, value, token)
        if self.frame.variables is not self.helpers:
            super().store(token, value)
            return
        self.helpers_used.add(name)
        super().store(token, self._with_given(name, value))
        if name not in self.pinned:
            self.helper_set_at[name] = token
        elif self._overridden.setdefault(name, token) != token and not self.declared.kind(name):
            self.note(token, f"'{name}' is set more than once; the given value wins every time.")

    def _as_parameter(self, name: str, value: Value, token: Token) -> Value:
        """Code may compute with such a variable first, and copy it to `M_.params` afterwards."""
        term, cell = v.term_of(token, value), self.parameter(name)
        if term.gap or term is cell or term.op == "complex" or not np.isfinite(term.value):
            return value
        self._offered.add(term := terms.named(name, self._moved_here(name, token) or term))
        self.written_at[term].append(token)
        return v.scalar(term)

    def _with_given(self, name: str, value: Value) -> Value:
        """A given value wins, also for a field, as in `--set targets.hours=0.3`."""
        if name in self._given:
            return v.scalar(self._given[name])
        for key in self._given:
            if key.startswith(f"{name}."):
                member = key.removeprefix(f"{name}.").partition(".")[0]
                if not isinstance(value, dict):
                    value = PartStruct({}, value) if type(value) is Gap else {}
                value = copy.copy(value)
                value[member] = self._with_given(f"{name}.{member}", value.get(member))
        return value

    def _restore_given(self) -> None:
        for name in dict.fromkeys(key.partition(".")[0] for key in self._given):
            self.helpers[name] = self._with_given(name, self.helpers.get(name, self.base.clobber))

    def forget(self, gap: Gap) -> None:
        super().forget(gap)
        self._restore_given()

    def clear(self, names: Sequence[str] | None) -> None:
        """To clear everything would break Dynare, which therefore never gets to such a line."""
        if names is not None or self.frame is not self.base:
            super().clear(names)
            self._restore_given()
