"""What an audit predicts of the user's own estimate, and the results that its findings use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dsgesens.arguments import by_name, check_choice, check_known, named_values
from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.labels import names_in
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.measures import sensitivity
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.audit_text import audit_text, described
from dsgesens.report.names import Names
from dsgesens.sensitivity.exact import NOT_AT_OPTIMUM, Basis, ExactCurvature, Once
from dsgesens.sensitivity.findings import Request, findings, standard_errors
from dsgesens.sensitivity.measures import SCALES, Measures
from dsgesens.sensitivity.robustness.refitting import Refitter
from dsgesens.sensitivity.robustness.subject import Subject
from dsgesens.sensitivity.robustness.uncertainty import error_covariance
from dsgesens.storage import without_nonfinite

_SIZEABLE, _LEAST_MOVE = 0.1, 0.01  # of the largest move; and in standard errors
_CONTRADICTS = 1 / 3  # a gap, as a share of the larger of two moves


class Predictions(Measures):
    def __init__(self, *measures: Any, basis: Basis, remedy: str) -> None:
        """`remedy` tells the user what to do about estimates that are not identified."""
        super().__init__(*measures)
        self._basis, self._remedy, self._warned = basis, remedy, False
        subject = self._subject()
        if not np.isfinite([*self.standard_deviations(), *subject.scales]).any():
            self._require_identified()
            raise IdentificationError(
                "The curvature in the estimated parameters is not positive definite, so these "
                "values are not an optimum. Use the expected information."
            )
        self._warnings += self._gaps(subject)
        self._ask(Request(confirm=basis.cheap))

    def __repr__(self) -> str:
        return self._text()

    def exact_sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """The derivative of each estimate in each calibrated value, as re-estimation finds it.

        It comes from the curvature of what the fit optimised, priors included, and so holds even
        if the model is wrong. For a function of yours the first call evaluates it many times.

        Parameters
        ----------
        scale
            "raw", "sd" or "elasticity", as for `sensitivity`.

        Returns
        -------
        Estimates in rows, and calibrated parameters in columns. The row of an estimate that is not
        identified is NaN, and so are all rows if the fit is at no optimum.
        """
        check_choice("scale", scale, SCALES)
        if self._basis.exact is None:
            raise DsgesensError(
                "The exact sensitivity is that of an estimate, so it needs an audit of a fit that "
                "estimated these parameters. Here sensitivity() gives the approximation."
            )
        exact = self._basis.exact.value
        for note in [*exact.warnings, *self._subject(exact).unpredicted()]:
            if note not in self._warnings:
                warn(note)
        return self._scaled(self._subject(exact).sensitivity, scale)

    def sensitivity(self, scale: str = "raw", adjusting: str = "estimated") -> pd.DataFrame:
        """Iskrev's change in each estimate per unit change in each calibrated value.

        For moments it is Jørgensen's approximation. Both hold on average if the model is right;
        `exact_sensitivity` is the derivative of your own estimate. The first call warns if that
        contradicts this, unless the audit has `robust=False`. With `robust=True` this is exact too.

        Parameters
        ----------
        scale
            "raw", "sd" (of the unrestricted model) or "elasticity".
        adjusting
            Who responds: the "estimated" parameters, "all" others, or "pairwise" the one estimate.

        Returns
        -------
        Estimates in rows, and calibrated parameters in columns.
        """
        table = self._sensitivity(scale, adjusting)
        if adjusting == "estimated" and self._basis.leads and not self._warned:
            self._warned = True
            if note := self._contradiction():
                warn(note)
        return table

    def shift(self, changes: Mapping[str, float]) -> pd.Series:
        """Predict how the estimates would change under another calibration.

        Parameters
        ----------
        changes
            The amount to add to each calibrated value, by name.

        Returns
        -------
        The first-order change in each estimate. `verify` says how far it holds.
        """
        given = named_values("The changes", changes)
        check_known(given, self.calibrated, "a calibrated parameter of this audit")
        subject = self._subject()
        change = Refitter.of(subject).predicted(given)
        for note in subject.unpredicted() if np.isnan(change).any() else []:
            warn(note)
        return pd.Series(change, self.estimated, name="shift")

    def to_dict(self) -> dict[str, Any]:
        """Every measure as plain values, with None for what is infinite or undefined.

        The first call confirms the findings by re-estimation, unless `confirm` is off.
        """
        with one_blas_thread():
            results: dict[str, Any] = without_nonfinite(self._results() | self._findings.value)
        return results

    def _results(self) -> dict[str, Any]:
        """All that takes no re-estimation."""
        subject, exact = self._subject(), self._exact_at_hand()
        basis = "exact" if subject.robust else "approximate"
        table = None if exact is None else self._table(self._subject(exact).sensitivity)
        no_maximum = None if exact is None else exact.no_maximum
        if self._context["converged"] is False:
            no_maximum = no_maximum or NOT_AT_OPTIMUM
        more = {
            "prediction": None if subject.no_maximum else basis,
            "no_maximum": no_maximum,
            "exact_sensitivity": None if table is None else table.to_dict("index"),
            "standard_errors": dict(zip(self.estimated, self._errors().tolist(), strict=True)),
            "shifts": {name: each[0] for name, each in self._request.shifts(subject).items()},
            "own_shifts": list(self._request.sd),
        }
        return described(super()._results() | without_nonfinite(more))

    def _text(self, warnings: Sequence[str] = ()) -> str:
        """With these further warnings."""
        results = self.to_dict() | {"warnings": list(dict.fromkeys([*self._warnings, *warnings]))}
        return audit_text(results, self._labels().long)

    def _labels(self) -> Names:
        held = [*self._context["at_bounds"], *self._context["without_effect"]]
        return names_in(self._origin, [*self._names, *held])

    def _for_findings(
        self,
        sd: Mapping[str, float] | None = None,
        confirm: bool | None = None,
        priors: Mapping[str, str] | None = None,
    ) -> Self:
        """The same audit, with the user's own uncertainty behind its findings."""
        own = {} if sd is None else by_name("sd", sd, "{'delta': 0.005}")
        if own:
            own = {n: float(own[n]) for n in error_covariance(self._subject(), own, None, None)}
        result = copy(self)
        result._ask(
            Request(self._request.confirm if confirm is None else confirm, own, priors or {})
        )
        result._request.shifts(self._subject())  # raises if an sd is out of all proportion
        return result

    def _ask(self, request: Request) -> None:
        self._request = request
        self._findings = Once(partial(findings, self._subject(), self._exact_at_hand, request))

    def _subject(self, exact: ExactCurvature | None = None) -> Subject:
        """It predicts from `exact`; by default, from what the audit does."""
        if exact is None and self._basis.leads:
            exact = self._exact_at_hand()
        values = self._values.to_dict()
        return Subject(
            {name: values[name] for name in self.estimated},
            {name: values[name] for name in self.calibrated},
            self._curvature if exact is None else exact.for_predictions,
            self._precision,
            self._origin,
            self._context,
            exact is not None or self._context["robust"],
            None if exact is None else exact.no_maximum,
        )

    def _exact_at_hand(self) -> ExactCurvature | None:
        basis = self._basis
        return basis.exact.value if basis.exact and (basis.leads or basis.cheap) else None

    def _errors(self) -> Vector:
        return standard_errors(self._subject())

    def _contradiction(self) -> str | None:
        subject = self._subject()
        shifts = [each[0] for each in self._request.shifts(subject).values()]
        tables: list[Matrix] = [sensitivity.sensitivity(self._curvature), subject.sensitivity]
        approximate, exact = (table * shifts / self._errors()[:, None] for table in tables)
        sizes = np.nan_to_num(np.maximum(np.abs(approximate), np.abs(exact)))
        sizeable = sizes >= max(_SIZEABLE * sizes.max(initial=0.0), _LEAST_MOVE)
        gaps = np.nan_to_num(np.abs(approximate - exact))
        wrong = sizeable & (gaps > _CONTRADICTS * sizes)
        if not wrong.any():
            return None
        row, column = divmod(int((gaps * wrong).argmax()), len(shifts))
        return (
            f"The exact derivative of these estimates contradicts {wrong.sum()} of the "
            f"{sizeable.sum()} sizeable values of sensitivity(), which assumes that the model is "
            f"right: {self.estimated[row]} moves by {tables[1][row, column]:.3g} per unit of "
            f"{self.calibrated[column]}, not by {tables[0][row, column]:.3g}. To predict a "
            "re-estimation, use exact_sensitivity()."
        )

    def _gaps(self, subject: Subject) -> list[str]:
        """Warnings that say which measures and predictions are missing, and why."""
        told = any((subject.no_maximum or "") in note for note in self._warnings)
        notes = [] if subject.no_maximum and told else subject.unpredicted()
        lost = np.isinf(self.standard_deviations()).to_numpy()
        if lost.any():
            defined = subject.robust and np.isfinite(subject.sensitivity[lost]).all()
            rest = "So are their sensitivities, and the other estimates' measures stand."
            if defined:
                rest = "The fit pins them down all the same, so their exact sensitivities stand."
                if (self._context["fit"] or {}).get("method") == "mode":
                    rest = "Only their priors identify them, and what counts the priors stands."
            notes.append(
                f"Even with the calibration, some estimates are not identified. "
                f"{' '.join(self._unidentified_sentences())} Their gains from the data are "
                f"undefined. {rest}"
            )
        return notes

    def _require_identified(self) -> None:
        if sentences := self._unidentified_sentences(self._context["without_effect"]):
            reasons = "".join(f"\n  {sentence}" for sentence in sentences)
            raise IdentificationError(
                f"Even with the calibration, some estimates are not identified:{reasons}\n"
                f"{self._remedy}"
            )
