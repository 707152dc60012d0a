"""Whether the equations make a model that can be solved, and one within the limits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from dsgesens.language import terms
from dsgesens.language.declarations import Declarations
from dsgesens.language.equations import ModelBlock, Row
from dsgesens.language.keywords import REFUSED
from dsgesens.language.limits import MAX_STATES, MAX_VARIABLES
from dsgesens.language.statements import Statement
from dsgesens.language.tokens import Fault


def check_supported(statements: Sequence[Statement], declared: Declarations) -> None:
    for statement in statements:
        if statement.keyword in REFUSED:
            feature = f"{REFUSED[statement.keyword]} ('{statement.head.text}')"
            raise Fault(statement.head, f"{feature} is not supported.")
    for kinds, noun in ((("var",), "variables"), (("varexo", "varexo_det"), "shocks")):
        names = declared.names(*kinds)
        if len(names) > MAX_VARIABLES:
            token = declared.tokens[names[MAX_VARIABLES]]
            raise Fault(
                token, f"The model has {len(names):,} {noun}; the limit is {MAX_VARIABLES:,}."
            )


def observables(declared: Declarations) -> list[str]:
    names = Counter(declared.require(token, "var") for token in declared.observables)
    for token in declared.observables[::-1]:
        if names[token.text] > 1:
            raise Fault(token, f"'{token.text}' is listed twice in 'varobs'.")
    return list(names)


def check_equations(model: ModelBlock, rows: Sequence[Row]) -> None:
    declared, head = model.declared, model.head
    assert head is not None
    variables = declared.names("var")
    lags: dict[str, int] = {}
    leads: dict[str, int] = {}
    for term in terms.walk(row.residual for row in rows):
        if term.op == "timed":
            name, lead = term.data
            lags[name] = max(lags.get(name, 0), -lead)
            leads[name] = max(leads.get(name, 0), lead)
    absent = [name for name in variables if name not in lags]
    count = len(rows) - len(model.auxiliary)
    if count != len(variables) or not count:
        message = f"The model has {_counted(len(variables), 'variable')} but "
        message += f"{_counted(count, 'equation')}."
        if absent:
            message += f" In no equation: {', '.join(absent[:8])}."
        raise Fault(head, message)
    if absent:
        raise Fault(declared.tokens[absent[0]], f"The variable '{absent[0]}' is in no equation.")
    states = sum(lags.values()) + sum(leads.values()) + len(model.auxiliary)
    if states > MAX_STATES:
        message = f"The leads and lags need {states:,} states; the limit is {MAX_STATES:,}."
        raise Fault(head, message)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
