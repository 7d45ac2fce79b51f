"""The compact robust counterpart, Rob-MP-CNDP."""

from dataclasses import dataclass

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

    def plan(self, x: Vector) -> Indices:
        return self.instance.complete(favourite_paths(self.instance, x[self.route]))


def favourite_paths(instance: ExpansionInstance, preference: Vector) -> Indices:
    """Return the number of the most preferred path, by [period, demand]. `preference` is by [period, path]."""
    starts = instance.path_start[:-1]
    return np.array([np.lexsort((-row, instance.path_demand))[starts] - starts for row in preference])


def expansion_model(instance: ExpansionInstance, robust: bool = True) -> ExpansionModel:
    """Loads are in modules."""
    builder = ModelBuilder()
    periods = instance.periods
    route = builder.variables((periods, len(instance.paths)), upper=1, integer=True)
    bought = builder.variables(instance.module_costs.shape, instance.module_costs, integer=True)
    builder.add(builder.rows((periods, len(instance.demands)), 1, 1)[:, instance.path_demand], route)
    capacity = builder.rows(bought.shape, upper=0)
    later, earlier = np.tril_indices(periods)
    builder.add(capacity[later], bought[earlier], -1)
    for link, counts in enumerate(instance.counts):
        paths = instance.crossing_path[instance.crossings(link)]
        sizes = instance.sizes[:, instance.path_demand[paths]]
        add_multiband_load(
            builder, capacity[:, link], route[:, paths], sizes, instance.relative_on(link), counts * robust
        )
    return ExpansionModel(instance, builder.model(), route)
