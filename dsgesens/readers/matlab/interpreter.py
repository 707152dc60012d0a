"""Runs MATLAB's statements and calls its functions. No such code is run in any other way."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.source import Source
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Gap
from dsgesens.readers.grammar.tokens import MAX_MATLAB_CALLS, Fault, Token, split
from dsgesens.readers.matlab import names, printing, solvers
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.code import (
    Branch,
    Code,
    Function,
    ParsedLine,
    code_of,
    command_words,
    nest,
    parse_line,
    statements_of,
    tokens_of,
    written,
)
from dsgesens.readers.matlab.control import Control, Jump
from dsgesens.readers.matlab.expressions import Expressions
from dsgesens.readers.matlab.library import FUNCTIONS, MEASURES, call_library, has_function
from dsgesens.readers.matlab.project import Project
from dsgesens.readers.matlab.runtime import MISFITS, Frame, Handle, Raised, Runtime, gap_of
from dsgesens.readers.matlab.values import Cell, Failure, Printed, Unknown, Value

# A statement that is only a name, or a call
_CALLED = re.compile(r"(?m)(?:^|;)[ \t]*([A-Za-z]\w*+)[ \t]*+(?:\([^=\n]*\))?[ \t]*+(?=;|%|$)")
_KEYWORD = re.compile(
    r"end\w*|else(if)?|if|while|switch|case|otherwise|try|catch|break|continue|return"
)


class Stop(Exception):
    """Nothing after this statement matters."""


class Interpreter(Runtime):
    def __init__(self, source: Source, project: Project, notes: list[Fault]) -> None:
        super().__init__(source, project, notes)
        self.expressions = Expressions(self)
        self._control = Control(self, self.expressions)
        self._is_evaluating = False  # whether the statements come from text, as with `eval`

    def run(self, statements: Sequence[Statement]) -> None:
        code = code_of(root := nest(statements))
        self.frame.functions = code.functions
        with np.errstate(all="ignore"), suppress(Stop, Jump):
            self._control.body(root)

    def step(self, statement: Statement) -> None:
        self.execute(statement)

    def execute(self, statement: Statement) -> None:
        tokens, head = statement.tokens, statement.head
        self.statement = tokens
        if head.text in ("break", "continue", "return"):
            self._control.jump(head.text)
        elif head.text in ("global", "persistent"):
            self._share(tokens)
        elif head.text == "!":
            self.skip(head, "no program is ever started.", is_tracked=True)
        elif self._only_shows(tokens) and not (self.trying or self._may_set_more(tokens)):
            if head.text in names.OPAQUE:
                self.frame.variables["ans"] = Gap(head, f"'{head.text}' is not supported.")
        elif head.text != "#":
            words = command_words(tokens)
            if words is not None and self.variable(head) is None:
                self.call(Handle(head, self.frame), list(map(v.text, words)), 0)
                return
            try:
                line = self.cached(statement, lambda: parse_line(tokens))
            except Fault as fault:
                self._not_understood(tokens, fault)
            else:
                self._line(line)

    def _share(self, tokens: Sequence[Token]) -> None:
        """A persistent variable is a global that only one function can name."""
        owner = "" if tokens[0].text == "global" else f"{tokens[0].start}."
        declared, *initial = split(tokens[1:], "ASSIGN")
        for token in declared:
            key = self.frame.shared[token.text] = owner + token.text
            if (local := self.frame.variables.pop(token.text, None)) is not None:
                self.globals.setdefault(key, local)
            if owner and (lost := self.globals.get(f".{token.text}")):  # see `lose_track`
                self.globals.setdefault(key, lost)
            if initial:
                self.globals.setdefault(key, gap_of(token, TypeError()))

    def _only_shows(self, tokens: Sequence[Token]) -> bool:
        """Whether it is a call that sets nothing, though its arguments might."""
        if tokens[0].text not in names.SILENT or self.variable(tokens[0]) is not None:
            return False
        return len(split(tokens, "ASSIGN")) == 1

    def _may_set_more(self, tokens: Sequence[Token]) -> bool:
        def may_set(name: str) -> bool:
            if name in self.frame.variables:
                return type(self.frame.variables[name]) is Handle
            return self._is_users(name) or name in names.SETS_ANY

        return any(may_set(token.text) for token in tokens if token.type == "NAME")

    def _not_understood(self, tokens: Sequence[Token], fault: Fault) -> None:
        gap = Gap(fault.token, f"this line is not understood. {fault.message}")
        code = written(tokens)
        self.may_fail(gap)
        self.lose_track(gap, self.code_behind(tokens, self.frame))
        left, *right = split(tokens, "ASSIGN")
        if any(token.text in names.SETS_ANY for token in tokens):
            self.forget(gap)
            self.skip(tokens[0], gap.reason)
        elif self._only_shows(tokens):
            return
        elif not right or not left or left[0].type not in ("NAME", "OPEN_SQUARE"):
            self.skip(tokens[0], "the line is neither Dynare nor MATLAB.")
            return
        targets = split(left[1:-1]) if left[0].type == "OPEN_SQUARE" else [left]
        if len(right) > 1 or "+ +" in code or "- -" in code:  # Octave assigns within expressions
            targets += [[token] for token in tokens if token.text in self.frame.variables]
        for target in targets:
            count = 1
            while [token.type for token in target[count : count + 2]] == ["DOT", "NAME"]:
                count += 2
            if target and target[0].type == "NAME":
                self.expressions.assign(parse(target[:count], target[0]), gap)

    def _line(self, line: ParsedLine) -> None:
        node, count = line.value, len(line.targets)
        values = self.expressions.results(node, count)
        if len(values) < count:
            values = [Gap(node.token, f"this does not give {count} values.")] * count
            self.may_fail(values[0])
        if line.is_literal and not self._is_evaluating and line.targets[0].kind == "NAME":
            values = [self.literal(line.targets[0].token, values[0]), *values[1:]]
        removes = node.kind == "array" and not node.children and node.token.type == "OPEN_SQUARE"
        for target, value in zip(line.targets, values, strict=False):
            self.expressions.assign(target, value, removes)
        is_variable = node.kind == "NAME" and self.variable(node.token) is not None
        if not count and values and not is_variable:
            self.frame.variables["ans"] = self.doubt or values[0]

    def call(self, callee: Handle, arguments: Sequence[Value], outputs: int) -> list[Value]:
        token = callee.token
        try:
            results = self._results(callee, arguments, outputs)
        except Raised as raised:
            if self.stops_at_errors or self.trying or self.depth:
                raise
            self.refuse(raised.gap.token, "error", f"Dynare would stop here: {raised.gap.reason}")
            results = [raised.gap] * outputs
        except (Unknown, *MISFITS) as error:
            is_harmless = isinstance(error, Unknown) and token.text in names.NEVER_FAIL
            gap = gap_of(token, error) if is_harmless else self.failed(token, error)
            # It may have been about to call those that it was given.
            may_call = not (is_harmless or token.text in FUNCTIONS or token.text == "exist")
            if may_call and (called := [x for x in arguments if self._is_callable(x)]):
                self.lose_track(gap, "function\n" + self.code_behind((), self.frame, called))
            results = [gap] * max(outputs, 1)
        if len(results) < outputs:
            results = [Gap(token, f"'{token.text}' does not give {outputs} results.")] * outputs
            self.may_fail(results[0])
        return results[: max(outputs, 1)]

    def _is_callable(self, value: Value) -> bool:
        if not (v.is_text(value) and len(value) == 1):
            return type(value) is Handle
        name = v.string(value)
        return name.isidentifier() and self._is_users(name)

    def _is_users(self, function: str) -> bool:
        return function in self.frame.functions or bool(self.project.find_code(function))

    def knows(self, function: str) -> bool:
        return function in FUNCTIONS or self.project.find_code(function) is not None

    def _results(self, callee: Handle, arguments: Sequence[Value], outputs: int) -> list[Value]:
        token, frame = callee.token, callee.frame
        ignores_case = frame.meaning and token.word in (*terms.ARITIES, "inf", "nan")
        name = token.word if ignores_case else token.text
        if name not in MEASURES:
            self.charge(token, sum(x.size for x in arguments if v.is_traced(x)) // 2)
        if callee.node:
            *inputs, body = callee.node.children
            given = _bound([node.token for node in inputs], arguments)
            with self._calling(token, replace(frame, variables=frame.variables | given)):
                self.statement = callee.tokens
                return self.expressions.results(body, outputs)
        if name in frame.functions:
            return self.invoke(frame.functions[name], callee, arguments, outputs)
        # A project's copy of a solver would hide the equations from us.
        is_ours = name in solvers.COMMANDS or (frame.meaning and name in terms.ARITIES)
        if not is_ours and (file := self.project.find_code(name)):
            return self.call_file(file, token, arguments, outputs)
        return call_library(self, name, token, arguments, outputs)

    @contextmanager
    def _calling(self, token: Token, frame: Frame, *, is_text: bool = False) -> Iterator[None]:
        too_deep = f"calls nest deeper than the limit of {MAX_MATLAB_CALLS}."
        outer = self.is_repeating, self._control.loop_doubt, self.statement, self._is_evaluating
        self.is_repeating, self._is_evaluating = True, is_text
        self.depth += 1
        try:
            if self.depth > MAX_MATLAB_CALLS:
                raise Unknown(token, too_deep)
            self.spend(token, 10)
            with self.within(frame), suppress(Jump):
                yield
        except RecursionError:
            raise Unknown(token, too_deep) from None
        finally:
            self.is_repeating, self._control.loop_doubt, self.statement, self._is_evaluating = outer
            self.depth -= 1

    def code(self, file: str) -> Code:
        def read() -> Code:
            text = self.project.code(file)
            return code_of(nest(statements_of(text.text, self.source.attach(text)), whole=True))

        try:
            return self.cached(file, read)
        except Fault as fault:
            raise Unknown(fault.token, fault.message) from None

    def call_file(
        self, file: str, token: Token, arguments: Sequence[Value] = (), outputs: int = 0
    ) -> list[Value]:
        frame, callee = self.frame, Handle(token, self.frame)
        try:
            code = self.code(file)
            if code.script is None:
                return self.invoke(next(iter(code.functions.values())), callee, arguments, outputs)
            if arguments or outputs:
                return []
            outer = frame.functions, frame.left
            try:
                with self._calling(token, frame):
                    frame.functions = code.functions
                    self._control.body(code.script)
            finally:
                frame.functions, frame.left = outer
        except (Unknown, *MISFITS) as error:
            gap = self.failed(token, error)
            text = self.project.files.code.get(file)
            reached = self.project.reachable(text or "")
            is_script = not reached.lstrip().startswith("function")
            if is_script:
                self.forget(gap)
            self.lose_track(gap, text or "")
            is_tracked = text is not None and not self._hides_more(reached, is_script)
            if not (outputs and is_tracked):
                self.skip(token, gap.reason, is_tracked=is_tracked)
            raise
        return []

    def _hides_more(self, code: str, is_script: bool) -> bool:
        """Whether skipped code may change the model in a way that its words do not show."""
        sees_model = is_script or re.search(r"\bglobal\b", code)
        if sees_model and re.search(r"\b(evalc?|load|run)\b", code):
            return True
        local = set(re.findall(r"\w+", " ".join(re.findall(r"\bfunction\b.*", code))))
        return not all(
            name in local
            or _KEYWORD.fullmatch(name)
            or has_function(name)
            or self.project.find_code(name)
            or self.is_meant_as_variable(name, is_set=True)
            for name in set(_CALLED.findall(code))
        )

    def invoke(
        self, function: Function, callee: Handle, arguments: Sequence[Value], outputs: int
    ) -> list[Value]:
        own = {token.text for token in (*function.inputs, *function.outputs)}
        home: Frame | None = callee.frame if function.parent else None
        while home and home.function is not function.parent:
            home = home.caller
        outer = {name: x for name, x in home.variables.items() if name not in own} if home else {}
        frame = Frame(outer | _bound(function.inputs, arguments), function.visible)
        frame.function, frame.caller = function, home or self.frame
        frame.counts = {"nargin": len(arguments), "nargout": outputs}
        frame.shared |= home.shared if home else {}
        try:
            with self._calling(callee.token, frame):
                self._control.body(function.body)
        except Unknown as unknown:
            self.lose_track(unknown.gap, self.code_behind((), frame, [function]))
            if home:
                home.variables |= dict.fromkeys(function.names & outer.keys(), unknown.gap)
            raise
        if home and function.parent:
            for name in function.parent.names & frame.variables.keys() - own:
                self.side_effects += frame.variables[name] is not home.variables.get(name)
                home.variables[name] = frame.variables[name]
        results: list[Value] = []
        with self.within(frame):
            for token in function.outputs[: max(outputs, 1)]:
                value = self.variable(token)
                if value is None:
                    value = frame.clobber or Gap(token, f"'{token.text}' is never set.")
                    if outputs:
                        self.may_fail(value)
                is_spread = token.text == "varargout" and isinstance(value, Cell)
                results += v.members(value) if is_spread else [value]
        return results

    def run_text(self, text: str | Printed, token: Token, outputs: int) -> list[Value]:
        def read() -> tuple[Branch, Node | None]:
            statements = statements_of(code, self.source.attach_at(token.start, len(code)))
            if outputs and len(statements) != 1:
                raise TypeError
            node = parse(statements[0].tokens, token) if outputs else None
            return nest(statements, whole=True), node

        code, numbers = printing.as_code(text) if isinstance(text, Printed) else (text, {})
        self.spend(token, len(code))
        variables = self.frame.variables
        outer = {name: variables[name] for name in numbers if name in variables}
        try:
            script, node = self.cached((token.start, code, outputs > 0), read)
        except Fault as fault:
            raise Unknown(token, fault.message) from None
        if numbers and not _are_values(numbers, script):
            return self.run_text(v.string(text), token, outputs)
        variables |= numbers
        try:
            with self._calling(token, self.frame, is_text=True):
                if node:
                    self.statement = tokens_of(script)
                    return self.expressions.results(node, outputs)
                self._control.body(script)
            return []
        finally:
            for name in numbers:
                variables.pop(name, None)
            variables |= outer


def _are_values(numbers: dict[str, Value], script: Branch) -> bool:
    """Whether no name of a printed number has ended up in quotes, or in a command's words."""
    commands = (item for item in script.body if isinstance(item, Statement))
    if any(command_words(statement.tokens) for statement in commands):
        return False
    return numbers.keys() <= {token.text for token in tokens_of(script)}


def _bound(inputs: Sequence[Token], arguments: Sequence[Value]) -> dict[str, Value]:
    words = [token.text for token in inputs]
    values = list(map(v.shared, arguments))
    if words[-1:] == ["varargin"]:
        rest = v.container(list(map(v.unprinted, values[len(words) - 1 :]))).T
        return dict(zip(words[:-1], values, strict=False)) | {"varargin": rest}
    if len(values) > len(words):
        raise Failure("the function is given too many arguments")
    return dict(zip(words, values, strict=False))
