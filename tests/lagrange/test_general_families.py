"""What models of unforeseen families need beside their blocks' solvers: twins in disguise, and first solutions."""

import numpy as np
import pytest
from optima import by_scipy
from support import decomposition, families, general_families

from lagrange.mip.search import portfolio

FAMILIES = [("colouring", (10, 6)), ("vector_packing", (10, 6)), ("vehicles", (7, 4, 40))]


@pytest.mark.parametrize(("family", "sizes"), FAMILIES)
def test_identical_blocks_are_one_in_any_order_and_unit(family, sizes):
    rng = np.random.default_rng(0)
    plain = getattr(general_families, family)(rng, *sizes)
    disguised = decomposition(*families.disguised(rng, *plain))
    assert [len(part.columns) for part in disguised._split.parts if not part.loose] == [sizes[1]]
    bound = decomposition(*plain).solve(heuristic=False, threads=1).bound
    assert disguised.solve(heuristic=False, threads=1).bound == pytest.approx(bound, rel=1e-4)


def test_a_block_with_another_limit_is_no_twin():
    model, relaxed = general_families.vehicles(np.random.default_rng(0), 7, 4, 40)
    model.row_upper[(model.row_upper == 120).argmax()] = 60
    parts = decomposition(model, relaxed)._split.parts
    assert sorted(len(part.columns) for part in parts if not part.loose) == [1, 3]


@pytest.mark.parametrize(("family", "sizes"), FAMILIES)
def test_block_reinsertion_alone_finds_a_good_solution(family, sizes, monkeypatch):
    model, relaxed = getattr(general_families, family)(np.random.default_rng(1), *sizes)
    everyone = portfolio._members
    monkeypatch.setattr(portfolio, "_members", lambda *arguments: everyone(*arguments)[:1])
    monkeypatch.setattr(portfolio, "PORTFOLIO", portfolio.PortfolioParameters(tiny=0))
    found = decomposition(model, relaxed).solve(concurrent="none", threads=1, work_limit=0.5)
    assert found.solution_source == "block reinsertion"
    optimum = by_scipy(model).fun
    assert optimum - 1e-6 <= found.objective <= 1.2 * optimum
