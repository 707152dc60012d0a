"""A picture as the bytes of a file, whatever the user's Matplotlib settings and display."""

from __future__ import annotations

import io
import warnings
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from dsgesens.report import style
from dsgesens.report.blocks import Picture

_SETTINGS: dict[str, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # both come with Matplotlib
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.labelsize": 9.5,
    "xtick.labelsize": 9,
    "legend.fontsize": 9.5,
    "text.color": style.INK,
    "pdf.fonttype": 42,
    "svg.hashsalt": "dsgesens",
}
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
    "png": {"Software": None},
}


def drawn(picture: Picture, suffix: str, dpi: int = 200) -> tuple[bytes, tuple[float, float]]:
    """The file, and its width and height in inches."""
    output = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
        figure = Figure(layout="constrained")
        picture.draw(figure)
        figure.savefig(output, format=suffix, dpi=dpi, metadata=_UNDATED[suffix])
    width, height = figure.get_size_inches()
    return output.getvalue(), (float(width), float(height))
