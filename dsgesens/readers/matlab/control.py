"""MATLAB's `if`, `switch`, `try` and loops, which may enclose Dynare's statements.

They follow the branches that known values select. What the others may set becomes unknown.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.code import Branch
from dsgesens.readers.matlab.expressions import Expressions
from dsgesens.readers.matlab.library import FUNCTIONS
from dsgesens.readers.matlab.runtime import MISFITS, Raised, Runtime, gap_of
from dsgesens.readers.matlab.values import Cell, Unknown, Value

_CONVERGED = 1e-8


class Jump(Exception):
    """`break`, `continue` or `return`."""


class Control:
    def __init__(self, run: Runtime, expressions: Expressions) -> None:
        self._run, self._expressions = run, expressions
        self.loop_doubt: Gap | None = None  # why it is unknown whether the loop goes on

    def body(self, branch: Branch) -> None:
        for item in branch.body:
            if isinstance(item, Statement):
                self._run.step(item)
            else:
                self._construct(item)

    def jump(self, word: str) -> None:
        if not self._run.doubt:
            raise Jump(word)
        if word != "return":
            self.loop_doubt = self._run.doubt
        elif self._run.stops_at_errors or self._run.depth:
            self._run.frame.left = self._run.doubt

    def _construct(self, branches: list[Branch]) -> None:
        word = branches[0].tokens[0].text
        if word in ("if", "switch"):
            self._choose(branches)
        elif word == "try":
            self._try(*branches[:2])
        elif word == "unwind_protect":
            self._protected(*branches[:2])
        elif word not in ("function", "arguments"):
            self._loop(branches)

    def _node(self, branch: Branch, tokens: Sequence[Token]) -> Node:
        self._run.statement = branch.tokens
        try:
            return self._run.cached(branch, lambda: parse(tokens, branch.tokens[0]))
        except Fault as fault:
            gap = Gap(fault.token, f"this line is not understood. {fault.message}")
            self._run.may_fail(gap)
            self._run.lose_track(gap, self._run.code_behind(tokens, self._run.frame))
            raise Unknown(*gap) from None

    def _choose(self, branches: Sequence[Branch]) -> None:
        first = branches[0]
        branches = branches[1:] if first.tokens[0].text == "switch" else branches
        for index, branch in enumerate(branches):
            try:
                is_taken = self._is_taken(first, branch)
            except (Unknown, *MISFITS) as error:
                self._run.gaps_met += 1
                with self._run.in_doubt(_blame(branch, error)):
                    for other in branches[index:]:
                        if other is not branch:  # its condition may call what sets something
                            with suppress(Unknown, *MISFITS):
                                self._is_taken(first, other)
                        self.body(other)
                return
            if is_taken:
                self.body(branch)
                return

    def _is_taken(self, first: Branch, branch: Branch) -> bool:
        head, *condition = branch.tokens
        if head.text in ("else", "otherwise"):
            return True
        if head.text != "case":
            return self._expressions.truth(self._node(branch, condition))
        subject = self._expressions.value(self._node(first, first.tokens[1:]))
        cases = self._expressions.value(self._node(branch, condition))
        v.known(subject, cases)
        same = FUNCTIONS["strcmp" if v.is_text(subject) else "isequal"]
        return any(same(subject, x) for x in (cases.flat if isinstance(cases, Cell) else [cases]))

    def _try(self, attempt: Branch, handler: Branch | None = None) -> None:
        def catch(error: Value) -> None:
            if handler:
                for token in handler.tokens[1:]:
                    self._run.store(token, self._run.doubt or error)
                self.body(handler)

        self._run.attempt(lambda: self.body(attempt), catch)

    def _protected(self, attempt: Branch, cleanup: Branch | None = None) -> None:
        try:
            self.body(attempt)
        except (Raised, Jump):
            self.body(cleanup or Branch([]))
            raise
        self.body(cleanup or Branch([]))

    def _loop(self, branches: Sequence[Branch]) -> None:
        loop, head = branches[0], branches[0].tokens[0]
        outer = self._run.is_repeating, self.loop_doubt
        self._run.is_repeating, self.loop_doubt = True, None
        try:
            v.known(self._run.doubt)
            with v.guarded(passed_on=True) as guards:
                for _ in self._rounds(branches):
                    self._run.spend(head, 2 + len(loop.body))
                    try:
                        self.body(loop)
                    except Jump as jump:
                        if str(jump) == "return":
                            raise
                        if str(jump) == "break":
                            break
                    v.known(self.loop_doubt or self._run.doubt)
                _mark_convergence(guards)
        except (Unknown, *MISFITS) as error:
            with self._run.in_doubt(gap := _blame(loop, error)):
                self._unknown_rounds(branches, gap)
        finally:
            self._run.is_repeating, self.loop_doubt = outer

    def _unknown_rounds(self, branches: Sequence[Branch], gap: Gap) -> None:
        """What one round makes unknown may open a branch in the next, so go on until none does."""
        run, loop, last = self._run, branches[0], -1
        is_counted = "for" in loop.tokens[0].text
        if is_counted and (names := [t for t in loop.tokens[1:] if t.type == "NAME"]):
            run.count_with(names[0], gap)
        while True:
            before = run.gaps_met
            run.charge(loop.tokens[0], 2 + len(loop.body))
            if not is_counted and (condition := branches[-1].tokens[1:]):
                with suppress(Unknown):
                    self._expressions.value(self._node(branches[-1], condition))
            self.body(loop)
            if run.gaps_met - before == last:
                break
            last = run.gaps_met - before
        run.gaps_met += 1

    def _rounds(self, branches: Sequence[Branch]) -> Iterator[None]:
        loop, truth = branches[0], self._expressions.truth
        head, *rest = loop.tokens
        if head.text == "do":
            yield
            while not truth(self._node(branches[-1], branches[-1].tokens[1:])):
                yield
        elif head.text == "while":
            while truth(self._node(loop, rest)):
                yield
        else:
            rest = rest[1:-1] if rest[0].type == "OPEN" else rest
            values = v.as_array(self._expressions.value(self._node(loop, rest[2:])))
            if not values.size:
                self._run.count_with(rest[0], v.EMPTY)
            for column in range(values.shape[1] if len(values) else 0):
                member = values[:, column : column + 1]
                member = member.item() if type(member) is v.Structs else member
                self._run.count_with(rest[0], member)
                yield


def _tolerance(guard: Term) -> tuple[float, bool] | None:
    """Of a test such as `change > 1e-10`: the tolerance, and whether the change is within it."""
    for side, is_within in ((0, guard.value == 0), (1, guard.value == 1)):
        limit = guard.args[side] if guard.op in ("less", "less_equal") else None
        if limit and not limit.args and 0 < limit.value <= _CONVERGED:
            return limit.value, is_within
    return None


def _mark_convergence(guards: list[Term]) -> None:
    """If the last test was that a loop has converged, mark those that it had not yet."""
    if guards and (last := _tolerance(guards[-1])) and last[1]:
        guards[:] = [
            Term("converging", None, (x,), x.value) if _tolerance(x) == (last[0], False) else x
            for x in guards
        ]


def _blame(branch: Branch, error: Exception) -> Gap:
    head = branch.tokens[0]
    cause = gap_of(head, error)
    if "it is set under" in cause.reason or "cannot be followed" in cause.reason:
        return cause
    return Gap(head, f"it is set under this '{head.text}', which cannot be decided: {cause.reason}")
