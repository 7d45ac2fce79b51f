import json
import re
import runpy
from dataclasses import replace

import numpy as np
import optima
import pytest
import support
from hypothesis import given, settings
from support import SEEDS, TINY

import netdesign
from netmodel.recipes.options import KINDS
from subproblems.loading import compact
from subproblems.loading.start import CuttingLP
from subproblems.scenarios.start import ParityLP


@pytest.mark.parametrize("problem", TINY)
@settings(max_examples=6)
@given(SEEDS)
def test_the_default_method_brackets_the_optimum(problem, seed):
    document = TINY[problem](seed)
    if (optimum := optima.optimum(document)) is not None:
        result = netdesign.solve(document, search_steps=25, max_iterations=100, seed=seed, threads=1)
        assert result.lower_bound - 1e-6 <= optimum <= result.cost + 1e-6 <= 1.15 * optimum + 1e-5
        assert netdesign.verify(document, result).cost == pytest.approx(sum(result.breakdown.values()))


@pytest.mark.parametrize("kind", KINDS)
def test_loading_proves_the_optimum_of_a_tiny_instance_under_every_kind(kind):
    document = support.loading(7, kind)
    result = netdesign.solve(document)
    assert (result.status, result.cost) == ("optimal", pytest.approx(optima.optimum(document)))


@pytest.mark.parametrize("kind", ["nominal", "interval"])
def test_loading_proves_the_optimum_with_flows_summed_by_source_too(kind, monkeypatch):
    monkeypatch.setattr(compact, "MOST_SHARES", 0)
    document = support.loading(7, kind)
    assert compact.loading_model(netdesign.generate(document)).deviation_rows is None
    result = netdesign.solve(document)
    assert (result.status, result.cost) == ("optimal", pytest.approx(optima.optimum(document)))


@pytest.mark.parametrize(
    ("factor", "installed", "are_needed"),
    [(1, 0, [True, False]), (2, 0, [True, False]), (0.5, 0, [False, True]), (2, 4, [True, True])],
)
def test_loading_loses_no_optimum_by_leaving_out_a_parallel_link(factor, installed, are_needed):
    document = support.loading(7, "hybrid")
    first = document["links"][0]
    first["installed"] = 0
    modules = [module | {"cost": factor * module["cost"]} for module in first["modules"]]
    back = {
        "id": "back",
        "from": first["to"],
        "to": first["from"],
        "modules": modules,
        "installed": installed,
    }
    others = [
        link for link in document["links"] if {link["from"], link["to"]} != {first["from"], first["to"]}
    ]
    document["links"] = [first, back, *others]
    assert netdesign.generate(document).is_needed[:2].tolist() == are_needed
    result = netdesign.solve(document)
    assert (result.status, result.cost) == ("optimal", pytest.approx(optima.optimum(document)))


@pytest.mark.parametrize(
    ("source", "problem", "phases"),
    [
        (support.routing(3), "routing", []),
        ("sndlib/pdh", "expansion", ["shortest paths", "ants", "mod-RINS"]),
        (support.loading(3, "hybrid"), "loading", []),
        ("geometric/14-50-4", "scenarios", ["construction", "neighbourhood search", "proximity search"]),
    ],
)
def test_each_papers_method_gives_a_plan_a_bound_and_its_phases(source, problem, phases):
    steps = {"routing": 1, "expansion": 4}.get(problem)  # the others end by themselves
    instance = netdesign.generate(source, problem)
    result = netdesign.solve(instance, method="paper", search_steps=steps, max_iterations=10, time_limit=300)
    assert 0 < result.lower_bound <= netdesign.verify(instance, result).cost
    assert list(result.phases) == phases and result.cost == pytest.approx(
        min(result.phases.values(), default=result.cost)
    )


@pytest.mark.parametrize(
    ("problem", "source"),
    [("routing", "sndlib/polska"), ("expansion", "sndlib/pdh"), ("scenarios", "geometric/20-50-3")],
)
def test_a_seed_gives_one_plan_on_any_number_of_threads(problem, source):
    instance = netdesign.generate(source, problem)
    first, second = (
        netdesign.solve(instance, search_steps=2, max_iterations=30, seed=5, threads=count, time_limit=np.inf)
        for count in (1, 2)
    )
    assert first.plan == second.plan and first.plan is not None


@pytest.mark.parametrize("problem", TINY)
def test_an_instance_without_traffic_is_solved(problem):
    document = TINY[problem](2)
    for demand in document.get("demands", []):
        demand.update(
            {
                key: np.multiply(0, demand[key]).tolist()
                for key in ("volumes", "volume", "low", "high")
                if key in demand
            }
        )
    result = netdesign.solve(document | {"scenarios": [{}]}, search_steps=40, max_iterations=100)
    assert (
        result.cost == pytest.approx(optima.optimum(document | {"scenarios": [{}]}))
        and result.lower_bound <= result.cost
    )


def test_next_hops_without_traffic_lead_to_their_destination_where_they_can():
    instance = netdesign.generate("sndlib/sun", periods=1)
    period = netdesign.solve(instance, search_steps=12, max_iterations=10).plan["periods"][0]
    graph, links = instance.graph, instance.graph.links
    reachable = np.isfinite(
        graph.shortest_paths(np.where(np.isin(links.ids, period["open"]), 1.0, np.inf), True)[0]
    )
    for target, node in np.argwhere(reachable):
        for _ in graph.nodes:
            node = (
                node
                if node == target
                else links.heads[links.index[period["next_hop"][graph.nodes[target]][graph.nodes[node]]]]
            )
        assert node == target


@pytest.mark.parametrize("problem", TINY)
def test_verify_rejects_a_false_cost_bound_or_plan(problem):
    document = TINY[problem](3)
    result = netdesign.solve(document, search_steps=2, max_iterations=3)
    emptied = json.loads(json.dumps(result.plan))
    for holder in emptied.get("periods", [emptied]):
        holder.update({key: type(holder[key])() for key in ("open", "modules", "capacity") if key in holder})
    raised = netdesign.lower_bound(document, max_iterations=1)
    for false, message in [
        (replace(result, cost=0.9 * result.cost), "stated cost"),
        (replace(result, lower_bound=1.1 * result.cost), "exceeds"),
        (replace(result, plan=emptied), "no open|over its capacity|carries only"),
        (replace(raised, lower_bound=raised.lower_bound + 1), "prove only"),
    ]:
        with pytest.raises(netdesign.Rejected, match=message):
            netdesign.verify(document, false)
    with pytest.raises(netdesign.Rejected, match="another instance"):
        netdesign.verify(TINY[problem](4), raised)


@pytest.mark.parametrize("problem", TINY)
def test_the_independent_judge_accepts_the_plans(shared, problem):
    judge = runpy.run_path(shared / "check_plan.py")["check"]
    for seed in (3, 5, 7):
        result = netdesign.solve(document := TINY[problem](seed), search_steps=8, max_iterations=20)
        assert judge(
            document, {"plan": result.plan, "cost": result.cost, "lower_bound": result.lower_bound}
        ) == pytest.approx(result.cost)


def write_matrices(folder, volumes):
    folder.mkdir()
    for k, (first, second) in enumerate(volumes):
        (folder / f"{k}.txt").write_text(
            f"NODES ( a b c )\nDEMANDS ( x ( a b ) 1 {first} UNLIMITED\n y ( a c ) 1 {second} UNLIMITED )"
        )
    return folder


@pytest.mark.parametrize("kind", ["interval", "hybrid", "hose"])
def test_a_design_fitted_to_matrices_carries_them_and_is_rated_on_others(tmp_path, kind):
    links = "".join(
        f"{a}{b} ( {a} {b} ) 0 0 0 0 ( 1 {price} )\n"
        for a, b, price in [("a", "b", 1), ("a", "c", 1), ("b", "c", 99)]
    )
    (tmp_path / "net.txt").write_text(f"NODES ( a b c )\nLINKS (\n{links})")
    seen = write_matrices(tmp_path / "seen", [(8, 2), (2, 8)])
    unseen = write_matrices(tmp_path / "unseen", [(16, 0)])
    instance = netdesign.generate(tmp_path / "net.txt", "loading", traffic=seen, uncertainty=kind)
    result = netdesign.solve(instance)
    assert result.cost == 8 + 8
    assert netdesign.evaluate(instance, result, traffic=seen).own_routing == pytest.approx((1, 1))
    assert netdesign.evaluate(instance, result, traffic=unseen).rerouted == pytest.approx((0.5,), abs=1e-5)
    sampled = netdesign.evaluate(instance, result, samples=30)
    assert min(sampled.own_routing) < 1 and all(
        np.less_equal(sampled.own_routing, np.add(sampled.rerouted, 1e-6))
    )
    assert netdesign.generate(tmp_path / "net.txt", "scenarios", traffic=seen).balances.tolist() == [
        [10, -8, -2],
        [10, -2, -8],
    ]


@pytest.mark.parametrize(
    ("problem", "source", "start"),
    [("loading", "sndlib/pdh", CuttingLP), ("scenarios", "geometric/20-50-3", ParityLP)],
)
def test_a_resumed_run_does_not_solve_its_starting_lp_again(tmp_path, monkeypatch, problem, source, start):
    instance = netdesign.generate(source, problem)
    options = {"checkpoint": tmp_path / "state", "time_limit": np.inf}
    first, pivots, solve = netdesign.lower_bound(instance, max_iterations=3, **options), [], start.solve

    def counted(lp, *arguments):
        found = solve(lp, *arguments)
        pivots.append(lp.solver._highs.getInfo().simplex_iteration_count if start is CuttingLP else np.inf)
        return found

    monkeypatch.setattr(start, "solve", counted)
    resumed = netdesign.solve(instance, max_iterations=3, search_steps=3, **options)
    assert sum(pivots) == 0 and resumed.iterations == 3
    assert first.lower_bound <= resumed.lower_bound <= netdesign.verify(instance, resumed).cost


def test_a_result_says_which_method_earned_its_bound(tmp_path):
    instance = netdesign.generate("sndlib/polska", "loading", uncertainty="hose")
    first = netdesign.lower_bound(instance, max_iterations=1, threads=1, warm_start=False)
    assert first.start_bound == first.lower_bound
    result = netdesign.lower_bound(instance, max_iterations=12, threads=1)
    assert result.earned_by.startswith("the start (HiGHS's LP) ")
    assert result.earned_by in result.summary()
    result.write(tmp_path / "result.json")
    read = netdesign.read_result(tmp_path / "result.json")
    assert read.start_bound == result.start_bound
    shared = replace(read, start_bound=80.0, dual_bound=95.0, lower_bound=100.0, bound_from_search=True)
    assert re.findall(r"(\w+\)?) (\d+)\.0+%", shared.earned_by) == [
        ("LP)", "80"),
        ("bundle", "15"),
        ("bound", "5"),
    ]


def test_loadings_first_steps_make_use_of_installed_capacity():
    document = netdesign.generate("sndlib/polska", "loading").document
    for link in document["links"][1::2]:
        link["installed"] = 6 * link["modules"][0]["capacity"]
    assert netdesign.solve(document, search_steps=3, max_iterations=3, threads=1).gap < 0.15
