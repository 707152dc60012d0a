"""How much a model's estimates owe to its calibrated parameters.

The names in `__all__` are the public interface; the modules behind them are not. The examples
in their docstrings take these names as given:

>>> import numpy as np
>>> import pandas as pd
>>> import dsgesens as ds
>>> model = ds.load_model("quickstart")
>>> fit = ds.estimate(model)
>>> audit = ds.audit(fit)
"""

import lazy_loader

from dsgesens.storage import __version__ as __version__

# The names in __init__.pyi are imported on first use, so `dsgesens --help` does not wait for Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
