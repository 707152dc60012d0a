"""`MonteCarlo`: every replication, and their statistics with Monte Carlo standard errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, public
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, suggestion
from dsgesens.report.display import Displayed
from dsgesens.report.names import Names
from dsgesens.report.results import Paths
from dsgesens.sensitivity.monte_carlo.page import MonteCarloResults, monte_carlo_page
from dsgesens.sensitivity.monte_carlo.replication import DRAWN, RIGHT, Record, Scenario
from dsgesens.storage import without_nonfinite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dsgesens.sensitivity.audit import Audit

Estimate = tuple[float, float]  # a value, and its Monte Carlo standard error
_UNDEFINED = (math.nan, math.nan)


def _present(draws: Vector) -> Vector:
    return draws[~np.isnan(draws)]


def mean(draws: Vector) -> Estimate:
    draws = _present(draws)
    if len(draws) < 2:
        return (float(draws[0]), math.nan) if len(draws) else _UNDEFINED
    return float(draws.mean()), float(draws.std(ddof=1)) / math.sqrt(len(draws))


def root_mean_square(draws: Vector) -> Estimate:
    """The error is by the delta method, so it holds for draws that are not normal."""
    square, error = mean(draws**2)
    return math.sqrt(square), error / (2 * math.sqrt(square)) if square else error


def deviation(draws: Vector) -> Estimate:
    draws = _present(draws)
    if len(draws) < 2:
        return _UNDEFINED
    return root_mean_square((draws - draws.mean()) * math.sqrt(len(draws) / (len(draws) - 1)))


def coverage(misses: Vector, half_widths: Vector) -> Estimate:
    """Among the replications that have an interval. The error is never 0, even if all cover."""
    covered = (np.abs(misses) <= half_widths)[~np.isnan(misses + half_widths)]
    if not len(covered):
        return _UNDEFINED
    share = (int(covered.sum()) + 1) / (len(covered) + 2)
    return float(covered.mean()), math.sqrt(share * (1 - share) / len(covered))


def gain(fixed: Vector, freed: Vector) -> Estimate:
    """100 (1 - sd(fixed) / sd(freed)), over the replications that have both.

    The two move together, which the delta method on log(sd(fixed) / sd(freed)) allows for.
    """
    both = ~np.isnan(fixed + freed)
    if both.sum() < 2:
        return _UNDEFINED
    above, below = ((draws[both] - draws[both].mean()) ** 2 for draws in (fixed, freed))
    if not (above.any() and below.any()):
        return _UNDEFINED
    ratio = math.sqrt(above.mean() / below.mean())
    return 100 * (1 - ratio), 100 * ratio * mean(above / above.mean() - below / below.mean())[1] / 2


_ROWS = ["scenario", "replication"]


@dataclass(frozen=True)
class Plan:
    """An experiment, and what theory expects of it."""

    name: str
    setting: str
    truth: Mapping[str, float]
    scenarios: Sequence[Scenario]
    audit: Audit | None = None
    deviations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by scenario
    gains: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # the audit's
    added: Mapping[str, float] = field(default_factory=dict)  # sd from the drawn calibration


class MonteCarlo(Displayed, key="monte_carlo", page=monte_carlo_page):
    """Made by `montecarlo`. A column that ends in `mcse` is a Monte Carlo standard error."""

    def __init__(
        self,
        plan: Plan,
        seed: int,
        seeds: Sequence[int],
        records: Sequence[Sequence[Record]],
        warnings: Sequence[str],
    ) -> None:
        self._plan, self._seed, self._seeds = plan, seed, list(seeds)
        self._records = {s.label: [row[k] for row in records] for k, s in enumerate(plan.scenarios)}
        self._names = {
            label: list(dict.fromkeys(name for each in found for name in each.get("estimates", ())))
            for label, found in self._records.items()
        }
        self._warnings = [*warnings, *self._caveats()]

    @property
    def audit(self) -> Audit | None:
        """At the true values, with the experiment's parameters as the calibrated ones."""
        return self._plan.audit

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the results, such as failed estimations."""
        return list(self._warnings)

    @property
    def seeds(self) -> list[int]:
        """Of each replication's sample."""
        return list(self._seeds)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each scenario and replication; NaN where it failed or held the parameter."""
        return self._table("estimates")

    @property
    def standard_errors(self) -> pd.DataFrame:
        """Those that each fit would report; NaN on a bound."""
        return self._table("standard_errors").reindex(columns=self.estimates.columns)

    @property
    def calibration_errors(self) -> pd.DataFrame:
        """In each replication of the scenario "drawn", the calibrated value less the true one."""
        drawn = [record.get("errors", {}) for record in self._records.get(DRAWN, [])]
        return pd.DataFrame(drawn, dtype=float).rename_axis("replication")

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each failed estimation: its scenario, replication, seed and reason."""
        rows = [
            (label, number, self._seeds[number], record["failure"])
            for label, records in self._records.items()
            for number, record in enumerate(records)
            if "failure" in record
        ]
        return pd.DataFrame(rows, columns=[*_ROWS, "seed", "reason"])

    @public()
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the estimates' sampling distributions.

        Parameters
        ----------
        level
            That of the intervals whose coverage is counted.

        Returns
        -------
        A row for each (scenario, parameter): `truth`, `mean`, `bias`, `sd`, `rmse`, `coverage`,
        `sd_asymptotic`, and counts of the `replications` and of those `at_bounds`. In the scenario
        "drawn", `coverage_widened` is for intervals that allow for the calibration's error.
        """
        if not isinstance(level, float) or not 0 < level < 1:
            raise DsgesensError(f"level must be between 0 and 1, as 0.95 is, not {level!r}.")
        reach = NormalDist().inv_cdf(0.5 + level / 2)
        rows = {
            (label, name): self._summary(label, name, reach)
            for label in self._records
            for name in self._names[label] or self._names[RIGHT]
        }
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["scenario", "parameter"])

    def _summary(self, label: str, name: str, reach: float) -> dict[str, float]:
        plan, draws = self._plan, self._draws(label, name)
        errors, truth = self._draws(label, name, "standard_errors"), plan.truth.get(name, np.nan)
        added = plan.added.get(name, np.nan) if label == DRAWN else np.nan
        with_errors = {
            "bias": mean(draws - truth),
            "sd": deviation(draws),
            "rmse": root_mean_square(draws - truth),
            "coverage": coverage(draws - truth, reach * errors),
            "coverage_widened": coverage(draws - truth, reach * np.hypot(errors, added)),
        }
        row = {"truth": truth, "mean": mean(draws)[0]}
        for key, (value, error) in with_errors.items():
            row |= {key: value, f"{key}_mcse": error}
        return row | {
            "sd_asymptotic": plan.deviations.get(label, {}).get(name, np.nan),
            "replications": int((~np.isnan(draws)).sum()),
            "at_bounds": sum(name in each.get("at_bounds", ()) for each in self._records[label]),
        }

    @public()
    def sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """Find the mean change in each estimate per unit of each shift.

        Parameters
        ----------
        scale
            As for an audit: "raw", "sd" or "elasticity".

        Returns
        -------
        A row for each (parameter, calibrated, shift): `simulated`, its `mcse`, and the `audit`'s.
        """
        check_choice("scale", scale, ("raw", "sd", "elasticity"))
        rows, audit = [], self._plan.audit
        if audit is not None:
            predicted, units = audit.sensitivity(scale), self._units(audit, scale)
            for scenario in self._plan.scenarios:
                for moved, shift in scenario.shifts.items():
                    for name in self._names[RIGHT]:
                        change = self._draws(scenario.label, name) - self._draws(RIGHT, name)
                        factor = units.get(moved, np.nan) / units.get(name, np.nan) / shift
                        expected = predicted[moved].get(name, np.nan)
                        rows.append((name, moved, shift, *mean(factor * change), expected))
        return _frame(rows, ["parameter", "calibrated", "shift"], ["simulated", "mcse", "audit"])

    def _units(self, audit: Audit, scale: str) -> dict[str, float]:
        sizes = audit.standard_deviations(True) if scale == "sd" else self._plan.truth
        if scale == "raw":
            return dict.fromkeys(sizes, 1.0)
        return {name: size for name, size in sizes.items() if size and np.isfinite(size)}

    def gains(self) -> pd.DataFrame:
        """Percent fall in each standard deviation from fixing what a scenario frees.

        `asymptotic` is for this estimator. It differs from the `audit`'s only with priors, or with
        weights that are not optimal.
        """
        rows, plan = [], self._plan
        for scenario in plan.scenarios:
            label = scenario.label
            for name in self._names[RIGHT] if scenario.freed else []:
                simulated = gain(self._draws(RIGHT, name), self._draws(label, name))
                fixed, freed = (plan.deviations[each].get(name, np.nan) for each in (RIGHT, label))
                asymptotic = 100 * (1 - fixed / freed) if freed else np.nan
                expected = plan.gains[label].get(name, np.nan), asymptotic
                rows.append((name, ", ".join(scenario.freed), *simulated, *expected))
        columns = ["simulated", "mcse", "audit", "asymptotic"]
        return _frame(rows, ["parameter", "calibrated"], columns)

    @public()
    def plot(
        self, parameter: str, calibrated: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Plot an estimate's density under the right calibration, and under wrong ones.

        Parameters
        ----------
        parameter
            The name of an estimated parameter.
        calibrated
            The parameter whose shifts are shown; by default none.
        """
        from dsgesens.sensitivity.sampled.plots import sampling_densities

        scenarios, audit = self._plan.scenarios, self._plan.audit
        shifted = [name for scenario in scenarios for name in scenario.shifts]
        for name, known, role in (
            (parameter, self._names[RIGHT], "estimated"),
            (calibrated, shifted, "shifted"),
        ):
            if name not in known and (role, name) != ("shifted", None):
                hint = suggestion(str(name), known)
                raise DsgesensError(f"'{name}' is not {role} in this experiment.{hint}")
        draws = {
            s.shifts.get(calibrated or "", 0.0): self._draws(s.label, parameter)
            for s in scenarios
            if s.label == RIGHT or calibrated in s.shifts
        }
        shown = [parameter, *filter(None, shifted)]
        names = audit._quadratic.shown_names(shown) if audit else Names(shown)
        truth = self._plan.truth.get(parameter)
        return sampling_densities(draws, truth, parameter, calibrated, names, ax)

    def to_dict(self) -> MonteCarloResults:
        """The results as plain values, with None for what is infinite or undefined."""

        def rows(table: pd.DataFrame) -> Any:
            return table.reset_index().to_dict("records")

        def draws(key: str) -> dict[str, Paths]:
            return {
                label: {name: self._draws(label, name, key).tolist() for name in names}
                for label, names in self._names.items()
            }

        results: MonteCarloResults = {
            "model": self._plan.name,
            "setting": self._plan.setting,
            "replications": len(self._seeds),
            "seed": self._seed,
            "scenarios": {
                s.label: {"shifts": dict(s.shifts), "free": list(s.freed)}
                for s in self._plan.scenarios
            },
            "summary": rows(self.summary()),
            "sensitivity": rows(self.sensitivity()),
            "gains": rows(self.gains()),
            "failures": self.failures.to_dict("records"),
            "warnings": self.warnings,
            "seeds": self.seeds,
            "calibration_errors": self.calibration_errors.to_dict("list"),
            "estimates": draws("estimates"),
            "standard_errors": draws("standard_errors"),
        }
        return without_nonfinite(results)

    def _draws(self, label: str, name: str, key: str = "estimates") -> Vector:
        records: Sequence[Any] = self._records[label]
        return np.array([record.get(key, {}).get(name, np.nan) for record in records])

    def _table(self, key: str) -> pd.DataFrame:
        records: list[Any] = [record for each in self._records.values() for record in each]
        index = pd.MultiIndex.from_product([self._records, range(len(self._seeds))], names=_ROWS)
        return pd.DataFrame([record.get(key, {}) for record in records], index, dtype=float)

    def _caveats(self) -> list[str]:
        failures, count = self.failures, len(self._seeds)
        if failures.empty:
            return []
        first, by_scenario = failures.iloc[0], failures["scenario"].value_counts(sort=False)
        where = ", ".join(f"{number} in '{label}'" for label, number in by_scenario.items())
        return [
            f"{len(failures):,} of {count * len(self._records):,} estimations failed ({where}). "
            "The statistics leave them out, which can bias them. The first, in replication "
            f"{first['replication']}: {first['reason']}"
        ]


def _frame(rows: Sequence[Sequence[Any]], keys: list[str], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=keys + columns).set_index(keys).astype(float)
