"""Each move changes the cost by what it predicts, as the verifier finds it.

The kernels run as Python here, so that a test can call one step of them.
"""

import numpy as np
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS

import netdesign
from heuristics.expansion import annealing, staircases, trading
from heuristics.expansion.routing import Routing, shortest_paths
from heuristics.loading import paths
from heuristics.loading.rerouting import Router
from heuristics.routing import (
    cycles,
    designs,
    detours,
    hastening,
    lateness,
    link_moves,
    plan_arrays,
    proposals,
    survival,
    trees,
)
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.scenarios import annealing as capacity_moves
from heuristics.scenarios import rerouting
from heuristics.scenarios.construction import reroute_in_turn
from kernelkit import heap, random_numbers
from lagrange import Clock
from subproblems.adjacency import adjacency

few = settings(max_examples=6)


@pytest.fixture(scope="module", autouse=True)
def interpreted():
    with pytest.MonkeyPatch.context() as patch, np.errstate(over="ignore"):
        for module in (
            annealing,
            trading,
            paths,
            staircases,
            cycles,
            designs,
            detours,
            hastening,
            lateness,
            proposals,
            survival,
            link_moves,
            trees,
            plan_arrays,
            rerouting,
            capacity_moves,
            heap,
            random_numbers,
        ):
            for name, value in list(vars(module).items()):
                if hasattr(value, "py_func"):
                    patch.setattr(module, name, value.py_func)
        yield


def routing_plan(seed):
    """All links are open, and wide enough for any routing. Also the verifier's view of the plan."""
    document = support.routing(seed, size=5, periods=3, demands=9)
    for link in document["links"]:
        link["capacity"] += 55
    document["routing_cost"]["breakpoints"] = [0, 0.05, 0.1, 0.2]
    instance = netdesign.generate(document)
    arrays, links = PlanArrays(instance, np.random.default_rng(seed)), len(instance.capacity)
    hops = np.array([instance.graph.shortest_paths(np.ones(links), True)[1]] * 3)
    plan = arrays.plan(np.ones((3, links), bool), hops, arrays.exact)
    return arrays, plan, lambda: instance.assess(arrays.solution(plan).values)


@few
@given(SEEDS)
def test_routing_a_change_of_next_hop(seed):
    (arrays, plan, verified), rises = routing_plan(seed), []
    net, period = arrays.exact, arrays.period(plan, 1)
    for tree, link in np.ndindex(len(net.target), len(net.tail)):
        node = int(net.tail[link])
        if node != net.target[tree] and period.hop[tree, node] != link:
            before = verified().cost
            (rise, meeting) = trees.price_move(net, period, arrays.scratch, tree, node, link)
            if rise < np.inf:
                trees.make_move(net, period, arrays.scratch, tree, node, link, meeting)
                assert verified().cost - before == pytest.approx(rise, abs=1e-3)
                rises.append(rise)
    assert any(rises)


@few
@given(SEEDS)
def test_routing_cold_exchanges_and_descent_never_raise_the_cost(seed):
    arrays, plan, verified = routing_plan(seed)
    net, period = arrays.exact, arrays.period(plan, 0)
    trees.anneal(net, period, arrays.scratch, arrays.chance, 100, (1e3, 1e3))
    costs = [verified().cost]
    for _ in range(25):
        trees.anneal(net, period, arrays.scratch, arrays.chance, 2, (1e-9, 1e-9))
        costs.append(verified().cost)
    trees.descend(net, period, arrays.scratch, 5, 0.0)
    assert (np.diff([*costs, verified().cost]) < 1e-3).all() and verified().cost < costs[0]
    assert plan.load == pytest.approx(verified().load)


@few
@given(SEEDS)
def test_routing_opening_and_closing_links(seed):
    (arrays, plan, verified), rises = routing_plan(seed), []
    trial, before = arrays.copy(plan, arrays.exact), verified().cost
    for _ in range(40):
        rises.append(
            link_moves._attempt(arrays.exact, plan, trial, arrays.design, arrays.scratch, arrays.chance, 30.0)
        )
        assert verified().cost - before == pytest.approx(sum(rises), abs=1e-3)
    assert any(rises)


@few
@given(SEEDS)
def test_routing_a_cycle_keeps_each_nodes_balance_of_links_in_and_out(seed):
    instance = netdesign.generate("sndlib/polska", periods=1)
    rng = np.random.default_rng(seed)
    arrays = PlanArrays(instance, rng)
    is_open = rng.random(len(instance.capacity)) < 0.6
    is_open |= ~is_open[arrays.design.reverse] & (rng.random(len(is_open)) < 0.5)
    move = arrays.design.change
    lengths = []
    for first in range(len(is_open)):
        move[:] = designs.NO_LINK
        cycles.propose_cycle(arrays.exact, arrays.design, is_open, arrays.scratch, arrays.chance, first)
        opened, closed = (move[side][move[side] != designs.NO_LINK] for side in (designs.OPEN, designs.CLOSE))
        assert is_open[closed].all() and not is_open[opened].any()
        change = np.bincount(opened, minlength=len(is_open)) - np.bincount(closed, minlength=len(is_open))
        has_turned = change[arrays.design.reverse] * change < 0
        if max(len(opened), len(closed)) < designs.MOST_LINKS:
            assert not (instance.graph.incidence() @ np.where(has_turned, change / 2, change)).any()
        lengths.append(len(opened) + len(closed))
    assert max(lengths) > 3


@few
@given(SEEDS, st.booleans())
def test_expansion_a_change_of_path(seed, nominal):
    """Between measurements a load is an upper bound, which is exact without deviations."""
    instance = netdesign.generate(
        support.expansion(seed, demands=8), **({"bands": "nominal"} if nominal else {})
    )
    routing = Routing(instance, shortest_paths(instance), np.random.default_rng(seed), Clock().meter)
    state = routing._period(1, routing.chosen[1])

    def verified():
        return (
            instance.loads(np.tile(state.chosen - instance.path_start[:-1], (2, 1)))[1]
            / instance.module_capacity
        )

    has_moved = False
    for _ in range(8):
        annealing.measure(routing._uses, state)
        assert state.load == pytest.approx(verified())
        annealing.anneal(
            routing._uses,
            instance.path_demand,
            state,
            routing._costs(1),
            routing._scratch,
            routing._chance,
            5,
            50.0,
            (2.0, 0.0),
        )
        assert state.load == pytest.approx(verified()) if nominal else (state.load >= verified() - 1e-9).all()
        has_moved |= (state.chosen != routing.chosen[1]).any()
    assert has_moved
    list(routing.anneal(1, state.chosen, 0.0, 0.0))
    solution = routing.solution(routing.purchases())
    assert solution.cost == pytest.approx(instance.assess(solution.values).cost)


@few
@given(SEEDS, st.booleans())
def test_expansion_a_trade_of_modules(seed, nominal):
    instance = netdesign.generate(
        support.with_shared_links(support.expansion(seed, demands=8, periods=1)),
        **({"bands": "nominal"} if nominal else {}),
    )
    routing = Routing(instance, shortest_paths(instance), np.random.default_rng(seed), Clock().meter)
    state = routing._period(0, routing.chosen[0])
    market = trading.market(state, routing._costs(0))
    annealing.measure(routing._uses, state)
    trading.trade(routing._uses, state, market, routing._chance, 300, 5.0)
    cost = instance.assess(instance.complete((market.best - instance.path_start[:-1])[None])).cost
    assert cost == pytest.approx(market.least[0]) if nominal else cost <= market.least[0] + 1e-9
    assert (market.before == -1).all()


@few
@given(SEEDS, st.sampled_from(["nominal", "hose", "hybrid"]))
def test_loading_taking_and_swapping_modules(seed, kind):
    instance = netdesign.generate(support.loading(seed, kind))
    router, costs = Router(instance, np.random.default_rng(seed)), set()
    state = router.state(router.shortest(np.random.default_rng(seed).uniform(1, 9, len(instance.installed))))
    for _ in range(12):
        paths.fit(router.problem, state)
        cost = paths._attempt(router.problem, state, router.scratch, router.chance, np.inf)
        found = instance.assess(router.solution(state.path).values)
        assert found.cost == pytest.approx(cost) and (state.load >= found.load[0] - 1e-9).all()
        assert kind != "nominal" or state.load == pytest.approx(found.load[0])
        costs.add(cost)
    assert len(costs) > 1


@few
@given(SEEDS)
def test_scenarios_buying_and_taking_capacity(seed):
    instance, rng = netdesign.generate(support.scenarios(seed)), np.random.default_rng(seed)
    links = instance.graph.links
    flows = reroute_in_turn(instance, 1.0 + rng.random(len(instance.cost)), rng, 1)
    problem = rerouting.Problem(
        np.c_[links.tails, links.heads], instance.cost, instance.least, instance.cost + 1, 0.1
    )
    state = rerouting.state_of(
        flows, np.abs(flows).max(axis=0), adjacency(instance.graph), rng.random(len(links)) < 0.8
    )
    scratch, arcs = rerouting.scratch_for(instance), state.arcs
    chance, before, rises = random_numbers.new_state(rng), instance.assess(state.table[-1]).cost, []
    for _ in range(30):
        rises.append(capacity_moves._attempt(problem, state, scratch, chance, 10.0))
        filed = np.arange(len(arcs.link)) < state.built.repeat(np.diff(arcs.start))
        assert (filed == (state.table[-1, arcs.link] > 0)).all()
        assert instance.assess(state.table[-1]).cost - before == pytest.approx(sum(rises))
    assert any(rises)
