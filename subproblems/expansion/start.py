"""Starting multipliers: a price for each link, times what each use adds to its load in the game of `robust_lp`.

Where costs are linear, the prices are the modules' own. Installed capacity, forbidden links and budgets make them
depend on the routing, so they are then the duals of one LP, in which the game's weights stand for the deviations.
"""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Clock, Multipliers
from lagrange.linear import Ending, ModelBuilder, Solver
from netmodel.errors import Infeasible
from netmodel.expansion import ExpansionInstance
from netmodel.fields import listed
from netmodel.rules import SLACK
from subproblems.budgets import blame_a_budget
from subproblems.expansion.compact import ExpansionModel, without_loads
from subproblems.expansion.nominal import holding_costs, least_costs, unit_prices
from subproblems.expansion.robust_lp import play
from subproblems.expansion.rows import BUDGET, STAYS, Rows
from subproblems.expansion.uses import Uses
from subproblems.work_rates import NETWORK_RATES

GAME_ROUNDS = 150
START_SHARE = 0.3  # of the time left, after which the LP is given up, and games get a tenth of the rounds
LEAST_PRICE = 1e-3  # of the mean, in a game whose weights must count on every link


def first_multipliers(
    instance: ExpansionInstance, uses: Uses, rows: Rows, _: Multipliers | None, clock: Clock
) -> Multipliers:
    end = clock.meter.spent + START_SHARE * clock.meter.left
    prices = unit_prices(instance)
    if instance.has_linear_costs:
        return Multipliers((_weights(instance, uses, prices, clock, end) * prices[:, uses.link]).reshape(-1))
    weights = _weights(instance, uses, prices + (LEAST_PRICE * prices.mean() or 1.0), clock, end)
    parts = _linear_model(instance, uses, weights)
    solver = Solver(parts.model)
    ending = solver.solve(clock, end - clock.meter.spent).ending
    if ending is Ending.INFEASIBLE:
        _explain(instance, parts, clock)
    if ending is not Ending.OPTIMAL:
        return Multipliers((weights * prices[:, uses.link]).reshape(-1))
    duals = np.maximum(-solver.duals(), 0.0)
    prices = duals[parts.capacity_rows]
    surcharges = np.zeros(instance.periods)
    surcharges[np.isfinite(instance.budgets)] = duals[parts.budget_rows]
    return _with_rows(instance, rows, (weights * prices[:, uses.link]).reshape(-1), prices, surcharges)


def _weights(instance: ExpansionInstance, uses: Uses, prices: Vector, clock: Clock, end: float) -> Vector:
    """Return what each use adds to its link's load, by [period, use]."""
    weights = np.zeros((instance.periods, len(uses.link)))
    for period in reversed(range(instance.periods)):
        rounds = 1 if clock.expired else GAME_ROUNDS if clock.meter.spent < end else 1 + GAME_ROUNDS // 10
        weights[period] = play(uses, instance.sizes[period], prices[period], rounds)[1]
        clock.meter.charge(NETWORK_RATES.path_use * rounds * len(uses.step_link))
    return weights


def _linear_model(instance: ExpansionInstance, uses: Uses, weights: Vector) -> ExpansionModel:
    """The weights underestimate every routing's load, so this is a relaxation."""
    builder = ModelBuilder()
    parts = without_loads(builder, instance, least_costs(instance))
    rows = parts.capacity_rows[:, instance.crossing_link]
    builder.add(rows, parts.route[:, instance.crossing_path], (1 - SLACK) * weights[:, uses.crossing_use])
    return replace(parts, model=builder.model().relaxed())


def _explain(instance: ExpansionInstance, parts: ExpansionModel, clock: Clock) -> None:
    """Raise `Infeasible` for a budget, or else for the forbidden links, if the LP shows them to be at fault."""
    cause = blame_a_budget(instance, parts.model, parts.budget_rows, clock)
    if cause:
        raise Infeasible(cause)
    model = parts.model
    is_barred = instance.forbidden[instance.offers.link]
    cost = np.zeros(len(model.cost))
    cost[parts.bought[:, is_barred]] = instance.module_sizes[is_barred]
    upper = model.upper.copy()
    upper[parts.bought] = np.inf
    row_upper = model.row_upper.copy()
    row_upper[parts.budget_rows] = np.inf
    outcome = Solver(replace(model, cost=cost, upper=upper, row_upper=row_upper)).solve(clock)
    if outcome.ending is Ending.OPTIMAL and outcome.x is not None and outcome.objective > 1e-5:
        lack = instance.offers.sum_by_link((outcome.x[parts.bought] * cost[parts.bought]).sum(axis=0))
        names = listed([instance.graph.links.ids[link] for link in (lack > 1e-7).nonzero()[0]])
        raise Infeasible(
            f"however the traffic is routed, the forbidden links lack a capacity of at least "
            f"{outcome.objective * instance.module_capacity:.6g}; {names} would have to grow"
        )


def _with_rows(
    instance: ExpansionInstance, rows: Rows, values: Vector, prices: Vector, surcharges: Vector
) -> Multipliers:
    """Add the budgets' rows, and rows that keep modules where holding one would cost less than its capacity earns."""
    priced: dict[tuple[int, int, tuple[int, ...]], float] = {
        (BUDGET, period, ()): surcharges[period] for period in surcharges.nonzero()[0].tolist()
    }
    holding = holding_costs(least_costs(instance) * (1 + surcharges[:, None]))
    can_grow = ~instance.forbidden[instance.offers.link]
    excess = can_grow * (prices[:, instance.offers.link] * instance.module_sizes - holding)
    carried = np.zeros(len(instance.offers))
    for period in range(instance.periods - 1):
        carried = np.maximum(carried + excess[period], 0.0)
        for offer in (carried > 1e-9 * np.abs(holding).max()).nonzero()[0].tolist():
            priced[STAYS, period, (offer,)] = carried[offer]
    return Multipliers(values, tuple(rows.derive(*origin) for origin in priced), np.array([*priced.values()]))
