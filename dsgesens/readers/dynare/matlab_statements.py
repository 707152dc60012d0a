"""Single MATLAB statements: evaluated if plain, and otherwise what they may set becomes unknown."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from dsgesens.errors import ModelError
from dsgesens.readers.dynare.shocks import set_covariance_matrix, set_deviation
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import HARMLESS
from dsgesens.readers.grammar.source import find_file, read_text
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import MAX_NAME_LENGTH, Fault, Token, bracketed, split
from dsgesens.readers.matlab import arrays
from dsgesens.readers.matlab.evaluation import MISFITS, Interpreter, require_known
from dsgesens.readers.matlab.workspace import LEVELS, Unknown, Value, Workspace

_CHANGES_MODEL = re.compile(
    r"set_param_value|set_all_parameters|load_params_and_steady_state"
    r"|M_\.(?:params|Sigma_e|H)\b\s*(?:\([^=\n]{0,200})?(?<![=<>~])=(?!=)"
)
_RUNS_TEXT = ("eval", "evalc", "evalin", "assignin", "run", "feval", "source")
_IGNORED_FIELDS = ("options_", "options_.varobs", "options_.trend_coeffs", "oo_")
_FILE_STEPS = 100  # what a look at a file counts for
_MODEL_FIELDS = ("M_.params", "M_.Sigma_e", "M_.H", *LEVELS)


def code_of(space: Workspace, function: str) -> str:
    """The text of a MATLAB file beside the model, without comments. It is only ever searched."""
    path = find_file(space.folder, f"{function}.m")
    try:
        return re.sub(r"(?m)^[ \t]*%.*", "", read_text(path)) if path else ""
    except ModelError:
        return ""


def changes_model(code: str) -> bool:
    return bool(_CHANGES_MODEL.search(code))


def _names_in_file(space: Workspace, name: str) -> list[str] | None:
    """The variables of a .mat file beside the model, if it can be looked into."""
    path = find_file(space.folder, name if "." in name.lstrip("./\\") else f"{name}.mat")
    if path is None or path.suffix.lower() != ".mat":
        return None
    from scipy.io import whosmat

    try:
        names = [str(variable) for variable, *_ in whosmat(str(path))]
    except Exception:  # SciPy raises many kinds on files that are not what they seem
        return None
    return names if all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in names) else None


def _dotted_name(tokens: Sequence[Token]) -> Token:
    count = 1
    while [token.type for token in tokens[count : count + 2]] == ["DOT", "NAME"]:
        count += 2
    return tokens[0]._replace(text="".join(token.text for token in tokens[:count]))


class Matlab:
    def __init__(self, workspace: Workspace) -> None:
        self._space = workspace
        self._evaluator = Interpreter(workspace)
        self._changers: dict[str, bool] = {}

    def run(self, tokens: Sequence[Token]) -> None:
        left, *right = split(tokens, "ASSIGN")
        head = tokens[0]
        if head.text in ("#", "!"):  # Octave's comment, and MATLAB's call of the shell
            return
        if right and left and head.type in ("NAME", "OPEN_SQUARE"):
            self._assignment(left, tokens[len(left) :])
        elif right:
            self._space.note(head, "this line is neither Dynare nor MATLAB, and is skipped.")
        elif head.text == "set_param_value":
            self._set_param_value(tokens)
        elif head.type == "NAME" and head.text not in HARMLESS:
            self._command(tokens)

    def value(self, tokens: Sequence[Token], near: Token) -> Value:
        try:
            return self._evaluator.attempt(parse(tokens, near))
        except Fault as fault:
            return terms.unknown(fault.token, "this use of MATLAB cannot be evaluated.")

    def _assignment(self, left: Sequence[Token], right: Sequence[Token]) -> None:
        value = self.value(right[1:], right[0])
        if isinstance(value, Term) and value.gap:
            self._check_functions(right)
        if left[0].type == "OPEN_SQUARE":
            if not (isinstance(value, Term) and value.gap):
                value = terms.unknown(left[0], "a line that sets several names is not evaluated.")
            for target in filter(None, split(left[1:-1])):
                self._store(_dotted_name(target), value)
            return
        name = _dotted_name(left)
        if left[-1].type in ("SIGN", "TIMES", "POWER"):  # Octave's `x += 1`
            value = terms.unknown(left[-1], "this use of MATLAB cannot be evaluated.")
        elif "".join(token.text for token in left) != name.text:
            value = self._with_part(name, left, value)
        self._store(name, value)

    def _with_part(self, name: Token, left: Sequence[Token], part: Value) -> Value:
        """The whole of an array after an assignment to a part of it."""
        space = self._space
        try:
            target: Node = parse(left, name)
            if target.kind != "call" or target.children[0].kind != "NAME":
                raise ValueError
            whole: Value = np.empty((0, 0), dtype=object)
            if name.text in space.helpers or name.text in _MODEL_FIELDS or space.cloud:
                whole = self._evaluator.variable(name)
            require_known(whole)
            indices = self._evaluator.indices(whole, target.children[1:])
            return arrays.replace(whole, indices, part)
        except Unknown as unknown:
            return unknown.term
        except (Fault, *MISFITS):
            return terms.unknown(name, "this use of MATLAB cannot be evaluated.")

    def _store(self, token: Token, value: Value) -> None:
        space, name = self._space, token.text
        if name == "M_":
            self._forget_model(token, "this line is never run, and would replace all values.")
        elif name in _MODEL_FIELDS:
            self._store_in_model(token, value)
        elif name in _IGNORED_FIELDS or name.startswith(("M_.Corr", "estim_params_", "bayestopt_")):
            space.note(token, f"the change to '{name}' is ignored: Dynare's results may differ.")
        elif name.startswith("options_."):
            space.options[name.removeprefix("options_.")] = token, space.reached(value)
        elif token.type == "NAME" and len(name) <= MAX_NAME_LENGTH:
            space.set_helper(name, value, token)

    def _store_in_model(self, token: Token, value: Value) -> None:
        space, field = self._space, token.text
        is_matrix = field in ("M_.Sigma_e", "M_.H")
        names = space.names_in(field)
        size = len(names) ** (1 + is_matrix)
        space.charge(len(names))
        space.refuse_if_far_over(token)
        is_unknown = isinstance(value, Term) and value.gap is not None
        if not is_unknown and (isinstance(value, str | list) or arrays.matrix(value).size != size):
            value, is_unknown = terms.unknown(token, f"'{field}' needs {size} numbers."), True
        if is_matrix and not is_unknown:
            square = arrays.matrix(value).reshape(len(names), len(names))
            set_covariance_matrix(space, names, square, token)
            return
        entries = [value] * len(names) if is_unknown else arrays.matrix(value).ravel()
        for name, entry in zip(names, entries, strict=True):
            if is_matrix:
                set_deviation(space, name, entry, token)
            elif field == "M_.params":
                if entry is not space.parameter(name):
                    space.set_parameter(name, entry, token)
            elif is_unknown or not (entry.gap and space.solved is not None):
                space.set_level(name, entry)

    def _set_param_value(self, tokens: Sequence[Token]) -> None:
        space, head = self._space, tokens[0]
        try:
            arguments = split(bracketed(tokens, 1)[0]) if len(tokens) > 1 else []
        except Fault:
            arguments = []
        name = self.value(arguments[0], head) if len(arguments) == 2 else None
        if not isinstance(name, str):
            self._forget_parameters(head, "it is unknown which parameter this line sets.")
            return
        space.declared.require(arguments[0][0]._replace(type="NAME", text=name), "parameters")
        value = self.value(arguments[1], head)
        if not isinstance(value, Term):
            value = terms.unknown(head, "this is not a single number.")
        space.assign(name, value, head)

    def _command(self, tokens: Sequence[Token]) -> None:
        space, head = self._space, tokens[0]
        name = _dotted_name(tokens).text
        is_script = len(tokens) == 1
        if tokens[-1].type == "SIGN":  # Octave's `x++`
            self._store(_dotted_name(tokens), terms.unknown(head, "this cannot be evaluated."))
        if name in space.helpers or name.startswith(("M_", "oo_", "options_")):
            return  # shows a value
        if space.declared.kind(name):
            return
        if name in ("load", "run"):
            space.charge(_FILE_STEPS)
            space.refuse_if_far_over(head)
        if name == "load":
            self._load(tokens)
        elif name in _RUNS_TEXT:
            reason = f"'{name}' runs MATLAB code, which is never done here."
            text = "".join(token.unquoted for token in tokens[1:])
            stem = re.sub(r"\.m$", "", text.strip("()"))[:200]
            if re.search(r"M_\.(params|Sigma_e)\b.*=|set_param_value", text[:2000]):
                self._forget_parameters(head, reason)
            elif name == "run" and changes_model(code_of(space, stem)):
                self._forget_model(head, reason)
            space.forget_helpers(head, reason)
            self._note_skipped(head)
        elif not self._check_functions(tokens):
            self._note_skipped(head)
        if is_script and name != "load":
            space.forget_helpers(head, f"the MATLAB script '{name}' is never run.")

    def _note_skipped(self, token: Token) -> None:
        message = "MATLAB code is never run. If it changes the model, Dynare's results will differ."
        self._space.note(token, f"'{token.text}' is skipped: {message}")

    def _load(self, tokens: Sequence[Token]) -> None:
        space, head = self._space, tokens[0]
        if len(tokens) > 1 and tokens[1].type == "OPEN":
            words = [self.value(part, head) for part in split(tokens[2:-1])]
        else:
            pairs = itertools.pairwise(tokens)
            spaced = (" " * (first.end < second.start) + second.unquoted for first, second in pairs)
            words = "".join(spaced).split()
        words = [word if isinstance(word, str) else "?" for word in words] or ["matlab"]
        file, *names = [word for word in words if word != "-mat"] or ["matlab"]
        if not names and not space.is_repeating and (found := _names_in_file(space, file)):
            names = found
            space.inlined[head.start, tokens[-1].end] = " ".join(["load file", *names])
        reason = "'load' is never run."
        if names and all(name.isidentifier() for name in names):
            for name in names:
                self._store(head._replace(text=name), terms.unknown(head, reason))
            return
        space.forget_helpers(head, reason)
        if file.removesuffix(".mat").endswith("_results"):
            self._forget_model(head, "'load' is never run, and this one would replace all values.")
        else:
            space.note(head, "'load' is skipped. No value of the model is seen to come from it.")

    def _check_functions(self, tokens: Sequence[Token]) -> bool:
        """Whether the statement calls a file beside the model that can change parameters."""
        for token in tokens:
            name = token.text
            if token.type != "NAME" or name in self._space.helpers or len(self._changers) > 500:
                continue
            if name not in self._changers:
                code = code_of(self._space, name)
                is_function = code.lstrip().startswith("function")
                shares = not is_function or bool(re.search(r"global[^\n]*M_|set_param_value", code))
                self._changers[name] = changes_model(name) or (shares and changes_model(code))
            if self._changers[name]:
                self._forget_parameters(token, f"'{name}' can set parameters, and is never run.")
                return True
        return False

    def _forget_parameters(self, token: Token, reason: str) -> None:
        self._store_in_model(token._replace(text="M_.params"), terms.unknown(token, reason))

    def _forget_model(self, token: Token, reason: str) -> None:
        self._forget_parameters(token, reason)
        self._store_in_model(token._replace(text="M_.Sigma_e"), terms.unknown(token, reason))
