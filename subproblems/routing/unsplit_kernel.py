"""One open link in one period of DF, when it takes large destinations and commodities whole or not at all.

Depth-first branch and bound around `link_kernel.optimise`. A branch only changes the market: what is left out
is priced out, and what is forced in gets a bonus, which is refunded. Both choices that a node mixes are whole,
so every node offers solutions.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from subproblems.routing.link_kernel import (
    HIGH,
    LOW,
    Curve,
    Market,
    Optimum,
    Workspace,
    cost_at,
    is_taken,
    optimise,
)

LARGE = 0.1  # of the capacity; branching on less takes far longer, and gains little
SLACK = 1e-4  # of a full load at the root's price: a node that promises less is not branched on
OVERFULL = 1 + 2e-6  # of the capacity; a plan may be over it by rounding error
DEEPEST = 24
NO_ITEM = -1
ITEM, TAKEN, LAST_BRANCH = range(3)


class Tree(NamedTuple):
    """An item is a commodity, or the number of commodities plus a destination."""

    there: Vector  # the market's, as the branches have changed it
    hop_prices: Vector  # the market's, before they did
    path: Indices  # by [depth, ITEM or TAKEN or LAST_BRANCH]
    best: Indices  # the path to the best solution


def new_tree(commodities: int, destinations: int) -> Tree:
    path, best = np.zeros((2, DEEPEST, 3), np.int64)
    return Tree(np.zeros(commodities), np.zeros(destinations), path, best)


@inlined
def _one_side(node: Optimum, side: int, curve: Curve, work: Workspace) -> tuple[float, float, float]:
    """The value, share and load of the solution that takes only this side of the mix."""
    cost = load = 0.0
    for target in range(work.load.shape[1]):
        if is_taken(work, side, target, node.low if side == LOW else node.high):
            cost += work.cost[side, target]
            load += work.load[side, target]
    fits = load <= OVERFULL * curve.loads[-1]
    return (cost + cost_at(curve, load) if fits else np.inf), 1.0 * (side == LOW), load


@inlined
def _split_item(market: Market, tree: Tree, node: Optimum, least: float, work: Workspace) -> Index:
    """The largest destination that the mix takes in part, or else commodity, if it is at least `least`."""
    item: Index = NO_ITEM
    offers = work.offers
    if not 1e-9 < node.share < 1 - 1e-9:
        return item
    for target in range(len(work.hop_prices)):
        split = is_taken(work, LOW, target, node.low) and not is_taken(work, HIGH, target, node.high)
        if split and work.hop_prices[target] > 0 and work.load[LOW, target] >= least:
            item = len(market.volume) + target
            least = work.load[LOW, target]
    for at in range(node.offers * (item == NO_ITEM)):
        k = np.int64(work.commodity[at])
        gain = offers.gain[at]
        goal = offers.target[at]
        # At a price just below a commodity's gain, rounding may already drop its destination.
        dropped = gain <= node.high or not is_taken(work, HIGH, goal, node.high)
        split = node.low < gain and is_taken(work, LOW, goal, node.low) and dropped
        if split and offers.volume[at] >= least and tree.there[k] == market.there[k]:
            item = k
            least = offers.volume[at]
    return item


@tight
def _follow(market: Market, tree: Tree, path: Indices, top: float, work: Workspace) -> tuple[float, float]:
    """Change the market by these branches; no gain exceeds `top`. Returns the refund, and the load forced in."""
    refund = load = 0.0
    for depth in range(len(path)):
        item = path[depth, ITEM]
        taken = path[depth, TAKEN]
        if item >= len(market.volume):
            target = item - len(market.volume)
            work.hop_prices[target] = 0.0 if taken else np.inf
            refund += taken * tree.hop_prices[target]
        elif taken:
            volume = market.volume[item]
            tree.there[item] = market.here[item] + 2 * top + tree.hop_prices[market.target[item]] / volume
            refund += volume * (tree.there[item] - market.there[item])
            load += volume
        else:
            tree.there[item] = -np.inf
    return refund, load


@inlined
def _backtrack(market: Market, tree: Tree, depth: int, work: Workspace) -> int:
    """Go up to the next branch that has not been tried, and return its depth; 0 if there is none."""
    while depth and tree.path[depth - 1, LAST_BRANCH]:
        depth -= 1
        item = tree.path[depth, ITEM]
        if item < len(market.volume):
            tree.there[item] = market.there[item]
        else:
            work.hop_prices[item - len(market.volume)] = tree.hop_prices[item - len(market.volume)]
    if depth:
        tree.path[depth - 1, TAKEN] = 1 - tree.path[depth - 1, TAKEN]
        tree.path[depth - 1, LAST_BRANCH] = True
    return depth


@tight
def optimise_unsplit(
    market: Market, curve: Curve, guess: float, work: Workspace, tree: Tree, nodes: int
) -> Optimum:
    """Do as `optimise` does, but branch until so many nodes are solved. The bound may then be below the value."""
    most = curve.loads[-1]
    top = curve.slopes[-1]
    for k in range(len(market.volume)):
        tree.there[k] = market.there[k] if market.volume[k] <= OVERFULL * most else -np.inf
    changed = Market(market.here, tree.there, work.hop_prices, market.volume, market.target)
    node = optimise(changed, curve, guess, work)
    if _split_item(market, tree, node, LARGE * most, work) == NO_ITEM:
        return node
    for target in range(len(work.hop_prices)):
        tree.hop_prices[target] = work.hop_prices[target]
    for at in range(node.offers):
        top = max(top, work.offers.gain[at])
    slack = SLACK * most * node.low
    bound = np.inf
    value = np.inf
    share = 0.0
    load = 0.0
    depth = 0
    best_depth = 0
    refund = 0.0
    while True:
        item = _split_item(market, tree, node, LARGE * most, work)
        for side in (LOW, HIGH):
            found = (
                (node.value, node.share, node.load) if item == NO_ITEM else _one_side(node, side, curve, work)
            )
            if found[0] + refund < value:
                value = found[0] + refund
                share = found[1]
                load = found[2]
                best_depth = depth
                for above in range(depth):
                    tree.best[above, ITEM] = tree.path[above, ITEM]
                    tree.best[above, TAKEN] = tree.path[above, TAKEN]
        if item != NO_ITEM and node.bound + refund < value - slack and depth < DEEPEST and nodes > 0:
            branch = tree.path[depth]
            depth += 1
            branch[ITEM] = item
            branch[TAKEN] = node.share > 0.5
            branch[LAST_BRANCH] = False
        else:
            bound = min(bound, node.bound + refund)
            depth = _backtrack(market, tree, depth, work)
        refund, forced = _follow(market, tree, tree.path[:depth], top, work)
        while forced > OVERFULL * most:
            depth = _backtrack(market, tree, depth, work)
            refund, forced = _follow(market, tree, tree.path[:depth], top, work)
        if depth == 0:
            break
        node = optimise(changed, curve, guess, work)
        nodes -= 1
    _follow(market, tree, tree.best[:best_depth], top, work)
    node = optimise(changed, curve, guess, work)  # the same as then, so that `work` describes it again
    return Optimum(min(bound, value), value, node.low, node.high, share, load, node.offers)
