"""The junction relaxation of routing, against enumeration and against the optimum."""

import itertools

import numpy as np
import optima
import pytest
import rules
import support
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import SEEDS

import lagrange
import netdesign
from subproblems.routing import junction_layout
from subproblems.routing.junction_blocks import JunctionBlock
from subproblems.routing.junction_layout import HEAD, LOAD, TAIL, JunctionLayout
from subproblems.routing.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")


def subsets(links):
    return [set(chosen) for size in range(len(links) + 1) for chosen in itertools.combinations(links, size)]


def cheapest_by_enumeration(layout, node, multipliers):
    """Try every set of open links at the node, every next hop, and every way in, for one period."""
    commodities = layout.commodities
    links = layout.instance.graph.links
    flows, own = layout.tables(multipliers)

    def price(link, commodity, sign):
        if commodities.volume[0, commodity] > layout.instance.capacity[link]:
            return np.inf
        return sign * flows[layout.slot_of[link], 0, commodity] + own[link, 0, LOAD] / 2

    def cost_of(commodity, ways_in, hop):
        source = commodities.source[commodity]
        if hop is None:
            return min((price(link, commodity, -1) for link in ways_in), default=np.inf)
        if source == node:
            return price(hop, commodity, 1)
        turns_back = (links.tails == links.heads[hop]) & layout.is_chosen[:, HEAD]
        onward = [link for link in ways_in if not turns_back[link]]
        return min([0.0, *(price(link, commodity, -1) + price(hop, commodity, 1) for link in onward)])

    def cost_to(target, ways_in, hop):
        going = np.flatnonzero((commodities.target == target) & (commodities.volume[0] > 0))
        return sum(commodities.volume[0, k] * cost_of(k, ways_in, hop) for k in going)

    def open_sets(end):
        here = np.flatnonzero((links.tails if end == TAIL else links.heads) == node)
        always = set(here[~layout.is_chosen[here, end]])
        for chosen in subsets(here[layout.is_chosen[here, end]]):
            yield chosen | always, sum(own[link, 0, end] for link in chosen)

    costs = []
    for (ways_in, paid_in), (ways_out, paid_out) in itertools.product(open_sets(HEAD), open_sets(TAIL)):
        cost = paid_in + paid_out + cost_to(node, ways_in, None)
        for target in set(range(commodities.nodes)) - {node}:
            cost += min((cost_to(target, ways_in, hop) for hop in ways_out), default=np.inf)
        costs.append(cost)
    return min(costs)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 5]))
@example(1, 5)  # a demand that no link can carry
def test_a_junction_equals_enumeration_also_at_a_hub(seed, most_chosen):
    rng = np.random.default_rng(seed)
    layout = JunctionLayout(Layout(netdesign.generate(support.routing(seed, periods=1, demands=9)), "df"))
    multipliers = rng.normal(0, 10, layout.size).round(seed % 3)
    query = lagrange.Query(multipliers, np.zeros(layout.commodities.primal_size(True)), lagrange.Clock())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(junction_layout, "MOST_CHOSEN", most_chosen)
        blocks = [JunctionBlock(layout, node) for node in range(layout.commodities.nodes)]
    for node, block in enumerate(blocks):
        expected = cheapest_by_enumeration(layout, node, multipliers)
        if expected == np.inf:
            with pytest.raises(lagrange.InfeasibleError):
                block.solve(query)
            continue
        answer = block.solve(query)
        assert answer.value == pytest.approx(expected, abs=1e-6)
        assert multipliers[answer.rows] @ answer.activity == pytest.approx(answer.value, abs=1e-6)


def check_bound(document):
    optimum = optima.optimum(document)
    if optimum is None:
        return
    result = netdesign.lower_bound(document, blocks="junction", max_iterations=700, threads=1)
    assert result.lower_bound <= optimum + 1e-6
    assert netdesign.verify(document, result).lower_bound == pytest.approx(result.lower_bound, abs=1e-6)


@settings(max_examples=12)
@given(SEEDS, st.integers(2, 5), st.integers(1, 8))
def test_the_junctions_bound_is_below_the_optimum(seed, size, demands):
    check_bound(support.routing(seed, size=size, demands=demands))


@settings(max_examples=12)
@given(SEEDS)
def test_the_junctions_bound_is_below_the_optimum_under_a_planners_rules(seed):
    check_bound(rules.routing(seed))


def test_junctions_raise_the_bound_of_a_sparse_design_and_go_on_from_a_checkpoint(tmp_path):
    instance = netdesign.generate("sndlib/polska", periods=1, utilisation=0.2, install_factor=50)
    limits = {"max_iterations": 900, "time_limit": 300, "threads": 1}
    unsplit = netdesign.lower_bound(instance, blocks="unsplit", **limits)
    junction = netdesign.lower_bound(instance, blocks="junction", checkpoint=tmp_path / "state", **limits)
    assert junction.lower_bound > 1.01 * unsplit.lower_bound
    limits["max_iterations"] = 3
    resumed = netdesign.lower_bound(instance, blocks="junction", checkpoint=tmp_path / "state", **limits)
    assert resumed.lower_bound >= junction.lower_bound
    junction.write(tmp_path / "result.json")
    assert netdesign.verify(instance, junction).lower_bound == pytest.approx(junction.lower_bound)
