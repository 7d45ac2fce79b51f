"""A planner's rules: in the bound, the search, the verifier and the exported model."""

import json
import runpy
from dataclasses import replace

import numpy as np
import optima
import pytest
import rules
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS

import lagrange
import netdesign
from subproblems import Band, MultibandBlock

pytestmark = pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")


@pytest.mark.parametrize("problem", rules.WITH_RULES)
@settings(max_examples=10)
@given(SEEDS)
def test_the_exported_models_optimum_lies_between_our_bound_and_our_cost(tmp_path_factory, problem, seed):
    document = rules.WITH_RULES[problem](seed)
    optimum = optima.optimum(document)
    formulation = ("af", "df")[seed % 2] if problem == "routing" else None
    assert rules.is_same(
        rules.exported_optimum(document, tmp_path_factory.getbasetemp(), formulation), optimum
    )
    options = rules.OURS | {"formulation": formulation, "search_steps": 6, "max_iterations": 130}
    assert rules.outcome(document, optimum, **options) != "no plan"


@pytest.mark.parametrize(
    ("problem", "method"),
    [(problem, method) for problem, methods in rules.METHODS.items() for method in range(1, len(methods))],
)
def test_the_other_methods_keep_the_rules_too(problem, method):
    document = rules.WITH_RULES[problem](44 if problem == "routing" else 2)
    assert rules.outcome(document, optima.optimum(document), **rules.METHODS[problem][method]) in (
        "optimal",
        "feasible",
    )


def ring(size=4, periods=2, **more):
    """Two-way links around a ring, with a demand between each two nodes."""
    nodes = [f"n{k}" for k in range(size)]
    costs = {"capacity": 100, "install_cost": 10, "maintain_cost": 1}
    links = []
    for k, (a, b) in enumerate(zip(nodes, [*nodes[1:], nodes[0]], strict=True)):
        links += [
            {"id": f"e{k}", "from": a, "to": b} | costs,
            {"id": f"b{k}", "from": b, "to": a, "pair": f"e{k}"} | costs,
        ]
    demands = [
        {"id": f"{a}{b}", "from": a, "to": b, "volumes": [1] * periods}
        for a in nodes
        for b in nodes
        if a != b
    ]
    head = {
        "format": "netdesign-instance",
        "version": 2,
        "problem": "routing",
        "nodes": [{"id": a} for a in nodes],
    }
    return (
        head
        | {"links": links, "demands": demands, "routing_cost": {"breakpoints": [0], "slopes": [0]}}
        | more
    )


def changed(document, part, at, **values):
    document[part][at] |= values
    return document


@pytest.mark.parametrize("formulation", ["af", "df"])
def test_the_bound_counts_the_links_that_survival_and_two_way_trees_need(formulation):
    def bound(**more):
        return netdesign.lower_bound(
            ring(6, 1, **more), formulation=formulation, max_iterations=600, threads=1
        ).lower_bound

    assert bound(survivable=True) == pytest.approx(120, rel=0.01)
    assert formulation == "af" or bound() == pytest.approx(100, rel=0.01)


def test_a_limit_on_delay_and_a_budget_raise_the_bound():
    def bound(document):
        return netdesign.lower_bound(document, max_iterations=800, threads=1).lower_bound

    dear = changed(ring(periods=1), "links", 0, install_cost=50)
    assert bound(dear) == pytest.approx(60, rel=0.01)
    assert bound(changed(dear, "demands", 0, max_delay=2)) == pytest.approx(100, rel=0.01)
    document = support.expansion(0, demands=1) | {"bands": [{"deviation": 0, "min_share": 0, "max_share": 1}]}
    document["demands"][0] |= {"from": "n0", "to": "n1", "volumes": [0, 100], "paths": [["e0"]]}
    document["links"][0]["module_costs"] = [3, 1]
    assert (bound(document), bound(document | {"budgets": [None, 4]})) == pytest.approx((10, 22), rel=1e-3)


def upgrade(**more):
    document = support.expansion(0, demands=1) | more
    document["demands"][0] |= {
        "from": "n0",
        "to": "n1",
        "volumes": [20, 90],
        "paths": [["e0"], ["e3", "e2", "e1"]],
    }
    for link in document["links"]:
        link["module_costs"] = [10, 10]
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (
            changed(ring(), "demands", 1, max_delay=1.5),
            'demand "n0n2" .* a delay of 2, above its max_delay of 1.5',
        ),
        (changed(ring(), "demands", 1, max_hops=1), 'demand "n0n2" .* 2 hops'),
        (
            changed(ring(survivable=True), "links", 0, forbidden=True),
            'the loss of the link "[eb][123]".*forbidden',
        ),
        (
            changed(changed(ring(), "links", 0, forbidden=True), "links", 1, required=True),
            "required and forbidden",
        ),
        (
            changed(ring(budgets=[15, 99]), "links", 0, required=True),
            'budget of period 1, 15.*"e0", "b0" cost 20',
        ),
        (ring(budgets=[19, 99], period_names=["2027", "2028"]), "budget of period 2027, 19, is too small"),
        (ring(budgets=[59, 99]), "budget of period 1, 59, is too small"),
        (upgrade(budgets=[40, 10]), "budget of period 2, 10, is too small"),
        (changed(upgrade(), "demands", 0, max_delay=0.5), 'demand "d0" .* above its max_delay'),
        (
            changed(
                changed(upgrade(), "links", 0, forbidden=True, installed=30),
                "links",
                1,
                forbidden=True,
                installed=30,
            ),
            'forbidden links lack .* "e[01]"',
        ),
    ],
)
@pytest.mark.parametrize("concurrent", ["none", "highs"])
def test_a_rule_that_cannot_be_met_is_named(document, message, concurrent):
    with pytest.raises(netdesign.Infeasible, match=message):
        netdesign.solve(document, concurrent=concurrent, threads=1, work_limit=20)


@pytest.mark.parametrize(
    ("stricter", "message"),
    [
        (lambda d: changed(d, "links", 2, forbidden=True), '"e1" is open, but forbidden'),
        (lambda d: changed(d, "links", 0, required=True), '"e0" is closed, but required'),
        (lambda d: d | {"budgets": [59, 0]}, "period 1: 60 is over the budget"),
        (lambda d: d | {"survivable": True}, "the loss of the link"),
        (lambda d: changed(d, "demands", 0, max_delay=2), '"n0n1" .* a delay of 3'),
    ],
)
def test_the_verifier_rejects_a_plan_that_breaks_a_rule_and_a_start_repairs_it(stricter, message):
    document = changed(ring(), "links", 0, install_cost=50)
    result = netdesign.solve(document, threads=1)
    document = stricter(document)
    with pytest.raises(netdesign.Rejected, match=message):
        netdesign.verify(document, replace(result, _proof=None))
    if "budgets" not in document:
        again = netdesign.solve(document, start=result, **rules.OURS)
        assert again.cost == pytest.approx(optima.optimum(document))


def test_the_verifier_rejects_half_a_pair_and_what_an_expansion_may_not_do():
    result = netdesign.solve(ring(survivable=True), threads=1)
    result.plan["periods"][0]["open"].remove("b0")
    with pytest.raises(netdesign.Rejected, match='"e0" is open without its pair'):
        netdesign.verify(ring(), result)
    result = replace(netdesign.solve(upgrade(), threads=1), _proof=None)
    for stricter, message in (
        (changed(upgrade(), "links", 0, forbidden=True), "forbidden"),
        (changed(changed(upgrade(), "links", 0, delay=9), "demands", 0, max_delay=3), "beyond its limit"),
        (upgrade(budgets=[1, 1]), "over the budget"),
    ):
        with pytest.raises(netdesign.Rejected, match=message):
            netdesign.verify(stricter, result)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (changed(ring(), "links", 0, existing="yes"), 'existing must be true or false, not "yes"'),
        (changed(ring(), "links", 0, pair="e1"), "does not join the same nodes"),
        (changed(ring(), "demands", 0, max_delay=-1), "max_delay -1 is negative"),
        (ring(budgets=[1]), "budgets has 1 entries, but there are 2 periods"),
        (ring(period_names=["a", "a"]), "a name of its own"),
        (changed(upgrade(), "links", 0, modules=[{"capacity": 5, "costs": [1]}]), "costs has 1 entries"),
    ],
)
def test_a_malformed_rule_names_its_place(document, message):
    with pytest.raises(netdesign.InputError, match=message):
        netdesign.generate(document)


def test_only_an_instance_with_rules_is_written_as_version_2(tmp_path):
    def written(*source, **options):
        netdesign.write(netdesign.generate(*source, **options), tmp_path / "i.json")
        return json.loads((tmp_path / "i.json").read_text())

    assert {written("sndlib/polska", problem)["version"] for problem in support.TINY} == {1}
    assert written(support.routing(0) | {"version": 2})["version"] == 1
    ruled = written(support.routing(0), budget="5,none", survivable=True, two_way=True)
    assert (ruled["version"], ruled["budgets"], ruled["survivable"]) == (2, [5, None], True)
    assert written(ruled, periods=1)["budgets"] == [5]
    paired = written("sndlib/polska", two_way=True)["links"]
    assert [link["pair"] for link in paired[:2]] == ["e0-back", "e0"]
    with pytest.raises(netdesign.InputError, match="--survivable is for routing"):
        written("sndlib/polska", "loading", survivable=True)


@settings(max_examples=30)
@given(SEEDS, st.integers(0, 3))
def test_a_block_with_several_sizes_equals_enumeration(seed, count):
    """Without deviations, what a capacity gains is a fractional knapsack."""
    rng = np.random.default_rng(seed)
    sizes, gains = rng.integers(1, 9, 5) * 1.0, rng.uniform(0, 9, 5)
    modules, installed = rng.choice([5.0, 7, 12, 20], count), rng.choice([0, 3.5, 11])
    prices = rng.uniform(0, 1.5, count) * modules
    order = np.argsort(-gains / sizes)
    mixes = np.array(list(np.ndindex(*[9] * count)), float).reshape(9**count, count)
    gained = np.interp(
        installed + mixes @ modules, np.r_[0, sizes[order].cumsum()], np.r_[0, gains[order].cumsum()]
    )
    block = MultibandBlock(
        sizes,
        [Band(0)],
        range(5),
        module_cost=prices,
        module_capacity=modules,
        installed=installed,
        columns=range(count),
    )
    answer = block.solve(lagrange.Query(gains, np.zeros(count), lagrange.Clock()))
    assert (answer.bound, answer.value) == pytest.approx([(mixes @ prices - gained).min()] * 2, abs=1e-5)
    assert prices @ answer.primal + gains[answer.rows] @ answer.activity == pytest.approx(answer.value)


@pytest.mark.parametrize("name", ["polska-existing", "polska-survivable", "polska-upgrade"])
def test_the_independent_judge_accepts_the_plans(shared, tmp_path, name):
    path = shared / "instances" / "rules" / f"{name}.json"
    result = netdesign.solve(path, work_limit=0.7, threads=1)
    result.write(tmp_path / "r.json")
    check = runpy.run_path(shared / "check_plan.py")["check"]
    assert check(
        json.loads(path.read_text()), json.loads((tmp_path / "r.json").read_text())
    ) == pytest.approx(result.cost)
    assert netdesign.verify(path, result).lower_bound == pytest.approx(result.dual_bound)
