"""Variances and covariances: the `shocks` block, `Sigma_e` and `M_.Sigma_e`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from dsgesens.readers.dynare.workspace import Pair, Workspace
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_ITEMS, Fault, Token, options_at, split


def _root(variance: Term) -> Term:
    """Of `sig^2` or `sig*sig` it is `sig`, which unlike the square root has a slope at zero."""
    args = variance.args
    if variance.op == "power" and args[1].equals(2):
        return args[0]
    if variance.op == "product" and variance.data == (False, False) and terms.same(*args):
        return args[0]
    return terms.call("sqrt", variance)


def name_clash(token: Token, name: str) -> Fault:
    what = "standard deviation" if name.startswith("SE_") else "correlation"
    return Fault(token, f"'{name}' is declared, but is also Dynare's name for a {what}. Rename it.")


def set_deviation(space: Workspace, name: str, deviation: Term, token: Token) -> None:
    label = space.deviation_name(name)
    if space.declared.kind(label):
        if deviation is not space.state.cells.get(label):
            raise name_clash(token, label)
        space.own_deviations.add(label)
        return
    space.set_parameter(label, -deviation if deviation.value < 0 else deviation, token)


def _set_pair(space: Workspace, names: tuple[str, str], value: Term, token: Token) -> None:
    value, key = terms.named("_".join(names), space.reached(value)), frozenset(names)
    if token.word == "corr":
        deviations = space.deviation(names[0]), space.deviation(names[1])
        pair = Pair(names, token, terms.product((value, *deviations)), value, deviations)
    else:
        earlier = space.state.pairs.get(key)
        pair = Pair(names, token, value, earlier.correlation if earlier else None)
    space.state.pairs[key] = pair


def shock_names(space: Workspace, tokens: Sequence[Token], near: Token) -> tuple[str, ...]:
    """One name or two: of shocks, or of variables that are measured with error."""
    listed = [token for token in tokens if token.type != "COMMA"]
    if len(listed) not in (1, 2):
        raise Fault(near, f"Syntax error: '{near.text}' takes one name or two. Is a ';' missing?")
    names = tuple(space.declared.require(token, "varexo", "var") for token in listed)
    if len(set(map(space.declared.kind, names))) > 1 or len(set(names)) < len(names):
        raise Fault(near, "This needs two different shocks, or two different observables.")
    return names


def read_shocks(space: Workspace, statement: Statement) -> None:
    options, _ = options_at(statement.tokens, 1)
    if "surprise" in options or "learnt_in" in options:
        return
    if "overwrite" in options:
        _clear(space, statement.head)
    pairs = []
    subject: Sequence[Token] = ()
    for row in statement.rows:
        head = row[0]
        left, *right = split(row[1:], "ASSIGN")
        if subject and head.word in ("var", "corr"):
            raise _lacks_deviation(subject[0])
        if head.word == "var" and not right:
            subject = left
            if len(left) != 1:
                raise Fault(head, "Syntax error: expected 'var name;' or 'var name = variance;'.")
        elif head.word == "stderr" and subject:
            (name,) = shock_names(space, subject, head)
            set_deviation(space, name, space.scalar(row[1:], head), head)
            subject = ()
        elif head.word == "periods" and subject:
            space.declared.require(subject[0], "varexo", "varexo_det")
            space.note(head, f"the path set for '{subject[0].text}' in given periods is ignored.")
            subject = ()
        elif head.word in ("var", "corr") and right:
            names = shock_names(space, left, head)
            value = space.scalar(row[len(left) + 2 :], row[len(left) + 1])
            if len(names) == 2:
                pairs.append(((names[0], names[1]), value, head))
            elif head.word == "corr" or value.value < 0:
                raise Fault(head, "This needs one name and a variance of 0 or more, or two names.")
            else:
                set_deviation(space, names[0], _root(value), head)
        elif head.word != "values":
            forms = "'var e; stderr x;', 'var e = x;', 'var e, u = x;' or 'corr e, u = x;'"
            raise Fault(head, f"Syntax error: expected {forms}.")
    if subject:
        raise _lacks_deviation(subject[0])
    # Within a block Dynare sets variances first, then covariances, then correlations.
    for pair in sorted(pairs, key=lambda pair: pair[2].word == "corr"):
        _set_pair(space, *pair)


def _lacks_deviation(name: Token) -> Fault:
    return Fault(name, f"Syntax error: 'stderr ...;' must follow 'var {name.text};'.")


def _clear(space: Workspace, token: Token) -> None:
    for name in space.declared.names("varexo", "var"):
        label = space.deviation_name(name)
        if space.doubt and label in space.state.cells:
            space.set_parameter(label, terms.ZERO, token)
        elif label not in space.pinned and not space.declared.kind(label):
            space.state.cells.pop(label, None)
    if not space.doubt:
        space.state.pairs.clear()


def set_covariance_matrix(
    space: Workspace, names: Sequence[str], new: np.ndarray, token: Token
) -> None:
    """Take over the entries that differ. Dynare's Cholesky factor reads the upper triangle."""
    old = space.covariance_matrix(names)
    for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
        entry = new[i, j].args[0] if new[i, j].data == "item" else new[i, j]
        if terms.same(entry, old[i, j]):
            continue
        if i == j:
            set_deviation(space, names[i], _root(entry), token)
        else:
            _set_pair(space, (names[i], names[j]), entry, token)


def listed_scalars(space: Workspace, row: Sequence[Token], near: Token) -> list[Term]:
    """Numbers, or formulas in brackets, with spaces or commas between them."""
    entries: list[list[Token]] = [[]]
    depth = 0
    for token in row:
        depth += (token.type == "OPEN") - (token.type == "CLOSE")
        if depth or token.type != "COMMA":
            entries[-1].append(token)
        if not depth and token.type not in ("SIGN", "COMMA"):
            entries.append([])
    return [space.scalar(entry, near) for entry in entries if entry]


def read_sigma_e(space: Workspace, tokens: Sequence[Token]) -> None:
    """`Sigma_e = [...]`, an upper or lower triangle whose entries are numbers or in brackets."""
    head, names = tokens[0], space.declared.names("varexo")
    rows = [listed_scalars(space, row, head) for row in split(tokens[3:-1], "SEMICOLON") if row]
    lengths, rising = list(map(len, rows)), list(range(1, len(names) + 1))
    if lengths not in (rising, rising[::-1]) or len(names) ** 2 > MAX_MATLAB_ITEMS:
        raise Fault(head, f"Sigma_e must be a triangle with a row for each of {len(names)} shocks.")
    full = np.empty((len(names), len(names)), dtype=object)
    for i, values in enumerate(rows):
        for j, value in enumerate(values, 0 if lengths == rising else i):
            full[i, j] = full[j, i] = value
    set_covariance_matrix(space, names, full, head)
