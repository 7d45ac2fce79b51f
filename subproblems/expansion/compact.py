"""The compact robust counterpart, Rob-MP-CNDP."""

from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear import LinearModel, ModelBuilder
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.multiband_block import add_multiband_load


@dataclass(frozen=True)
class ExpansionModel:
    instance: ExpansionInstance
    model: LinearModel
    route: Indices  # by [period, path]
    bought: Indices  # by [period, offer]
    capacity_rows: Indices  # by [period, link]
    budget_rows: Indices  # of the periods that have a budget

    @property
    def named(self) -> dict[str, Indices]:
        return {"route": self.route, "modules": self.bought}

    @property
    def relaxed(self) -> Indices:
        return np.r_[self.capacity_rows.reshape(-1), self.budget_rows]

    def plan(self, x: Vector) -> Indices:
        chosen = favourite_paths(self.instance, x[self.route])
        if self.instance.buys_simply:
            return self.instance.complete(chosen)
        return self.instance.join(np.round(x[self.bought]).astype(np.int64), chosen)


def favourite_paths(instance: ExpansionInstance, preference: Vector) -> Indices:
    """Return the number of the most preferred path, by [period, demand]. `preference` is by [period, path]."""
    starts = instance.path_start[:-1]
    return np.array([np.lexsort((-row, instance.path_demand))[starts] - starts for row in preference])


def without_loads(builder: ModelBuilder, instance: ExpansionInstance, costs: Vector) -> ExpansionModel:
    """Add the paths, the modules at these costs, and the budgets. The caller puts loads into the capacity rows.

    Loads count in the smallest module.
    """
    periods = instance.periods
    offers = instance.offers
    route = builder.variables((periods, len(instance.paths)), upper=1, integer=True)
    most = np.where(instance.forbidden[offers.link], 0.0, np.inf)
    bought = builder.variables(costs.shape, costs, upper=most, integer=True)
    builder.add(builder.rows((periods, len(instance.demands)), 1, 1)[:, instance.path_demand], route)
    capacity = builder.rows((periods, len(instance.graph.links)), upper=instance.installed_sizes)
    later, earlier = np.tril_indices(periods)
    builder.add(capacity[later][:, offers.link], bought[earlier], -instance.module_sizes)
    limited = np.isfinite(instance.budgets)
    budgets = builder.rows(limited.sum(), upper=instance.budgets[limited])
    builder.add(budgets[:, None], bought[limited], offers.costs[limited])
    return ExpansionModel(instance, builder.model(), route, bought, capacity, budgets)


def expansion_model(instance: ExpansionInstance, robust: bool = True) -> ExpansionModel:
    builder = ModelBuilder()
    parts = without_loads(builder, instance, instance.offers.costs)
    for link, counts in enumerate(instance.counts):
        paths = instance.crossing_path[instance.crossings(link)]
        sizes = instance.sizes[:, instance.path_demand[paths]]
        rows = parts.capacity_rows[:, link]
        add_multiband_load(
            builder, rows, parts.route[:, paths], sizes, instance.relative_on(link), counts * robust
        )
    return replace(parts, model=builder.model())
