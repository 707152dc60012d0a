"""A model's observables, in the sample that its options choose."""

from __future__ import annotations

import hashlib
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.data_checks import check_frequency, check_observed
from dsgesens.dsge.sample import LAYOUT, Sample, estimation_options, with_options
from dsgesens.errors import DataError, DsgesensWarning, ModelError, warn
from dsgesens.readers.data import find_datafile, read_observations
from dsgesens.readers.data.frequency import SPANS
from dsgesens.readers.data.row_order import AS_WRITTEN
from dsgesens.readers.data.timeline import unbroken_timeline
from dsgesens.readers.dynare.definition import Date, EstimationOptions
from dsgesens.readers.files import nearby_datafile
from dsgesens.storage import user_path

_WRITERS = "(datatomfile|dynasave|save|csvwrite|dlmwrite|xlswrite|writetable|writematrix)"

DataSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]

# In a DataFrame's attrs: its sample is already chosen. Holds the row of the source at which it
# starts, and that row's label, by which to place a slice of it.
_CHOSEN = "dsgesens_first_obs"
DATA_FILE = "dsgesens_file"  # also in attrs: the name of the file that it was read from
_FREQUENCY = "dsgesens_frequency"  # and the model's frequency, if the user has stated it
_NOTES = "dsgesens_warnings"  # those of reading it
_SETTLED = "dsgesens_digest"  # of its content when it was accepted, as attrs outlive any edit


def prepare_data(
    calibration: Calibration,
    source: DataSource | None,
    changes: dict[str, Any],
    defaults: EstimationOptions | None = None,
) -> tuple[pd.DataFrame, Sample]:
    """The chosen rows, and their sample, whose first_obs and nobs describe those rows.

    `defaults` stand in for the options of the file's `estimation`. The caller gives the warnings
    of reading, which are the sample's notes.
    """
    definition, marks = calibration.definition, getattr(source, "attrs", {})
    if not definition.observables:
        raise ModelError(f"{definition.name} has no varobs, so there is nothing to read from data.")
    is_settled = _SETTLED in marks and marks[_SETTLED] == _digest(source)
    if is_settled and changes.get("rows") is None:
        changes = changes | {"rows": AS_WRITTEN}
    with gathered_warnings() as said:
        frame, options, path = _read_sample(calibration, source, dict(changes), defaults)
    if name := path.name if path else marks.get(DATA_FILE):
        frame.attrs[DATA_FILE] = name
    # Fits and reports are passed on, so they do not show the user's folders.
    said = [note.replace(str(path), path.name) for note in said] if path else said
    frame.attrs[_NOTES] = list(dict.fromkeys([*marks.get(_NOTES, ()), *said]))
    frame.attrs[_FREQUENCY] = frequency = changes.get("frequency") or marks.get(_FREQUENCY)
    accepted = pd.DataFrame(source if is_settled else None)
    notes = [
        *frame.attrs[_NOTES],
        *check_observed(definition, frame, accepted.columns[accepted.isna().all()]),
        *check_frequency(definition, frame, frequency, changes.get("rows") == AS_WRITTEN),
    ]
    frame = chosen_sample(frame, options.first_obs)
    return frame, replace(Sample.of(frame, options), notes=notes)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Holds back our warnings, and lists them at its end. An error gives them after all."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(
            record=True, action="always", category=DsgesensWarning
        ) as seen:
            yield notes
        notes += [str(each.message) for each in seen if each.category is DsgesensWarning]
    finally:
        for each in seen:
            if str(each.message) not in notes:
                warn(str(each.message), category=each.category)


def _read_sample(
    calibration: Calibration,
    source: DataSource | None,
    changes: dict[str, Any],
    defaults: EstimationOptions | None,
) -> tuple[pd.DataFrame, EstimationOptions, Path | None]:
    definition = calibration.definition
    dates, defaults = changes.pop("sample", None), defaults or estimation_options(definition)
    skipped = 0
    if isinstance(source, pd.DataFrame | Mapping):
        defaults = replace(defaults, xls_sheet=None, xls_range=None)
        if _CHOSEN in getattr(source, "attrs", {}):
            skipped = _rows_before(source)
            defaults = _all_rows(defaults)
    if dates is not None:
        defaults = _all_rows(defaults)
    options = with_options(defaults, changes)
    if source is None and definition.saved_data and "datafile" not in changes:
        source = definition.saved_data
    elif source is None:
        source = _own_datafile(calibration, options, named_by_user="datafile" in changes)
        if options.xls_sheet is None and source.suffix.lower() in (".xls", ".xlsx"):
            options = replace(options, xls_sheet=1)  # type: ignore[arg-type]
    else:
        _note_rows_from_file(definition.name, defaults, changes)

    def read(**choice: Any) -> pd.DataFrame:
        area: dict[str, Any] = {"xls_sheet": options.xls_sheet, "xls_range": options.xls_range}
        layout: dict[str, Any] = {name: changes.get(name) for name in LAYOUT}
        return read_observations(source, definition.observables, **area, **layout | choice)

    @cache
    def periods() -> pd.Index:
        with warnings.catch_warnings(action="ignore", category=DsgesensWarning):
            return read(only_dates=True).index

    first, count = _rows(definition.name, options, periods)
    frame = read(sample=dates, first_obs=first, nobs=count, ignored=definition.ignored)
    first_obs = skipped + options.first_obs  # as in Dynare, a date in the file does not add to it
    if dates is not None and (definition.trends or definition.heteroskedastic):
        # Both count their periods from the source's first row.
        first_obs += periods().get_loc(frame.index[0])
    path = user_path(source) if isinstance(source, str | os.PathLike) else None
    return frame, replace(_all_rows(options), first_obs=first_obs, nobs=len(frame)), path


def _all_rows(options: EstimationOptions) -> EstimationOptions:
    return replace(options, first_obs=1, nobs=None, first_date=None, last_obs=None)


def _rows(
    name: str, options: EstimationOptions, periods: Callable[[], pd.Index]
) -> tuple[int, int | None]:
    """The first row and their number, from the file's dates and its `last_obs`."""

    def row(option: str, date: Date) -> int:
        origin = options.initial_period or Date(1, 1)  # Dynare's default
        if (timeline := unbroken_timeline(periods())) and timeline.span:
            origin = Date(timeline.first, 12 // timeline.span)
        if date.per_year == origin.per_year and 0 <= date.period - origin.period < len(periods()):
            return date.period - origin.period + 1
        is_dated = timeline or options.initial_period
        last = Date(origin.period + len(periods()) - 1, origin.per_year)
        extent = f"run from {origin} to {last}" if is_dated else "have no dates"
        raise DataError(
            f"{name} sets {option}={date}, but the data {extent}. Choose the rows with "
            f"{'--sample, or ' if timeline else ''}--first-obs and --nobs."
        )

    first = row("first_obs", options.first_date) if options.first_date else options.first_obs
    last = options.last_obs
    last = row("last_obs", last) if isinstance(last, Date) else last
    if last is None:
        return first, options.nobs
    if last < first or options.nobs not in (None, last - first + 1):
        raise DataError(f"{name}: last_obs={options.last_obs} does not fit first_obs and nobs.")
    return first, last - first + 1


def chosen_sample(frame: pd.DataFrame, first_obs: int) -> pd.DataFrame:
    """A copy of `frame` that `prepare_data` takes as it is."""
    result = frame.copy()
    result.attrs[_CHOSEN] = [int(first_obs), str(frame.index[0])]
    result.attrs[_SETTLED] = _digest(frame)
    return result


def stored_reading(frame: pd.DataFrame) -> dict[str, Any]:
    """What a saved fit keeps of the reading of its data, for a later estimation on them."""
    return {
        "warnings": frame.attrs.get(_NOTES, []),
        "stated_frequency": frame.attrs.get(_FREQUENCY),
    }


def restore_reading(frame: pd.DataFrame, stored: Mapping[str, Any]) -> None:
    frame.attrs[_NOTES] = [str(note) for note in stored.get("warnings", [])]
    if (frequency := stored.get("stated_frequency")) is not None:
        check_choice("stated_frequency", frequency, SPANS)
        frame.attrs[_FREQUENCY] = frequency


def _digest(frame: pd.DataFrame) -> str:
    rows = pd.util.hash_pandas_object(frame, categorize=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def _rows_before(frame: pd.DataFrame) -> int:
    first_obs, label = frame.attrs[_CHOSEN]
    index, cut = frame.index, 0
    if isinstance(index, pd.PeriodIndex) and len(index) and label != "0":
        cut = (index.min() - pd.Period(label, index.freq)).n // index.freq.n
    elif pd.api.types.is_integer_dtype(index) and len(index) and label == "0":
        cut = index.min()
    return int(first_obs - 1 + cut)


def _own_datafile(
    calibration: Calibration, options: EstimationOptions, named_by_user: bool
) -> Path:
    definition = calibration.definition
    if options.datafile is None:
        raise DataError(
            f"{definition.name} names no datafile. Give the data, or for an audit without data "
            "the number of periods (--periods)."
        )
    folder = Path() if named_by_user or definition.folder is None else definition.folder
    for inner in () if named_by_user else definition.search_path:
        try:
            return find_datafile(os.fspath(options.datafile), folder / inner)
        except DataError as error:
            if "no such file" not in str(error):
                raise
    try:
        return find_datafile(os.fspath(options.datafile), folder)
    except DataError as error:
        stem = re.escape(PurePath(options.datafile).stem)
        writing = re.search(rf"(?m)^[ \t]*{_WRITERS}\b[^;\n]{{0,200}}\b{stem}\b", definition.text)
        if "no such file" not in str(error) or (named_by_user and writing is None):
            raise
        if writing is None:
            near = nearby_datafile(os.fspath(options.datafile), folder)
            there = f"There is {near}. If that is the file" if near else "If it is elsewhere"
            raise DataError(
                f"{error} {there}, give its path after the model's, as DATA (data in Python)."
            ) from None
        raise DataError(
            f"datafile={options.datafile} is missing. {definition.name} simulates its own data and "
            f"writes them with {writing[1]}, which is not done here. Run it in Dynare once."
        ) from None


def _note_rows_from_file(name: str, defaults: EstimationOptions, changes: dict[str, Any]) -> None:
    first = defaults.first_date or (defaults.first_obs if defaults.first_obs > 1 else None)
    last = None if changes.get("nobs") else defaults.last_obs
    rows = {"first_obs": first, "nobs": defaults.nobs, "last_obs": last}
    applied = [f"{key}={value}" for key, value in rows.items() if value and not changes.get(key)]
    if applied:
        warn(f"{name} sets {' and '.join(applied)}, which is applied to the data that you gave.")
