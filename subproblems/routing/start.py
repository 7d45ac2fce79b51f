"""Starting multipliers: link prices from one small flow LP per period, and distances under them."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Clock
from lagrange.linear import Ending, ModelBuilder, Solver
from netmodel.errors import Infeasible
from netmodel.fields import listed
from netmodel.routing import RoutingInstance
from subproblems.routing.layout import Layout

LP_SHARE = 0.3  # of the time left, after which the remaining periods reuse the last prices
LONGEST_LP = 25.0  # seconds, however long the run
OVERFLOW = 100.0  # load beyond capacity costs this many times the dearest path


def link_slopes(instance: RoutingInstance, with_fixed_cost: bool) -> tuple[Vector, Vector]:
    """The segments' widths as shares of capacity, and their slopes by [link, segment].

    The paper's (WS) has phi alone. With the fixed cost spread over the periods, these are the slopes of the
    convex envelope of fixed plus routing cost.
    """
    corners = instance.corners
    slopes = np.tile(instance.slopes[: len(corners) - 1], (len(instance.capacity), 1))
    if with_fixed_cost:
        rules = instance.link_rules
        first = np.where(rules.existing, instance.maintain_cost, instance.install_cost)
        fixed = ~rules.required * (
            instance.maintain_cost + (first - instance.maintain_cost) / instance.periods
        )
        share = fixed / np.maximum(instance.capacity, 1e-6 * (instance.capacity.max() or 1.0))
        average = (share[:, None] + instance.congestion(corners[1:])) / corners[1:]
        best = average.argmin(axis=1)[:, None]
        slopes = np.where(np.arange(slopes.shape[1]) <= best, average.min(axis=1)[:, None], slopes)
    return np.diff(corners), slopes


def needed_share(instance: RoutingInstance) -> float:
    """Estimate the share of the network that the traffic needs, when every open link has its most economical load.

    Links count by what they cost at that load, and the traffic takes the cheapest paths.
    """
    widths, slopes = link_slopes(instance, True)
    usable = instance.usable[-1]
    unit_costs = slopes[:, 0]
    economical_loads = (slopes <= unit_costs[:, None]) @ widths * instance.capacity
    whole = float(unit_costs[usable] @ economical_loads[usable])
    distances = instance.graph.shortest_paths(np.where(usable, unit_costs, np.inf), True)[0]
    traffic = instance.traffic.mean(axis=0)
    return float(distances[traffic > 0] @ traffic[traffic > 0]) / whole if whole > 0 else np.inf


def link_prices(instance: RoutingInstance, clock: Clock, with_fixed_cost: bool = True) -> Vector:
    """The price of a unit of load, by [period, link]. Raises `Infeasible` if some period's traffic cannot fit."""
    widths, slopes = link_slopes(instance, with_fixed_cost)
    forbidden = instance.link_rules.forbidden
    least_prices = np.where(forbidden, np.inf, slopes[:, 0])
    prices = np.tile(least_prices, (instance.periods, 1))
    layout = Layout(instance, "af")
    links = instance.graph.links
    builder = ModelBuilder()
    if not layout.count:
        return prices
    unit = float(instance.capacity.mean()) or 1.0
    supplies = layout.supplies() / unit
    flow = builder.variables((len(links), layout.count), upper=np.where(forbidden, 0.0, np.inf)[:, None])
    segments = builder.variables(slopes.shape, slopes, upper=np.outer(instance.capacity / unit, widths))
    overflow = builder.variables(len(links), OVERFLOW * layout.nodes * (slopes.max() or 1.0))
    loads = builder.constrain((-1, overflow), lower=0, upper=0)
    builder.add(loads[:, None], flow)
    builder.add(loads[:, None], segments, -1)
    conservation = builder.rows((layout.nodes, layout.count))
    builder.add(conservation[links.tails], flow)
    builder.add(conservation[links.heads], flow, -1)
    model = builder.model()
    solver = Solver(model)
    end = clock.meter.spent + min(LP_SHARE * clock.meter.left, LONGEST_LP)
    for period in range(instance.periods):
        solver.set_row_bounds(conservation, supplies[:, period], supplies[:, period])
        outcome = solver.solve(clock, end - clock.meter.spent)
        if outcome.ending is not Ending.OPTIMAL or outcome.x is None:
            break
        prices[period:] = np.maximum(-solver.duals()[loads], least_prices)
        if outcome.x[overflow].sum() > 1e-5:
            solver.set_costs(np.isin(np.arange(len(model.cost)), overflow).astype(np.float64))
            least = solver.solve(clock)
            if least.ending is Ending.OPTIMAL and least.objective > 1e-5:
                full = [
                    links.ids[link] for link in (~forbidden & (solver.duals()[loads] < -1e-7)).nonzero()[0]
                ]
                raise Infeasible(
                    f"in period {instance.period_names[period]} the traffic cannot fit: however it is routed, "
                    f"the links {listed(full)} are {least.objective * unit:.6g} over their capacity"
                )
            solver.set_costs(model.cost)
    return prices


def potentials(layout: Layout, prices: Vector, centred: bool) -> Vector:
    """Multipliers under which no link gains more than its price, and each shortest path gains just that.

    Minus the distance to the destination does it. If `centred`, DF averages that with the distance from
    the source, so that a commodity breaks even only on its own shortest paths.
    """
    flow = np.empty((*layout.shape[:2], layout.count))
    for period, lengths in enumerate(prices):
        distance = layout.instance.graph.shortest_paths(lengths, True)[0]  # by [destination, node]
        distance = np.minimum(distance, distance[np.isfinite(distance)].max())
        remaining = distance[layout.target].T
        if centred and layout.source is not None:
            whole = distance[layout.target, layout.source]
            remaining = (np.minimum(remaining, whole) + np.maximum(whole - distance[:, layout.source], 0)) / 2
        flow[:, period] = -remaining
    return layout.table(flow)
