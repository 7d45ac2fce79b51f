from .expansion.multiband_block import Band, MultibandBlock
from .expansion.nominal import nominal_lp
from .polyhedral_block import PolyhedralBlock

__all__ = ["Band", "MultibandBlock", "PolyhedralBlock", "nominal_lp"]
