"""Names for arrays and numbers, which say what they hold."""

from typing import Any

from numpy.typing import NDArray

Vector = NDArray[Any]  # floating point
Indices = NDArray[Any]  # integer
Flags = NDArray[Any]  # boolean
Index = Any  # inside a kernel: an integer of whatever width numba gives it
Real = Any  # likewise, a floating-point number
