"""The options of Dynare's commands: each is honoured, known to be harmless, or refused."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dsgesens.errors import suggestion
from dsgesens.readers.dynare import harmless
from dsgesens.readers.dynare.definition import PRIOR_TRUNC, Date, EstimationOptions
from dsgesens.readers.dynare.structures import as_option
from dsgesens.readers.dynare.workspace import Option, Workspace
from dsgesens.readers.files import DYNARE_SUFFIXES
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import parse
from dsgesens.readers.grammar.terms import ONE, Term, number, unknown
from dsgesens.readers.grammar.tokens import (
    Fault,
    Token,
    Unsupported,
    number_value,
    option_text,
    options_at,
)
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.runtime import MISFITS
from dsgesens.readers.matlab.values import Unknown

Table = dict[str, tuple[Token, Option]]

_TEXTS = ("datafile", "xls_sheet", "xls_range")
_FLAGS = ("prefilter", "loglinear", "logdata", "diffuse_filter")
_ROWS = ("first_obs", "last_obs", "nobs")
SHAPING = (*_TEXTS, *_FLAGS, *_ROWS, "presample", "lik_init", "prior_trunc")
SWITCHES = ("endogenous_prior", "heteroskedastic_filter")
_OF_DATA = {"file": "datafile", **{key: key for key in (*_TEXTS[1:], *_ROWS)}}
_HONOURED = (
    *SHAPING,
    *(f"dataset.{key}" for key in _OF_DATA),
    *("mode_file", "steadystate.nocheck", "initial_period"),
    *SWITCHES,
)
_DATE = re.compile(
    r"(?:dates\()?([0-9]{1,6})(?:[YA]|[HS]([12])|Q([1-4])|M(0?[1-9]|1[0-2]))\)?([-+][0-9]{1,6})?"
)


def unsupported(space: Workspace, token: Token, feature: str, subject: str) -> None:
    message = f"{subject} would change the estimate, and is not supported."
    space.notes.append(Unsupported(token, feature, message))


def written_date(text: str) -> Date | None:
    match = _DATE.fullmatch(text.upper().replace("DATES", "dates"))
    if match is None:
        return None
    year, half, quarter, month, shift = match.groups()
    per_year = 2 if half else 4 if quarter else 12 if month else 1
    part = int(half or quarter or month or 1)
    return Date(int(year) * per_year + part - 1 + int(shift or 0), per_year)


def store_options(space: Workspace, statement: Statement, table: Table | None = None) -> None:
    """As in Dynare, a command's options stay in force for later commands, unless in a `table`."""
    command = statement.keyword
    for key, option in options_at(statement.tokens, 1)[0].items():
        name = "steadystate.nocheck" if key == "nocheck" else key
        if command == "data" and key in _OF_DATA:
            name = f"dataset.{key}"
        is_its_own = key == "order" and command not in ("estimation", "method_of_moments")
        is_its_own |= (key, command) == ("presample", "realtime_shock_decomposition")
        if is_its_own or harmless.OPTIONS.fullmatch(key):
            continue
        is_known = name in _HONOURED or name in harmless.USUAL
        value = written_value(space, key, option) if is_known else ONE
        if space.doubt and command not in ("estimation", "method_of_moments"):
            value = Term("gap", space.doubt)
        name = "estimation.order" if key == "order" else name
        (space.options if table is None else table)[name] = option[0], value


def store_series(space: Workspace, command: Statement, statements: Sequence[Statement]) -> None:
    """`data(series=ts)` names a file, if all that sets `ts` is `ts = dseries('file')`."""
    if (option := options_at(command.tokens, 1)[0].get("series")) is None:
        return
    _charge_search(space, command, statements)
    name = option_text(option)
    lines = [statement.tokens for statement in statements if statement.head.text == name]
    written = [token.text for token in lines[0]] if len(lines) == 1 else []
    if written[1:4] + written[5:] == ["=", "dseries", "(", ")"] and lines[0][4].type == "STRING":
        space.options["dataset.file"] = space.options.pop("series")[0], lines[0][4].unquoted


def written_value(space: Workspace, key: str, option: Sequence[Token]) -> Option:
    if key in (*_TEXTS, "file", "mode_file"):
        return option_text(option)
    if len(option) < 3:
        return ONE
    if key not in _ROWS or len(option) == 3:
        return as_option(option[0], space.evaluate(parse(option[2:], option[0])))
    if key != "nobs" and (date := written_date(option_text(option))):
        return date
    listed = [number_value(token) for token in option if token.type == "NUMBER"]
    if not listed or any(token.type in ("NAME", "SIGN", "TIMES") for token in option[1:]):
        return unknown(option[0], "it is neither a number nor a date such as 1990Q1.")
    if len(listed) > 1:  # Dynare estimates on each sample in turn
        space.note(option[0], f"of these samples only the last is used: {key}={max(listed):g}.")
    return number(max(listed))


def check_options(space: Workspace, table: Table) -> None:
    for key, (token, value) in table.items():
        # `estimation` sets the order anew, whatever `options_` holds.
        if key in (*_HONOURED, "order") or harmless.OPTIONS.fullmatch(key) or _is_empty(value):
            continue
        name = key.removeprefix("estimation.")
        low, high = harmless.USUAL.get(name, (1, 0))
        if isinstance(value, Term) and low <= value.value <= high:
            continue
        is_dynares = name in harmless.USUAL or harmless.READ_FIELDS.fullmatch(name)
        hint = "" if is_dynares else suggestion(name, (*SHAPING, *SWITCHES))
        if is_dynares or (token.word == name.lower() and not hint):
            unsupported(space, token, name, f"The option '{name}'")
        elif hint:
            space.notes.append(Unsupported(token, name, f"There is no option '{name}'.{hint}"))
        else:
            space.note(token, f"as in Dynare, options_.{name} has no effect on the estimate.")


def note_passed_on(space: Workspace, command: Statement, statements: Sequence[Statement]) -> None:
    """Of a command whose options outlast it only in some versions of Dynare."""
    _charge_search(space, command, statements)
    later = next((s for s in statements if s.keyword == "estimation"), command)
    own, replaced = (options_at(each.tokens, 1)[0] for each in (command, later))
    if left := [key for key in own if key in SHAPING and key not in replaced]:
        message = "as in Dynare 6, these options do not carry over to 'estimation'"
        space.note(command.head, f"{message}: {', '.join(left)}. In Dynare 5 they do.")


def _charge_search(space: Workspace, command: Statement, statements: Sequence[Statement]) -> None:
    space.charge(command.head, len(statements) // 10)


def _is_empty(value: Option) -> bool:
    return value.size == 0 if isinstance(value, np.ndarray) else value in ("", [])


def _given(space: Workspace, table: Table, key: str) -> Option:
    """None if the option is absent or unknown."""
    if key not in table or _is_empty(table[key][1]):
        return None
    token, value = table[key]
    if isinstance(value, Term) and value.gap:
        message = f"The option '{key}' is unknown: {value.gap.reason}"
        space.notes.append(Unsupported(token, key, message))
        return None
    return value


def option_value(space: Workspace, table: Table, key: str) -> Any:
    value = _given(space, table, key)
    if value is None or isinstance(value, Date) or (key in _TEXTS and isinstance(value, str)):
        return value
    if key in _ROWS and isinstance(value, Term) and np.isnan(value.value):  # Dynare's default
        return None
    if not isinstance(value, Term) or not value.value.is_integer() or value.value < 0:
        raise Fault(table[key][0], f"'{key}' must be a whole number.")
    if key in _TEXTS:
        return str(int(value.value))
    return bool(value.value) if key in _FLAGS else int(value.value)


def setting(space: Workspace, key: str, default: float) -> float:
    value = space.options.get(key, (None, None))[1]
    return value.value if isinstance(value, Term) else default


def prior_truncation(space: Workspace, table: Table) -> float:
    value = _given(space, table, "prior_trunc")
    if value is None:
        return PRIOR_TRUNC
    if not (isinstance(value, Term) and 0 <= value.value < 0.5):
        raise Fault(table["prior_trunc"][0], "'prior_trunc' must be from 0 to below 0.5.")
    return value.value


def mode_file(space: Workspace, table: Table) -> str | None:
    value = _given(space, table, "mode_file")
    return value if isinstance(value, str) else None


def estimation_options(space: Workspace, table: Table) -> EstimationOptions:
    table = dict(table)
    from_data = {
        key: space.options[f"dataset.{written}"]
        for written, key in _OF_DATA.items()
        if f"dataset.{written}" in space.options
    }
    for key in table.keys() & {"datafile", *_ROWS} if "datafile" in from_data else ():
        message = f"'{key}' is not used here, since the 'data' command chooses the data."
        space.note(table.pop(key)[0], message)
    table |= from_data
    found = {key: option_value(space, table, key) for key in SHAPING if key != "prior_trunc"}
    if isinstance(found["first_obs"], Date):
        found["first_date"] = found.pop("first_obs")
    if isinstance(origin := _given(space, space.options, "initial_period"), Date):
        found["initial_period"] = origin
    return EstimationOptions(**{key: value for key, value in found.items() if value is not None})


def saved_data(space: Workspace, datafile: str | None, at: Token) -> dict[str, list[float]] | None:
    """The observables, if the model file's own code would write them to its data file."""
    project, stem = space.project, f"{space.project.current}/{datafile}"
    names = (posixpath.normpath(stem + end) for end in ("", *DYNARE_SUFFIXES))
    if (name := next((name for name in names if name in project.written), None)) is None:
        return None
    variables = project.written[name] or {}
    with suppress(Unknown, *MISFITS):
        series = {
            token.text: v.numbers(variables[token.text]) for token in space.declared.observables
        }
        if all(1 in x.shape and x.dtype == float for x in series.values()):
            return {observable: x.ravel().tolist() for observable, x in series.items()}
    message = f"the model file writes {name}, which is not done here: the one on disk is used."
    space.note(at, message)
    return None
