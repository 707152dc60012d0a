"""A report as one HTML page that loads nothing, and a result as HTML for a notebook."""

from __future__ import annotations

import hashlib
import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from itertools import count
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from dsgesens.errors import printable
from dsgesens.report.blocks import Block, Document, Picture, WhatIf
from dsgesens.report.names import Names
from dsgesens.report.sentences import number

_MINUS = re.compile(r"(?:^|(?<=\de))-(?=\d)")


def html(document: Document) -> str:
    style, script = (_asset(name) for name in ("report.css", "report.js"))
    policy = (
        f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; "
        f"script-src '{_digest(script)}'; base-uri 'none'; form-action 'none'"
    )
    return _render(
        "report.html.j2",
        document.names,
        document=document,
        policy=Markup(policy),
        style=Markup(style),
        script=Markup(script),
        numbers={"figure": count(1).__next__, "table": count(1).__next__},
    )


def fragment(blocks: Sequence[Block]) -> str:
    """With no script or style sheet, which a notebook might strip or apply to other cells."""
    return _render("notebook.html.j2", Names(), blocks=blocks)


def _render(template: str, names: Names, **values: Any) -> str:
    def text(source: str) -> Markup:
        return Markup("").join(
            _name(names.by_mark[c], names) if c in names.by_mark else printable(c) for c in source
        )

    helpers = {"text": text, "names": names, "image": _image, "panel": _panel, "number": number}
    helpers["numeral"] = lambda cell: text(_MINUS.sub("\u2212", cell.strip()))
    return _environment().get_template(template).render(**helpers, **values)


def _name(name: str, names: Names) -> Markup:
    plain = escape(printable(name))
    hint = printable(f"{name}: {names.long[name]}" if name in names.long else name)
    shown = plain
    if name in names.symbols:
        shown = Markup(f'<span class="symbol">{names.symbols[name].html}</span>')
    return Markup('<span class="name" data-name="{}" title="{}">{}</span>').format(
        plain, hint, shown
    )


def _image(picture: Picture) -> dict[str, Any]:
    """As an image, an SVG can run no script, and its ids cannot clash with another's."""
    from dsgesens.report.style import drawn

    svg, (width, height) = drawn(picture, "svg")
    svg = re.sub(rb"<!--.*?-->", b"", svg[svg.index(b"<svg") :], flags=re.DOTALL)
    # A path needs no millionths of a point.
    svg = re.sub(rb' d="[^"]*"', lambda path: re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]), svg)
    source = b64encode(re.sub(rb"\s+", b" ", svg)).decode()
    return {"source": source, "width": round(120 * width), "height": round(120 * height)}


def _panel(block: WhatIf) -> dict[str, Any]:
    """The script gets numbers alone; names are in the page."""
    return {
        part: [{key: value for key, value in row.items() if key != "name"} for row in rows]
        for part, rows in asdict(block).items()
        if part != "header"
    }


def _asset(name: str) -> str:
    return "\n" + files("dsgesens.report").joinpath("templates", name).read_text("utf-8")


def _digest(text: str) -> str:
    return "sha256-" + b64encode(hashlib.sha256(text.encode()).digest()).decode()


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("dsgesens.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
