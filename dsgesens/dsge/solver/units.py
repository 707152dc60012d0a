"""The units in which a linearised model is solved, so that the user's own play no part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.static import Scaling
from dsgesens.numerics.scaling import find_units


@dataclass(frozen=True)
class Units:
    """A variable's unit is about what the shocks move it by in a period, if nothing cancels.

    All are powers of two, so a change to them and back is exact.
    """

    levels: Scaling  # those of the static equations
    variables: Vector
    equations: Vector
    entries: Vector  # multiplies the Jacobian's entries, to put them in these units
    policy: Matrix  # multiplies a policy in these units, to put it in the user's

    @classmethod
    def of(cls, program: Program, values: Vector, levels: Scaling) -> Units:
        structure, count = program.structure, len(program.structure.names)
        entries, own = values[structure.nodes], structure.variable_of_column()
        unknown = own[structure.columns]
        units, scales, is_variable = np.empty(count), np.empty(count), unknown >= 0
        pattern = structure.rows[is_variable], unknown[is_variable]
        find_units(*pattern, entries[is_variable], shock_terms(program, values), units, scales)
        # A shock's unit is not its standard deviation, which may be 0.
        first = structure.width - structure.shock_count
        largest = np.zeros(structure.width)
        np.fmax.at(largest, structure.columns, np.abs(entries) / scales[structure.rows])
        shocks = np.ldexp(1.0, -np.frexp(largest[first:])[1].clip(-300, 300))
        by_column = np.concatenate([units[own[:first]], shocks])
        causes = by_column[first - len(structure.states) :]
        on_entries = by_column[structure.columns] / scales[structure.rows]
        return cls(levels, units, scales, on_entries, units[:, None] / causes)


def shock_terms(program: Program, values: Vector) -> Vector:
    """The largest term that a shock of one standard deviation adds to each equation."""
    structure, terms = program.structure, np.zeros(len(program.structure.names))
    shock = structure.columns - (structure.width - structure.shock_count)
    chosen = shock >= 0
    deviations = np.sqrt(np.abs(values[program.shock_covariance.diagonal()]))
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(values[structure.nodes[chosen]]) * deviations[shock[chosen]]
    np.fmax.at(terms, structure.rows[chosen], sizes)
    return terms
