"""Writes the file of a `Fit`. docs/formats.md describes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from dsgesens.dsge.observations import DATA_FILE
from dsgesens.dsge.sample import shaping_options
from dsgesens.storage import FIT, to_json

if TYPE_CHECKING:
    from dsgesens.dsge.fit import Fit


def fit_to_json(fit: Fit) -> str:
    calibration, index = fit.model._calibration, fit.data.index
    recipe, dated = calibration.recipe, isinstance(index, pd.PeriodIndex)
    stored = {
        **FIT.header(),
        **fit.to_dict(),
        "options": shaping_options(fit._options),
        "search": fit._search,
        "source": {
            "text": calibration.definition.text,
            "loaded_with": dict(recipe.loaded_with),
            "changes": dict(recipe.changes),
            "freeze_assignments": recipe.freeze_assignments,
            "steady_state_function": calibration.function is not None,
        },
        "data": {
            "file": fit.data.attrs.get(DATA_FILE),
            "first_period": str(index[0]) if dated else None,
            "frequency": index.freqstr[0] if dated else None,
            "series": fit.data.to_dict("list"),
        },
    }
    return to_json(stored)
