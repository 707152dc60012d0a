"""The variables that a .m data file sets, worked out without running it.

An assignment that is not understood makes its targets Unreadable, which is an error only if an
observable turns out to depend on one. A statement that might change any variable is refused.
"""

from __future__ import annotations

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from dsgesens.errors import DataError
from dsgesens.readers.files import MAX_CELLS, as_text, read_bytes
from dsgesens.readers.matlab import data_functions
from dsgesens.readers.matlab.data_expressions import (
    DependsOnUnknown,
    ScriptExpression,
    ScriptToken,
    statements,
)
from dsgesens.readers.matlab.data_functions import FUNCTIONS, NotUnderstood
from dsgesens.readers.matlab.matfile import read_mat
from dsgesens.readers.matlab.values import Value, Workspace
from dsgesens.readers.table import Unreadable, shown

MAX_NUMBERS_COMPUTED = 10 * MAX_CELLS

_HARMLESS = re.compile(
    r"clc|close|format|more|warning|disp|display|fprintf|save|csvwrite|dlmwrite|xlswrite|figure"
    r"|plot|subplot|bar|hist|title|legend|[xy]label|[xy]lim|axis|grid|hold|box|set|print|saveas"
    r"|orient|drawnow|tic|toc|error|assert|rng|set_dynare_seed"
)
_REACHES_OTHER_VARIABLES = {"eval", "evalc", "evalin", "assignin", "run", "source", "feval"}
_BLOCK_STARTS = {"if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "until"}
_BLOCK_PARTS = {"else", "elseif", "case", "otherwise", "catch", "break", "continue"}
_WAY_OUT = "Data files are never run: run this one yourself and save the series to a .mat file."


def read_script(path: Path, text: str) -> Workspace:
    script = _Script(path, text)
    for statement in statements(str(path), text):
        if statement[0].text == "return" and not script.blocks:
            break
        script.follow(statement)
    if script.blocks:
        raise DataError(f"{path}:{script.blocks[-1].line}: '{script.blocks[-1].text}' has no end.")
    return script.variables


class _Script:
    def __init__(self, path: Path, text: str) -> None:
        self.variables: Workspace = {}
        self.blocks: list[ScriptToken] = []
        self._path, self._lines = path, text.split("\n")
        self._numbers_computed = 0
        # A file beside the script takes the place of the function of its name.
        self._local = {file.stem for file in path.parent.glob("*.m")} - {path.stem}
        known = FUNCTIONS | {"load": self._load}
        self._callables = {name: f for name, f in known.items() if name not in self._local}

    def follow(self, tokens: list[ScriptToken]) -> None:
        first, words = tokens[0], [token.text for token in tokens]
        if first.text in ("function", "return"):
            raise DataError(f"{self._path}:{first.line}: '{first.text}' is not read. {_WAY_OUT}")
        if _REACHES_OTHER_VARIABLES.intersection(words) - set(self.variables) - {first.text}:
            self._refuse(first.line)
        if "++" in words or "--" in words:  # Octave's increments, in any statement.
            changed = [name for name in _names(tokens) if name in self.variables]
            self._forget(changed, first.line, "'++' and '--' are not read")
        if first.text in _BLOCK_STARTS | _BLOCK_PARTS | _BLOCK_ENDS:
            self._control(tokens)
        elif "=" in words:
            self._assignment(tokens)
        elif first.text in self.variables:
            return  # It is only shown.
        elif first.text in self._local:
            self._refuse(first.line)
        elif first.text in ("clear", "clearvars", "load") and not self.blocks:
            self._command(tokens)
        elif not _HARMLESS.fullmatch(first.text) and first.text not in FUNCTIONS:
            self._refuse(first.line)

    def _control(self, tokens: list[ScriptToken]) -> None:
        first = tokens[0]
        if first.text in _BLOCK_STARTS:
            self.blocks.append(first)
        elif not self.blocks:
            raise DataError(f"{self._path}:{first.line}: '{first.text}' is outside any block.")
        if first.text in ("else", "try", "otherwise", "do") and tokens[1:]:
            self.follow(tokens[1:])
        elif first.text != "catch" and _runs_on(tokens[1:]):
            self._refuse(first.line)
        elif first.text in ("for", "parfor"):
            self._forget(_names(tokens[1:3])[:1], first.line, "loops are not read")
        elif any(token.text == "=" for token in tokens):
            self._forget(_names(tokens[1:]), first.line, f"'{first.text}' is not read")
        if first.text in _BLOCK_ENDS:
            self.blocks.pop()

    def _assignment(self, tokens: list[ScriptToken]) -> None:
        first, split = tokens[0], _top_level(tokens, "=")
        if split is None or sum(token.text == "=" for token in tokens) > 1:
            # Octave assigns inside brackets too; MATLAB has options there, as in LineWidth=2.
            if not (split is None and _HARMLESS.fullmatch(first.text)):
                self._forget(_names(tokens), first.line, "the assignment is not understood")
            return
        target, formula = tokens[:split], tokens[split + 1 :]
        names = [first.text] if first.kind == "name" else _names(target)
        if target[1:] and first.kind == "name" and target[1].kind == "name":  # `global x = 1`
            names = _names(target)
        if self.blocks:
            self._forget(
                names, first.line, f"it is inside '{self.blocks[-1].text}', which is not read"
            )
            return
        expression = ScriptExpression(formula or [first], self.variables, self._callables)
        try:
            if not formula or first.kind != "name":
                raise NotUnderstood("this form of assignment is not read")
            with np.errstate(all="ignore"):
                value = expression.value()
                if target[1:]:
                    value = self._changed(
                        target, value, is_removal=formula[0].text == "[]" and not formula[1:]
                    )
        except DependsOnUnknown as error:
            self.variables.update(dict.fromkeys(names, error.cause))
        except (ValueError, ArithmeticError) as error:
            cause = str(error) if isinstance(error, NotUnderstood) else "the sizes do not agree"
            self._forget(names, expression.line, cause)
        else:
            self._count(value, first.line)
            self.variables[first.text] = value

    def _changed(self, target: list[ScriptToken], value: Value, is_removal: bool) -> Value:
        array = self.variables.get(target[0].text)
        if isinstance(array, Unreadable):
            raise DependsOnUnknown(array)
        if array is None or target[1].text != "(":
            raise NotUnderstood("this form of assignment is not read")
        subscripts = ScriptExpression(target[1:], self.variables, self._callables).subscripts(array)
        if is_removal:
            return data_functions.remove(array, subscripts)
        return data_functions.assign(array, subscripts, value)

    def _count(self, value: Value, line: int) -> None:
        self._numbers_computed += getattr(value, "size", 0)
        if self._numbers_computed > MAX_NUMBERS_COMPUTED:
            raise DataError(
                f"{self._path}:{line}: the script has computed more than the limit of "
                f"{MAX_NUMBERS_COMPUTED:,} numbers. {_WAY_OUT}"
            )

    def _command(self, tokens: list[ScriptToken]) -> None:
        line, arguments = tokens[0].line, _command_arguments(tokens[1:], self.variables)
        if tokens[0].text == "load" and arguments:
            try:
                loaded = self._load(arguments[0])
            except NotUnderstood as error:
                raise DataError(f"{self._path}:{line}: {error}.") from None
            if not isinstance(loaded, dict):
                loaded = {re.sub(r"\W", "_", Path(arguments[0]).stem): loaded}
            if set(arguments[1:]) <= set(loaded):
                self.variables.update({name: loaded[name] for name in arguments[1:] or loaded})
                return
        elif tokens[0].text != "load" and arguments is not None:
            if arguments in ([], ["all"], ["-all"]):
                self.variables.clear()
                return
            if all(name.isidentifier() for name in arguments):
                for name in arguments:
                    self.variables.pop(name, None)
                return
        self._refuse(line)

    def _load(self, name: Value) -> Value:
        """The variables of a .mat file, or the matrix in a text file."""
        if not isinstance(name, str):
            raise NotUnderstood("load needs a file's name")
        path = self._path.parent / name.replace("\\", "/")
        path = path if path.suffix else Path(f"{path}.mat")
        try:
            raw = read_bytes(path)
            if path.suffix.lower() == ".mat":
                return read_mat(path, raw)
            text = re.sub(r"[%#].*", "", as_text(path, raw)).replace(",", " ").replace(";", "\n")
            rows = [line.split() for line in text.split("\n") if line.strip()]
            return np.array(rows, dtype=np.float64, ndmin=2)
        except DataError as error:
            raise NotUnderstood(str(error).rstrip(".")) from None
        except ValueError:
            raise NotUnderstood(f"{path} is not a plain matrix of numbers") from None

    def _forget(self, names: list[str], line: int, cause: str) -> None:
        quoted = shown(self._lines[line - 1])
        reason = f"it depends on line {line}, {quoted}, where {cause}. {_WAY_OUT}"
        self.variables.update(dict.fromkeys(names, Unreadable(reason)))

    def _refuse(self, line: int) -> None:
        """Nothing is known after such a line, not even which names are variables."""
        raise DataError(
            f"{self._path}:{line}: {shown(self._lines[line - 1])} is not understood, and it might "
            f"change the data. {_WAY_OUT}"
        )


def _names(tokens: list[ScriptToken]) -> list[str]:
    return [token.text for token in tokens if token.kind == "name"]


def _runs_on(tokens: list[ScriptToken]) -> bool:
    """Whether a statement follows a condition with nothing between, as in `if x load y`."""
    return any(
        after.kind == "name" and (before.kind != "symbol" or before.text in ")]}'")
        for before, after in pairwise(tokens)
    )


def _top_level(tokens: list[ScriptToken], text: str) -> int | None:
    depth = 0
    for position, token in enumerate(tokens):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if token.text == text and depth == 0:
            return position
    return None


def _command_arguments(tokens: list[ScriptToken], variables: Workspace) -> list[str] | None:
    """The words of `load a.mat x` or `load('a.mat', 'x')`; None if they must be computed."""
    if tokens and tokens[0].text == "(":
        values = [variables.get(t.text) if t.kind == "name" else t.value for t in tokens[1:-1:2]]
        is_plain = all(token.text == "," for token in tokens[2:-1:2])
        texts = [value for value in values if isinstance(value, str)]
        return texts if is_plain and len(texts) == len(values) else None
    words: list[str] = []
    for token in tokens:
        text = token.value if isinstance(token.value, str) else token.text
        if token.is_spaced or not words:
            words.append("")
        words[-1] += text
    return words
