"""The tree against HiGHS and enumeration, on small random models of every kind of block."""

import itertools
import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from blocks import BLOCKS, choice, drawn, knapsack, lot_sizing, multiple_choice, reflected, switched
from hypothesis import given, settings
from hypothesis import strategies as st
from items import COST, NEED, WEIGHT, Item, cover
from optima import by_scipy
from support import HARD_OPTIMUM, SEEDS, decomposition, families

import lagrange
from lagrange import Branching, Solution, Status
from lagrange.files import read_arrays
from lagrange.linear import LinearModel
from lagrange.tree import open_nodes

TREE = {"branch": True, "heuristic": False, "threads": 1, "gap": 0}
PROBED = (lot_sizing, multiple_choice)  # Their kinds have no penalties of their own.


def joined(rng, builds, copies=1):
    """Blocks, variables in no block, and three relaxed rows that some solution of the blocks nearly keeps."""
    loose = LinearModel(
        rng.normal(size=2),
        sp.csr_array((0, 2)),
        *np.zeros((2, 0)),
        np.zeros(2),
        np.full(2, 3.0),
        np.array([True, False]),
    )
    blocks = [block for build in builds for block in [drawn(rng, build)]] + [loose] * rng.integers(2)
    counts = [copies] + [1] * (len(blocks) - 1)
    joins = [rng.integers(-1, 4, (3, len(b.cost))) * (rng.random((3, len(b.cost))) < 0.6) for b in blocks]
    blocks, joins = (
        [item for item, count in zip(items, counts, strict=True) for _ in range(count)]
        for items in (blocks, joins)
    )
    points = [
        by_scipy(replace(b, cost=np.abs(rng.normal(size=len(b.cost))) - 0.7 * b.integer)).x for b in blocks
    ]
    point = np.concatenate([0 * b.cost if x is None else x for b, x in zip(blocks, points, strict=True)])
    sides = (joins := np.hstack(joins)) @ point + [0, 1, -1] * rng.choice([1.5, 0.5, -0.5], 3)

    def of(name):
        return np.concatenate([getattr(block, name) for block in blocks])

    model = LinearModel(
        np.round(4 * of("cost")) if rng.random() < 0.5 else of("cost"),
        sp.vstack([sp.block_diag([block.matrix for block in blocks]), joins], format="csr"),
        np.r_[of("row_lower"), sides[0] + (shift := 0.5 * (rng.random() < 0.15)), -np.inf, sides[2]],
        np.r_[of("row_upper"), sides[0] + shift, sides[1], np.inf],
        *map(of, ("lower", "upper", "integer")),
    )
    return model, np.arange(3) + len(of("row_lower"))


def check_against_highs(model, relaxed, sign, path, **chosen):
    """Returns the result, or None for an infeasible model."""
    peer, seen = by_scipy(model), []
    arguments = sign * model.cost, model.matrix, model.row_lower, model.row_upper, relaxed
    sides = {"lower": model.lower, "upper": model.upper, "integer": model.integer}
    try:
        split = lagrange.relax_matrices(*arguments, **sides, maximize=sign < 0, one_block=True)
        result = split.solve(callback=seen.append, certificate=path, **TREE | chosen)
    except lagrange.InfeasibleError:
        assert peer.status == 2
        return None
    if peer.status == 2:  # the steps ran out before the tree saw it
        assert "search_steps" in chosen and result.objective is None
        return result
    slack = 2e-5 * max(1, abs(peer.fun))
    assert max(sign * moment.bound for moment in (*seen, *result.history)) <= peer.fun + slack
    assert split.verify(path).bound * sign >= sign * result.bound - slack
    if result.status is Status.OPTIMAL or "search_steps" not in chosen:
        assert result.objective == pytest.approx(sign * peer.fun, abs=slack) == result.bound
    return result


@pytest.mark.parametrize("build", [build for _, build in BLOCKS], ids=[name for name, _ in BLOCKS])
@pytest.mark.slow
def test_the_tree_proves_highss_optimum_and_its_certificate_holds(build, tmp_path):
    outcomes = []

    @settings(max_examples=24)
    @given(
        SEEDS,
        st.sampled_from(BLOCKS[:-1]),
        st.integers(1, 3),
        st.sampled_from([1, -1]),
        st.sampled_from([1, "auto"]),
    )
    def check(seed, other, copies, sign, groups):
        rng = np.random.default_rng(seed)
        model, relaxed = joined(rng, [build, other[1]], copies)
        model = reflected(rng, model) if rng.random() < 0.3 else model
        chosen = {"groups": groups, "search_steps": 100}  # a rare model needs thousands of nodes
        outcomes.append(check_against_highs(model, relaxed, sign, tmp_path / "c", **chosen))

    check()
    proved = [result for result in outcomes if result is not None and result.status is Status.OPTIMAL]
    assert len(proved) >= len(outcomes) / 2 and any(result.nodes for result in proved)


@given(
    SEEDS,
    st.sampled_from([{}, {"threads": 3}, {"tree_memory": 0}, {"tree_memory": 0.02}, {"dual": "volume"}]),
)
def test_threads_and_a_lack_of_memory_change_no_optimum(tmp_path_factory, seed, chosen):
    rng = np.random.default_rng(seed)
    model, relaxed = families.assignment(rng, 3, 12) if seed % 2 else families.facilities(rng, 5, 9, True)
    check_against_highs(
        model, relaxed, 1, tmp_path_factory.mktemp("tree") / "c", max_iterations=200, **chosen
    )


@given(SEEDS, st.sampled_from([knapsack, switched(True, False), choice, *PROBED]))
def test_no_penalty_exceeds_what_the_change_costs_and_a_small_knapsacks_is_exact(seed, build):
    rng = np.random.default_rng(seed)
    model = reflected(rng, drawn(rng, build))
    with lagrange.Bounder(
        decomposition(model, [])._split.relaxation(), start=lagrange.Multipliers(np.zeros(0))
    ) as bounder:
        bounder.step()
        bound, penalties = bounder.penalties()
    assert len(penalties.columns)
    for column, value, down, up in zip(*penalties, strict=True):
        at = np.arange(len(model.cost)) == column
        for side, moved, rise in (("upper", value - 1, down), ("lower", value + 1, up)):
            changed = replace(model, **{side: np.where(at, moved, getattr(model, side))})
            peer = by_scipy(changed) if (changed.lower <= changed.upper).all() else None
            cost = np.inf if peer is None or peer.status == 2 else peer.fun
            assert bound + rise <= cost + 1e-7
            assert build in (knapsack, choice, *PROBED) or bound + rise == pytest.approx(cost, abs=1e-7)


@pytest.mark.slow
def test_identical_blocks_do_not_multiply_the_tree(monkeypatch):
    """Each bin holds two of the seven items. Costs that are not whole keep the bound from being rounded."""
    from lagrange.mip.branching import ModelBranching

    def nodes(bins):
        rows = sp.vstack(
            [sp.kron(sp.eye(bins), [[4] * 7 + [-9]]), sp.kron(np.ones(bins), np.eye(7, 8))], "csr"
        )
        sides = np.r_[np.full(bins, -np.inf), np.ones(7)], np.r_[np.zeros(bins), np.ones(7)]
        cost = np.tile(np.r_[np.sqrt(np.arange(2, 9)), np.pi], bins)
        split = lagrange.relax_matrices(cost, rows, *sides, bins + np.arange(7), upper=1, integer=True)
        result = split.solve(search_steps=400, **TREE)
        assert result.objective == pytest.approx(cost[:7].sum() + 4 * np.pi)
        return result.nodes if result.status is Status.OPTIMAL else np.inf

    few, many = nodes(5), nodes(20)
    plain = ModelBranching.branching
    monkeypatch.setattr(ModelBranching, "branching", lambda own: replace(plain(own), identical=()))
    assert many <= 2 * few + 10 < nodes(20)


@pytest.mark.slow
def test_a_full_memory_keeps_few_nodes_waiting(monkeypatch):
    def most_waiting(memory):
        sizes, push = [0], open_nodes.OpenNodes.push
        with monkeypatch.context() as patch:
            patch.setattr(
                open_nodes.OpenNodes, "push", lambda own, node: push(own, node) or sizes.append(len(own))
            )
            split = decomposition(*families.assignment(np.random.default_rng(0), 5, 40))
            return split.solve(tree_memory=memory, search_steps=10**6, **TREE), max(sizes)

    (free, wide), (capped, narrow) = most_waiting(1000), most_waiting(0)
    assert free.status is capped.status is Status.OPTIMAL and free.objective == capped.objective
    assert narrow < wide


def own_cover(**hooks):
    def rounded_up(node):
        x = np.ceil(node.primal - 1e-6)
        return Solution(COST @ x, x) if (WEIGHT @ x >= NEED).all() else None

    return replace(cover(), branching=Branching(integers=range(8), heuristic=rounded_up, **hooks))


OPTIMUM = min(COST @ x for x in itertools.product([0, 1], repeat=8) if (WEIGHT @ x >= NEED).all())


def test_own_blocks_are_branched_on_by_their_own_rule_and_left_unrestricted(tmp_path):
    asked, blocks = [], list(map(Item, range(8)))
    relaxation = replace(
        own_cover(rule=lambda node, places: asked.append(places) or places[-1:]), blocks=blocks
    )
    seen = []
    result = lagrange.solve(
        relaxation, branch=True, threads=2, certificate=tmp_path / "c", callback=seen.append
    )
    assert result.status is Status.OPTIMAL and result.cost == pytest.approx(OPTIMUM) and asked
    assert result.dual_bound < result.tree_bound == result.bound and seen[-1].root_bound == result.dual_bound
    assert lagrange.verify(relaxation, tmp_path / "c").bound == pytest.approx(result.bound, rel=1e-4)
    assert all(block.values == [0, 1] for block in blocks)
    assert lagrange.solve(relaxation).nodes == 0 < result.nodes == seen[-1].nodes


def test_without_a_way_to_find_solutions_the_tree_ends_at_the_optimums_value():
    result = lagrange.solve(replace(cover(), branching=Branching(integers=range(8))), branch=True, threads=1)
    assert (
        result.cost is None and result.bound == pytest.approx(OPTIMUM) and result.status is Status.CONVERGED
    )


@pytest.mark.parametrize(
    "wrong", [{"integers": [8]}, {"integers": [-1]}, {"integers": [0, 1], "upper": [1, 1, 1]}]
)
def test_a_branching_that_does_not_fit_is_refused(wrong):
    with pytest.raises(lagrange.ModelError, match="branching needs entries of the primal vector, below 8"):
        lagrange.solve(replace(cover(), branching=Branching(**wrong)), branch=True)


@pytest.mark.slow
def test_a_run_killed_in_the_tree_resumes_and_proves_the_same_optimum(tmp_path):
    model, relaxed = families.assignment(np.random.default_rng(0), 5, 40)
    families.write(tmp_path / "m", model, relaxed)
    files, saved = [str(next(tmp_path.glob("m.[ml]p*"))), str(tmp_path / "m.dec")], tmp_path / "saved"
    chosen = TREE | {"checkpoint": str(saved), "certificate": str(tmp_path / "c"), "checkpoint_interval": 0}
    script = (
        "import json, sys, time, lagrange\n"
        "wait = lambda now: now.nodes > 30 and (print(flush=True), time.sleep(600))\n"
        "lagrange.relax_files(*sys.argv[2:]).solve(callback=wait, search_steps=10**6, **json.loads(sys.argv[1]))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, json.dumps(chosen), *files], stdout=subprocess.PIPE
    ) as run:
        assert run.stdout.readline()
        run.send_signal(signal.SIGKILL)
    assert read_arrays(saved, "lagrange-checkpoint", 1)["tree.counts"][0] > 30
    split, seen = lagrange.relax_files(*files), []
    result = split.solve(callback=seen.append, **chosen | {"checkpoint_interval": 20})
    assert min(moment.nodes for moment in seen if moment.nodes) > 30
    assert result.objective == result.bound == split.verify(tmp_path / "c").bound == HARD_OPTIMUM


def test_a_finished_tree_goes_on_when_a_smaller_gap_is_asked_for(tmp_path):
    chosen = {"branch": True, "threads": 1, "checkpoint": tmp_path / "saved", "certificate": tmp_path / "c"}
    loose, tight = (lagrange.solve(own_cover(), gap=gap, **chosen) for gap in (0.08, 1e-6))
    assert loose.nodes and loose.bound < 0.999 * OPTIMUM and tight.status is Status.OPTIMAL
    assert lagrange.verify(own_cover(), tmp_path / "c").bound == pytest.approx(OPTIMUM)
