"""Between the matrix form of a model and the user's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.errors import ModelError
from lagrange.mip.structure import Names


@dataclass(frozen=True)
class ByName:
    """Turns a vector into a dict. Entries beyond the names are left out."""

    names: Sequence[str]

    def __call__(self, values: Vector) -> dict[str, Any]:
        return dict(zip(self.names, values.tolist(), strict=False))


@dataclass(frozen=True)
class Translation:
    names: Names
    maximize: bool
    expects_parts: bool
    by_row: Callable[[Vector], Any] = np.asarray  # of the relaxed rows, in the order given
    by_column: Callable[[Vector], Any] = np.asarray
    has_big_ms: bool = False  # that stand for special forms, and rest on the model's bounds

    def signed(self, value: float) -> float:
        """A cost of the minimisation in the user's sense, or the reverse; never -0."""
        return (-value if self.maximize else value) + 0.0

    def to_columns(self, given: Any, size: int) -> Vector:
        """The inverse of `by_column`, with NaN for what is not given."""
        places = self.by_column(np.arange(size))
        x = np.full(size, np.nan)
        if isinstance(places, Mapping) and isinstance(given, np.ndarray) and given.shape == (len(places),):
            places = np.arange(len(places))  # The values are in the order of the names.
        if not isinstance(places, Mapping):
            places = {"the model": places}
            given = {"the model": given}
        if not hasattr(given, "items"):
            raise ModelError("the start must map variables to values, as a result's solution does")
        for key, values in given.items():
            try:
                x[np.asarray(places[key], np.int64)] = np.asarray(values, np.float64).reshape(
                    np.shape(places[key])
                )
            except KeyError:
                raise ModelError(
                    f"the start gives a value to {key}, which is no variable of the model"
                ) from None
            except (TypeError, ValueError):
                raise ModelError(
                    f"the start must give {key} numbers of shape {np.shape(places[key])}"
                ) from None
        infinite = np.isinf(x).nonzero()[0]
        if len(infinite):
            column = infinite[0]
            raise ModelError(f"the start gives {self.names.column(column)} an infinite value")
        return x
