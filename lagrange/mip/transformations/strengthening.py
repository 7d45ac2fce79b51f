"""Stronger blocks for a weakly written model: what the relaxed rows imply is told to the blocks."""

import numpy as np

from lagrange.mip.presolve.bounds import propagated, with_clearly_tighter, with_tight_big_ms
from lagrange.mip.presolve.flows import with_acyclic_flows
from lagrange.mip.transformations.chain import Formulation, Transformation


class Strengthen(Transformation):
    """Tightens the blocks' bounds and big Ms. A variable x <= d behind a switch y then has x <= d y in its block.

    The relaxed rows stay as they are, so multipliers keep their meaning, and prove at least what they did.
    """

    has_new_bounds = False

    def apply(self, before: Formulation) -> Formulation:
        """Return the formulation itself if nothing is gained."""
        model = before.model
        units = before.units
        by_blocks = propagated(model, units, before.in_blocks)
        if by_blocks is None:
            return before
        by_all = propagated(with_acyclic_flows(by_blocks), units, np.ones(len(model.row_lower), bool))
        if by_all is None:
            return before
        is_in_a_block = np.bincount(model.matrix[before.in_blocks].indices, minlength=len(model.cost)) > 0
        lower = np.where(is_in_a_block, by_all.lower, -np.inf)
        upper = np.where(is_in_a_block, by_all.upper, np.inf)
        bounded = with_clearly_tighter(model, by_blocks, lower, upper, units)
        strong = with_tight_big_ms(bounded, by_all, before.in_blocks)
        self.has_new_bounds = bounded is not model
        return before if strong is model else before._replace(model=strong)
