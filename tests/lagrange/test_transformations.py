"""The chain from a user's model to ours keeps solutions, costs and multipliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from optima import by_scipy
from support import SEEDS

from lagrange.linear import LinearModel
from lagrange.mip.decomposition import TRANSFORMATIONS
from lagrange.mip.linking import blocks_around
from lagrange.mip.structure import Names
from lagrange.mip.transformations.chain import Chain, Formulation, RowMultipliers

RELAXED = np.array([8, 6, 7])


def chain_of(rng):
    """Two blocks with a linking variable and a row of one variable; a ranged, an equal and a free relaxed row."""
    matrix = np.zeros((9, 7))
    matrix[:3, :4] = rng.integers(1, 5, (3, 4))
    matrix[3:5, 3:] = rng.integers(1, 5, (2, 4))
    matrix[5, 6] = 2.0
    matrix[6:] = rng.integers(-2, 3, (3, 7))
    activity = matrix @ rng.integers(0, 4, 7)
    below = np.array([1, np.inf, 0, 2, np.inf, np.inf, 1, 0, np.inf])
    above = np.array([np.inf, 1, 3, 2, 1, 1, 2, 0, np.inf])
    sides = activity - below, activity + above, np.zeros(7), np.full(7, 3.0)
    model = LinearModel(rng.normal(size=7), sp.csr_array(matrix), *sides, rng.random(7) < 0.5)
    structure = blocks_around(model, RELAXED, np.arange(7) == 3)
    return Chain(Formulation.of(model, Names("r{}".format, "x{}".format), structure), TRANSFORMATIONS)


@given(SEEDS)
def test_an_optimum_of_either_end_is_one_of_the_other(seed):
    chain = chain_of(np.random.default_rng(seed))
    first, last = chain.first.model, chain.last.model
    assert len(last.cost) == len(first.cost) + 2 and chain.last.names.column(7) == "x3@r0"
    for source, target, carry in ((first, last, chain.solution_forward), (last, first, chain.solution_back)):
        found = by_scipy(source)
        x = carry(found.x)
        assert target.cost @ x == pytest.approx(by_scipy(target).fun, abs=1e-5)
        assert (target.row_lower - 1e-5 <= target.matrix @ x).all()
        assert (target.matrix @ x <= target.row_upper + 1e-5).all()


@given(SEEDS)
def test_multipliers_come_back_as_they_went_and_price_the_same_rows(seed):
    rng = np.random.default_rng(seed)
    chain = chain_of(rng)
    stated = RowMultipliers(np.r_[0.0, rng.normal(size=2)], {"x3@r0": rng.normal(), "x3@r3": rng.normal()})
    ours = chain.multipliers_forward(stated)
    back = chain.multipliers_back(ours)
    assert back.values.tolist() == stated.values.tolist() and back.added == stated.added
    x = rng.normal(size=7)
    priced = ours @ chain.last.model.matrix[chain.last.relaxed] @ chain.solution_forward(x)
    assert priced == pytest.approx(stated.values @ chain.first.model.matrix[RELAXED] @ x)
