"""The kinds of blocks that are known, and which of them a block is."""

from collections.abc import Sequence
from typing import Any

from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.choice import CHOICE
from lagrange.mip.oracles.continuous_knapsack import BOUNDS, CONTINUOUS_KNAPSACK
from lagrange.mip.oracles.diagram.recognition import diagram_kind, obstacle
from lagrange.mip.oracles.kind import BlockKind
from lagrange.mip.oracles.knapsack import KNAPSACK
from lagrange.mip.oracles.labelling.solver import PATH_WITH_RESOURCES
from lagrange.mip.oracles.lot_sizing import LOT_SIZING
from lagrange.mip.oracles.multiple_choice import MULTIPLE_CHOICE
from lagrange.mip.oracles.path import PATH

KINDS = [
    BOUNDS,
    CONTINUOUS_KNAPSACK,
    CHOICE,
    KNAPSACK,
    MULTIPLE_CHOICE,
    PATH,
    LOT_SIZING,
    PATH_WITH_RESOURCES,
]


def register_kind(kind: BlockKind) -> None:
    """Try this kind before all others, in decompositions made from now on. It replaces one of the same name."""
    if not (isinstance(kind, BlockKind) and callable(kind.recognise) and callable(kind.solver)):
        raise ModelError("register_kind needs a lagrange.BlockKind, whose recognise and solver are functions")
    KINDS[:] = [kind, *(other for other in KINDS if other.name != kind.name)]


def kinds_for_a_model() -> list[BlockKind]:
    """Return the kinds to try in turn. Decision diagrams come last, since they take what shows no pattern."""
    return [*KINDS, diagram_kind()]


def recognised(block: LinearModel, kinds: Sequence[BlockKind]) -> tuple[BlockKind | None, Any]:
    """Return the first kind that takes the block, and its description."""
    for kind in kinds:
        description = kind.recognise(block)
        if description is not None:
            return kind, description
    return None, None


def why_general(block: LinearModel) -> str:
    """Say why no kind takes a block."""
    if not block.integer.any():
        return "it is an LP with several rows that form no path"
    return obstacle(block) or "its decision diagram would be too wide"
