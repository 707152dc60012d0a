"""One pass through whatever gives the steady state: a block, or a file of MATLAB code."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from dsgesens.readers.dynare.steady_block import Line, SteadyBlock
from dsgesens.readers.dynare.steady_code import SteadyRun, Surroundings, Target, steady_state_file
from dsgesens.readers.dynare.workspace import Workspace
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import Token
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.runtime import Raised
from dsgesens.readers.matlab.values import Unknown


@dataclass
class Pass:
    assigned: dict[str, Term] = field(default_factory=dict)  # variables and parameters
    guards: list[Term] = field(default_factory=list)
    failure: Gap | None = None
    read_on_entry: dict[str, Token] = field(default_factory=dict)  # by a block
    run: SteadyRun | None = None  # if it took MATLAB


@dataclass
class SteadySource:
    space: Workspace
    lines: Sequence[Line]
    runs_code: bool  # False if a Python function gives the steady state
    skips_file: bool = False
    targets: dict[str, Target] = field(default_factory=dict)  # by their labels in the code

    @property
    def file(self) -> str | None:
        return steady_state_file(self.space) if self.runs_code and not self.skips_file else None

    def trace(
        self,
        at: Token,
        around: Surroundings,
        before: Callable[[Token], Term],
        targets: Mapping[str, Target],
        rewrite: Callable[[Term], Term] = lambda term: term,
        is_first: bool = False,
    ) -> Pass:
        """`before` gives what a declared name holds on entry. The rest is as for `SteadyRun`."""
        declared, result = self.space.declared, Pass()

        def entries(*kinds: str) -> dict[str, Term]:
            return {name: before(declared.tokens[name]) for name in declared.names(*kinds)}

        @cache
        def code() -> SteadyRun:
            parameters = entries("parameters")
            result.run = SteadyRun(self.space, around, parameters, targets, rewrite, is_first)
            return result.run

        with v.guarded() as result.guards:
            try:
                if file := self.file:
                    levels = entries("var", "varexo", "varexo_det")
                    start = {
                        name: term if math.isfinite(term.value) else terms.number(math.nan)
                        for name, term in levels.items()
                    }
                    result.assigned = code().run_steady_state_file(file, at, start)
                else:
                    block = SteadyBlock(self.space, before, code if self.runs_code else None)
                    assigned = block.run(self.lines).assigned
                    result.assigned = {n: term for n, term in assigned.items() if declared.kind(n)}
                    result.read_on_entry = block.read_on_entry
            except Raised as raised:
                result.failure = raised.gap
            except Unknown as unknown:
                names = declared.names("var", "parameters")
                result.assigned = dict.fromkeys(names, Term("gap", unknown.gap))
        return result
