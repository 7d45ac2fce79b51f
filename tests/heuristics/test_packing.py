import numpy as np
import pytest

import netdesign
from heuristics.routing.packing import Packer, recombine
from heuristics.routing.plan_arrays import PlanArrays


def test_recombining_takes_just_the_cheaper_periods_that_need_no_further_link():
    instance, rng = netdesign.generate("sndlib/polska", periods=3), np.random.default_rng(0)
    arrays, links = PlanArrays(instance, rng), len(instance.capacity)
    is_open, lengths = np.ones((3, links), bool), np.ones((3, links))
    is_open[2, 0], lengths[2, 0] = False, np.inf
    hops = np.array([instance.graph.shortest_paths(row, True)[1] for row in lengths])
    plan, other = (arrays.plan(chosen, hops, arrays.exact) for chosen in (is_open, is_open | True))
    packer, before = Packer(arrays, rng), plan.cost.copy()
    for period in (1, 2):
        list(packer.improve(other, arrays.copy(other, arrays.exact), period, packer.passes(1e6)))
    assert (other.cost[1:] < before[1:]).all()
    recombine(plan, other)
    assert plan.cost.tolist() == [before[0], other.cost[1], before[2]]
    assert (plan.is_open == is_open).all()
    assert arrays.copy(plan, arrays.exact).cost == pytest.approx(plan.cost)
