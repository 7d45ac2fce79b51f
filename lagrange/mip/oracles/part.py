"""A block as the oracles see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.oracles.kind import BlockKind, SearchingSolver
from lagrange.mip.oracles.one_row import row_of
from lagrange.mip.oracles.recognition import recognised
from lagrange.mip.oracles.switch import as_switched

Minimiser = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Part:
    """A block, standing also for the identical ones that follow it in `columns`."""

    label: str
    model: LinearModel  # without its switch, which is on
    units: Scaling
    columns: Indices  # in the whole model, by [copy, variable]; a switch comes last
    # Likewise: the whole model's variable is the block's times this. It is 1 or -1, but for a later copy's continuous
    # variable without a price, which may have a unit of its own.
    signs: Vector
    own: Minimiser | None = None
    kind: BlockKind | None = None
    description: Any = None
    switch_cost: float = 0.0

    @property
    def switched(self) -> bool:
        return self.columns.shape[1] > len(self.model.cost)

    @property
    def loose(self) -> bool:
        """Whether these are the variables in no block."""
        return not (self.switched or len(self.model.row_lower))

    @property
    def is_searched(self) -> bool:
        solver = None if self.kind is None else self.kind.solver
        return isinstance(solver, type) and issubclass(solver, SearchingSolver)

    @property
    def means(self) -> str:
        """How it is solved, in words."""
        general = "general MIP" if self.model.integer.any() else "general LP"
        name = "own function" if self.own is not None else general if self.kind is None else self.kind.name
        return f"{name} behind a switch" if self.switched else name

    def first_copy(self) -> "Part":
        return replace(self, columns=self.columns[:1], signs=self.signs[:1])

    def swappable_integers(self, is_integer: Flags) -> Indices | None:
        """Return the integers' columns by [copy, variable], if there are several copies and all have the same signs."""
        at = is_integer[self.columns[0]]
        signs = self.signs[:, at]
        return self.columns[:, at] if len(signs) > 1 and signs.size and (signs == signs[0]).all() else None

    @cached_property
    def weights(self) -> Vector | None:
        """Return the coefficients of its only row, in the unit of the kind's price; None if there is no such price."""
        if self.kind is None or len(self.model.row_lower) > 1:
            return None
        given = getattr(self.description, "weights", None)
        return row_of(self.model).weights if given is None and len(self.model.row_lower) else given


def with_kind(part: Part, kinds: Sequence[BlockKind]) -> Part:
    found = as_switched(part.model, part.units)
    if found is not None:
        order = np.argsort(np.arange(len(part.model.cost)) == found.switch, kind="stable")
        moved: dict[str, Any] = {"columns": part.columns[:, order], "signs": part.signs[:, order]}
        part = replace(
            part, model=found.rest, units=found.units, switch_cost=part.model.cost[found.switch], **moved
        )
    kind, description = recognised(part.model, kinds)
    return replace(part, kind=kind, description=description)
