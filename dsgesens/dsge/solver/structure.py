"""The shape of a linearised model, with every lead and lag cut down to one period.

    B y(t) + A E[f(t+1)] + C b(t-1) + D e(t) = 0

f are the forward-looking variables and b the states, both among y. The Jacobian is [B A C D].
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices
from dsgesens.dsge.solver.interpreter import ONE
from dsgesens.dsge.solver.tape import Node, TapeBuilder

Term = tuple[str, int]  # a name and its lead
FROM_SHOCK = -1


@dataclass(frozen=True)
class Structure:
    names: tuple[str, ...]  # of y: the model's variables, then those that carry leads and lags
    forward: Indices
    states: Indices
    shock_count: int
    rows: Indices  # the Jacobian's nonzero entries
    columns: Indices
    nodes: Indices
    # Variables that only pass on last period's value of another, or a shock (FROM_SHOCK).
    copies: Mapping[int, int]

    @property
    def width(self) -> int:
        return len(self.names) + len(self.forward) + len(self.states) + self.shock_count

    def variable_of_column(self) -> Indices:
        """For each column of the Jacobian, its variable; FROM_SHOCK for the shocks."""
        shocks = np.full(self.shock_count, FROM_SHOCK)
        return np.concatenate([np.arange(len(self.names)), self.forward, self.states, shocks])


def reduce_to_first_order(
    tape: TapeBuilder,
    equations: Sequence[Mapping[Term, Node]],
    variables: Sequence[str],
    shocks: Sequence[str],
) -> Structure:
    """Add the variables that carry longer leads and lags. Future shocks are expected to be 0."""
    names = {name: index for index, name in enumerate(variables)}
    shock_index = {name: index for index, name in enumerate(shocks)}
    carriers: list[Term] = []

    def shortened(name: str, lead: int) -> Term:
        """The same term with a lead of at most one period, and none on a shock."""
        if lead == 0 or (abs(lead) == 1 and name not in shock_index):
            return name, lead
        step = 1 if lead > 0 else -1
        label = f"{name}({lead - step:+d})"
        if label not in names:
            names[label] = len(names)
            carriers.append((name, lead - step))
        return label, step

    rows = [
        {shortened(*term): node for term, node in equation.items() if not _future(term, shocks)}
        for equation in equations
    ]
    for name, lead in carriers:  # grows as it is read
        rows.append({(f"{name}({lead:+d})", 0): ONE, shortened(name, lead): tape.constant(-1.0)})

    terms = {term for row in rows for term in row}
    forward = sorted(names[name] for name, lead in terms if lead == 1)
    states = sorted(names[name] for name, lead in terms if lead == -1)
    labels = tuple(names)
    order = [(name, 0) for name in labels]
    order += [(labels[index], 1) for index in forward]
    order += [(labels[index], -1) for index in states]
    order += [(name, 0) for name in shocks]
    column = {term: index for index, term in enumerate(order)}
    entries = [(i, column[term], node) for i, row in enumerate(rows) for term, node in row.items()]
    row_of, column_of, node_of = np.array(entries, np.int64).reshape(-1, 3).T.copy()
    roles = np.array(forward, np.int64), np.array(states, np.int64)
    copies = _find_copies(tape, rows, names)
    return Structure(labels, *roles, len(shocks), row_of, column_of, node_of, copies)


def _future(term: Term, shocks: Sequence[str]) -> bool:
    return term[1] > 0 and term[0] in shocks


def _find_copies(
    tape: TapeBuilder, rows: Sequence[Mapping[Term, Node]], names: Mapping[str, int]
) -> dict[int, int]:
    copies = {}
    for row in rows:
        if len(row) != 2 or sum(tape.constants.get(node, np.nan) for node in row.values()) != 0:
            continue
        for (name, lead), (source, source_lead) in (list(row), list(row)[::-1]):
            if name in names and lead == 0:
                if source not in names:
                    copies[names[name]] = FROM_SHOCK
                elif source_lead == -1:
                    copies[names[name]] = names[source]
    return copies
