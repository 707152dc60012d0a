"""Life-cycle models. The names in `__all__` are public."""

import lazy_loader

# The names in __init__.pyi are imported on first use, as each model compiles its own kernels.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
