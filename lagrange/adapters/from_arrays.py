"""A model that a tool hands over as arrays, without names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kernelkit.arrays import Indices
from lagrange.adapters.tool_model import Entries, ToolAnswer, ToolModel
from lagrange.linear.model import LinearModel


class ArrayModel(ToolModel):
    """Its rows and columns go by their numbers."""

    def __init__(
        self, model: LinearModel, quadratic: Any = None, semi_continuous: Sequence[int] = ()
    ) -> None:
        self.model = model
        self.maximize = False
        self.quadratic = quadratic
        self.semi_continuous = semi_continuous
        self.rows = numbered_entries("row", len(model.row_lower), str)
        self.columns = numbered_entries("variable", len(model.cost), "x[{}]".format)

    def row_families(self) -> Sequence[str]:
        return ()

    def write(self, answer: ToolAnswer) -> None:
        """The arrays have no place for an answer; the tool gets it as a return value."""


def numbered_entries(what: str, count: int, name: Any, own_kind: Any = ()) -> Entries:
    """An entry is given by its number, or as an object of the tool's `own_kind`, whose `index` that is."""

    def find(given: Any) -> Indices | None:
        number = given.index if isinstance(given, own_kind) else given
        is_a_number = isinstance(number, int | np.integer) and not isinstance(number, bool)
        return np.array([number]) if is_a_number and 0 <= number < count else None

    return Entries(what, count, name, find)
