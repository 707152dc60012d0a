"""The origin of an audit of a full-solution or robust fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError
from dsgesens.estimation.contributions.expansion import Expansion
from dsgesens.estimation.contributions.sandwich import on_bounds
from dsgesens.estimation.contributions.search import ContributionSearch
from dsgesens.estimation.moments.origin import digest
from dsgesens.estimation.origin import Origin, Refit, Score
from dsgesens.lifecycle.pseudo_terminal.fit import PseudoTerminalFit
from dsgesens.lifecycle.pseudo_terminal.problem import Setting
from dsgesens.measures.curvature import completed, inverse_if_definite, spanning
from dsgesens.numerics.threads import one_blas_thread


class PseudoTerminalOrigin(Origin):
    def __init__(
        self,
        fit: PseudoTerminalFit,
        setting: Setting,
        rows: list[str],
        columns: list[str],
        found: Expansion,
    ) -> None:
        """`found` is in the rows, then the columns."""
        super().__init__(dict(zip(setting.names, setting.x.tolist(), strict=True)))
        self._problem, self._method, self._options = fit.problem, fit.method, fit._options
        self._free = rows + [name for name in fit.at_bounds if name not in columns]
        scores = found.scores(setting.clusters)
        self._score = Score(found.gradient, scores.T @ scores)
        clusters = None if setting.clusters is None else setting.clusters.astype(float)
        self._digests = digest(found.contributions), digest(clusters)
        self._covariance = fit.covariance.loc[rows, rows].to_numpy()
        # With some of the fit's estimates held, the rest have a sandwich of their own.
        if np.isnan(self._covariance).any() or fit.estimates.index.isin(columns).any():
            information = found.information(len(rows))
            kept, unidentified = spanning(information, information.estimated)
            observed = found.subset(kept).observed(setting.evaluator(), setting.box)
            half = scores[:, kept] @ inverse_if_definite(observed)
            self._covariance = completed(half.T @ half, kept, unidentified)

    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: ends for name, ends in self._problem._bounds.items() if name in self.values}

    def covariance(self) -> Matrix:
        return np.array(self._covariance)

    def score(self) -> Score:
        return self._score

    def reestimate(self, calibration: Mapping[str, float], start: Mapping[str, float]) -> Refit:
        inside = self._problem._clipped(start)
        shifted = self._problem.with_parameters(calibration)
        try:
            setting = shifted.with_parameters({**inside, **calibration})._setting(self._method)
        except DsgesensError:
            setting = shifted._setting(self._method)
        places, most = setting.places(self._free), self._options["max_iterations"]
        search = ContributionSearch(
            setting.evaluator, shifted._least_squares, setting.box, places, most
        )
        with one_blas_thread():
            summit = search.run(setting.x)
        estimates = dict(zip(self._free, summit.expansion.x[places].tolist(), strict=True))
        at_bounds = list(pd.Index(self._free)[on_bounds(summit, setting.box)])
        return Refit(estimates, summit.failure is None, at_bounds)

    def provenance(self) -> dict[str, Any]:
        """The data are inside the user's function, so its values at the estimates stand in."""
        problem, options = self._problem, dict(self._options)
        return {
            "contributions_sha256": self._digests[0],
            "clusters_sha256": self._digests[1],
            "method": self._method,
            "seed": options.pop("seed"),
            "starts": options.pop("starts"),
            "options": {
                **options,
                "horizon": problem._horizon,
                "pseudo_terminal": problem._pseudo_terminal,
            },
        }
