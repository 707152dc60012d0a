"""The state of running MATLAB code: its variables, the work done, and what is unknown."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar, cast

from dsgesens.readers.grammar.source import Source
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, descendants
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_STEPS, Fault, Token, Unsupported
from dsgesens.readers.matlab import indexing
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.code import Function, tokens_of, written
from dsgesens.readers.matlab.project import Project
from dsgesens.readers.matlab.values import Failure, Misfit, PartStruct, Unknown, Value

Parsed = TypeVar("Parsed")
DYNARE_GLOBALS = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")
UNDEFINED = "is neither set above, nor a file of the project, nor a function that is supported."
# What NumPy and Python raise when a value is not of the kind or size that an operation needs.
MISFITS = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)
CHANGES_MODEL = re.compile(
    r"set_\w+_value|set_all_parameters|set_parameters|load_params_and_steady_state"
    r"|M_\.(?:params|Sigma_e|H)\b\s*(?:\([^=\n]{0,200})?(?<![=<>~])=(?!=)"
)
_EQUALS = re.compile(r"(?<![=<>~!])=(?!=)")
_QUOTED = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|(?:%|//).*""")


def assigned_in(code: str) -> set[str]:
    """The names, each with its first field, that may be on the left of an assignment."""
    found = set()
    for statement in re.split(r"[;\n]", code):
        for left in _EQUALS.split(statement)[:-1]:
            left = re.sub(r"\([^()]*\)|\{[^{}]*\}", "", left[-500:])
            last = left[left.rfind("[") :] if left.rstrip().endswith("]") else left.split(",")[-1]
            found |= set(re.findall(r"(?<![\w.])[A-Za-z]\w*(?:\.\w+)?", last))
    return found


def gap_of(token: Token, error: Exception) -> Gap:
    if isinstance(error, Unknown):
        return error.gap
    if isinstance(error, Misfit):
        return Gap(token, f"{error}.")
    return Gap(token, f"this use of '{token.text[:30]}' is an error, or is not supported.")


class Raised(Exception):
    """The code called `error`, or gave up in another way."""

    def __init__(self, token: Token, reason: str, fields: dict[str, Value] | None = None) -> None:
        super().__init__(reason)
        self.gap = Gap(token, reason)
        self.details = PartStruct(fields or {}, Gap(token, "MATLAB's own words are not known."))


@dataclass(eq=False)
class Frame:
    variables: dict[str, Value] = field(default_factory=dict)
    functions: Mapping[str, Function] = field(default_factory=dict)  # those of its file
    shared: dict[str, str] = field(default_factory=dict)  # keys in `Runtime.globals`, by name
    function: Function | None = None
    caller: Frame | None = None
    counts: Mapping[str, int] = field(default_factory=dict)  # nargin and nargout
    clobber: Gap | None = None  # the last line that may have set any variable
    unsure: set[str] = field(default_factory=set)  # variables that may not exist
    left: Gap | None = None  # why it is unknown whether the code has returned
    # In Dynare's own statements: the value of a declared name, and None for any other.
    meaning: Callable[[Token], Term | None] | None = None


@dataclass(frozen=True, eq=False)
class Handle:
    """`@name`, or with a `node`, `@(x) ...` and a copy of the frame that it was made in."""

    token: Token
    frame: Frame
    node: Node | None = None

    @cached_property
    def tokens(self) -> list[Token]:
        """Its names and texts."""
        nodes = descendants([self.node] if self.node else [])
        return [self.token, *(node.token for node in nodes if not node.children)]


class Runtime(ABC):
    is_first = True  # False when the code is traced again, at other values
    # Whether `error` ends the run. If not, only what the failed call would give is unknown.
    stops_at_errors = True
    evaluated_once: frozenset[str] = frozenset()  # functions whose results follow no parameter

    def __init__(self, source: Source, project: Project, notes: list[Fault]) -> None:
        self.source = source
        self.project = project
        self.notes = notes
        self.base = self.frame = Frame()
        self.globals: dict[str, Value] = {}
        self.is_repeating = False  # inside a loop or a call
        self.depth = 0  # of calls
        self.parsed: dict[object, Any] = {}
        self.gaps_met = 0  # steps and decisions that could not be worked out
        self.trying = 0  # the depth of `try` blocks
        self.side_effects = 0  # changes that a function made outside its own variables
        self.statement: Sequence[Token] = ()
        self._doubt: Gap | None = None
        self._may_have_failed: Gap | None = None  # within the innermost `try`
        self._given_up: Sequence[Token] = ()  # the last statement that ran out of steps
        self.steps = 0

    @abstractmethod
    def step(self, statement: Statement) -> None:
        """Run one statement. A model file has others among MATLAB's."""

    @abstractmethod
    def call(self, callee: Handle, arguments: Sequence[Value], outputs: int) -> list[Value]:
        """At least `outputs` results, of which any may be a `Gap`."""

    @abstractmethod
    def run_text(self, text: str | v.Printed, token: Token, outputs: int) -> list[Value]:
        """For `eval`."""

    @abstractmethod
    def call_file(self, file: str, token: Token) -> list[Value]:
        """For `run`."""

    @property
    def doubt(self) -> Gap | None:
        """Why it is unknown whether the current line is reached."""
        return self._doubt or self.frame.left or self._may_have_failed

    def reached(self, term: Term) -> Term:
        """The term, unless it is unknown whether the line that sets it is reached."""
        return Term("gap", self.doubt) if self.doubt else term

    @contextmanager
    def in_doubt(self, gap: Gap | None) -> Iterator[None]:
        outer, self._doubt = self._doubt, self._doubt or gap
        try:
            yield
        finally:
            self._doubt = outer

    @contextmanager
    def within(self, frame: Frame) -> Iterator[None]:
        with self.in_doubt(self.frame.left):
            outer, self.frame = self.frame, frame
            try:
                yield
            finally:
                self.frame = outer

    def attempt(self, body: Callable[[], object], handler: Callable[[Value], object]) -> None:
        """`try` and `catch`. The handler is given the error."""
        outer, self._may_have_failed = self._may_have_failed, None
        self.trying += 1
        details: Value = None
        try:
            with self.in_doubt(outer):
                body()
        except Raised as raised:
            details = raised.details
        finally:
            doubt, self._may_have_failed = self._may_have_failed, outer
            self.trying -= 1
        if doubt or details is not None:
            with self.in_doubt(doubt):
                handler(doubt or details)

    def may_fail(self, gap: Gap) -> None:
        """If MATLAB may raise an error here, the rest of an enclosing `try` is in doubt."""
        if self.trying and not self._may_have_failed:
            reason = f"it is unknown whether this fails within its 'try': {gap.reason}"
            self._may_have_failed = Gap(gap.token, reason)

    def failed(self, token: Token, error: Exception) -> Gap:
        """What takes the place of a result. A certain failure leaves an enclosing `try`."""
        gap = gap_of(token, error)
        if isinstance(error, Failure) and self.trying and not self.doubt:
            raise Raised(*gap)
        self.gaps_met += 1
        self.may_fail(gap)
        return gap

    def is_meant_as_variable(self, name: str, *, is_set: bool = False) -> bool:
        """Whether the code sets this name somewhere or, without `is_set`, reads it uncalled."""
        texts = (self.source.text or self.source.main.text, *self.project.files.code.values())

        def usage(text: str) -> tuple[set[str], set[str]]:
            code = _QUOTED.sub(" ", text)
            read = re.findall(r"(?<![\w.@])[A-Za-z]\w*+(?!\s*\()", code)
            return {word.partition(".")[0] for word in assigned_in(code)}, set(read)

        for text in (written(self.statement), *texts):
            assigned, read = self.cached(("usage", text), partial(usage, text))
            if name in assigned or (name in read and not is_set):
                return True
        return False

    def cached(self, key: object, parse: Callable[[], Parsed]) -> Parsed:
        if key not in self.parsed:
            self.parsed[key] = parse()
        return cast(Parsed, self.parsed[key])

    def note(self, token: Token, message: str) -> None:
        self.notes.append(Fault(token, message))

    def refuse(self, token: Token, feature: str, message: str) -> None:
        """Stop the estimation, unless the user ignores this feature."""
        self.notes.append(Unsupported(token, feature, message, alters_solution=True))

    def charge(self, token: Token, steps: int) -> None:
        """For work that cannot be skipped, because it is what makes values unknown."""
        self.steps += steps
        if self.steps > 3 * MAX_MATLAB_STEPS:
            raise Fault(token, f"The file's commands take more than {MAX_MATLAB_STEPS:,} steps.")

    def spend(self, token: Token, steps: int = 1) -> None:
        self.charge(token, steps)
        if self.steps > MAX_MATLAB_STEPS and (self.is_repeating or steps > 5):
            gap = Gap(token, f"the MATLAB code is over the limit of {MAX_MATLAB_STEPS:,} steps.")
            self.may_fail(gap)
            if self.is_repeating and self.statement is not self._given_up:
                self._given_up = self.statement
                self.lose_track(gap, self.code_behind(self.statement, self.frame))
            raise Unknown(*gap)

    def variable(self, token: Token) -> Value:
        """None if there is none of this name."""
        frame = self.frame
        if frame.meaning and (term := frame.meaning(token)):
            return v.scalar(term)
        if token.text in frame.shared:
            return self.read_global(frame.shared[token.text], token)
        return frame.variables.get(token.text)

    def store(self, token: Token, value: Value) -> None:
        if v.is_traced(value) and value.size == 1:
            value = v.scalar(v.shareable(value.item(), token.text)).view(type(value))
        if not self.doubt:
            self.frame.unsure.discard(token.text)
        elif token.text not in self.frame.variables and token.text not in self.frame.shared:
            self.frame.unsure.add(token.text)
        if token.text in self.frame.shared:
            self.write_global(self.frame.shared[token.text], value, token)
        else:
            self.frame.variables[token.text] = value

    def count_with(self, token: Token, value: Value) -> None:
        """Set a loop's counter, also if the user gave it a value, as a saved workspace does."""
        Runtime.store(self, token, value)

    def literal(self, token: Token, value: Value) -> Value:
        """What a variable gets when a plain number is assigned to it."""
        return value

    def read_global(self, name: str, token: Token) -> Value:
        return self.globals.get(name, v.EMPTY)

    def write_global(self, name: str, value: Value, token: Token) -> None:
        self.globals[name] = value
        self.side_effects += 1

    def clear(self, names: Sequence[str] | None) -> None:
        variables = self.frame.variables
        for name in list(variables) if names is None else names:
            if self.doubt and name in variables:
                variables[name] = self.doubt
                self.frame.unsure.add(name)
            else:
                variables.pop(name, None)

    def forget(self, gap: Gap) -> None:
        """After a line that may have set any variable."""
        self.frame.clobber = gap
        self.frame.variables.clear()
        shared = [key for key in self.frame.shared.values() if key not in DYNARE_GLOBALS]
        self.globals |= dict.fromkeys(shared, gap)

    def code_behind(self, tokens: Sequence[Token], frame: Frame, held: Sequence[Value] = ()) -> str:
        """These words, and those of the handles and subfunctions that they or `held` lead to."""
        # Text among `held` may be evaluated, or name a function.
        texts = [str(x) for x in held if type(x) is v.Printed]
        texts += ["".join(x.flat) for x in held if v.is_text(x)]
        pending: list[Value] = [(tokens, frame), *held, *map(frame.functions.get, texts)]
        seen = set()
        for item in pending:  # grows as it is read
            if id(item) in seen:
                continue
            seen.add(id(item))
            if type(item) is tuple:
                texts.append(written(item[0]))
                for name in dict.fromkeys(re.findall(r"[A-Za-z]\w*", texts[-1])):
                    variables = self.globals if name in item[1].shared else item[1].variables
                    pending += [variables.get(name), item[1].functions.get(name)]
            elif isinstance(item, Function):
                pending.append((tokens_of(item.body), Frame(functions=item.visible)))
            elif isinstance(item, Handle):
                pending.append((item.tokens, item.frame))
            elif isinstance(item, dict | v.Cell | v.Structs):
                pending += item.values() if isinstance(item, dict) else item.flat
        self.steps += len(pending) // 5
        return "\n".join(texts)

    def lose_track(self, gap: Gap, code: str) -> None:
        """After code that could not be followed: whatever it may have set elsewhere is unknown."""
        is_own_frame = not code.lstrip().startswith("function")
        code = self.project.reachable(code)
        self.charge(gap.token, len(code) // 100)
        paths = assigned_in(code)
        named = {path.partition(".")[0] for path in paths}
        if re.search(r"\b(evalc?|load)\b", code):
            named |= set(re.findall(r"\w+", code))
        declared = set(re.findall(r"\w+", " ".join(re.findall(r"\bglobal\b[^;]*", code))))
        self.globals |= dict.fromkeys(named.intersection(declared).difference(DYNARE_GLOBALS), gap)
        if re.search(r"\bpersistent\b", code):
            self.globals |= {f".{name}": gap for name in named}
            self.globals |= {key: gap for key in self.globals if key.partition(".")[2] in named}
        if re.search(r"\b(assignin|evalin)\b", code):
            frame: Frame | None = self.frame
            while frame:
                with self.within(frame):
                    self.forget(gap)
                frame = frame.caller
        if changes := CHANGES_MODEL.findall(code):
            fields = ["params", *(f for f in ("Sigma_e", "H") if f"M_.{f}" in "".join(changes))]
            if "shock" in "".join(changes):
                fields.append("Sigma_e")
            self.change_model(dict.fromkeys(fields, gap), gap.token)
        visible = declared.union(self.frame.shared) if is_own_frame else declared
        for name, _, member in (path.partition(".") for path in sorted(paths)):
            if name in DYNARE_GLOBALS and name in visible:
                whole = self.read_global(name, gap.token)
                is_part = member and isinstance(whole, dict)
                value = PartStruct(whole | {member: gap}) if is_part else gap
                self.write_global(name, value, gap.token)

    def change_model(self, fields: Mapping[str, Value], token: Token) -> None:
        model = self.read_global("M_", token)
        if isinstance(model, dict):
            self.write_global("M_", PartStruct(model | dict(fields)), token)

    def set_parameter_value(self, name: str, term: Term, token: Token) -> None:
        """Dynare's `set_param_value`."""
        model = self.read_global("M_", token)
        place = v.scalar(v.strings(model["param_names"]).index(name) + 1)
        values = indexing.replace(model["params"], [place], v.scalar(self.reached(term)))
        self.change_model({"params": values}, token)

    def skip(self, token: Token, reason: str, *, is_tracked: bool = False) -> None:
        """With `is_tracked`, all that the line may have set has been made unknown."""
        self.may_fail(Gap(token, reason))
        message = f"'{token.text}' is skipped: {reason}"
        if is_tracked:
            self.note(token, message)
        else:
            self.refuse(token, token.text, f"{message} It may change the model.")
