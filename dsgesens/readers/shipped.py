"""The model files that come with the package."""

from __future__ import annotations

import os
from pathlib import Path

from dsgesens.errors import ModelError, suggestion
from dsgesens.storage import user_path

DESCRIPTIONS = {
    "quickstart": "A small New Keynesian model, with US data for 1984-2007",
    "small_nk": "The small New Keynesian model of Iskrev (2019), Appendix B",
    "smets_wouters": "Smets and Wouters (2007), at the values of Iskrev (2019)",
    "news_shocks": "Schmitt-Grohe and Uribe (2012), at the values of Iskrev (2019)",
}


def shipped_path(name: str) -> Path:
    package = Path(__file__).parents[1]
    # A wheel has the folder inside the package, and a checkout beside it.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return folder / f"{name}.mod"


def find_model(source: str | os.PathLike[str]) -> Path:
    """A file, with or without its .mod, or failing that a shipped model."""
    path, name = user_path(source), os.fspath(source)
    for file in (path, Path(f"{path}.mod")):
        if os.path.isfile(file):  # noqa: PTH113 (never raises, whatever the name)
            return file
    if name in DESCRIPTIONS:
        return shipped_path(name)
    raise ModelError(
        f"There is no model file '{name}'.{suggestion(name, DESCRIPTIONS)} "
        f"The shipped models are {', '.join(DESCRIPTIONS)}."
    )
