"""How much of other traffic a plan carries."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from lagrange.cli import amount
from lagrange.files import FilePath, write_json
from netdesign.errors import own_errors
from netdesign.other_traffic import (
    Matrix,
    given_matrices,
    given_scenarios,
    sampled_matrices,
    sampled_scenarios,
)
from netdesign.result import Result
from netdesign.sources import read_demands, read_matrices
from netdesign.text_tables import aligned
from netdesign.verification import assessed, opened
from netmodel.errors import InputError
from netmodel.fields import Array, Field, listed
from netmodel.instance import Instance
from netmodel.routing import RoutingInstance
from netmodel.scenarios import ScenariosInstance
from subproblems.given_capacity import of_one_commodity, on_any_routes, on_own_routes

FORMAT = "netdesign-rates"
VERSION = 1
WHOLE = 1 - 1e-6  # a rate from which a matrix counts as carried in full
LISTED_UP_TO = 15  # matrices, in a summary


@dataclass(frozen=True)
class Rates:
    """The share of its demand that fits, for each matrix. A plan of several periods meets a matrix in one of them."""

    own_routing: tuple[float, ...]
    rerouted: tuple[float, ...]
    matrices: tuple[str, ...] = ()
    """Their names."""
    worst_utilisation: tuple[float, ...] = ()
    """Of the fullest link, if all that has a route in the plan takes it. Scenarios have no routes, and so none."""
    overloaded: tuple[tuple[str, ...], ...] = ()
    """The links that are then over their capacity."""
    routing_cost: tuple[float, ...] = ()
    """What that load costs, for the problem routing."""

    def summary(self) -> str:
        lines = [f"{'':<13}{'mean':>9}{'least':>9}   matrices carried in full"]
        for label, rates in (("own routing", self.own_routing), ("re-routed", self.rerouted)):
            lines.append(
                f"{label:<13}{np.mean(rates):>9.3%}{min(rates):>9.3%}   "
                f"{sum(r >= WHOLE for r in rates)} of {len(rates)}"
            )
        if 0 < len(self.matrices) <= LISTED_UP_TO:
            lines += ["", self._table()]
        return "\n".join(lines)

    def _table(self) -> str:
        columns = {
            "matrix": list(self.matrices),
            "own routing": [f"{rate:.1%}" for rate in self.own_routing],
            "re-routed": [f"{rate:.1%}" for rate in self.rerouted],
            "routing cost": [amount(round(cost, 2)) for cost in self.routing_cost],
            "fullest link": [f"{share:.1%}" for share in self.worst_utilisation],
            "overloaded": [listed(links, 2) or "none" for links in self.overloaded],
        }
        known = {title: cells for title, cells in columns.items() if cells}
        sides = "".join("<" if title in ("matrix", "overloaded") else ">" for title in known)
        return aligned([list(known), *zip(*known.values(), strict=True)], sides)

    def write(self, path: FilePath) -> None:
        with own_errors():
            write_json(path, {"format": FORMAT, "version": VERSION} | asdict(self))


class _Rating(NamedTuple):
    """One matrix's entries of `Rates`."""

    own_routing: float
    rerouted: float
    name: str
    worst_utilisation: float
    overloaded: tuple[str, ...]
    routing_cost: float


def _ratings(instance: Instance, plan: Array, capacity: Array, matrix: Matrix) -> Iterator[_Rating]:
    """Rate each line of a matrix's volumes on one period's capacity."""
    if matrix.sources is instance.demands.tails:
        shares = instance.demand_routes(plan, matrix.period)
    else:
        shares = instance.own_routes(plan, matrix.period, matrix.sources, matrix.targets)
    has_route = shares.any(axis=1)
    unit = float(matrix.volumes.max()) or 1.0
    room = capacity + instance.overload_allowed(capacity)
    own = on_own_routes(shares, room, unit)
    free = on_any_routes(instance, matrix.sources, matrix.targets, room, unit)
    for name, volumes in zip(matrix.names, matrix.volumes, strict=True):
        load = volumes @ shares
        total = float(volumes.sum())
        overloaded = (load > room).nonzero()[0]
        is_carried = not (len(overloaded) or volumes[~has_route].any())
        utilisation = np.divide(load, capacity, out=np.zeros(len(load)), where=capacity > 0)
        yield _Rating(
            1.0 if is_carried else min(1.0, own.carried(volumes * has_route) / total),
            1.0 if is_carried else min(1.0, free.carried(volumes) / total),
            name,
            float(utilisation.max()),
            tuple(instance.graph.links.ids[link] for link in overloaded),
            float(capacity @ instance.congestion(utilisation))
            if isinstance(instance, RoutingInstance)
            else 0.0,
        )


def _rates_of_scenarios(instance: Instance, capacity: Array, scenarios: dict[str, Array]) -> Rates:
    """A scenario is routed afresh, so its own routing is the best."""
    rates = []
    for balances in scenarios.values():
        supply = float(np.maximum(balances, 0).sum())
        rates.append(
            min(1.0, of_one_commodity(instance, balances, capacity, supply) / supply) if supply else 1.0
        )
    return Rates(tuple(rates), tuple(rates), tuple(scenarios))


def evaluate(
    instance: Any,
    result: Result | FilePath,
    *,
    traffic: FilePath | None = None,
    samples: int = 20,
    deviation: float = 0.5,
    seed: int = 0,
    demands: Any = None,
    traffic_unit: float = 1.0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Rates:
    """Try a plan on other `demands`, on the matrices in the folder `traffic`, or else on sampled ones.

    `demands` is a table, an SNDlib file, or an instance. It has one column of volumes, or one for each period.
    Samples are normal around each volume, with `deviation` times it as standard deviation, and cut
    off at 0. A pair that the plan has no route for is carried only when re-routed. For scenarios, traffic between
    pairs becomes balances in `traffic_unit`s. `encoding` and `decimal` are as in `generate`.
    """
    if demands is not None and traffic is not None:
        raise InputError("give either --demands or --traffic")
    instance, result = opened(instance, result)
    plan, assessment = assessed(instance, result)
    given = [] if traffic is None else read_matrices(traffic)
    if demands is not None:
        given = [read_demands(demands, instance, encoding, decimal)]
    count = Field(samples, "options", "samples").whole(1, 100_000)
    rng = np.random.default_rng(Field(seed, "options", "seed").whole())
    spread = Field(deviation, "options", "deviation").number()

    def factors(size: int) -> Array:
        return np.maximum(rng.normal(1.0, spread, (count, size)), 0)

    if isinstance(instance, ScenariosInstance):
        unit = Field(traffic_unit, "options", "traffic-unit").positive()
        scenarios = given_scenarios(instance, given, unit) if given else sampled_scenarios(instance, factors)
        return _rates_of_scenarios(instance, assessment.capacity[0], scenarios)
    matrices = given_matrices(instance, given) if given else sampled_matrices(instance, factors)
    ratings = [
        each
        for matrix in matrices
        for each in _ratings(instance, plan, assessment.capacity[matrix.period], matrix)
    ]
    own_routing, rerouted, names, utilisations, overloaded, costs = zip(*ratings, strict=True)
    return Rates(
        own_routing, rerouted, names, utilisations, overloaded, costs if instance.problem == "routing" else ()
    )
