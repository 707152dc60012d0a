"""What Dynare and MATLAB would hold at a point in the file.

Dynare keeps a parameter twice: in `M_.params`, which the model and Dynare's statements read, and
as a MATLAB variable. Each assignment makes a new named term (a cell) that later lines refer to, so
that in the end it is plain which of them a parameter's last value depends on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import Declarations
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_STEPS, Fault, Token

# A term, a string, a list of strings, or a two-dimensional NumPy array of terms.
Value = Any
LEVELS = {"oo_.steady_state": "var", "oo_.exo_steady_state": "varexo"}


class Unknown(Exception):
    """A value cannot be worked out. That is an error only if the model turns out to need it."""

    def __init__(self, token: Token, reason: str) -> None:
        super().__init__(reason)
        self.term = terms.unknown(token, reason)


class Pair(NamedTuple):
    """Two shocks or measurement errors, in the order written."""

    names: tuple[str, str]
    token: Token
    covariance: Term
    correlation: Term | None = None
    deviations: tuple[Term, Term] | None = None  # the cells with which both of these agree


@dataclass
class State:
    """All that the model takes from the file's running values."""

    cells: dict[str, Term] = field(default_factory=dict)  # parameters, with SE_ ones
    levels: dict[str, Term] = field(default_factory=dict)  # from `initval` and `endval`
    pairs: dict[frozenset[str], Pair] = field(default_factory=dict)

    def copy(self) -> State:
        return State(dict(self.cells), dict(self.levels), dict(self.pairs))


class Workspace:
    def __init__(
        self,
        declared: Declarations,
        pinned: Mapping[str, float],
        folder: Path | None,
        notes: list[Fault],
    ) -> None:
        self.declared = declared
        self.pinned = pinned
        self.folder = folder
        self.notes = notes
        self.state = State()
        self.helpers: dict[str, Value] = {}
        self.options: dict[str, tuple[Token, Value]] = {}
        self.set_at: dict[str, Token] = {}
        self.helper_set_at: dict[str, Token] = {}
        self.helpers_used: set[str] = set()  # read or set
        self.own_deviations: set[str] = set()  # declared as SE_e, and given as the stderr of e
        self.inlined: dict[tuple[int, int], str] = {}  # edits that free the text from other files
        self.unassigned: set[Term] = set()  # the cells that parameters hold at first
        self.solved: dict[str, Term] | None = None  # what the last `steady` is known to have set
        self.cloud: Gap | None = None  # the last line that may have set any MATLAB variable
        self.doubt: Gap | None = None  # why it is unknown whether the current line is reached
        self.is_repeating = False  # inside a loop, where Dynare's statements count as steps too
        self._steps = 0
        self._overridden: dict[str, Token] = {}  # the first assignment to each given name
        self._fields: dict[str, set[str]] = {}  # of each structure, as dotted names
        for name in declared.names("parameters"):
            reason = f"'{name}' has no value yet where it is used."
            self.state.cells[name] = terms.named(name, terms.unknown(declared.tokens[name], reason))
            self.unassigned.add(self.state.cells[name])
        self._given = {n: terms.named(n, terms.number(value)) for n, value in pinned.items()}
        self.helpers |= self._given
        for name in (*self.state.cells, *map(self.deviation_name, declared.names("var", "varexo"))):
            if name in pinned:
                self.state.cells[name] = self.helpers[name]

    def deviation_name(self, name: str) -> str:
        return f"SE_EOBS_{name}" if self.declared.kind(name) == "var" else f"SE_{name}"

    def correlation_name(self, first: str, second: str) -> str:
        prefix = "CC_EOBS" if self.declared.kind(first) == "var" else "CC"
        return f"{prefix}_{first}_{second}"

    def names_in(self, field: str) -> list[str]:
        """What the rows of one of Dynare's arrays stand for."""
        if field == "M_.H":
            return [self.declared.require(token, "var") for token in self.declared.observables]
        return self.declared.names({**LEVELS, "M_.Sigma_e": "varexo"}.get(field, "parameters"))

    def note(self, token: Token, message: str) -> None:
        self.notes.append(Fault(token, message))

    def charge(self, steps: int) -> None:
        self._steps += steps

    def spend(self, token: Token, steps: int = 1) -> None:
        self._steps += steps
        if self.is_exhausted:
            raise Unknown(token, f"the MATLAB lines take more than {MAX_MATLAB_STEPS:,} steps.")

    def refuse_if_far_over(self, token: Token) -> None:
        """For work that cannot be skipped, because it is what makes values unknown."""
        if self._steps > 3 * MAX_MATLAB_STEPS:
            raise Fault(token, f"The file's commands take more than {MAX_MATLAB_STEPS:,} steps.")

    @property
    def is_exhausted(self) -> bool:
        return self._steps > MAX_MATLAB_STEPS

    def reached(self, value: Value) -> Value:
        """The value, unless it is unknown whether the line that sets it is reached."""
        return Term("gap", self.doubt) if self.doubt else value

    def parameter(self, name: str) -> Term:
        return (self.solved or {}).get(name) or self.state.cells[name]

    def set_parameter(self, name: str, term: Term, token: Token) -> None:
        if name in self.pinned:
            return
        old = self.state.cells.get(name)
        overwrites_solved = self.solved is not None and self.solved.pop(name, None) is not None
        if old and not overwrites_solved and (term is old or terms.same(term, old.args[0])):
            return  # the same again: what was derived from it stays derived
        self.state.cells[name] = terms.named(name, self.reached(term))
        self.set_at[name] = token

    def assign(self, name: str, term: Term, token: Token) -> None:
        """Set a parameter and its MATLAB variable, as Dynare's own assignments do."""
        self.set_parameter(name, term, token)
        self.set_helper(name, self.state.cells[name], token)
        self.helper_set_at.pop(name, None)

    def deviation(self, name: str) -> Term:
        return self.state.cells.get(self.deviation_name(name), terms.ZERO)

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

    def set_helper(self, name: str, value: Value, token: Token) -> None:
        self.helpers_used.add(name)
        if name not in self.pinned:
            self.force_helper(name, value, token)
            return
        self.helpers[name] = self._given[name]
        if self._overridden.setdefault(name, token) != token and not self.declared.kind(name):
            self.note(token, f"'{name}' is set more than once; the given value wins every time.")

    def force_helper(self, name: str, value: Value, token: Token) -> None:
        """Also if the user gave it a value, as a saved workspace does for a loop's counter."""
        value = self.reached(value)
        if isinstance(value, Term) and value.op not in ("number", "named", "gap"):
            value = terms.named(name, value)
        for member in self._fields.pop(name, set()).difference(self.pinned):
            self.helpers.pop(member, None)
        owner = name
        while owner := owner.rpartition(".")[0]:
            self._fields.setdefault(owner, set()).add(name)
            self.charge(1)
            self.refuse_if_far_over(token)
        self.helpers[name] = value
        self.helper_set_at[name] = token

    def forget_helpers(self, token: Token, reason: str) -> None:
        self.cloud = Gap(token, reason)
        self.helpers = dict(self._given)
