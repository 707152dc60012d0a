"""Names for array types. A kernel's Numba signature is read from them (see `numerics.jit`)."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.floating]
Matrix = NDArray[np.floating]
Stack = NDArray[np.floating]  # matrices, one for each period, phase or parameter
Stacks = NDArray[np.floating]  # a stack for each parameter
Indices = NDArray[np.int64]
IndexTable = NDArray[np.int64]
Mask = NDArray[np.bool_]

ROW_NUMBERS = "row number"  # the name of an index that only counts a file's rows from 1
