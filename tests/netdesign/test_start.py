"""Going on from an earlier plan."""

import copy
import json

import numpy as np
import pytest
from support import NETDESIGN, run

import netdesign
from heuristics.routing.construction import repaired
from heuristics.routing.plan_arrays import PlanArrays
from netmodel.fields import Field

SOURCES = {
    "routing": ("sndlib/nobel-us", {"periods": 2}),
    "expansion": ("sndlib/polska", {"periods": 2}),
    "loading": ("sndlib/polska", {"uncertainty": "nominal"}),
    "scenarios": ("geometric/40-25-5", {}),
}
BRIEF = {"max_iterations": 5, "threads": 1, "time_limit": 300, "warm_start": False}


def changed(document):
    """One demand gone, one renamed, and one larger; or a scenario's balances doubled in two places."""
    document = copy.deepcopy(document)
    if document["problem"] == "scenarios":
        first = document["scenarios"][0]
        balances = first.get("balances", first)
        balances[max(balances, key=balances.get)] += 2
        balances[min(balances, key=balances.get)] -= 2
        return document
    _, renamed, larger, *rest = document["demands"]
    if "volumes" in larger:
        larger["volumes"] = [4 * volume for volume in larger["volumes"]]
    else:
        larger["volume"] *= 4
    return document | {"demands": [renamed | {"id": "new"}, larger, *rest]}


@pytest.mark.parametrize("problem", SOURCES)
@pytest.mark.slow
def test_a_start_is_kept_and_is_repaired_once_the_demands_have_changed(problem):
    instance = netdesign.generate(SOURCES[problem][0], problem, **SOURCES[problem][1])
    earlier = netdesign.solve(instance, search_steps=60, **BRIEF)
    assert netdesign.solve(instance, start=earlier, time_limit=0).cost == earlier.cost
    today, steps = netdesign.generate(changed(instance.document)), 12 if problem == "routing" else 1
    cold, warm = (
        netdesign.solve(today, start=start, search_steps=steps, **BRIEF) for start in (None, earlier)
    )
    allowance = 1.02 if problem == "routing" else 1.0  # whose first steps are as good, on so small a network
    assert netdesign.verify(today, warm).cost < allowance * cold.cost


def test_routings_repair_keeps_the_periods_that_arrive_and_opens_links_for_the_others():
    instance = netdesign.generate("sndlib/nobel-us", periods=2)
    plan = instance.read_plan(Field(netdesign.solve(instance, search_steps=5, **BRIEF).plan, "plan"))
    plan.reshape(2, -1)[1, : len(instance.capacity) // 2] = 0
    arrays = PlanArrays(instance, np.random.default_rng(0))
    mended = repaired(arrays, plan)
    assert (mended.is_open[0] == instance.split(plan)[0][0]).all() and not mended.load[~mended.is_open].any()
    assert mended.load @ instance.graph.incidence().T == pytest.approx(
        instance.traffic.sum(axis=1) - instance.traffic.sum(axis=2)
    )


def test_the_command_improves_a_result_in_place_and_refuses_another_networks(tmp_path):
    path, brief = tmp_path / "r.json", ("--periods", 1, "--search-steps", 3, "--max-iterations", 5)
    costs = []
    for start in ((), ("--start", path)):
        run(*NETDESIGN, "solve", "sndlib/nobel-us", *brief, *start, "--output", path, check=True)
        costs.append(json.loads(path.read_text())["cost"])
    assert costs[1] <= costs[0]
    ended = run(*NETDESIGN, "solve", "sndlib/polska", *brief, "--start", path)
    assert ended.returncode == 2 and f"{path}: does not fit this network" in ended.stderr
