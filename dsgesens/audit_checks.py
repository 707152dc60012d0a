"""How far an audit's measures can be trusted. The work is in `trust`, imported when used."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from dsgesens.audit_measures import Measures
from dsgesens.measures.calibration_error import added_deviations
from dsgesens.trust.subject import Subject
from dsgesens.trust.uncertainty import error_covariance

if TYPE_CHECKING:
    from dsgesens.trust.verification import Verification


class Checks(Measures):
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
        from dsgesens.trust.refitting import Rounds
        from dsgesens.trust.verifying import verify

        rounds = Rounds(self._subject(), workers, scheduler, folder, progress)
        return verify(rounds, calibrated, shifts, tolerance, refine)

    def _added_deviations(
        self, total: pd.DataFrame, *, sd: Any = None, ranges: Any = None, covariance: Any = None
    ) -> pd.Series:
        """The sd that uncertain calibration adds to quantities with these total derivatives.

        `total` has quantities in rows and calibrated parameters in columns.
        """
        errors = error_covariance(self._subject(), sd, ranges, covariance)
        added = added_deviations(total[errors.columns].to_numpy(float), errors.to_numpy())
        return pd.Series(added, total.index, name="added")

    def _subject(self) -> Subject:
        return Subject(
            self._values[self.estimated].to_dict(),
            self._values[self.calibrated].to_dict(),
            self._curvature,
            self._origin,
            self._context,
        )
