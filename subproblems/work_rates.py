"""What the network problems' blocks, starts and heuristics count as under a work limit.

Each rate is the time in seconds that the operation has taken on the machine of the manual's figures.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkRates:
    routing_flow: float = 1.3e-9
    """A link, period and commodity in a node's block."""
    unsplit_flow: float = 2.1e-8
    junction_flow: float = 8e-9
    link_annealing: float = 1.6e-8
    """A unit of the work that the kernel counts itself."""
    packing_move: float = 3.4e-8
    forced_move: float = 3e-7
    descent_entry: float = 3e-8
    """A link and destination, in one descent of a period's next hops."""
    routing_stage: float = 6.5e-4
    routing_plan_entry: float = 1e-6
    """A link, period and destination of a plan that is built."""

    multiband_entry: float = 1.7e-7
    path_use: float = 4.1e-8
    """A link of a path, in one pass over the paths."""
    path_move: float = 1e-7
    trading_move: float = 1.6e-7
    staircase_line: float = 1e-8
    """A cell of a link's capacity, in one period."""
    timing_move: float = 6e-8

    shortest_path_entry: float = 3e-8
    """A link and commodity, for shortest paths."""
    module_annealing: float = 6.8e-8
    loading_plan_entry: float = 1e-7

    flow_link: float = 1e-6
    """A link and scenario, for a cheapest flow."""
    first_order_entry: float = 1.1e-9
    """An entry of the first-order LP, in one iteration."""
    capacity_annealing: float = 1e-8

    failure: float = 1.5e-3
    """The LP for the loss of one link, however small."""
    failure_flows: float = 2e-9
    """The square of that LP's number of flows."""


NETWORK_RATES = NetworkRates()
