"""Bytes of a user's text file to text, whichever editor saved it."""

from __future__ import annotations

import codecs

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
    wide = next((name for mark, name in _MARKS if raw.startswith(mark)), _unmarked_utf16(raw))
    if wide:
        return raw.decode(wide, errors="replace")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")


def _unmarked_utf16(raw: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every second byte, and few elsewhere."""
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 4 <= len(sample) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
