"""How a result shows in Jupyter, and under which key a report stores it."""

from __future__ import annotations

from typing import ClassVar

from dsgesens.report.blocks import blocks_of


class Displayed:
    """For a result whose `__repr__` returns a `layout.page`: Jupyter shows that page as HTML."""

    _key: ClassVar[str]  # users' files have it, so it stays when a class is renamed

    def __init_subclass__(cls, key: str | None = None) -> None:
        if key is not None:
            cls._key = key

    def _repr_html_(self) -> str:
        from dsgesens.report.html_export import fragment

        return fragment(blocks_of(repr(self)))


def stored_key(result: Displayed) -> str:
    return result._key
