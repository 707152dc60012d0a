"""Choosing the periods to use."""

from __future__ import annotations

from numbers import Integral

from dsgesens.data import dates
from dsgesens.data.dates import ANNUAL, MONTHLY, Stamp
from dsgesens.data.timeline import Timeline
from dsgesens.errors import DataError


def sample_bounds(
    source: str, timeline: Timeline, sample: str | None, first_obs: int, nobs: int | None
) -> tuple[int, int]:
    """Start and stop of the sample, as a slice of the unbroken run of periods."""
    if sample is None:
        return _by_count(source, timeline.length, first_obs, nobs)
    if first_obs != 1 or nobs is not None:
        raise DataError("Choose the periods with sample or with first_obs and nobs, not with both.")
    span = timeline.span
    if span is None:
        raise DataError(
            f"{source} has no dates, so the sample '{sample}' cannot be found. Add dates, or "
            "choose rows with first_obs and nobs (--first-obs, --nobs)."
        )
    first, last = _ends(str(sample), span)
    start = first.month // span - timeline.first if first else 0
    stop = timeline.length
    if last:
        stop = (last.month + max(last.span, 1) - 1) // span - timeline.first + 1
    if first and last and start >= stop:
        raise DataError(f"The sample '{sample}' ends before it starts.")
    if not 0 <= start < stop <= timeline.length:
        raise DataError(
            f"{source}: the sample '{sample}' reaches outside the data, which run from "
            f"{timeline.label(timeline.first)} to {timeline.label(timeline.periods.max())}."
        )
    return start, stop


def _by_count(source: str, length: int, first_obs: int, nobs: int | None) -> tuple[int, int]:
    for name, value in (("first_obs", first_obs), ("nobs", 1 if nobs is None else nobs)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
            raise DataError(f"{name} must be a whole number from 1 up, not {value!r}.")
    if first_obs > length:
        raise DataError(f"{source}: first_obs is {first_obs}, but there are {length} periods.")
    stop = length if nobs is None else first_obs - 1 + nobs
    if stop > length:
        raise DataError(
            f"{source}: first_obs={first_obs} and nobs={nobs} need {stop} periods, but there are "
            f"{length}. From there, nobs can be at most {length - first_obs + 1}."
        )
    return first_obs - 1, stop


def _ends(sample: str, span: int) -> tuple[Stamp | None, Stamp | None]:
    """Splits at the colon that leaves a date or nothing on each side, as in 1966:1:2004:4."""
    pieces = sample.split(":")
    for cut in range(1, min(len(pieces), 3)):
        texts = [":".join(side).strip() for side in (pieces[:cut], pieces[cut:])]
        first, last = ends = [_end(text, span) for text in texts]
        if all(end or not text for end, text in zip(ends, texts, strict=True)):
            if span == ANNUAL and any(end and 0 < end.span < ANNUAL for end in ends):
                raise DataError(f"The data are annual, so write the sample '{sample}' in years.")
            return first, last
    raise DataError(
        f"The sample '{sample}' is not two dates around a colon. Write it as 1966Q1:2004Q4, "
        "1966Q1: or :2004Q4."
    )


def _end(text: str, span: int) -> Stamp | None:
    year = text.upper().removesuffix("Y")
    if len(year) == 4 and year.isdecimal():
        return Stamp(12 * int(year), ANNUAL)
    found = dates.stamps(text)
    # 1966-04 is April, as in ISO 8601; 1966:4 counts the data's own periods.
    pair = dates.YEAR_MONTH if span == MONTHLY or "-" in text else dates.YEAR_QUARTER
    return dates.fits_any(found) or found.get(pair) or found.get(dates.DECIMAL_YEARS)
