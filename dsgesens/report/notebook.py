"""How a result shows in Jupyter."""

from __future__ import annotations

from dsgesens.report.blocks import blocks_of


class Displayed:
    """For a result whose `__repr__` returns a `layout.page`: Jupyter shows that page as HTML."""

    def _repr_html_(self) -> str:
        from dsgesens.report.html_export import fragment

        return fragment(blocks_of(repr(self)))
