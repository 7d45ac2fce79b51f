import itertools
from dataclasses import replace

import numpy as np
import optima
import pytest
import support
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import SEEDS

import lagrange
import netdesign
from lagrange.files import read_arrays
from lagrange.linear import Solver
from subproblems import cutsets
from subproblems.routing.compact import routing_model
from subproblems.routing.layout import Layout
from subproblems.routing.node_block import NodeBlock
from subproblems.routing.relaxation import layout_of, relaxation
from subproblems.routing.rows import ROUNDED, Rows
from subproblems.routing.segments import UNIT

FORMULATIONS = st.sampled_from(["af", "df"])


def priced(instance, node, answer, multipliers):
    """The value of a block's answer, from its primal and its activity."""
    is_open, utilisation = answer.primal.reshape(-1, 2, instance.periods).transpose(1, 0, 2)
    own, stays = instance.graph.links.tails == node, is_open * np.c_[np.zeros(len(is_open)), is_open[:, :-1]]
    paid = instance.install_cost[own] @ (is_open - stays) + instance.maintain_cost[own] @ stays
    paid += instance.capacity[own] @ instance.congestion(utilisation)
    return paid.sum() + multipliers[answer.rows] @ answer.activity


@settings(max_examples=40)
@given(SEEDS, FORMULATIONS, st.sampled_from([1.0, 8.0]))
def test_each_block_equals_highs_on_the_node_problem(seed, formulation, volume):
    """Problem (5) with links binary, next hops continuous and (5i) priced, from a cold and a warm start."""
    document, rng = support.routing(seed, periods=3, demands=9), np.random.default_rng(seed)
    for demand in document["demands"]:
        demand["volumes"] = [volume * value for value in demand["volumes"]]
    layout = Layout(instance := netdesign.generate(document), formulation)
    links = instance.graph.links
    for node in range(layout.nodes):
        block, parts = NodeBlock(layout, layout.switches_of(node)), routing_model(layout, node)
        for spread in (30, 8):
            multipliers = rng.normal(0, spread, np.prod(layout.shape)).round(seed % 3)
            flow, hops = layout.parts(multipliers)
            cost, integer, lower, upper = (
                a.copy()
                for a in (parts.model.cost, parts.model.integer, parts.model.row_lower, parts.model.row_upper)
            )
            cost[parts.flow], cost[parts.next_hop] = (
                flow[node] - flow[links.heads[links.tails == node]],
                hops[node],
            )
            integer[parts.next_hop], lower[parts.hop_rows], upper[parts.hop_rows] = False, -np.inf, np.inf
            model = replace(parts.model, cost=cost, integer=integer, row_lower=lower, row_upper=upper)
            expected = Solver(model, mip_rel_gap=0).solve(lagrange.Clock()).objective
            answer = block.solve(lagrange.Query(multipliers, np.zeros(1000), lagrange.Clock()))
            assert (answer.bound, answer.value) == pytest.approx((expected, expected), rel=1e-7, abs=1e-4)
            assert priced(instance, node, answer, multipliers) == pytest.approx(answer.value, abs=1e-6)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([1.0, 3.0]))
@example(8936, 3.0)  # a tie in the last digit
def test_an_unsplit_block_equals_enumeration(seed, factor):
    """Every commodity is large here, and some exceed a link."""
    document, rng = support.routing(seed, periods=1, demands=9), np.random.default_rng(seed)
    for demand in document["demands"]:
        demand["volumes"] = [factor * int(rng.integers(4, 9))]
    layout = Layout(instance := netdesign.generate(document), "df")
    links, sets = instance.graph.links, np.array(list(itertools.product([0, 1], repeat=layout.count)))
    loads, needed = sets @ layout.volume[0], sets @ (layout.target[:, None] == np.arange(layout.nodes)) > 0
    for node in range(layout.nodes):
        block = NodeBlock(layout, layout.switches_of(node), unsplit=True)
        for spread in (30, 8):
            multipliers = rng.normal(0, spread, np.prod(layout.shape)).round(seed % 3)
            flow, hops = (part[:, 0] for part in layout.parts(multipliers))
            prices, expected = np.where(np.arange(layout.nodes) == node, np.inf, hops[node]), 0.0
            for link in (links.tails == node).nonzero()[0]:
                capacity = instance.capacity[link]
                costs = sets @ (layout.volume[0] * (flow[node] - flow[links.heads[link]]))
                costs += np.where(needed | (prices < 0), prices, 0).sum(axis=1)
                costs += capacity * instance.congestion(loads / capacity) + instance.install_cost[link]
                expected += min(0.0, costs[loads <= capacity].min())
            answer = block.solve(lagrange.Query(multipliers, np.zeros(1000), lagrange.Clock()))
            assert expected - 1 <= answer.bound <= expected + 1e-6 <= answer.value + 2e-6 <= expected + 1
            assert priced(instance, node, answer, multipliers) == pytest.approx(answer.value, abs=1e-6)


def as_primal(instance, is_open, load):
    """Of a plan, from arrays by [period, link]."""
    used = (load / instance.capacity).T
    segments = np.clip(used[..., None] - instance.corners[:-1], 0, np.diff(instance.corners)) / UNIT
    return np.r_[np.stack([is_open.T, used], axis=1).reshape(-1), segments.reshape(-1)]


@settings(max_examples=60)
@given(SEEDS)
def test_any_rounded_row_holds_for_all_links_and_loads_that_carry_the_cuts_traffic(seed):
    document, rng = support.routing(seed, demands=12), np.random.default_rng(seed)
    for demand in document["demands"]:
        demand["volumes"] = [2 * volume for volume in demand["volumes"]]
    instance = netdesign.generate(document)
    side = rng.permutation(4) < rng.integers(1, 4)
    corners = len(instance.corners)
    links = instance.graph.links
    across = (side[links.tails] & ~side[links.heads]).nonzero()[0]
    values = [rng.integers(1, corners), rng.choice(across), side.sum(), *side.nonzero()[0]]
    row = Rows(instance).derive(ROUNDED, 1, (*values, *rng.integers(2 * corners, size=len(across))))
    need, points = instance.traffic[1][~side][:, side].sum(), np.r_[instance.corners, -1]
    # The least left side is where all loads but one are at corners; -1 is a closed link.
    for choice in itertools.product(points, repeat=len(across)):
        for last in across:
            is_open, load = np.zeros((2, 2, len(links)))
            is_open[1, across] = np.array(choice) >= 0
            load[1, across] = np.maximum(choice, 0) * instance.capacity[across]
            load[1, last] += max(0.0, need - load.sum())
            if (load <= is_open * instance.capacity).all():
                assert row.coefficients @ as_primal(instance, is_open, load)[row.columns] >= row.lower - 1e-9


@given(SEEDS)
def test_a_block_under_surcharges_equals_an_lp_for_each_link(seed):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    layout = Layout(netdesign.generate(support.routing(seed, periods=1)), "df")
    instance, links = layout.instance, layout.instance.graph.links
    widths = np.diff(instance.corners)
    multipliers = layout.table(rng.normal(0, 15, (layout.nodes, 1, layout.count)))
    on_open = rng.normal(0, 20, (len(links), 2, 1)) * [[1], [0]]
    on_segments = -rng.exponential(15, (len(links), len(widths)))
    surcharge = np.r_[on_open.reshape(-1), on_segments.reshape(-1)]
    flow = layout.parts(multipliers)[0][:, 0]
    expected = 0.0
    for link in (links.tails == 0).nonzero()[0]:
        capacity = instance.capacity[link]
        costs = np.r_[
            flow[0] - flow[links.heads[link]],
            instance.slopes[: len(widths)] + on_segments[link] / (UNIT * capacity),
        ]
        most = np.r_[layout.volume[0] * (layout.target != 0), widths * capacity]
        carried = linprog(
            costs, [np.repeat([1, -1], [layout.count, len(widths)])], [0], bounds=np.c_[0 * most, most]
        )
        expected += min(0.0, instance.install_cost[link] + on_open[link, 0, 0] + carried.fun)
    block = NodeBlock(layout, layout.switches_of(0), rows=True)
    answer = block.solve(lagrange.Query(multipliers, surcharge, lagrange.Clock()))
    assert (answer.bound, answer.value) == pytest.approx((expected, expected), abs=1e-6)
    own = links.tails == 0
    paid = instance.install_cost[own] @ answer.primal[: 2 * own.sum() : 2]
    paid += (
        UNIT
        * instance.capacity[own]
        @ answer.primal[2 * own.sum() :].reshape(own.sum(), -1)
        @ instance.slopes[: len(widths)]
    )
    paid += multipliers[answer.rows] @ answer.activity + surcharge[answer.columns] @ answer.primal
    assert paid == pytest.approx(answer.value, abs=1e-6)


def test_rounded_rows_raise_the_bound_and_cannot_be_halved_in_a_file():
    instance = netdesign.generate("sndlib/nobel-us", periods=1)
    fast, rounded = (
        netdesign.lower_bound(instance, blocks=blocks, max_iterations=800, time_limit=300)
        for blocks in ("fast", "rounded")
    )
    assert rounded.lower_bound > 1.003 * fast.lower_bound
    assert netdesign.verify(instance, rounded).lower_bound == pytest.approx(rounded.lower_bound)
    with pytest.raises(ValueError, match="malformed"):
        cutsets.derived((cutsets.HALF, 1, *rounded._proof.multipliers.rows[0].origin), Rows(instance).derive)


def test_a_checkpoint_from_before_the_rows_goes_on_with_its_cuts(tmp_path):
    instance, saved = netdesign.generate("sndlib/abilene", periods=1), {"checkpoint": tmp_path / "state"}
    today = relaxation(instance, "df-unsplit")
    layout = layout_of(instance, today.name)
    blocks = [NodeBlock(layout, layout.switches_of(node), unsplit=True) for node in range(12)]
    before = replace(today, blocks=blocks, separator=None, primal_size=2 * len(instance.capacity))
    first = lagrange.solve(before, max_iterations=30, identity="abilene", **saved)
    further = lagrange.solve(today, max_iterations=90, identity="abilene", **saved)
    assert further.multipliers.rows and further.bound > first.bound
    assert read_arrays(saved["checkpoint"], "lagrange-checkpoint", 1)["state.evaluations"] == 120


def test_unsplit_blocks_raise_the_bound_and_their_multipliers_prove_it():
    instance = netdesign.generate("sndlib/abilene", periods=1)
    fast, unsplit = (
        netdesign.lower_bound(instance, blocks=blocks, max_iterations=800, time_limit=300)
        for blocks in ("fast", "unsplit")
    )
    assert unsplit.lower_bound > 1.1 * fast.lower_bound
    assert netdesign.verify(instance, unsplit).lower_bound == pytest.approx(unsplit.lower_bound)
    with pytest.raises(netdesign.InputError, match="need the formulation df"):
        netdesign.lower_bound(instance, formulation="af", blocks="unsplit")


@given(SEEDS, FORMULATIONS)
def test_the_compact_models_equal_enumeration(seed, formulation):
    document = support.routing(seed, size=3, periods=1, demands=6)
    best = support.routing_by_enumeration(document)
    assert support.by_the_compact_method(document, formulation=formulation) == pytest.approx(best)
    assert optima.optimum(document) == pytest.approx(best)


@given(SEEDS, FORMULATIONS, st.sampled_from(["fast", "rounded", "unsplit", "lp", "mip"]))
def test_no_bound_exceeds_the_optimum(seed, formulation, blocks):
    document = support.routing(seed)
    if (optimum := optima.optimum(document)) is not None:
        result = netdesign.lower_bound(
            document,
            formulation="df" if blocks == "unsplit" else formulation,
            blocks=blocks,
            max_iterations={"mip": 8, "unsplit": 400, "rounded": 400}.get(blocks, 150),
            threads=1,
        )
        assert 0 <= result.lower_bound <= optimum + 1e-6


@pytest.mark.parametrize("formulation", ["af", "df"])
@pytest.mark.parametrize("master", ["aggregated", "disaggregated"])
def test_node_lps_converge_to_the_lp_value(formulation, master):
    instance = netdesign.generate(support.routing(5))
    value = (
        Solver(routing_model(Layout(instance, formulation, False)).model.relaxed())
        .solve(lagrange.Clock())
        .bound
    )
    result = netdesign.lower_bound(instance, formulation=formulation, blocks="lp", master=master, threads=1)
    assert result.status == "converged" and value * (1 - 1e-4) <= result.lower_bound <= value + 1e-6


@given(SEEDS, st.sampled_from(["fast", "lp"]))
def test_df_at_the_lifted_multipliers_equals_af_while_each_destination_fits_each_link(seed, blocks):
    document = support.routing(seed)
    for link in document["links"]:
        link["capacity"] += 30
    instance = netdesign.generate(document)
    assert instance.traffic.sum(axis=2).max() <= instance.capacity.min()
    af, df = (layout_of(instance, f"{name}-{blocks}") for name in ("af", "df"))
    point = np.random.default_rng(seed).normal(0, 20, np.prod(af.shape))
    lifted = lagrange.evaluate(relaxation(instance, f"df-{blocks}"), df.lifted(af, point))
    assert lifted == pytest.approx(lagrange.evaluate(relaxation(instance, f"af-{blocks}"), point))


@pytest.mark.parametrize(("formulation", "value"), [("af", 1_512_572.89), ("df", 1_522_258.37)])
@pytest.mark.slow
def test_polska_comes_within_a_thousandth_of_its_dual_optimum(shared, formulation, value):
    """The last digits of a sum choose the path, on which AF takes from 2,000 to 8,000 iterations."""
    result = netdesign.lower_bound(
        shared / "instances/routing/polska-5.json",
        formulation=formulation,
        target=0.999 * value,
        max_cuts=100,
        time_limit=np.inf,
    )
    assert result.status == "target" and result.lower_bound <= value + 0.01
