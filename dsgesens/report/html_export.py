"""Blocks as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from dsgesens.report.blocks import Block


def fragment(blocks: Sequence[Block]) -> str:
    return _environment().get_template("notebook.html.j2").render(blocks=blocks)


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("dsgesens.report"), autoescape=True, undefined=StrictUndefined
    )
