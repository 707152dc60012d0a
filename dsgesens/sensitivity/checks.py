"""How far an audit's measures can be trusted. The work is in `trust`, imported when used."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from dsgesens.arguments import refuse_options
from dsgesens.measures.sensitivity import added_deviations
from dsgesens.sensitivity.predictions import Predictions
from dsgesens.sensitivity.robustness.uncertainty import error_covariance

if TYPE_CHECKING:
    from dsgesens.sensitivity.audit import Audit
    from dsgesens.sensitivity.robustness.advice import Advice
    from dsgesens.sensitivity.robustness.breakdown import Breakdown
    from dsgesens.sensitivity.robustness.standard_errors import StandardErrors
    from dsgesens.sensitivity.robustness.verification import Verification


class Checks(Predictions):
    def verify(
        self,
        calibrated: Iterable[str] | None = None,
        *,
        shifts: Mapping[str, float | Sequence[float]] | None = None,
        tolerance: float = 0.1,
        refine: int = 3,
        workers: int | None = None,
        scheduler: Any = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> Verification:
        """Re-estimate at shifted calibrations, and compare with the linear prediction.

        `shifts` gives a parameter its largest shift, or a list of the shifts to try. The
        prediction holds where its largest miss is within `tolerance` of the largest actual move,
        both in standard errors. `refine` bisections locate each end of that range.
        """
        from dsgesens.sensitivity.robustness.refitting import Rounds
        from dsgesens.sensitivity.robustness.verification import verify

        rounds = Rounds(self._subject(), workers, scheduler, folder, progress)
        return verify(rounds, calibrated, shifts, tolerance, refine)

    def standard_errors(
        self,
        quantities: Any = None,
        *,
        sd: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        covariance: Any = None,
        **options: Any,
    ) -> StandardErrors:
        """Of the estimates and of any `quantities`, if the calibrated values have errors too.

        Give each uncertain value an `sd`, one of the `ranges`, or a place in a `covariance`.
        `quantities` is text such as "irf(y, e_r, 4)", a list or dict of such texts, or what
        `propagate` takes, with its `options`.
        """
        from dsgesens.sensitivity.robustness.claims import differentiated
        from dsgesens.sensitivity.robustness.standard_errors import StandardErrors

        subject = self._subject()
        errors = error_covariance(subject, sd, ranges, covariance)
        if quantities is None and "A" not in options and "B" not in options:
            refuse_options("standard_errors without quantities", options)
            nothing = pd.DataFrame(columns=self._names)
            return StandardErrors(subject, errors, pd.Series(dtype=float), nothing, [])
        found = differentiated(
            quantities, self._origin, partial(cast("Audit", self)._quantities, **options)
        )
        return StandardErrors(subject, errors, *found)

    def breakdown(
        self,
        claim: str | Callable[[dict[str, float]], float],
        calibrated: Iterable[str] | None = None,
        *,
        sd: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        covariance: Any = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        within: float = 10.0,
        confirm: bool = True,
        workers: int | None = None,
        scheduler: Any = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> Breakdown:
        """The smallest change in the calibration, in each value and jointly, against a claim.

        `claim` is text such as "r_pi > 1", or a function of a dict of the parameters that is above
        0 while the claim holds. `sd`, `ranges` or `covariance` give the units of distance, and the
        search stays `within` that many and inside `bounds`. `confirm=False` does not re-estimate.
        """
        from dsgesens.sensitivity.robustness import breakdown as breaking
        from dsgesens.sensitivity.robustness.claims import Claim
        from dsgesens.sensitivity.robustness.refitting import Rounds

        subject = self._subject()
        errors = breaking.metric(subject, calibrated, sd, ranges, covariance)
        return breaking.breakdown(
            Rounds(subject, workers, scheduler, folder, progress),
            Claim.of(claim, self._origin),
            partial(cast("Audit", self)._quantities, workers=workers, progress=progress),
            errors,
            breaking.shift_limits(subject, list(errors.index), ranges, bounds),
            within=within,
            confirm=confirm,
            own_units=any(given is not None for given in (sd, ranges, covariance)),
        )

    def advice(self, calibrated: Iterable[str] | None = None) -> Advice:
        """What freeing each calibrated parameter costs, and whether the data reject its value."""
        from dsgesens.sensitivity.robustness.advice import Advice

        return Advice(self._subject(), calibrated)

    def _added_deviations(
        self, total: pd.DataFrame, *, sd: Any = None, ranges: Any = None, covariance: Any = None
    ) -> pd.Series:
        """The sd that uncertain calibration adds to quantities with these total derivatives.

        `total` has quantities in rows and calibrated parameters in columns.
        """
        errors = error_covariance(self._subject(), sd, ranges, covariance)
        added = added_deviations(total[errors.columns].to_numpy(float), errors.to_numpy())
        return pd.Series(added, total.index, name="added")
