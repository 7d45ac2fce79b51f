"""How much of other traffic a loading plan carries (Table 2 of Altın, Yaman and Pınar)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lagrange import Clock
from lagrange.files import FilePath
from lagrange.linear import ModelBuilder, Solver
from netdesign.result import Result
from netdesign.sources import read_matrices
from netdesign.verification import assessed, opened
from netmodel.errors import InputError
from netmodel.fields import Array, Field
from netmodel.graph import Graph
from netmodel.loading import LoadingInstance
from netmodel.traffic import volumes_by_pair

WHOLE = 1 - 1e-6  # a rate from which a matrix counts as carried in full


@dataclass(frozen=True)
class Rates:
    """For each matrix, the share of its demand that fits."""

    own_routing: tuple[float, ...]
    rerouted: tuple[float, ...]

    def summary(self) -> str:
        lines = [f"{'':<13}{'mean':>9}{'least':>9}   matrices carried in full"]
        for label, rates in (("own routing", self.own_routing), ("re-routed", self.rerouted)):
            lines.append(
                f"{label:<13}{np.mean(rates):>9.3%}{min(rates):>9.3%}   "
                f"{sum(r >= WHOLE for r in rates)} of {len(rates)}"
            )
        return "\n".join(lines)


def evaluate(
    instance: Any,
    result: Result | FilePath,
    *,
    traffic: FilePath | None = None,
    samples: int = 20,
    deviation: float = 0.5,
    seed: int = 0,
) -> Rates:
    """Try a loading plan on the matrices in the folder `traffic`, or else on sampled ones.

    Samples are normal around each volume, with `deviation` times it as standard deviation, and cut
    off at 0. A pair that the plan has no route for is carried only when re-routed.
    """
    instance, result = opened(instance, result)
    if not isinstance(instance, LoadingInstance):
        raise InputError(f"evaluate is for the problem loading, and {instance.name} is of {instance.problem}")
    plan, assessment = assessed(instance, result)
    shares, demands, graph = np.abs(instance.split(plan)[1]), instance.demands, instance.graph
    if traffic is None:
        shape = (Field(samples, "options", "samples").whole(1, 100_000), len(demands))
        rng = np.random.default_rng(Field(seed, "options", "seed").whole())
        noise = rng.normal(1.0, Field(deviation, "options", "deviation").number(), shape)
        tails = demands.tails
        heads = demands.heads
        volumes = instance.volume * np.maximum(noise, 0)
        routed = np.ones(len(demands), bool)
    else:
        tails, heads, volumes = volumes_by_pair(graph, read_matrices(traffic))
        route_of = {pair: k for k, pair in enumerate(zip(demands.tails, demands.heads, strict=True))}
        routes = np.array(
            [route_of.get(pair, route_of.get(pair[::-1], -1)) for pair in zip(tails, heads, strict=True)]
        )
        shares, routed = shares[routes], routes >= 0
    unit = volumes.max() or 1.0
    capacity, totals = (assessment.capacity[0] + instance.slack) / unit, volumes.sum(axis=1) / unit
    own, free = _fixed_routing(shares, capacity), _free_routing(graph, tails, heads, capacity)
    return Rates(_rates(own, volumes * routed / unit, totals), _rates(free, volumes / unit, totals))


def _fixed_routing(shares: Array, capacity: Array) -> Solver:
    """In both models, the first variables are the volumes carried."""
    builder = ModelBuilder()
    carried = builder.variables(len(shares), -1.0)
    builder.add(builder.rows(len(capacity), upper=capacity), carried[:, None], shares)
    return Solver(builder.model())


def _free_routing(graph: Graph, tails: Array, heads: Array, capacity: Array) -> Solver:
    builder, links = ModelBuilder(), graph.links
    carried = builder.variables(len(tails), -1.0)
    sources, commodity = np.unique(tails, return_inverse=True)
    flow = builder.variables((2, len(sources), len(links)))
    builder.add(builder.rows(len(links), upper=capacity), flow)
    balance = builder.rows((len(sources), len(graph.nodes)), 0, 0)
    builder.add(balance[:, links.tails], flow, np.array([1, -1])[:, None, None])
    builder.add(balance[:, links.heads], flow, np.array([-1, 1])[:, None, None])
    builder.add(balance[commodity, tails], carried, -1)
    builder.add(balance[commodity, heads], carried)
    return Solver(builder.model())


def _rates(solver: Solver, volumes: Array, totals: Array) -> tuple[float, ...]:
    rates = []
    for row, total in zip(volumes, totals, strict=True):
        solver.set_bounds(np.arange(len(row)), 0.0, row)
        rates.append(min(1.0, float(-solver.solve(Clock()).objective / total)) if total else 1.0)
    return tuple(rates)
