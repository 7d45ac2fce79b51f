from dataclasses import replace

import networkx as nx
import numpy as np
import optima
import pytest
import support
from hypothesis import given
from support import SEEDS

import lagrange
import netdesign
from lagrange.linear import Solver
from subproblems import cutsets
from subproblems.adjacency import adjacency
from subproblems.scenarios.compact import flow_model
from subproblems.scenarios.flows import cheapest_flow
from subproblems.scenarios.parity import PARITY
from subproblems.scenarios.rows import PARTITION, Rows


def lp(instance):
    return Solver(flow_model(instance).model.relaxed()).solve(lagrange.Clock())


def least_left_side(instance, row):
    """Over all whole capacities and whole flows, with every unit that a flow leaves counted as spare."""
    parts, links = flow_model(instance), len(instance.cost)
    model = parts.model
    weights = np.bincount(row.columns, row.coefficients, links * (1 + len(instance.balances)))
    spare, cost = weights[links:].reshape(links, -1).T, np.zeros(len(model.cost))
    cost[parts.capacity], cost[parts.flow] = weights[:links] + spare.sum(axis=0), -spare
    whole = replace(model, cost=cost, integer=np.ones(len(cost), bool), upper=np.full(len(cost), 6.0))
    return Solver(whole).solve(lagrange.Clock()).objective


@given(SEEDS)
def test_the_cheapest_flow_equals_networkxs(seed):
    instance, rng = netdesign.generate(support.scenarios(seed, size=12)), np.random.default_rng(seed)
    balances = 3 * instance.balances.sum(axis=0)
    free = rng.integers(0, 3, len(instance.cost))
    links = instance.graph.links
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((node, {"demand": -int(balance)}) for node, balance in enumerate(balances))
    for tail, head, cost, room in zip(links.tails, links.heads, instance.cost, free, strict=True):
        for ends in ((tail, head), (head, tail)):
            graph.add_edges_from(
                [(*ends, {"weight": int(cost)}), (*ends, {"weight": 0, "capacity": int(room)})]
            )
    flow = cheapest_flow(adjacency(instance.graph), balances, instance.cost, free)
    assert (instance.graph.incidence() @ flow == balances).all()
    assert instance.cost @ np.maximum(np.abs(flow) - free, 0) == nx.network_simplex(graph)[0]


@given(SEEDS)
def test_every_row_is_valid_and_no_bound_exceeds_the_optimum(seed):
    instance = netdesign.generate(support.scenarios(seed))
    rows, relaxed = Rows(instance), lp(instance)
    parts = flow_model(instance)
    capacity, flows = relaxed.x[parts.capacity], relaxed.x[parts.flow].sum(axis=0)
    found = list(rows.separate(np.r_[capacity, (capacity - flows).T.reshape(-1)]))
    for row in found[:4] + found[4:][-4:]:  # partition rows come first, and parity rows last
        again = cutsets.derived(row.origin, rows.derive)
        assert again.lower == row.lower and (again.columns == row.columns).all()
        assert (again.coefficients == row.coefficients).all()
        assert least_left_side(instance, row) >= row.lower - 1e-6
    result = netdesign.lower_bound(instance, max_iterations=45, threads=1)
    assert 0.999 * relaxed.bound <= result.lower_bound <= optima.optimum(instance.document) + 1e-6
    assert netdesign.verify(instance, result).lower_bound == pytest.approx(result.lower_bound)


def test_a_partition_with_a_balanced_group_is_no_row():
    with pytest.raises(ValueError, match="balanced group"):
        Rows(netdesign.generate("hypercube/2-1")).derive(PARTITION, 0, (0, 3, 0, 1))


def test_sets_whose_balances_add_up_to_an_even_number_give_no_parity_row():
    instance = netdesign.generate("hypercube/2-1")
    first, second = instance.balances.T.reshape(-1).nonzero()[0][:2].tolist()
    assert least_left_side(instance, Rows(instance).derive(PARITY, 0, (first,))) == 1
    with pytest.raises(ValueError, match="even number"):
        Rows(instance).derive(PARITY, 0, (first, second))


def test_the_rows_lift_the_bound_above_the_lp():
    instance = netdesign.generate("geometric/30-25-8")
    assert netdesign.lower_bound(instance, max_iterations=1).lower_bound > 1.03 * lp(instance).bound


@pytest.mark.parametrize(("dimension", "balance"), [(2, 1), (3, 1), (3, 2), (3, 3), (4, 2), (4, 5)])
def test_on_hypercubes_the_lp_is_as_in_lemma_7_and_the_optimum_as_in_theorem_8(dimension, balance):
    instance, value = netdesign.generate(f"hypercube/{dimension}-{balance}"), balance * 2 ** (dimension - 1)
    assert lp(instance).bound == pytest.approx(value)
    result = netdesign.solve(instance)
    assert (result.status, result.cost) == ("optimal", value if balance > 1 else 2**dimension - 1)


@pytest.mark.parametrize(
    ("graph", "hamiltonian"),
    [(nx.wheel_graph(7), True), (nx.cubical_graph(), True), (nx.petersen_graph(), False)],
)
def test_theorem_1_costs_the_number_of_nodes_only_on_a_hamiltonian_graph(graph, hamiltonian):
    nx.set_edge_attributes(graph, 1, "cost")
    result = netdesign.solve(
        netdesign.generate(graph, demands=[{0: 2, node: -2} for node in range(1, len(graph))])
    )
    assert result.status == "optimal" and (
        result.cost == len(graph) if hamiltonian else result.cost > len(graph)
    )
