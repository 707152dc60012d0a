"""Life-cycle models. The names in `__all__` are public."""

from importlib import import_module
from typing import Any

# Imported on first use, as each model compiles its own kernels.
_HOMES = {
    "buffer_stock_panel": "buffer_stock_panel_example",
    "gourinchas_parker": "gourinchas_parker_model",
    "gourinchas_parker_panel": "gourinchas_parker_model",
    "labour_supply_panel": "labour_supply_example",
    "savings_motives": "gourinchas_parker_model",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dsgesens.lifecycle' has no attribute {name!r}")
    return getattr(import_module(f"dsgesens.lifecycle.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
