"""Branching on pairs and on sums, for blocks that are identical or similar, against brute force."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange import Status
from lagrange.files import read_arrays
from lagrange.linear import LinearModel
from lagrange.mip.similar_blocks import sums_of_similar_blocks
from lagrange.tree.certificate import FORMAT, VERSION
from lagrange.tree.nodes import Reason

TREE = {"branch": True, "heuristic": False, "threads": 1, "gap": 0}


def bins(rng, most):
    """Bins of two types hold up to `most` of each item, with conflicts. Also returns the optimum by brute force."""
    items = 7 if most == 1 else 4
    sizes, demands = rng.integers(2, 8, items), rng.integers(1, most + 1, items)
    conflicts = [pair for pair in itertools.combinations(range(items), 2) if most == 1 and rng.random() < 0.3]
    blocks, costs, patterns = [], [], []
    for copies in (4, int(rng.integers(3))):
        capacity = int(rng.integers(9, 15))
        cost = np.r_[rng.integers(0, 4, items) * rng.integers(2), rng.integers(5, 9)]
        rows = np.array([np.r_[sizes, -capacity], *(np.r_[np.isin(range(items), c), -1] for c in conflicts)])
        fills = [np.r_[x, 1] for x in itertools.product(range(most + 1), repeat=items)]
        blocks += [rows] * copies
        costs += [cost] * copies
        patterns += [[(x[:-1], cost @ x) for x in fills if (rows @ x <= 0).all()]] * copies
    least = {(0,) * items: 0}
    for choices in patterns:
        for (packed, paid), (x, cost) in itertools.product(list(least.items()), choices):
            if (packed + x <= demands).all():
                least[tuple(packed + x)] = min(least.get(tuple(packed + x), np.inf), paid + cost)
    own = sum(map(len, blocks))
    model = LinearModel(
        np.concatenate(costs).astype(float),
        sp.csr_array(sp.vstack([sp.block_diag(blocks), np.tile(np.eye(items, items + 1), len(blocks))])),
        np.r_[np.full(own, -np.inf), demands],
        np.r_[np.zeros(own), demands],
        np.zeros(len(blocks) * (items + 1)),
        np.tile(np.r_[np.full(items, most), 1.0], len(blocks)),
        np.ones(len(blocks) * (items + 1), bool),
    )
    return model, own + np.arange(items), least.get(tuple(demands), np.inf)


@pytest.mark.slow
def test_identical_blocks_agree_with_brute_force_and_the_certificate_holds(tmp_path):
    reasons = set()

    @settings(max_examples=60)
    @given(
        SEEDS, st.sampled_from([1, 3]), st.booleans(), st.sampled_from([{}, {"groups": 1}, {"threads": 2}])
    )
    def check(seed, most, is_disguised, chosen):
        rng = np.random.default_rng(seed)
        model, relaxed, optimum = bins(rng, most)
        split = decomposition(
            *(families.disguised(rng, model, relaxed) if is_disguised else (model, relaxed))
        )
        if optimum == np.inf:
            with pytest.raises(lagrange.InfeasibleError):
                split.solve(**TREE | chosen)
            return
        result = split.solve(certificate=tmp_path / "c", **TREE | chosen)
        assert result.status is Status.OPTIMAL and result.objective == pytest.approx(optimum)
        assert max(moment.bound for moment in result.history) <= optimum + 1e-6
        assert split.verify(tmp_path / "c").bound == pytest.approx(optimum)
        reasons.update(read_arrays(tmp_path / "c", FORMAT, VERSION)["reason"].tolist())

    check()
    assert {Reason.UP, Reason.SUM_UP} <= reasons


def test_pairs_prove_that_groetzschs_graph_needs_four_colours(tmp_path):
    """Its fractional chromatic number is 2.9, and no sum is fractional but the objective."""
    ring = [(k, (k + 1) % 5) for k in range(5)]
    edges = [
        *ring,
        *((a + 5, b) for a, b in ring),
        *((a, b + 5) for a, b in ring),
        *((k + 5, 10) for k in range(5)),
    ]
    colour = np.array([np.r_[np.isin(range(11), edge), -1] for edge in edges])
    matrix = sp.vstack([sp.block_diag([colour] * 6), np.tile(np.eye(11, 12), 6)], format="csr")
    sides = np.r_[np.full(120, -np.inf), np.ones(11)], np.r_[np.zeros(120), np.ones(11)]
    cost = np.tile(np.eye(12)[-1], 6)
    split = lagrange.relax_matrices(cost, matrix, *sides, 120 + np.arange(11), upper=1, integer=True)
    result = split.solve(certificate=tmp_path / "c", **TREE)
    assert (result.root_bound, result.bound, result.objective) == (3, 4, 4) and result.nodes < 40
    assert split.verify(tmp_path / "c").bound_without_trust == 4


def test_a_certificates_row_that_tells_identical_blocks_apart_is_heeded_by_each():
    """The search solves one block for all. A check that did so would believe a bound that is too high."""
    model, relaxed, _ = bins(np.random.default_rng(0), 1)
    batch = decomposition(model, relaxed)._split.batches(exact=True, surcharged=True)[0]()
    surcharge = np.zeros(len(model.cost))
    surcharge[8 * 2 + 7] = -100.0  # the third bin's switch
    answer = batch.solve(lagrange.Query(np.zeros(7), surcharge, lagrange.Clock()))
    assert answer.bound == model.cost[7] - 100 and answer.columns.tolist() == [23]


@given(SEEDS)
def test_sites_that_charge_alike_are_clustered_first_in_any_order_and_units(seed):
    rng = np.random.default_rng(seed)
    builder = lagrange.linear.ModelBuilder()
    costs = np.repeat(rng.uniform(10, 100, (3, 6)), 2, axis=0) + rng.uniform(0, 0.1, (6, 6))
    fixed = 1000.0 + np.arange(6)
    served = families._sites(builder, fixed, costs, rng.uniform(1, 2, 6), np.full(6, 5.0), False)[2]
    split = decomposition(*families.disguised(rng, builder.model(), served))._split
    clusters = [sorted(split.model.cost[columns] - 1000) for columns in sums_of_similar_blocks(split)]
    assert sorted(clusters[:3]) == [[0, 1], [2, 3], [4, 5]] and len(clusters[-1]) == 6


@pytest.mark.slow
def test_branching_on_clusters_finds_highss_optimum_and_certifies_it(tmp_path):
    sums = 0
    for seed in range(5):
        model, relaxed = families.medians(np.random.default_rng(seed), 16, 4)
        split = decomposition(model, relaxed)
        result = split.solve(certificate=tmp_path / "c", **TREE)
        assert result.objective == pytest.approx(by_scipy(model).fun) == split.verify(tmp_path / "c").bound
        sums += Reason.SUM_UP in read_arrays(tmp_path / "c", FORMAT, VERSION)["reason"]
    assert sums
