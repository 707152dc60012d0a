"""Finding, opening and decoding a user's files, within limits."""

from __future__ import annotations

import codecs
import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path, PureWindowsPath

from dsgesens.errors import DataError, DsgesensError, suggestion

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096


def decode(raw: bytes) -> str:
    """The text of UTF-8, UTF-16, Windows-1252 or Latin-1 bytes, with every line end as "\\n"."""
    text = _characters(raw).removeprefix("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _characters(raw: bytes) -> str:
    """By strict decoding. Detectors that score the text take short UTF-8 for something else."""
    wide = next((name for mark, name in _MARKS if raw.startswith(mark)), _unmarked_utf16(raw))
    if wide:
        return raw.decode(wide, errors="replace")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


def _unmarked_utf16(raw: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every second byte, and few elsewhere."""
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 4 <= len(sample) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


MEGABYTE = 2**20
MAX_FILE_BYTES = 200 * MEGABYTE
MAX_TEXT_BYTES = 50 * MEGABYTE
MAX_CELLS = 5_000_000

DYNARE_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx")
OTHER_SUFFIXES = (".tsv", ".xlsm", ".dta", ".parquet")


def find_datafile(name: str, folder: Path) -> Path:
    """The file that `datafile=name` means in a model file kept in `folder`.

    The extension may be left out if only one file fits. Files written on Windows may use
    backslashes and another letter case.
    """
    path = folder / name.replace("\\", "/")
    if not PureWindowsPath(name).name:
        raise DataError(f"datafile='{name}' does not name a file.")
    try:
        present = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except (OSError, ValueError):
        present = []
    for spelling in (str, str.casefold):
        for suffixes in (("",), DYNARE_SUFFIXES, OTHER_SUFFIXES):
            wanted = {spelling(path.name + suffix) for suffix in suffixes}
            found = [entry for entry in present if spelling(entry) in wanted]
            if len(found) > 1:
                raise DataError(
                    f"datafile={name} could be {' or '.join(found)} in {path.parent}. "
                    "Write the file's full name, with its extension."
                )
            if found:
                return path.with_name(found[0])
    known = DYNARE_SUFFIXES + OTHER_SUFFIXES
    data_files = [entry for entry in present if entry.lower().endswith(known)]
    raise DataError(
        f"datafile={name}: {path.parent} has no such file, as named or ending in "
        f"{', '.join(known)}.{suggestion(path.name, data_files)}"
    )


def nearby_datafile(name: str, folder: Path) -> Path | None:
    """A file of that name in a folder inside `folder`, above it or beside it."""
    above = folder / ".."
    for place in chain(islice(folder.glob("*/"), 100), [above], islice(above.glob("*/"), 100)):
        with suppress(DataError):
            return find_datafile(PureWindowsPath(name).name, place)
    return None


def read_bytes(path: Path) -> bytes:
    """The content of a file that is neither empty nor too large."""
    try:
        if path.is_dir():
            raise DataError(f"{path} is a folder, not a file.")
        check_size(path, path.stat().st_size, MAX_FILE_BYTES)
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)  # A pipe has no size to check beforehand.
    except FileNotFoundError:
        nearby = (entry.name for entry in path.parent.glob("*"))
        raise DataError(f"{path}: there is no such file.{suggestion(path.name, nearby)}") from None
    except (OSError, ValueError) as error:
        raise DataError(f"{path} cannot be opened: {getattr(error, 'strerror', error)}.") from None
    check_size(path, len(raw), MAX_FILE_BYTES)
    if not raw:
        raise DataError(f"{path} is empty.")
    return raw


def unzipped(path: Path, raw: bytes) -> bytes:
    """Eurostat's downloads are gzip files."""
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    with reading_as("a gzip file", path), gzip.open(io.BytesIO(raw)) as file:
        raw = file.read(MAX_FILE_BYTES + 1)
    check_size(path, len(raw), MAX_FILE_BYTES)
    return raw


def as_text(path: Path, raw: bytes) -> str:
    check_size(path, len(raw), MAX_TEXT_BYTES)
    # DOS editors end a file with Ctrl-Z.
    text = decode(raw).rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(f"{path} is neither text nor in a format that can be read. Save it as CSV.")
    return text


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise DataError(
            f"{path} holds more than the limit of {limit // MEGABYTE} MB. "
            "Save only what the model needs to a new file."
        )


def check_cells(source: object, count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"{source} holds more than the limit of {MAX_CELLS:,} cells. "
            "Save only what the model needs to a new file."
        )


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Wraps a call to another library's reader.

    On a damaged file these raise almost any type of exception, and on a sound one they warn
    about styles and other things that hold no data.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DsgesensError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise DataError(
            f"{path} cannot be read as {kind} ({cause}). It may be damaged: save it again."
        ) from error
