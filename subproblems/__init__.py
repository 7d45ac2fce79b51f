"""Per problem: compact model, blocks, starting multipliers and cuts. Only `__all__` is public."""

from netmodel.multiband import Band
from subproblems.expansion.multiband_block import MultibandBlock
from subproblems.expansion.nominal import nominal_lp
from subproblems.polyhedral_block import PolyhedralBlock

__all__ = ["Band", "MultibandBlock", "PolyhedralBlock", "nominal_lp"]
