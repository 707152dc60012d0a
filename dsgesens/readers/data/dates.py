"""The ways to write a date. One cell may have several readings; a whole column decides."""

from __future__ import annotations

import calendar
import datetime as dt
import math
import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from dsgesens.readers.data.numerals import is_missing, readings

ANNUAL, SEMIANNUAL, QUARTERLY, MONTHLY = 12, 6, 3, 1  # Months in a period.
PERIODS = {ANNUAL: "year", SEMIANNUAL: "half-year", QUARTERLY: "quarter", MONTHLY: "month"}
COUNTER = "a count of periods"
YEAR_HALF, YEAR_QUARTER, YEAR_MONTH = "year and half", "year and quarter", "year and month"
PAIRS = {SEMIANNUAL: YEAR_HALF, QUARTERLY: YEAR_QUARTER, MONTHLY: YEAR_MONTH}  # as in 1990:2
DECIMAL_YEARS = "decimal years"
_PLAIN = "a date"

CENTURY_START = 1940  # Two-digit years lie in the hundred years from here.
_NUMERIC_YEARS = (1000, 2500)
_EXCEL_DAYS = (2500, 110_000, dt.date(1899, 12, 30).toordinal())
_MATLAB_DAYS = (580_000, 810_000, -366)
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_DAY = 86_400

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio gen jan",
    "february februar fevrier fevr febrero febbraio feb",
    "march marz maerz mrz mars marzo mar",
    "april avril avr abril abr aprile apr",
    "may mai mayo maggio mag",
    "june juni juin junio giugno giu jun",
    "july juli juillet juil julio luglio lug jul",
    "august aout agosto ago aug",
    "september septembre septiembre settembre sept set sep",
    "october oktober octobre octubre ottobre okt ott oct",
    "november novembre noviembre nov",
    "december dezember decembre diciembre dicembre dez dic dec",
)
MONTHS = {name: i + 1 for i, names in enumerate(_MONTH_NAMES) for name in names.split()}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_GAP = r"[-/.:_, ]*"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = re.compile(
    r"(?<=\d)(?:t|,? +)\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+][\d:]+)?$"
)
_PERIOD_FORMS = [
    (span, re.compile(form))
    for span, form in (
        (SEMIANNUAL, rf"{_YEAR}{_GAP}(?:h|s|hy|hj|half|sem|semester) ?0?(?P<part>[12])"),
        (SEMIANNUAL, rf"(?:h|s|hy|hj|half|sem|semester) ?(?P<part>[12]){_GAP}'?{_YEAR}"),
        (SEMIANNUAL, rf"(?P<part>[12])(?:h|s|(?:st|nd|\.) (?:half|halbjahr)){_GAP}{_YEAR}"),
        (QUARTERLY, rf"{_YEAR}{_GAP}(?:q|t|k|qtr|quarter) ?0?(?P<part>[1-4])"),
        (QUARTERLY, rf"(?:q|t|k|qtr|quarter) ?(?P<part>[1-4]){_GAP}'?{_YEAR}"),
        (QUARTERLY, rf"(?P<part>[1-4])(?:q|t|(?:st|nd|rd|th|\.) (?:quarter|quartal)){_GAP}{_YEAR}"),
        (QUARTERLY, rf"(?P<year>\d{{4}}){_GAP}(?P<part>[1-4])q"),
        (QUARTERLY, rf"(?P<year>\d{{4}}){_GAP}q(?P<part>iv|i{{1,3}})"),
        (MONTHLY, rf"(?P<year>\d{{4}}){_GAP}m(?P<part>\d\d?)"),
        (MONTHLY, rf"(?P<year>\d{{4}}){_GAP}(?P<part>[a-z]+)\.?"),
        (MONTHLY, rf"(?P<part>[a-z]+){_GAP}{_YEAR}"),
    )
]
_ROMAN_FORMS = [
    re.compile(rf"(?P<year>\d{{4}}){_GAP}(?P<part>iv|i{{1,3}})"),
    re.compile(rf"(?P<part>iv|i{{1,3}}){_GAP}(?P<year>\d{{4}})"),
]
_DAY_FORMS = [
    (name, re.compile(form))
    for name, form in (
        (_PLAIN, r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?|[a-z]+)[-/.] ?(?P<day>\d\d?)\.?"),
        (_PLAIN, rf"(?P<day>\d\d?){_GAP}(?P<month>[a-z]+){_GAP}{_YEAR}"),
        (_PLAIN, rf"(?P<month>[a-z]+){_GAP}(?P<day>\d\d?)[-/., ]+{_YEAR}"),
        ("day first", rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}"),
        ("month first", rf"(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)[-/.] ?{_YEAR}"),
    )
]
# Excel takes 1990:1 for a duration and shows it as 1990:01:00.
_PAIR_FORMS = [
    re.compile(r"(?P<year>\d{4})[-/:_ ](?P<part>\d\d?)(?::00)?"),
    re.compile(r"(?P<part>\d\d?)[-/.](?P<year>\d{4})"),
]


class Stamp(NamedTuple):
    month: int  # The first one covered, counted from January of year 0.
    span: int = 0  # Months covered; 0 for a day.
    short_year: bool = False
    day: int = 1  # Kept only for counts of days, which any number can pass for.


Stamps = dict[str, Stamp]


def unambiguous(stamps: Stamps) -> Stamp | None:
    """The cell's date, if its spelling leaves no doubt."""
    return stamps.get(_PLAIN)


def stamps(cell: object) -> Stamps:
    """Each date that the cell may mean, under the name of the convention that reads it so."""
    if is_missing(cell):
        return {}
    if isinstance(cell, pd.Period):
        if cell.freqstr.startswith("Q"):
            return {_PLAIN: Stamp(12 * cell.qyear + 3 * (cell.quarter - 1), QUARTERLY)}
        if cell.freqstr.startswith(("Y", "A")):
            return {_PLAIN: Stamp(12 * cell.year, ANNUAL)}
        return {_PLAIN: Stamp(12 * cell.year + cell.month - 1, int(cell.freqstr == "M"))}
    if isinstance(cell, dt.date):
        return {_PLAIN: Stamp(12 * cell.year + cell.month - 1)}
    if isinstance(cell, dt.timedelta):
        return _pair(*divmod(round(cell.total_seconds() / 60), 60))
    found = _from_text(cell) if isinstance(cell, str) and len(cell) < 60 else {}
    for value in readings(cell).values():
        found |= _from_number(value) | _from_unix_time(value)
    return found


def plain_words(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.lower().replace("\u2013", "-"))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _from_text(cell: str) -> Stamps:
    text = _CLOCK.sub("", plain_words(cell))
    if match := re.fullmatch(r"(\d{1,4})(?:y|a|a1)", text):
        return _from_number(int(match[1]))
    if match := re.fullmatch(r"(\d{4}\w*) \[(?:yr)?\1\]|yr(\d{4})", text):  # the World Bank's
        return stamps(match[1] or match[2])
    for form in _ROMAN_FORMS:
        if match := form.fullmatch(text):
            found = _pair(int(match["year"]), ROMAN[match["part"]])
            return {name: stamp for name, stamp in found.items() if name != YEAR_MONTH}
    for span, form in _PERIOD_FORMS:
        names = MONTHS if span == MONTHLY else ROMAN
        if (match := form.fullmatch(text)) and 1 <= (part := _part(match["part"], names)) <= 12:
            month = 12 * _full_year(match["year"]) + span * (part - 1)
            return {_PLAIN: Stamp(month, span, len(match["year"]) == 2)}
    for form in _PAIR_FORMS:
        if match := form.fullmatch(text):
            return _pair(int(match["year"]), int(match["part"]))
    found = {}
    for name, form in _DAY_FORMS:
        if match := form.fullmatch(text):
            year, month = _full_year(match["year"]), _part(match["month"], MONTHS)
            if _is_day(year, month, int(match["day"])):
                found[name] = Stamp(12 * year + month - 1, 0, len(match["year"]) == 2)
    return found


def _part(text: str, names: dict[str, int]) -> int:
    return int(text) if text.isdecimal() else names.get(text, 0)


def _full_year(text: str) -> int:
    return int(text) if len(text) == 4 else CENTURY_START + (int(text) - CENTURY_START) % 100


def _is_day(year: int, month: int, day: int) -> bool:
    return year > 0 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]


def _pair(year: int, part: int) -> Stamps:
    return {
        name: Stamp(12 * year + span * (part - 1), span)
        for span, name in PAIRS.items()
        if _NUMERIC_YEARS[0] <= year < _NUMERIC_YEARS[1] and 1 <= part <= 12 // span
    }


def _from_number(value: float) -> Stamps:
    if not abs(value) < 1e8:
        return {}
    whole = math.floor(value)
    found = _decimal_year(value) if _NUMERIC_YEARS[0] <= value < _NUMERIC_YEARS[1] else {}
    for name, (low, high, origin) in (
        ("Excel's days", _EXCEL_DAYS),
        ("MATLAB's days", _MATLAB_DAYS),
    ):
        if low <= value < high:
            day = dt.date.fromordinal(whole + origin)
            found[name] = Stamp(12 * day.year + day.month - 1, day=day.day)
    if value == whole:
        found[COUNTER] = Stamp(whole, MONTHLY)
        found |= _pair(*divmod(whole, 100))
        found |= {k: stamp for k, stamp in _pair(*divmod(whole, 10)).items() if k != YEAR_MONTH}
        year, month, day_of_month = whole // 10_000, whole // 100 % 100, whole % 100
        if _NUMERIC_YEARS[0] <= year < _NUMERIC_YEARS[1] and _is_day(year, month, day_of_month):
            found[_PLAIN] = Stamp(12 * year + month - 1)
    return found


def _from_unix_time(value: float) -> Stamps:
    """Midnight in a time zone up to 12 hours from Greenwich, or the last moment of a day there."""
    found = {}
    for unit, scale in _UNIX_UNITS.items():
        if value not in (0, -1, -scale) and not 900 * scale <= abs(value) < 1e10 * scale:
            continue
        days, seconds = divmod(value / scale, _DAY)
        if seconds % 900 == 0 or seconds >= _DAY - 1:
            day = dt.date(1970, 1, 1) + dt.timedelta(days + (_DAY / 2 < seconds < _DAY - 1))
            found[f"Unix {unit}"] = Stamp(12 * day.year + day.month - 1, day=day.day)
    return found


def _decimal_year(value: float) -> Stamps:
    """1990.25 is the second quarter, as is 1990.2; 1990.04 is April."""
    found = {}
    half_months = round(value * 24)  # The middle of a period is in use as well as its start.
    if abs(value - half_months / 24) < 0.0051:  # Two decimals are enough.
        found[DECIMAL_YEARS] = Stamp(half_months // 2)
    year = math.floor(value)
    for name, scale in ((YEAR_HALF, 10), (YEAR_QUARTER, 10), (YEAR_MONTH, 100)):
        part = (value - year) * scale
        if abs(part - round(part)) < 0.02 and name in (pair := _pair(year, round(part))):
            found[name] = pair[name]
    return found
