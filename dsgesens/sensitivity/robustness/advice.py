"""`Advice`: what freeing each calibrated parameter would cost, and whether the data ask for it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.objective import Score
from dsgesens.measures.distance import Factored
from dsgesens.measures.freeing import Sandwich, ScoreTest, errors_when_freed, score_test
from dsgesens.numerics.null_space import NEARLY_FLAT, flat_directions
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.advice_page import AdviceResults, Freeing, advice_page
from dsgesens.sensitivity.robustness.result import Result, of_audit


class Advice(Result[AdviceResults], key="advice", page=advice_page):
    """What freeing each calibrated parameter costs, and whether the data reject its value.

    Made by `Audit.advice`. A cost is the percent rise in a standard error.
    """

    def __init__(self, quadratic: Quadratic, calibrated: Iterable[str] | None) -> None:
        names = quadratic.check_calibrated(
            quadratic.calibrated if calibrated is None else calibrated
        )
        count = len(quadratic.estimates)
        places = quadratic.places_with(names)[count:]
        self._score, self._untested = _score(quadratic)
        super().__init__(quadratic, [])

        criterion = self._for_costs()
        before = errors_when_freed(criterion, count, places[:0])
        sets = [*places[:, None], places]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.array(
                [errors_when_freed(criterion, count, freed) / before for freed in sets]
            )
        costs = np.round(100 * (ratios.T - 1), 9) + 0.0
        self._costs = pd.DataFrame(costs[:, :-1], quadratic.estimated, names)
        self._joint_costs = pd.Series(costs[:, -1], quadratic.estimated)
        *singles, self._joint = (self._test(freed) for freed in sets)
        self._tests = dict(zip(names, singles, strict=True))
        self._warnings = self._caveats()
        warn(*self._warnings)

    @property
    def table(self) -> pd.DataFrame:
        """By calibrated parameter, the cheapest to free first.

        `cost` is the largest, which falls on the estimate `hardest_hit`. `statistic` and `p_value`
        are the score test's. `one_step` is the estimate after a scoring step with this parameter
        freed, and `joint_one_step` with all of them; each has its standard error under `_se`.
        """
        rows = {}
        for place, (name, test) in enumerate(self._tests.items()):
            value = self._quadratic.calibration[name]
            rows[name] = {
                "value": value,
                **_largest(self._costs[name]),
                **_statistics(test),
                "one_step": value + test.steps[0],
                "one_step_se": test.errors[0],
                "joint_one_step": value + self._joint.steps[place],
                "joint_one_step_se": self._joint.errors[place],
            }
        return pd.DataFrame.from_dict(rows, orient="index").sort_values("cost", kind="stable")

    @property
    def costs(self) -> pd.DataFrame:
        """To each estimate, of freeing each calibrated parameter alone."""
        return self._costs.copy()

    @property
    def joint(self) -> dict[str, Any]:
        """The cost of freeing them all, and the test of them all."""
        return {**_largest(self._joint_costs), **_statistics(self._joint)}

    def _results(self) -> AdviceResults:
        return {
            **of_audit(self._quadratic),
            "untested": self._untested,
            "parameters": self.table.to_dict("index"),
            "joint": cast("Freeing", self.joint),
            "costs": self._costs.to_dict("index"),
            "infinite_costs": [n for n, costs in self._costs.items() if np.isinf(costs).any()],
            "warnings": self.warnings,
        }

    def _for_costs(self) -> Sandwich:
        """With the fit's own weights if they are known, and otherwise as for the audit's gains."""
        if self._score is not None and not self._score.is_efficient:
            return self._score.sandwich
        precision = self._quadratic.precision
        curvature = precision.matrix if isinstance(precision, Factored) else precision.expected
        return Sandwich(curvature, curvature, precision.expected)

    def _test(self, freed: Indices) -> ScoreTest:
        if self._score is None:
            return ScoreTest(math.nan, 0, math.nan, *np.full((2, len(freed)), math.nan))
        return score_test(
            self._score.sandwich, self._score.slope, len(self._quadratic.estimates), freed
        )

    def _caveats(self) -> list[str]:
        quadratic, notes = self._quadratic, []
        if self._score is None:
            efficient = errors_when_freed(self._for_costs(), len(quadratic.estimates), np.arange(0))
            if (
                not np.allclose(efficient, quadratic.scales, rtol=1e-3, atol=0)
                and quadratic.prediction != "exact"
            ):
                notes.append("The costs are those of efficient estimates, which these are not.")
            return notes
        if quadratic.converged is False:
            notes.append("The fit did not converge, and the tests hold only near an optimum.")
        if self._score.counts_priors:
            notes.append(
                "The data alone do not identify the estimates, so the tests count the priors as "
                "data. A wrong prior can then cause a rejection."
            )
        if quadratic.at_bounds:
            notes.append(f"The tests take {listed(quadratic.at_bounds)}, on a bound, as known.")
        information = quadratic.precision.expected
        if flat_directions(information, NEARLY_FLAT).size > flat_directions(information).size:
            notes.append(
                "The data can barely tell some of these parameters apart. Do not take the largest "
                "costs and steps literally."
            )
        strays = []
        for name, test in self._tests.items():
            low, high = quadratic.domain(name)
            if (reached := quadratic.calibration[name] + test.steps[0]) < low or reached > high:
                strays.append(name)
        if strays:
            notes.append(
                f"One step takes {listed(strays)} past 0, 1 or a bound. Trust its direction, not "
                "its size, and estimate the parameter to learn more."
            )
        return notes


def _score(quadratic: Quadratic) -> tuple[Score | None, str | None]:
    try:
        return quadratic.objective.score(quadratic.estimated, quadratic.calibrated), None
    except DsgesensError as error:
        return None, str(error)


def _largest(costs: pd.Series) -> dict[str, Any]:
    known = costs.dropna()  # an estimate without sampling error has no percent rise
    if known.empty:
        return {"cost": math.nan, "hardest_hit": None}
    return {"cost": float(known.max()), "hardest_hit": known.idxmax() if known.any() else None}


def _statistics(test: ScoreTest) -> dict[str, Any]:
    return {
        "statistic": test.statistic,
        "degrees_of_freedom": test.degrees,
        "p_value": test.p_value,
    }
