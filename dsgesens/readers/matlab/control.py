"""MATLAB's `if`, `for`, `while`, `switch` and `try`, which may enclose Dynare's statements."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Gap
from dsgesens.readers.grammar.tokens import MAX_BLOCK_DEPTH, Fault, Token
from dsgesens.readers.matlab import arrays
from dsgesens.readers.matlab.evaluation import MISFITS, Interpreter, require_known
from dsgesens.readers.matlab.workspace import Unknown, Workspace

_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_BRANCHES = ("elseif", "else", "case", "otherwise", "catch")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")


@dataclass
class _Branch:
    tokens: list[Token]  # from the keyword on
    body: list[Statement | list[_Branch]] = field(default_factory=list)


class Stop(Exception):
    """Nothing after this statement matters."""


class _Jump(Exception):
    """`break` or `continue`."""


def _nest(statements: Sequence[Statement]) -> _Branch:
    root = _Branch([])
    opened = [[root]]
    for statement in statements:
        word = statement.head.text if statement.kind == "matlab" else ""
        if word in _OPENERS:
            construct = [_Branch(statement.tokens)]
            opened[-1][-1].body.append(construct)
            opened.append(construct)
            if len(opened) > MAX_BLOCK_DEPTH:
                raise Fault(statement.head, f"Blocks nest more than {MAX_BLOCK_DEPTH} deep.")
        elif word in _BRANCHES and len(opened) > 1:
            opened[-1].append(_Branch(statement.tokens))
        elif word in _ENDS:
            opened = opened[:-1] or opened
        else:
            opened[-1][-1].body.append(statement)
    return root


class Control:
    """Follows the branches that known values select. What the others may set becomes unknown."""

    def __init__(self, workspace: Workspace, execute: Callable[[Statement], None]) -> None:
        self._space = workspace
        self._execute = execute
        self._evaluator = Interpreter(workspace)
        self._loop_doubt: Gap | None = None

    def run(self, statements: Sequence[Statement]) -> None:
        try:
            self._body(_nest(statements))
        except (Stop, _Jump):
            return

    def _body(self, branch: _Branch) -> None:
        for item in branch.body:
            if isinstance(item, Statement):
                self._statement(item)
                continue
            word = item[0].tokens[0].text
            if word in ("if", "switch"):
                self._choose(item)
            elif word == "try":
                self._body(item[0])
                with self._in_doubt(Gap(item[0].tokens[0], "it is unknown whether this fails.")):
                    for other in item[1:]:
                        self._body(other)
            elif word != "function":
                self._loop(item[0])

    def _statement(self, statement: Statement) -> None:
        word = statement.head.text if statement.kind == "matlab" else ""
        if word not in ("break", "continue", "return"):
            self._execute(statement)
        elif not self._space.doubt:
            raise Stop if word == "return" else _Jump(word)
        elif word != "return":
            self._loop_doubt = self._space.doubt

    @contextmanager
    def _in_doubt(self, gap: Gap) -> Iterator[None]:
        outer = self._space.doubt
        self._space.doubt = outer or gap
        try:
            yield
        finally:
            self._space.doubt = outer

    def _parse(self, tokens: Sequence[Token], near: Token) -> Node:
        try:
            return parse(tokens, near)
        except Fault as fault:
            raise Unknown(fault.token, "this use of MATLAB cannot be evaluated.") from None

    def _choose(self, branches: Sequence[_Branch]) -> None:
        first = branches[0]
        branches = branches[1:] if first.tokens[0].text == "switch" else branches
        for index, branch in enumerate(branches):
            try:
                is_taken = self._is_taken(first, branch)
            except Unknown as unknown:
                with self._in_doubt(_blame(branch, unknown)):
                    for other in branches[index:]:
                        self._body(other)
                return
            if is_taken:
                self._body(branch)
                return

    def _is_taken(self, first: _Branch, branch: _Branch) -> bool:
        head, *condition = branch.tokens
        if head.text in ("else", "otherwise"):
            return True
        if head.text != "case":
            return self._evaluator.truth(self._parse(condition, head))
        subject = self._evaluator.value(self._parse(first.tokens[1:], head))
        cases = self._evaluator.value(self._parse(condition, head))
        values = [subject, *(cases if isinstance(cases, list) else [cases])]
        require_known(*values)
        if not all(isinstance(value, str | terms.Term) for value in values):
            raise Unknown(head, "this use of MATLAB cannot be evaluated.")
        plain = [value if isinstance(value, str) else value.value for value in values]
        return plain[0] in plain[1:]

    def _loop(self, loop: _Branch) -> None:
        space = self._space
        outer = space.is_repeating, self._loop_doubt
        space.is_repeating, self._loop_doubt = True, None
        try:
            if space.doubt:
                raise Unknown(*space.doubt)
            for _ in self._rounds(loop):
                space.spend(loop.tokens[0], _weight(loop))
                try:
                    self._body(loop)
                except _Jump as jump:
                    if str(jump) == "break":
                        break
                if self._loop_doubt:
                    raise Unknown(*self._loop_doubt)
        except Unknown as unknown:
            with self._in_doubt(_blame(loop, unknown)):
                if loop.tokens[0].text != "while":
                    for token in [t for t in loop.tokens[1:] if t.type == "NAME"][:1]:
                        space.force_helper(token.text, unknown.term, token)
                self._body(loop)
        finally:
            space.is_repeating, self._loop_doubt = outer

    def _rounds(self, loop: _Branch) -> Iterator[None]:
        head, *rest = loop.tokens
        if head.text == "while":
            condition = self._parse(rest, head)
            while self._evaluator.truth(condition):
                yield
            return
        rest = rest[1:-1] if rest and rest[0].type == "OPEN" else rest
        values = self._evaluator.value(self._parse(rest[2:], head))
        require_known(values)
        try:
            columns = arrays.matrix(values).T
        except MISFITS:
            raise Unknown(head, "this use of MATLAB cannot be evaluated.") from None
        for members in columns:
            self._space.force_helper(rest[0].text, arrays.simplest(members[:, None]), rest[0])
            yield


def _weight(branch: _Branch) -> int:
    """The steps that one round costs, even if none of its statements evaluates anything."""
    return 1 + sum(
        (len(item.tokens) + sum(map(len, item.rows))) // 2 + 1
        if isinstance(item, Statement)
        else sum(map(_weight, item))
        for item in branch.body
    )


def _blame(branch: _Branch, unknown: Unknown) -> Gap:
    head, cause = branch.tokens[0], unknown.term.data
    if cause.reason.startswith("it is set under"):
        return cause
    return Gap(head, f"it is set under this '{head.text}', which cannot be decided: {cause.reason}")
