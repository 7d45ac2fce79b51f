"""The paper's Lagrangian heuristic: the MIP H(p) of (10) for one period after another."""

from collections.abc import Iterator

import numpy as np

from lagrange import Search, Solution
from lagrange.linear import Solver
from netmodel.routing import RoutingInstance
from subproblems.routing.compact import routing_model
from subproblems.routing.layout import Layout
from subproblems.routing.relaxation import layout_of

PASS_SHARE = 0.2  # of the run's limit, for one pass over all periods: t_H is this over their number
LONGEST_PERIOD = 600.0  # seconds, where there is no time limit


def period_by_period(instance: RoutingInstance, search: Search) -> Iterator[Solution | None]:
    """Each step is one pass. A period's solve runs on past t_H until it has a solution."""
    layout = Layout(instance, "af", prices_hops=False)
    links = instance.graph.links
    models = [routing_model(layout, periods=slice(period, period + 1)) for period in range(instance.periods)]
    solvers = [Solver(parts.model) for parts in models]
    seconds = min(PASS_SHARE * search.clock.meter.limit / instance.periods, LONGEST_PERIOD)
    while True:
        dual = layout_of(instance, search.guide.stage)
        multipliers = dual.parts(search.guide.multipliers)[0]
        if dual.source is not None:  # DF: the sum over the sources, over the number of nodes
            multipliers = multipliers @ (dual.target[:, None] == layout.target) / layout.nodes
        is_open = [instance.link_rules.existing]
        next_hop = []
        for period, (parts, solver) in enumerate(zip(models, solvers, strict=True)):
            costs = parts.model.cost.copy()
            solver.set_bounds(parts.maintain[:, 0], 0.0, 1.0 * (is_open[-1] & instance.usable[period]))
            costs[parts.flow[:, 0]] = multipliers[links.tails, period] - multipliers[links.heads, period]
            solver.set_costs(costs)
            # The multipliers' term is a constant, which must not dilute the relative gap.
            solver.set_options(random_seed=int(search.rng.integers(2**31 - 1)), mip_rel_gap=1e-6)
            outcome = solver.solve(search.clock, seconds, patient=True)
            if outcome.x is None:
                # Under budgets, a later period may fail only for what the earlier ones have built.
                is_conclusive = outcome.bound == np.inf and (period == 0 or not instance.has_budgets)
                search.prove(np.inf if is_conclusive else -np.inf)
                return
            open_now, hops = parts.decision(outcome.x)
            is_open.append(open_now[0])
            next_hop.append(hops[0])
        yield Solution(-np.inf, instance.complete(np.array(is_open[1:]), np.array(next_hop)))
