"""The pages, tables and figures of an audit, from its results as plain values."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from dsgesens.sensitivity.pages import plots as plots

# `pages.plots` imports Matplotlib, so it is imported on first use.
__getattr__ = lazy_loader.attach(__name__, ["plots"])[0]
