"""From the frequencies in a file to the model's."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices, Vector
from dsgesens.errors import DataError, warn
from dsgesens.readers.data import dates
from dsgesens.readers.data.date_columns import is_date_name
from dsgesens.readers.data.dates import ANNUAL, MONTHLY, QUARTERLY, SEMIANNUAL
from dsgesens.readers.data.numerals import is_missing
from dsgesens.readers.data.timeline import Timeline
from dsgesens.readers.table import DataTable

SPANS = {"annual": ANNUAL, "semiannual": SEMIANNUAL, "quarterly": QUARTERLY, "monthly": MONTHLY}
WORDS = {span: word for word, span in SPANS.items()}
STATE_IT = "State the model's with frequency (--frequency)."


def of_one_frequency(table: DataTable, span: int | None) -> DataTable:
    """The ONS, the IMF and the OECD list a series' years, quarters and months in one file."""
    for column in [c for c in table.others if is_date_name(c.name)] or table.others[:1]:
        spans = [_written_span(cell) for cell in column.cells]
        counts = Counter(spans)
        if len(counts) < 2 or 0 in counts or min(counts.values()) < 2:  # a lone one is a slip
            continue
        values = zip(spans, *(c.cells for c in table.observed), strict=True)
        held = {own for own, *row in values if not all(map(is_missing, row))} or set(spans)
        if span is None and len(held) > 1:
            found = f"{table.source} has {' and '.join(WORDS[s] for s in sorted(held))} values."
            if QUARTERLY not in held:
                raise DataError(f"{found} {STATE_IT}")
            warn(f"{found} The quarterly ones were read. If that is the wrong kind: {STATE_IT}")
        chosen = max((own for own in held if own <= (span or QUARTERLY)), default=min(held))
        return table.take([row for row, own in enumerate(spans) if own == chosen])
    return table


def _written_span(cell: object) -> int:
    """The months that a date covers by its spelling alone, or 0."""
    if match := re.fullmatch(r"\d{4}(?:\.0|(-\d\d))?", str(cell)):
        return MONTHLY if match[1] else ANNUAL
    stamp = dates.unambiguous(dates.stamps(cell)) if isinstance(cell, str) else None
    return stamp.span if stamp else 0


def common_span(source: str, spans: dict[str, int | None], stated: int | None) -> int | None:
    """The months in a period of the model, given those of each series. None without dates."""
    kinds = set(spans.values())
    if kinds == {None} or (len(kinds) == 1 and stated is None):
        return kinds.pop()
    each = {WORDS.get(own or 0, "undated"): name for name, own in spans.items()}
    found = " and ".join(f"'{name}' is {word}" for word, name in each.items())
    if stated is None or None in kinds:
        raise DataError(f"{source} mixes frequencies: {found}. {STATE_IT}")
    if all(own and own > stated for own in kinds):
        raise DataError(f"{source} has no {WORDS[stated]} dates, which the model needs: {found}.")
    return stated


def averaged(what: str, periods: Indices, values: Vector, span: int) -> pd.Series:
    """By period, from rows of a higher frequency. A period with values to spare gets their mean."""
    groups = pd.Series(values).groupby(periods)
    if groups.nunique().max() <= 1:
        return groups.first()
    counts, period = groups.count(), dates.PERIODS[span]
    if (counts == 1).mean() >= 0.9:
        raise DataError(
            f"{what} has one value in most {period}s, but {counts.max()} in "
            f"{Timeline(periods, span).label(counts.idxmax())}. Keep one for each {period}."
        )
    if (groups.nunique() > 1).mean() > 0.5 and calendar_step(values, [counts.max()]) > 1:
        raise DataError(
            f"{what} repeats each value {counts.max()} times, from within one {period} into the "
            f"next, so it could belong to either. Keep each value only in its own {period}."
        )
    warn(
        f"{what} has {counts.max()} values a {period}, which were averaged. A {period} with fewer "
        "counts as missing. If the model needs their sum or the last one, convert it yourself."
    )
    with np.errstate(invalid="ignore"):
        return groups.mean().where(counts == counts.max())


def regular_step(values: Vector) -> int:
    """The rows from one new value to the next, if gaps or repeats make that regularly several."""
    present = np.flatnonzero(~np.isnan(values))
    for rows in (present, present[1:][np.diff(values[present]) != 0]):
        steps = np.bincount(np.diff(rows), minlength=1)
        if steps.argmax() > 1 and steps.max() >= max(3, 2 / 3 * steps.sum()):
            return int(steps.argmax())
    return 1


def calendar_step(values: Vector, steps: Iterable[int]) -> int:
    """The longest of these steps that new values keep to, far more than they would by chance."""
    present = np.flatnonzero(~np.isnan(values))
    changes = present[1:][np.diff(values[present]) != 0]
    for step in sorted(map(int, steps), reverse=True):
        # A rounded series repeats itself by chance, whereas a gap is seldom an accident.
        for rows, chance in ((present, 0.05), (changes, 1e-5)):
            kept = int(np.bincount(rows % step, minlength=1).max())
            if len(rows) > 2 and kept >= 0.9 * len(rows) and np.median(np.diff(rows)) <= 2 * step:
                ways = math.log(step * math.comb(len(rows), kept))
                if ways - kept * math.log(step) < math.log(chance):
                    return step
    return 1
