"""Which relaxations a routing run climbs, and in which order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lagrange import Stage
from netdesign.choices import Choices
from netmodel.routing import RoutingInstance
from subproblems.routing.relaxation import relaxation
from subproblems.routing.start import needed_share


@dataclass(frozen=True)
class StageParameters:
    """When one relaxation hands over to the next."""

    # Stronger blocks take over once so many iterations gain less than this.
    coarse_gain: float = 1.5e-3
    coarse_patience: int = 100
    last_patience: int = 500
    # Junctions gain where the traffic needs a small share of the links, and unsplit blocks where a demand fills a
    # large share of one. The junctions are taken if the first share, plus the second at this weight, is small.
    demand_weight: float = 3.0
    sparse_share: float = 0.7
    most_junction_flows: int = 6_000_000
    """Beyond so many links times demands times periods, the junctions take too much memory."""
    most_tree_flows: int = 80_000
    """Up to so many, a minute of branching on the links gains more than the junctions do."""
    search_share: float = 0.3
    """Such a small network's plans are found early, so the search leaves the rest of the run to the tree."""


STAGES = StageParameters()


def flow_count(instance: RoutingInstance) -> int:
    pairs = min(len(instance.demands), len(instance.graph.nodes) ** 2)
    return len(instance.capacity) * pairs * instance.periods


def _is_sparse(instance: RoutingInstance) -> bool:
    """Say whether the bound's main weakness is links that are half open, and not demands that are split."""
    traffic = instance.traffic.mean(axis=0)
    if not (traffic.any() and np.median(instance.capacity) > 0):
        return False
    demand_share = np.average(traffic, weights=traffic) / np.median(instance.capacity)
    return bool(needed_share(instance) + STAGES.demand_weight * demand_share < STAGES.sparse_share)


def blocks_for(instance: RoutingInstance, choices: Choices) -> str:
    """Return the strongest blocks of the run."""
    if choices.blocks or choices.method == "paper":
        return choices.blocks or "lp"
    if choices.method == "auto" and choices.formulation != "af":
        fits = flow_count(instance) <= STAGES.most_junction_flows
        return "junction" if fits and _is_sparse(instance) else "unsplit"
    # Pairs make the bound much weaker without the two-way rows, which come with the rounded ones.
    return "rounded" if instance.link_rules.is_paired.any() else "fast"


def wants_tree(instance: RoutingInstance, choices: Choices) -> bool:
    """Say whether a run with the default blocks ends in a tree on the links' own blocks."""
    if choices.blocks or blocks_for(instance, choices) != "junction":
        return False
    return flow_count(instance) <= STAGES.most_tree_flows if choices.branch is None else choices.branch


def own_stages(instance: RoutingInstance, choices: Choices) -> list[Stage]:
    """Return the stages of `solve` and `lower_bound`: quick blocks first, and then the strongest.

    The last stage also takes up a checkpoint that was made with the other kind of strong blocks.
    """
    blocks = blocks_for(instance, choices)
    start = "envelope" if choices.warm_start else "zero"
    name = f"{choices.formulation or 'df'}-{blocks}"
    if blocks not in ("unsplit", "junction"):
        return [Stage(relaxation(instance, name, start))]
    strongest = relaxation(instance, name)
    other = partial(relaxation, instance, "df-junction" if blocks == "unsplit" else "df-unsplit")
    coarse = partial(Stage, tolerance=STAGES.coarse_gain, patience=STAGES.coarse_patience)
    last = partial(Stage, patience=STAGES.last_patience, continues=True, formerly=other)
    fast = coarse(relaxation(instance, "df-fast", start))
    rounded = relaxation(instance, "df-rounded")
    if wants_tree(instance, choices):  # A node's ascent is far quicker with the links' own blocks.
        return [fast, coarse(strongest, continues=True), last(rounded)]
    return [fast, coarse(rounded, continues=True), last(strongest)]
