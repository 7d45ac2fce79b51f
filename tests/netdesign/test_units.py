"""Each problem has the same bound and optimum with its money and its volumes in other units."""

import copy

import numpy as np
import optima
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS, TINY

import netdesign
from netmodel.recipes.options import KINDS

MONEY = {"install_cost", "maintain_cost", "module_costs", "cost"}
VOLUMES = {"capacity", "module_capacity", "installed", "volumes", "volume", "low", "high", "bound"}
VOLUMES |= {"node_bounds", "out_bounds", "in_bounds"}


def in_units(part, money, volume, factor=None):
    """The balances of `scenarios` count whole units of capacity, so only its recipe has a unit of volume."""
    factors = dict.fromkeys(MONEY, money) | dict.fromkeys(VOLUMES, volume) | {"slopes": money / volume}
    if isinstance(part, dict):
        return {key: in_units(value, money, volume, factors.get(key, factor)) for key, value in part.items()}
    if isinstance(part, list):
        return [in_units(value, money, volume, factor) for value in part]
    return copy.copy(part) if factor is None else part * factor


@pytest.mark.parametrize("problem", TINY)
@settings(max_examples=6)
@given(SEEDS, st.sampled_from([1e-9, 1e-3, 1e9]), st.sampled_from([1e-3, 1.0, 1e9]))
@pytest.mark.slow
def test_other_units_give_the_same_bound_and_optimum(problem, seed, money, volume):
    plain = support.loading(seed, KINDS[seed % len(KINDS)]) if problem == "loading" else TINY[problem](seed)
    other = in_units(plain, money, volume)
    if (optimum := optima.optimum(plain)) is None:
        assert support.by_the_compact_method(other) is None
        return
    assert support.by_the_compact_method(other) / money == pytest.approx(optimum)
    first, second = (netdesign.lower_bound(given, max_iterations=400, threads=1) for given in (plain, other))
    step = 1.001  # of whole costs: rounding errors decide which rows a heuristic separator finds
    assert second.lower_bound / money == pytest.approx(first.lower_bound, rel=5e-3, abs=step)
    assert second.lower_bound / money <= optimum * (1 + 1e-7)
    result = netdesign.solve(other, threads=2, time_limit=300)
    assert (result.lower_bound / money, result.cost / money) == pytest.approx((optimum, optimum), rel=1.1e-4)


def test_scenarios_from_traffic_in_another_unit_are_the_same():
    import networkx as nx

    traffic = {(0, 2): [3.0, 1], (1, 3): [0.0, 4]}
    first, second = (
        netdesign.generate(
            nx.cycle_graph(4),
            "scenarios",
            demands={pair: np.multiply(unit, volumes) for pair, volumes in traffic.items()},
            traffic_unit=unit,
        )
        for unit in (1, 1e9)
    )
    assert first.balances.tolist() == second.balances.tolist() == [[3, 0, -3, 0], [1, 4, -1, -4]]
