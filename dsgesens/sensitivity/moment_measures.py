"""The measures that only an audit of moments has."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_known, name_list
from dsgesens.errors import DsgesensError
from dsgesens.estimation.labels import label
from dsgesens.measures import distance
from dsgesens.sensitivity.predictions import Predictions
from dsgesens.storage import without_nonfinite

if TYPE_CHECKING:
    from dsgesens.estimation.moments.origin import JacobianOrigin
    from dsgesens.sensitivity.generalisation import Generalisation


class MomentMeasures(Predictions):
    def moment_sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """Λ = -inv(G'WG) G'W: change in each estimate per unit added to each entry of g.

        In a `MomentProblem` g is the model less the target, so a higher target gives -Λ. With
        `scale="sd"`, it is in standard errors of the estimate per standard error of the moment.
        """
        check_choice("scale", scale, ("raw", "sd"))
        origin = self._with_moments("moment_sensitivity")
        criterion, (kept, unidentified) = origin.criterion, origin.spanning
        jacobian, matrix = (
            origin.jacobian[:, kept],
            np.zeros((len(unidentified), len(criterion.index))),
        )
        matrix[kept] = distance.moment_sensitivity(jacobian, criterion.root)
        if not isinstance(self._curvature, distance.Factored):  # the robust form
            matrix[kept] = 0.0 - self._curvature.inverse(kept) @ jacobian.T @ criterion.weights
        matrix[unidentified] = np.nan
        if scale == "sd":
            if criterion.covariance is None:
                raise DsgesensError('scale="sd" needs the covariance of the moments.')
            errors = np.sqrt(np.diag(origin.covariance()))
            matrix = matrix * np.sqrt(np.diag(criterion.covariance))
            matrix /= np.where(errors > 0, errors, np.nan)[:, None]
        return pd.DataFrame(matrix, self.estimated, criterion.index)

    def generalise(self, calibrated: Iterable[str] | None = None) -> Generalisation:
        """What estimating these calibrated parameters too would give, without doing it.

        That is one Gauss-Newton step, and the Lagrange multiplier test of their present values.
        """
        from dsgesens.sensitivity.generalisation import generalise

        names = self.calibrated if calibrated is None else name_list("calibrated", calibrated)
        check_known(names, self.calibrated, "a calibrated parameter of this audit")
        if not names:
            raise DsgesensError("There is no calibrated parameter to free.")
        origin = self._with_moments("generalise")
        return generalise(origin, self._curvature.expected, self._values, names)

    def _results(self) -> dict[str, Any]:
        results = super()._results()
        if results["evidence"] == "moments":
            table = self.moment_sensitivity()
            table.columns = [label(key) for key in table.columns]
            results["moment_sensitivity"] = without_nonfinite(table.to_dict("index"))
        return results

    def _with_moments(self, method: str) -> JacobianOrigin:
        from dsgesens.estimation.moments.origin import JacobianOrigin

        if not isinstance(self._origin, JacobianOrigin):
            raise DsgesensError(f"{method} needs an audit of a fit to moments, or of Jacobians.")
        return self._origin
