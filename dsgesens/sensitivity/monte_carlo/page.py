"""The page of a Monte Carlo experiment."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypedDict, TypeVar

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Paths, Titled, Values
from dsgesens.report.sentences import number

Row = TypeVar("Row")
_MOST_ROWS = 40
_FEW = 50
_NEGLIGIBLE = 1e-5  # of an estimate's sd: a smaller change is the optimiser's own


class ScenarioResults(TypedDict):
    shifts: Mapping[str, float]
    free: list[str]


class SummaryRow(TypedDict):
    scenario: str
    parameter: str
    truth: Number
    mean: Number
    bias: Number
    bias_mcse: Number
    sd: Number
    sd_mcse: Number
    rmse: Number
    rmse_mcse: Number
    coverage: Number
    coverage_mcse: Number
    coverage_widened: Number
    coverage_widened_mcse: Number
    sd_asymptotic: Number
    replications: int
    at_bounds: int


class SimulatedRow(TypedDict):
    parameter: str
    calibrated: str
    simulated: Number
    mcse: Number
    audit: Number


class SensitivityRow(SimulatedRow):
    shift: float


class GainRow(SimulatedRow):
    asymptotic: Number


class FailureRow(TypedDict):
    scenario: str
    replication: int
    seed: int
    reason: str


class MonteCarloResults(Titled):
    """A Monte Carlo as plain values."""

    setting: str
    replications: int
    seed: int
    scenarios: Mapping[str, ScenarioResults]
    summary: Sequence[SummaryRow]
    sensitivity: Sequence[SensitivityRow]
    gains: Sequence[GainRow]
    failures: Sequence[FailureRow]
    seeds: list[int]
    calibration_errors: Paths
    estimates: Mapping[str, Paths]  # by scenario
    standard_errors: Mapping[str, Paths]


def monte_carlo_page(results: MonteCarloResults) -> Page:
    summary = results["summary"]
    right = [row for row in summary if row["scenario"] == "right"]
    drawn = [row for row in summary if row["scenario"] == "drawn"]
    alone = len(results["scenarios"]) == 1
    rough = ", which are rough with so few replications" if results["replications"] < _FEW else ""
    return page(
        Paragraph(
            f"Monte Carlo of {results['model']}: {results['replications']:,} replications, "
            f"seed {results['seed']}"
        ),
        Paragraph(
            f"{results['setting']}{'' if alone else ' All scenarios share the same samples.'} "
            f"In brackets are Monte Carlo standard errors{rough}.".strip()
        ),
        _right("Estimates" if alone else "Estimates under the right calibration", right),
        _wrong(results, {row["parameter"]: row["sd"] for row in right}),
        _gains(results["gains"]),
        _drawn(drawn),
        Bullets(_on_bounds(right), "On a bound, and so with no interval"),
        Bullets(results["warnings"], "Warnings"),
    )


def _with_error(value: float | None, error: float | None, pattern: str = ".3g") -> str:
    if value is None:
        return "-"
    return f"{number(value, pattern)} ({number(error, pattern if 'f' in pattern else '.1g')})"


def _percent(share: Number, error: Number) -> str:
    return "-" if share is None else _with_error(100 * share, 100 * (error or 0), ".1f")


def _coverage(row: SummaryRow) -> str:
    return _percent(row["coverage"], row["coverage_mcse"])


def _right(title: str, rows: Sequence[SummaryRow]) -> Table:
    if all(row["truth"] is None for row in rows):
        cells = [
            [row["parameter"], number(row["mean"]), _with_error(row["sd"], row["sd_mcse"])]
            for row in rows
        ]
        return Table(title, ["", "mean", "sd"], cells, "<>>")
    cells = [
        [
            row["parameter"],
            number(row["truth"]),
            _with_error(row["bias"], row["bias_mcse"], ".2g"),
            *(number(row[key], ".3g") for key in ("sd", "sd_asymptotic", "rmse")),
            _coverage(row),
        ]
        for row in rows
    ]
    headers = ["", "truth", "bias", "sd", "theory", "RMSE", "95% covers"]
    return Table(title, headers, cells, "<>>>>>>")


def _wrong(results: MonteCarloResults, deviations: Values) -> Table | None:
    labels = {
        (name, shift): label
        for label, scenario in results["scenarios"].items()
        for name, shift in scenario["shifts"].items()
    }
    summary = {(row["scenario"], row["parameter"]): row for row in results["summary"]}

    def size(row: SensitivityRow, slope: Number) -> float:
        return abs((slope or 0) * row["shift"]) / (deviations[row["parameter"]] or 1)

    cells = []
    rows, remark = _largest(
        results["sensitivity"], lambda r: max(size(r, r["simulated"]), size(r, r["audit"]))
    )
    for row in rows:
        label, name = labels[row["calibrated"], row["shift"]], row["parameter"]
        texts = _with_error(row["simulated"], row["mcse"]), number(row["audit"], ".3g")
        figures = [
            "~0" if slope is not None and size(row, slope) < _NEGLIGIBLE else text
            for slope, text in zip((row["simulated"], row["audit"]), texts, strict=True)
        ]
        cells.append([name, label, *figures, _coverage(summary[label, name])])
    title = f"Wrong calibrations: change in the estimate per unit of error{remark}"
    headers = ["estimate", "error", "simulated", "audit", "95% covers"]
    return Table(title, headers, cells, "<<>>>") if cells else None


def _gains(every: Sequence[GainRow]) -> Table | None:
    rows, remark = _largest(every, lambda row: max(abs(row["simulated"] or 0), row["audit"] or 0))
    differs = any(abs((row["audit"] or 0) - (row["asymptotic"] or 0)) > 0.05 for row in rows)
    theory: list[Literal["audit", "asymptotic"]]
    theory = ["audit", "asymptotic"] if differs else ["audit"]
    cells = [
        [
            row["parameter"],
            row["calibrated"],
            _with_error(row["simulated"], row["mcse"], ".1f"),
            *(number(row[key], ".1f") for key in theory),
        ]
        for row in rows
    ]
    title = f"Gains: percent fall in the sd from fixing a parameter, against freeing it{remark}"
    if differs:
        title += ". The audit's is for a posterior or for optimal weights, so compare with the last"
        title += " column."
    headers = ["estimate", "fixed", "simulated", *theory]
    return Table(title, headers, cells, "<<>" + ">" * len(theory)) if cells else None


def _largest(rows: Sequence[Row], size: Callable[[Row], float]) -> tuple[list[Row], str]:
    if len(rows) <= _MOST_ROWS:
        return list(rows), ""
    kept = sorted(sorted(range(len(rows)), key=lambda k: -size(rows[k]))[:_MOST_ROWS])
    return [rows[k] for k in kept], f" (the largest {_MOST_ROWS} of {len(rows)})"


def _drawn(rows: Sequence[SummaryRow]) -> Table | None:
    cells = [
        [
            row["parameter"],
            *(number(row[key], ".3g") for key in ("sd", "sd_asymptotic", "rmse")),
            _coverage(row),
            _percent(row["coverage_widened"], row["coverage_widened_mcse"]),
        ]
        for row in rows
    ]
    title = "Calibration drawn with error: coverage of usual and of widened 95% intervals"
    headers = ["", "sd", "theory", "RMSE", "usual", "widened"]
    return Table(title, headers, cells, "<>>>>>") if cells else None


def _on_bounds(rows: Sequence[SummaryRow]) -> list[str]:
    return [
        f"{row['parameter']} in {row['at_bounds']:,} of {row['replications']:,} replications"
        for row in rows
        if row["at_bounds"]
    ]
