"""Multipliers for the junction relaxation, from those of flow conservation."""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Clock, Multipliers, Query
from subproblems.routing.junction_layout import HEAD, LOAD, TAIL, JunctionLayout
from subproblems.routing.layout import Layout, open_columns
from subproblems.routing.node_block import NodeBlock


def _surcharge(layout: Layout, earlier: Multipliers) -> Vector:
    """Return what the separated rows add to the cost of each entry of the primal vector."""
    surcharge = np.zeros(layout.primal_size(with_rows=True))
    for row, price in zip(earlier.rows, earlier.row_values, strict=True):
        np.subtract.at(surcharge, row.columns, price * row.coefficients)
    return surcharge


def _load_prices(layout: Layout, query: Query) -> Vector:
    """Return, by [link, period], the price of a unit of load at which each link's block is solved."""
    instance = layout.instance
    block = NodeBlock(layout, instance.link_rules.leaders, rows=True)
    block.solve(query)
    prices = np.zeros((len(instance.capacity), instance.periods))
    prices[block.links] = block.load_prices
    return prices


def junction_multipliers(layout: JunctionLayout, earlier: Multipliers, clock: Clock) -> Multipliers:
    """Return multipliers that prove about as much as the earlier ones, with the same separated rows.

    A commodity's surplus on a link is what it gains there beyond the price of load. The ends that choose the link share
    that surplus, and pay it back to the link as the price of having it open.
    """
    commodities = layout.commodities
    links = layout.instance.graph.links
    potentials, hop_prices = commodities.parts(earlier.values)
    goes_to = 1.0 * (commodities.target[:, None] == np.arange(commodities.nodes))
    values = np.zeros(layout.size)
    flows, own = layout.tables(values)
    surcharge = _surcharge(commodities, earlier)
    own[:, :, LOAD] = _load_prices(commodities, Query(earlier.values, surcharge, clock))
    surcharge_of_a_copy = surcharge[open_columns(layout.instance)] * layout.share_of_open[:, None]
    for link, (tail, head) in enumerate(zip(links.tails, links.heads, strict=True)):
        is_chosen = layout.is_chosen[link]
        tail_share = (1 + int(is_chosen[TAIL]) - int(is_chosen[HEAD])) / 2
        load_price = own[link, :, LOAD, None]
        surplus = potentials[head] - potentials[tail] - load_price
        flows[layout.slot_of[link]] = -potentials[tail] - load_price / 2 - tail_share * surplus
        by_target = (commodities.volume * np.maximum(surplus, 0.0)) @ goes_to - hop_prices[tail]
        by_target[:, tail] = 0.0
        total = np.maximum(by_target, 0.0).sum(axis=1)
        own[link, :, TAIL] = is_chosen[TAIL] * (tail_share * total - surcharge_of_a_copy[link])
        own[link, :, HEAD] = is_chosen[HEAD] * ((1 - tail_share) * total - surcharge_of_a_copy[link])
    return replace(earlier, values=values)
