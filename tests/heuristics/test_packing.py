import numpy as np
import pytest

import netdesign
from heuristics.routing import trees
from heuristics.routing.packing import Packer, recombine
from heuristics.routing.plan_arrays import PlanArrays
from lagrange import Clock


def test_recombining_takes_just_the_cheaper_periods_that_need_no_further_link():
    instance, rng = netdesign.generate("sndlib/polska", periods=3), np.random.default_rng(0)
    arrays, links = PlanArrays(instance, rng), len(instance.capacity)
    is_open, lengths = np.ones((3, links), bool), np.ones((3, links))
    is_open[2, 0], lengths[2, 0] = False, np.inf
    hops = np.array([instance.graph.shortest_paths(row, True)[1] for row in lengths])
    plan, other = (arrays.plan(chosen, hops, arrays.exact) for chosen in (is_open, is_open | True))
    packer, before = Packer(arrays, rng, Clock().meter), plan.cost.copy()
    for period in (1, 2):
        list(packer.improve(other, arrays.copy(other, arrays.exact), period, packer.draw(1e5, False)))
    assert (other.cost[1:] < before[1:]).all()
    recombine(plan, other)
    assert plan.cost.tolist() == [before[0], other.cost[1], before[2]]
    assert (plan.is_open == is_open).all()
    assert arrays.copy(plan, arrays.exact).cost == pytest.approx(plan.cost)


@pytest.mark.parametrize("softness", [0.02, 0.2])
def test_under_settled_prices_a_soft_curve_has_the_true_cost(softness):
    instance, rng = netdesign.generate("sndlib/polska", periods=1), np.random.default_rng(0)
    arrays, links = PlanArrays(instance, rng), len(instance.capacity)
    plan = arrays.plan(
        np.ones((1, links), bool), instance.graph.shortest_paths(np.ones(links), True)[1][None], arrays.exact
    )
    plan.load[0] = instance.capacity * rng.uniform(0.05, 0.85, links)
    period = arrays.period(plan, 0)
    for _ in range(300):
        arrays.softening.follow(net := arrays.softening.net(softness), period, 1.0)
    true = instance.capacity @ instance.congestion(plan.load[0] / instance.capacity)
    assert trees.routing_cost(arrays.exact, period) == pytest.approx(true)
    assert trees.routing_cost(net, period) == pytest.approx(true, rel=0.03)
