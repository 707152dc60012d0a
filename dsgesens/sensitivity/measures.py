"""Every measure of one curvature matrix, under the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.arrays import Matrix
from dsgesens.estimation.origin import Origin
from dsgesens.measures import gains, sensitivity
from dsgesens.measures import gains as correlations
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.measures.identification import minimal_sets
from dsgesens.numerics.null_space import NEARLY_FLAT, flat_directions, redundant
from dsgesens.report.sentences import listed, unidentified_sentence
from dsgesens.storage import without_nonfinite

_GAINS = {"each": gains.gains_from_each, "pairwise": gains.pairwise_gains}
_SENSITIVITIES = {
    "estimated": sensitivity.sensitivity,
    "all": sensitivity.sensitivity_with_all_adjusting,
    "pairwise": sensitivity.pairwise_sensitivity,
}
_CORRELATIONS = {
    "marginal": correlations.marginal_correlations,
    "conditional": correlations.conditional_correlations,
}
_CONTEXT: dict[str, Any] = {
    "evidence": "observables",  # what an idle parameter has no effect on
    "without_effect": [],
    "data_file": None,
    "observables": [],
    "priors": {},
}
SCALES = ("raw", "sd", "elasticity")


class Measures:
    def __init__(
        self,
        curvature: Curvature,
        values: pd.Series,
        from_data: Matrix,
        warnings: Sequence[str],
        context: Mapping[str, Any],
        origin: Origin,
        precision: Curvature,
    ) -> None:
        """`from_data` is the information in the data alone; `context` goes into `to_dict`.

        `curvature` gives `sensitivity`, and `precision` all else. Unless the criterion is a DSGE
        likelihood, `context` has `evidence` and `described`'s two entries.
        """
        self._curvature, self._precision = curvature, precision
        self._context = {**_CONTEXT, **context}
        self._values, self._names, self._origin = values, list(values.index), origin
        self._unidentified = self._sets(from_data)
        self._warnings = [*warnings, *self._doubts()]

    @property
    def estimated(self) -> list[str]:
        return self._names[: self._curvature.estimated_count]

    @property
    def calibrated(self) -> list[str]:
        return self._names[self._curvature.estimated_count :]

    @property
    def unidentified(self) -> list[frozenset[str]]:
        """Minimal sets that the data cannot tell apart. A set of one has no effect on the data."""
        return [frozenset(members) for members in self._unidentified]

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def gains(self, fixing: str = "all") -> pd.Series | pd.DataFrame:
        """Percent fall in each standard deviation from fixing calibrated parameters.

        "all" fixes them together; "each" fixes one with the rest free; "pairwise" fixes one with
        all but the pair known.
        """
        check_choice("fixing", fixing, ("all", *_GAINS))
        if fixing == "all":
            return pd.Series(gains.total_gains(self._precision), self.estimated, name="gain")
        return self._table(_GAINS[fixing](self._precision))

    def correlations(self, kind: str = "marginal") -> pd.DataFrame:
        """Between all the parameters: "marginal", or "conditional" on the others."""
        check_choice("kind", kind, _CORRELATIONS)
        return pd.DataFrame(_CORRELATIONS[kind](self._precision), self._names, self._names)

    def standard_deviations(self, unrestricted: bool = False) -> pd.Series:
        """Of the estimates; or, if `unrestricted`, of all parameters with none of them fixed."""
        free = self._curvature.everything if unrestricted else self._curvature.estimated
        deviations = standard_deviations(self._precision, free)
        return pd.Series(deviations, self._names[: len(free)], name="sd")

    def _results(self) -> dict[str, Any]:
        tables = {
            "gain_each": self.gains("each"),
            "gain_pairwise": self.gains("pairwise"),
            "sensitivity": self._sensitivity(),
            "sensitivity_sd": self._sensitivity("sd"),
            "sensitivity_elasticity": self._sensitivity("elasticity"),
            "sensitivity_all": self._sensitivity(adjusting="all"),
            "sensitivity_pairwise": self._sensitivity(adjusting="pairwise"),
            "correlation_marginal": self.correlations("marginal"),
            "correlation_conditional": self.correlations("conditional"),
        }
        results: dict[str, Any] = without_nonfinite(
            {
                **self._context,
                "estimated": self.estimated,
                "calibrated": self.calibrated,
                "values": self._values.to_dict(),
                "unidentified": self._unidentified,
                "unidentified_estimates": self._unidentified_estimates(),
                "warnings": self.warnings,
                "undefined": self._reasons(),
                "sd": self.standard_deviations().to_dict(),
                "sd_unrestricted": self.standard_deviations(unrestricted=True).to_dict(),
                "gain": self.gains().to_dict(),
                **{key: table.to_dict("index") for key, table in tables.items()},
                "with_held": self._with_held(),
                "information": {"names": self._names, "matrix": self._precision.matrix.tolist()},
            }
        )
        return results

    def _sensitivity(self, scale: str = "raw", adjusting: str = "estimated") -> pd.DataFrame:
        check_choice("scale", scale, SCALES)
        check_choice("adjusting", adjusting, _SENSITIVITIES)
        return self._scaled(_SENSITIVITIES[adjusting](self._curvature), scale)

    def _scaled(self, matrix: Matrix, scale: str) -> pd.DataFrame:
        if scale == "sd":
            matrix = sensitivity.in_standard_deviations(matrix, self._precision)
        elif scale == "elasticity":
            matrix = sensitivity.as_elasticities(matrix, self._values.to_numpy())
        return self._table(matrix)

    def _table(self, matrix: Matrix) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.estimated, self.calibrated)

    def _sets(self, information: Matrix, **threshold: float) -> list[list[str]]:
        return [[self._names[i] for i in each] for each in minimal_sets(information, **threshold)]

    def _unidentified_estimates(self) -> list[list[str]]:
        count = self._curvature.estimated_count
        return self._sets(self._precision.expected[:count, :count])

    def _unidentified_sentences(self, idle: Sequence[str] = ()) -> list[str]:
        sets = [*([name] for name in idle), *self._unidentified_estimates()]
        return [unidentified_sentence(each, self._context["evidence"]) for each in sets]

    def _with_held(self) -> dict[str, Any] | None:
        """The measures with just enough calibrated values known to identify the rest."""
        count, expected = self._precision.estimated_count, self._precision.expected
        places = self._precision.everything
        # Between equals, the later one is held, and not the one that rounding favours.
        pivots = redundant(
            flat_directions(expected) * (1 + 1e-5 * places)[:, None], places >= count
        )
        held = np.sort(pivots[(pivots >= count) & (np.diag(expected)[pivots] > 0)])
        if len(held) in (0, np.count_nonzero(np.diag(expected)[count:])):  # or none would be left
            return None
        rest = copy(self)
        rest._curvature, rest._precision = (
            self._curvature.without(held),
            self._precision.without(held),
        )
        rest._values = self._values.drop(self._values.index[held])
        rest._names = list(rest._values.index)
        return {
            "held": [self._names[place] for place in held],
            "sd_unrestricted": rest.standard_deviations(unrestricted=True).to_dict(),
            "gain": rest.gains().to_dict(),
            "gain_each": rest.gains("each").to_dict("index"),
            "sensitivity_sd": rest._sensitivity("sd").to_dict("index"),
        }

    def _doubts(self) -> list[str]:
        exact = self._sets(self._precision.expected)
        near = self._sets(self._precision.expected, below=NEARLY_FLAT)
        doubts = []
        if len(near) > len(exact):
            weak = {name for members in near if members not in exact for name in members}
            doubts.append(
                f"The data can barely tell {listed([n for n in self._names if n in weak])} apart. "
                "Their unrestricted standard deviations are too large to take literally."
            )
        if self.standard_deviations(unrestricted=True).isna().any():
            doubts.append(
                f"With the calibrated parameters free, {self._not_definite()}. Gains and all that "
                "is scaled by a standard deviation are undefined; raw sensitivities and "
                "elasticities hold."
            )
        return doubts

    def _not_definite(self) -> str:
        text = "the curvature is not positive definite"
        if self._context["curvature"]["information"] == "observed":
            return f"{text}, as these values are far from those that would fit the data best"
        convex = np.diag(self._precision.matrix) < np.diag(self._precision.expected)
        if self._context["curvature"].get("prior") and convex.any():
            names = listed([self._names[place] for place in np.flatnonzero(convex)])
            return f"{text}, as the log-prior is convex at the value of {names}"
        return text

    def _reasons(self) -> dict[str, str]:
        """By parameter, why some of its measures have no value."""
        deviations, reasons = self.standard_deviations(unrestricted=True), {}
        not_definite = self._not_definite()
        for name in self._names:
            causes = {
                "not identified with all parameters free": np.isinf(deviations[name]),
                not_definite: np.isnan(deviations[name]),
                "a value of 0 has no elasticities": self._values[name] == 0,
            }
            if any(causes.values()):
                reasons[name] = "; ".join(cause for cause, holds in causes.items() if holds)
        return reasons
