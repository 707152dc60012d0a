"""An audit's measures for functions of the parameters (Jørgensen 2021, eq. 7)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, refuse_options
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation import inputs
from dsgesens.sensitivity.predictions import Predictions

if TYPE_CHECKING:
    from dsgesens.sensitivity.quantities import Quantities


class Propagation(Predictions):
    def propagate(
        self, function: Any = None, *, scale: str = "raw", **options: Any
    ) -> pd.DataFrame:
        """How quantities follow the calibration: "direct", "indirect" and "total" effects.

        The indirect effect is through the estimates. `result["total"]` has quantities in rows and
        calibrated parameters in columns, or is a Series if the function gives one bare number.
        `scale` is "raw" or "elasticity".

        `function` takes a dict of all the parameters, and `step`, `workers`, `scheduler` and
        `progress` govern its differences. For a DSGE model it may be "irf", with `shock`,
        `variables`, `periods` and `size`; or "variance_shares", with `shock`, `variables` and
        `horizon`. If the derivatives are at hand, pass `A` in the calibrated parameters and `B` in
        the estimated ones, and for elasticities the quantities' values in place of the function.
        """
        check_choice("scale", scale, ("raw", "elasticity"))
        if scale == "elasticity" and function is None and "A" in options:
            raise DsgesensError("Elasticities need the values, as in propagate(19.2, A=A, B=B).")
        found, subject = self._quantities(function, **options), self._subject()
        indirect = subject.through_estimates(found.gradient)
        for note in [
            *found.warnings,
            *subject.unpredicted() * bool(indirect.isna().any(axis=None)),
        ]:
            warn(note)
        effects = {"direct": found.gradient[self.calibrated], "indirect": indirect}
        effects["total"] = effects["direct"] + effects["indirect"]
        if scale == "elasticity":
            values, levels = self._values[self.calibrated].to_numpy(), found.values.to_numpy()
            ratios = np.where(values, values, np.nan) / np.where(levels, levels, np.nan)[:, None]
            effects = {name: table * ratios + 0.0 for name, table in effects.items()}
        if found.scalar:
            return pd.DataFrame({name: table.iloc[0] for name, table in effects.items()})
        return pd.concat(effects, axis=1)

    def _quantities(
        self,
        function: Any,
        *,
        A: Any = None,
        B: Any = None,
        step: Any = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
        **options: Any,
    ) -> Quantities:
        """Values, and gradients in all the audit's parameters. It takes what `propagate` does."""
        from dsgesens.sensitivity import quantities

        if not isinstance(function, str):
            refuse_options("propagating a function", options)
        if A is not None or B is not None:
            if A is None or B is None or callable(function):
                raise DsgesensError("Give both A and B with the quantities' values, or a function.")
            return quantities.from_jacobians(function, A, B, self.estimated, self.calibrated)
        start, exact = self._values.to_dict(), None
        if isinstance(function, str):
            from dsgesens.dsge.quantities import built_in

            function = built_in(function, self._origin.model, self._names, options)
            exact = function.jacobian(start)
        elif callable(function):
            function = quantities.OfParameters(function, self._origin)
        else:
            raise DsgesensError(
                "propagate takes a function of a dict of parameter values, 'irf' or "
                f"'variance_shares', not {type(function).__name__}."
            )
        steps = inputs.step_shares(step, self._names)
        return quantities.differentiate(
            function, start, self._origin.bounds(), steps, (workers, scheduler, progress), exact
        )
