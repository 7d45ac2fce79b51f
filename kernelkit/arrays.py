"""Names for arrays and numbers, which say what they hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]  # floating point
Indices = NDArray[Any]  # integer
Flags = NDArray[Any]  # boolean
Index = Any  # inside a kernel: an integer of whatever width numba gives it
Real = Any  # likewise, a floating-point number

signed: Any = np.int64
"""Makes an unsigned integer signed in a kernel, where `int` would leave it as it is."""
