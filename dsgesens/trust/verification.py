"""`Verification`: predicted against re-estimated estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.naming import names_in
from dsgesens.report.names import Names
from dsgesens.report.verification_text import verification_text
from dsgesens.trust.result import Result
from dsgesens.trust.subject import Subject
from dsgesens.trust.trials import Judge, Trial, edge

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Verification(Result):
    """Made by `Audit.verify`."""

    def __init__(
        self,
        subject: Subject,
        judge: Judge,
        trials: dict[str, list[Trial]],
        slope_errors: dict[str, float],
        warnings: Sequence[str],
    ) -> None:
        super().__init__(subject, warnings)
        self._judge, self._trials, self._slope_errors = judge, trials, slope_errors

    def __repr__(self) -> str:
        return verification_text(self.to_dict())

    @property
    def ranges(self) -> pd.DataFrame:
        """By calibrated parameter, the shifts within which the linear prediction holds."""
        rows = {
            name: {
                "value": self._subject.calibration[name],
                "lowest_shift": edge(trials, -1)[0],
                "highest_shift": edge(trials, 1)[0],
                "slope_error": self._slope_errors[name],
            }
            for name, trials in self._trials.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each re-estimation, failed ones included."""
        columns = ["move", "error", "worst", "status", "note"]
        rows = [
            (name, trial.shift, *(getattr(trial, column) for column in columns))
            for name, trials in self._trials.items()
            for trial in trials
        ]
        keys = ["calibrated", "shift"]
        return pd.DataFrame(rows, columns=keys + columns).set_index(keys)

    @property
    def table(self) -> pd.DataFrame:
        """Each estimate at each shift: as predicted, and as re-estimated."""
        rows = [
            (name, trial.shift, estimate, predicted, trial.actual[estimate])
            for name, trials in self._trials.items()
            for trial in trials
            for estimate, predicted in trial.predicted.items()
        ]
        keys = ["calibrated", "shift", "estimated"]
        return pd.DataFrame(rows, columns=[*keys, "predicted", "actual"]).set_index(keys)

    def plot(self, ax: Axes | None = None, *, calibrated: str | None = None) -> Axes:
        """Actual against predicted changes; or, for one `calibrated`, both along its shifts."""
        from dsgesens.report import verification_plots

        if calibrated is None:
            return verification_plots.actual_against_predicted(self.to_dict(), self._names(), ax)
        check_choice("calibrated", calibrated, self._trials)
        return verification_plots.along_shifts(self.to_dict(), calibrated, self._names(), ax)

    def _names(self) -> Names:
        return names_in(self._subject.origin, [*self._judge.baseline, *self._trials])

    def _results(self) -> dict[str, Any]:
        subject, judge = self._subject, self._judge
        return {
            "tolerance": judge.tolerance,
            "precision": judge.precision,
            "estimates": dict(judge.baseline),
            "standard_errors": dict(zip(subject.estimated, judge.scales.tolist(), strict=True)),
            "parameters": {name: self._parameter(name) for name in self._trials},
        }

    def _parameter(self, name: str) -> dict[str, Any]:
        trials, names = self._trials[name], self._judge.baseline
        edges = [edge(trials, side) for side in (-1, 1)]
        return {
            "value": self._subject.calibration[name],
            "range": [reach for reach, _ in edges],
            "ended_by": [beyond and beyond.status for _, beyond in edges],
            "slope_error": self._slope_errors[name],
            "shifts": [trial.shift for trial in trials],
            **{
                key: [getattr(trial, key) for trial in trials]
                for key in ("status", "move", "error", "worst", "note", "refining")
            },
            "predicted": {key: [trial.predicted[key] for trial in trials] for key in names},
            "actual": {key: [trial.actual[key] for trial in trials] for key in names},
        }
