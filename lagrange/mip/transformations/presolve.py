"""Presolve, which shows blocks that fixed variables, idle rows, aliases or a named objective hide."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.errors import InfeasibleError
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.linking import Structure
from lagrange.mip.presolve.bounds import propagated
from lagrange.mip.presolve.locks import with_dual_fixings
from lagrange.mip.presolve.substitution import Substitution, find_substitution, substituted
from lagrange.mip.structure import Names, absorb_bounds, may_bind, without_fixed
from lagrange.mip.transformations.chain import Formulation, Transformation

ROUNDS = 8


class Presolve(Transformation):
    """A row that is dropped stays behind empty and free, and a variable that is eliminated stays behind at 0.

    The other rows keep their meaning, so their multipliers need no map. A model that seems infeasible is left as it is.
    """

    def apply(self, before: Formulation) -> Formulation:
        self._substitutions: list[Substitution] = []
        try:
            return before._replace(model=self._reduced(before.model, before.units, before.names))
        except InfeasibleError:
            self._substitutions = []
            return before

    def _reduced(self, model: LinearModel, units: Scaling, names: Names) -> LinearModel:
        for _ in range(ROUNDS):
            entries_before = model.matrix.nnz
            model = _without_idle_rows(_with_fixings(model, units), units, names)
            substitution = find_substitution(model, units)
            if substitution is not None:
                self._substitutions.append(substitution)
                model = _without_idle_rows(substituted(model, substitution), units, names)
            if model.matrix.nnz == entries_before:
                break
        return model

    def solution_forward(self, x: Vector) -> Vector:
        """A solution that is moved into the new bounds stays one, and costs no more."""
        return np.clip(x, self.after.model.lower, self.after.model.upper)

    def solution_back(self, x: Vector) -> Vector:
        for substitution in reversed(self._substitutions):
            x = substitution(x)
        return x + 0.0


def presolved(model: LinearModel, units: Scaling, names: Names) -> LinearModel:
    """Return the model after presolve, before it has a decomposition."""
    undecomposed = Formulation.of(model, names, Structure(np.zeros(0, np.int64)))
    return Presolve(undecomposed._replace(units=units)).after.model


def _with_fixings(model: LinearModel, units: Scaling) -> LinearModel:
    """Narrow the integers, and fix what can be fixed. Other bounds would only take a share of the multipliers."""
    narrow = propagated(model, units, np.ones(len(model.row_lower), bool))
    if narrow is None:
        raise InfeasibleError("the rows leave a variable no value")
    is_taken = model.integer | (narrow.lower == narrow.upper)
    lower = np.where(is_taken, narrow.lower, model.lower)
    upper = np.where(is_taken, narrow.upper, model.upper)
    return with_dual_fixings(replace(model, lower=lower, upper=upper))


def _without_idle_rows(model: LinearModel, units: Scaling, names: Names) -> LinearModel:
    """Drop the fixed variables' terms, the rows that are bounds, and those that the bounds imply."""
    model, is_kept = absorb_bounds(without_fixed(model), np.ones(len(model.row_lower), bool), units, names)
    is_kept &= may_bind(model)
    matrix = sp.csr_array(model.matrix.multiply(is_kept[:, None]))
    matrix.eliminate_zeros()
    return replace(
        model,
        matrix=matrix,
        row_lower=np.where(is_kept, model.row_lower, -np.inf),
        row_upper=np.where(is_kept, model.row_upper, np.inf),
    )
