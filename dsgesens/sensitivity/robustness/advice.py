"""`Advice`: what freeing each calibrated parameter would cost, and whether the data ask for it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.moments.origin import JacobianOrigin
from dsgesens.estimation.origin import LikelihoodScore, Score
from dsgesens.measures.distance import Factored
from dsgesens.measures.freeing import Sandwich, ScoreTest, errors_when_freed, score_test
from dsgesens.numerics.null_space import NEARLY_FLAT, flat_directions
from dsgesens.report.robustness_text import advice_text
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.robustness.result import Result
from dsgesens.sensitivity.robustness.subject import Subject


class Advice(Result, key="advice"):
    """Made by `Audit.advice`. A cost is the percent rise in a standard error."""

    def __init__(self, subject: Subject, calibrated: Iterable[str] | None) -> None:
        names = subject.check_calibrated(subject.calibrated if calibrated is None else calibrated)
        count = len(subject.estimates)
        places = np.array([count + subject.calibrated.index(name) for name in names])
        self._score, self._untested = _score(subject)
        super().__init__(subject, [])

        criterion = self._for_costs()
        before = errors_when_freed(criterion, count, places[:0])
        sets = [*places[:, None], places]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.array(
                [errors_when_freed(criterion, count, freed) / before for freed in sets]
            )
        costs = np.round(100 * (ratios.T - 1), 9) + 0.0
        self._costs = pd.DataFrame(costs[:, :-1], subject.estimated, names)
        self._joint_costs = pd.Series(costs[:, -1], subject.estimated)
        *singles, self._joint = (self._test(freed) for freed in sets)
        self._tests = dict(zip(names, singles, strict=True))
        self._warnings = self._doubts()
        for note in self._warnings:
            warn(note)

    def __repr__(self) -> str:
        return advice_text(self.to_dict())

    @property
    def table(self) -> pd.DataFrame:
        """By calibrated parameter, the cheapest to free first."""
        rows = {}
        for place, (name, test) in enumerate(self._tests.items()):
            value = self._subject.calibration[name]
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

    def _results(self) -> dict[str, Any]:
        return {
            "untested": self._untested,
            "parameters": self.table.to_dict("index"),
            "joint": self.joint,
            "costs": self._costs.to_dict("index"),
            "infinite_costs": [n for n, costs in self._costs.items() if np.isinf(costs).any()],
        }

    def _criterion(self) -> Sandwich:
        """The fit's own, for the tests."""
        score, origin = self._score, self._subject.origin
        assert score is not None
        if isinstance(score, LikelihoodScore):
            return Sandwich(score.covariance, score.covariance, score.from_data)
        curvature = information = self._subject.curvature.expected
        if isinstance(origin, JacobianOrigin):
            root = origin.criterion.root @ origin.jacobian
            curvature = root.T @ root
        return Sandwich(curvature, score.covariance, information)

    def _for_costs(self) -> Sandwich:
        """With the fit's own weights if they are known, and otherwise as for the audit's gains."""
        if self._score is not None and not isinstance(self._score, LikelihoodScore):
            return self._criterion()
        precision = self._subject.precision
        curvature = precision.matrix if isinstance(precision, Factored) else precision.expected
        return Sandwich(curvature, curvature, precision.expected)

    def _test(self, freed: Indices) -> ScoreTest:
        if self._score is None:
            return ScoreTest(math.nan, 0, math.nan, *np.full((2, len(freed)), math.nan))
        return score_test(self._criterion(), self._score.slope, len(self._subject.estimates), freed)

    def _doubts(self) -> list[str]:
        subject, doubts = self._subject, []
        if self._score is None:
            efficient = errors_when_freed(self._for_costs(), len(subject.estimates), np.arange(0))
            if not np.allclose(efficient, subject.scales, rtol=1e-3, atol=0) and not subject.robust:
                doubts.append("The costs are those of efficient estimates, which these are not.")
            return doubts
        if subject.context.get("converged") is False:
            doubts.append("The fit did not converge, and the tests hold only near an optimum.")
        score = self._score
        if isinstance(score, LikelihoodScore) and (score.covariance != score.from_data).any():
            doubts.append(
                "The data alone do not identify the estimates, so the tests count the priors as "
                "data. A wrong prior can then cause a rejection."
            )
        if subject.at_bounds:
            doubts.append(f"The tests take {listed(subject.at_bounds)}, on a bound, as known.")
        information = subject.precision.expected
        if flat_directions(information, NEARLY_FLAT).size > flat_directions(information).size:
            doubts.append(
                "The data can barely tell some of these parameters apart. Do not take the largest "
                "costs and steps literally."
            )
        strays = []
        for name, test in self._tests.items():
            low, high = subject.domain(name)
            if (reached := subject.calibration[name] + test.steps[0]) < low or reached > high:
                strays.append(name)
        if strays:
            doubts.append(
                f"One step takes {listed(strays)} past 0, 1 or a bound. Trust its direction, not "
                "its size, and estimate the parameter to learn more."
            )
        return doubts


def _score(subject: Subject) -> tuple[Score | None, str | None]:
    try:
        return subject.origin.score(), None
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
