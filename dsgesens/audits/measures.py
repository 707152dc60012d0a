"""Every measure of one curvature matrix, under the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_known, named_values
from dsgesens.arrays import Matrix
from dsgesens.errors import IdentificationError
from dsgesens.measures import correlations, gains, sensitivity
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.measures.identification import NEARLY_FLAT, minimal_sets
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.origin import Origin
from dsgesens.report.audit_text import audit_text, described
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
_DSGE_REMEDY = (
    "Calibrate one of each set: name it under --calibrated, or take it out of "
    "estimated_params. If they have priors, --prior lets those identify them."
)


class Measures:
    def __init__(
        self,
        curvature: Curvature,
        values: pd.Series,
        from_data: Matrix,
        warnings: Sequence[str],
        context: Mapping[str, Any],
        origin: Origin,
        precision: Curvature | None = None,
        remedy: str = _DSGE_REMEDY,
    ) -> None:
        """`from_data` is the information in the data alone; `context` goes into `to_dict`.

        `curvature` is the criterion's, and gives the sensitivities. `precision` gives all else,
        if it differs. `remedy` tells the user what to do about estimates that are not identified.
        Unless the criterion is a DSGE likelihood, `context` has `described`'s three entries.
        """
        self._curvature, self._precision = curvature, precision or curvature
        self._values, self._context = values, described(context)
        self._names, self._origin = list(values.index), origin
        self._check_estimated_block(remedy)
        self._unidentified = self._sets(from_data)
        self._warnings = [*warnings, *self._doubts()]

    def __repr__(self) -> str:
        return audit_text(self.to_dict())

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

    def sensitivity(self, scale: str = "raw", adjusting: str = "estimated") -> pd.DataFrame:
        """Change in each estimate per unit change in each calibrated value.

        `scale` is "raw", "sd" (of the unrestricted model) or "elasticity". `adjusting` says who
        responds: the "estimated" parameters, "all" others, or "pairwise" the one estimate.
        """
        check_choice("scale", scale, ("raw", "sd", "elasticity"))
        check_choice("adjusting", adjusting, _SENSITIVITIES)
        matrix = _SENSITIVITIES[adjusting](self._curvature)
        if scale == "sd":
            matrix = sensitivity.in_standard_deviations(matrix, self._precision)
        elif scale == "elasticity":
            matrix = sensitivity.as_elasticities(matrix, self._values.to_numpy())
        return self._table(matrix)

    def correlations(self, kind: str = "marginal") -> pd.DataFrame:
        """Between all the parameters: "marginal", or "conditional" on the others."""
        check_choice("kind", kind, _CORRELATIONS)
        return pd.DataFrame(_CORRELATIONS[kind](self._precision), self._names, self._names)

    def standard_deviations(self, unrestricted: bool = False) -> pd.Series:
        """Of the estimates; or, if `unrestricted`, of all parameters with none of them fixed."""
        free = self._curvature.everything if unrestricted else self._curvature.estimated
        deviations = standard_deviations(self._precision, free)
        return pd.Series(deviations, self._names[: len(free)], name="sd")

    def shift(self, changes: Mapping[str, float]) -> pd.Series:
        """Predicted change in the estimates if the calibrated values change by these amounts."""
        given = named_values("The changes", changes)
        check_known(given, self.calibrated, "a calibrated parameter of this audit")
        amounts = pd.Series(given, self.calibrated, float).fillna(0.0)
        return (self.sensitivity() @ amounts).rename("shift")

    def to_dict(self) -> dict[str, Any]:
        """Every measure as plain values, with None for what is infinite or undefined."""
        with one_blas_thread():
            return self._results()

    def _results(self) -> dict[str, Any]:
        tables = {
            "gain_each": self.gains("each"),
            "gain_pairwise": self.gains("pairwise"),
            "sensitivity": self.sensitivity(),
            "sensitivity_sd": self.sensitivity("sd"),
            "sensitivity_elasticity": self.sensitivity("elasticity"),
            "sensitivity_all": self.sensitivity(adjusting="all"),
            "sensitivity_pairwise": self.sensitivity(adjusting="pairwise"),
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
                "warnings": self.warnings,
                "undefined": self._reasons(),
                "sd": self.standard_deviations().to_dict(),
                "sd_unrestricted": self.standard_deviations(unrestricted=True).to_dict(),
                "gain": self.gains().to_dict(),
                **{key: table.to_dict("index") for key, table in tables.items()},
                "information": {"names": self._names, "matrix": self._precision.matrix.tolist()},
            }
        )
        return results

    def _table(self, matrix: Matrix) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.estimated, self.calibrated)

    def _sets(self, information: Matrix, **threshold: float) -> list[list[str]]:
        return [[self._names[i] for i in each] for each in minimal_sets(information, **threshold)]

    def _check_estimated_block(self, remedy: str) -> None:
        count = self._curvature.estimated_count
        blamed = self._sets(self._curvature.expected[:count, :count])
        if blamed:
            evidence = self._context["evidence"]
            reasons = "".join(f"\n  {unidentified_sentence(each, evidence)}" for each in blamed)
            raise IdentificationError(
                f"Even with the calibration, some estimates are not identified:{reasons}\n{remedy}"
            )
        if np.isnan(standard_deviations(self._curvature, self._curvature.estimated)).any():
            raise IdentificationError(
                "The curvature in the estimated parameters is not positive definite, so these "
                "values are not an optimum. Use the expected information, or for moments "
                "robust=False."
            )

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
                "With the calibrated parameters free, the curvature is not positive definite. "
                "Gains and all that is scaled by a standard deviation are undefined; raw "
                "sensitivities and elasticities hold."
            )
        return doubts

    def _reasons(self) -> dict[str, str]:
        """By parameter, why some of its measures have no value."""
        deviations, reasons = self.standard_deviations(unrestricted=True), {}
        for name in self._names:
            causes = {
                "not identified with all parameters free": np.isinf(deviations[name]),
                "the curvature is not positive definite": np.isnan(deviations[name]),
                "a value of 0 has no elasticities": self._values[name] == 0,
            }
            if any(causes.values()):
                reasons[name] = "; ".join(cause for cause, holds in causes.items() if holds)
        return reasons
