"""What the loss of each link does to a plan."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from lagrange.files import FilePath, write_json
from netdesign.errors import own_errors
from netdesign.result import Result
from netdesign.text_tables import aligned
from netdesign.verification import assessed, opened
from netmodel.fields import Array, listed
from netmodel.instance import Assessment, Instance
from netmodel.scenarios import ScenariosInstance
from subproblems.given_capacity import Congestion
from subproblems.work_rates import NETWORK_RATES

FORMAT = "netdesign-failures"
VERSION = 1
SUMMARISED = 10  # failures
DIGITS = 9  # of a utilisation; the LP has no more
FULL = 1 + 1e-6


@dataclass(frozen=True)
class Failure:
    """The loss of one link, with its pair, in one period."""

    link: str
    period: int
    """Counted from 1."""
    period_name: str
    cut_off: tuple[str, ...]
    """The demands that have no way left. For scenarios, those that cannot be routed, such as "scenario 2"."""
    worst_utilisation: float
    """Of the fullest link that remains, when all other traffic is re-routed to make that least."""
    pair: str | None = None
    """The link that is lost with it."""


@dataclass(frozen=True)
class Failures:
    """All single failures of a plan, by period and link."""

    failures: tuple[Failure, ...]

    def __iter__(self) -> Iterator[Failure]:
        return iter(self.failures)

    def __len__(self) -> int:
        return len(self.failures)

    def worst(self, count: int = SUMMARISED) -> list[Failure]:
        """Return the worst period of each of the links whose loss does most harm. A pair is listed once."""
        by_link: dict[str, Failure] = {}
        for failure in sorted(self, key=lambda each: (-len(each.cut_off), -round(each.worst_utilisation, 6))):
            if failure.pair not in by_link:
                by_link.setdefault(failure.link, failure)
        return list(by_link.values())[:count]

    def summary(self) -> str:
        isolating = sum(bool(failure.cut_off) for failure in self)
        overloading = sum(failure.worst_utilisation > FULL for failure in self)
        verdict = f"Of {len(self)} failures, {isolating} cut demands off and {overloading} overload a link."
        rows = [
            (
                each.link,
                each.period_name,
                f"{each.worst_utilisation:.1%}",
                listed(each.cut_off, 3) or "nothing",
            )
            for each in self.worst()
        ]
        return f"{verdict}\n{aligned([('link lost', 'period', 'fullest link', 'cut off'), *rows], '<<><')}"

    def write(self, path: FilePath) -> None:
        with own_errors():
            write_json(path, {"format": FORMAT, "version": VERSION} | asdict(self))


def _commodities(instance: Instance) -> int:
    return 1 if isinstance(instance, ScenariosInstance) else len(np.unique(instance.demands.heads))


class _Period:
    """One period of a plan. A case is some traffic that is routed at the same time, by [commodity, node]."""

    def __init__(self, instance: Instance, period: int, capacity: Array) -> None:
        self._instance = instance
        self._period = period
        self._capacity = capacity
        self._harm = cache(self._harm_of)
        self._congestion = Congestion(instance, capacity, _commodities(instance))
        if not isinstance(instance, ScenariosInstance):
            self._congestion.start_from(self.cases([])[1][0])

    def cases(self, lost: list[int]) -> tuple[list[str], list[Array]]:
        """Return what is cut off by this loss, and the cases that are left."""
        instance = self._instance
        remains = self._capacity > 0
        remains[lost] = False
        if isinstance(instance, ScenariosInstance):
            return _scenario_cases(instance, remains)
        demands = instance.demands
        volumes = instance.volumes[self._period]
        distance = instance.graph.shortest_paths(np.where(remains, 1.0, np.inf), instance.directed)[0]
        arrives = np.isfinite(distance[demands.heads, demands.tails])
        targets, commodity = np.unique(demands.heads, return_inverse=True)
        supplies = np.zeros((len(targets), len(instance.graph.nodes)))
        np.add.at(supplies, (commodity, demands.tails), volumes * arrives)
        np.add.at(supplies, (commodity, demands.heads), -volumes * arrives)
        return [demands.ids[k] for k in (~arrives & (volumes > 0)).nonzero()[0]], [supplies]

    def _harm_of(self, lost: tuple[int, ...]) -> tuple[tuple[str, ...], float]:
        cut_off, cases = self.cases(list(lost))
        utilisations = (self._congestion.least_utilisation(supplies, list(lost)) for supplies in cases)
        return tuple(cut_off), round(max(utilisations, default=0.0), DIGITS)

    def failure(self, link: int) -> Failure:
        instance = self._instance
        ids = instance.graph.links.ids
        lost = instance.lost_together(link)
        pair = next((ids[other] for other in lost if other != link), None)
        return Failure(
            ids[link], self._period + 1, instance.period_names[self._period], *self._harm(tuple(lost)), pair
        )


def _scenario_cases(instance: ScenariosInstance, remains: Array) -> tuple[list[str], list[Array]]:
    parts = instance.graph.components(remains)
    is_balanced = [not np.bincount(parts, balances).any() for balances in instance.balances]
    cut_off = [f"scenario {k + 1}" for k, balanced in enumerate(is_balanced) if not balanced]
    return cut_off, [balances[None].astype(np.float64) for balances in instance.balances[is_balanced]]


def _analysed(instance: Instance, capacity: Array, tried: Array) -> Failures:
    """Return the failures of the links to be `tried`. Both arrays are by [period, link]."""

    def in_period(period: int) -> list[Failure]:
        state = _Period(instance, period, capacity[period])
        return [state.failure(link) for link in tried[period].nonzero()[0].tolist()]

    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return Failures(
            tuple(chain.from_iterable(pool.map(in_period, np.flatnonzero(tried.any(axis=1)).tolist())))
        )
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def seconds_for_one(instance: Instance, links: int) -> float:
    """Return an estimate of the time that one failure takes, with so many links in service."""
    cases = len(instance.balances) if isinstance(instance, ScenariosInstance) else 1
    flows = _commodities(instance) * links * (1 if instance.directed else 2)
    return cases * (NETWORK_RATES.failure + NETWORK_RATES.failure_flows * flows**2)


def _criticality(instance: Instance, assessment: Assessment) -> Array:
    """Return each link's load over the capacity of the other links at its weaker end, by [period, link]."""
    links = instance.graph.links
    capacity = assessment.capacity
    at_nodes = capacity @ abs(instance.graph.incidence()).T
    lost = capacity * [len(instance.lost_together(link)) for link in range(len(links))]
    others = np.minimum(at_nodes[:, links.tails], at_nodes[:, links.heads]) - lost
    return assessment.load / np.maximum(others, 1e-6 * capacity.max() + 1e-300)


def likely_worst(instance: Instance, assessment: Assessment, seconds: float) -> tuple[Failures, int]:
    """Return the failures that fit into about so much time, and how many there are in all. A pair counts once.

    Bridges come first, then each link in its most critical period, and within each group the more critical links.
    """
    links = instance.graph.links
    is_first = [instance.lost_together(link)[0] == link for link in range(len(links))]
    in_service = (assessment.capacity > 0) & is_first
    critical = _criticality(instance, assessment) * in_service
    is_peak = np.arange(instance.periods)[:, None] == critical.argmax(axis=0)
    count = int(seconds / seconds_for_one(instance, int((assessment.capacity > 0).sum(axis=1).max())))
    is_bridge = np.zeros(critical.shape, bool)
    for period, link in np.argwhere(is_peak & (critical > 0)).tolist() if count else ():
        remains = assessment.capacity[period] > 0
        remains[instance.lost_together(link)] = False
        parts = instance.graph.components(remains)
        is_bridge[period, link] = parts[links.tails[link]] != parts[links.heads[link]]
    order = np.lexsort(
        [-key.reshape(-1).astype(np.float64) for key in (critical, is_peak, is_bridge, in_service)]
    )
    tried = np.zeros(critical.size, bool)
    tried[order[:count]] = True
    return _analysed(instance, assessment.capacity, tried.reshape(critical.shape) & in_service), int(
        in_service.sum()
    )


def failures(instance: Any, result: Result | FilePath) -> Failures:
    """Lose each link that is in service, in each period, and re-route the traffic over the links that remain.

    Re-routed traffic may split and take any path. It has its nominal volumes.
    """
    instance, result = opened(instance, result)
    capacity = assessed(instance, result)[1].capacity
    return _analysed(instance, capacity, capacity > 0)
