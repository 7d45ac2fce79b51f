"""The arrays that the routing kernels work on, and the way between them and plans."""

import numpy as np

from heuristics.routing import trees
from heuristics.routing.designs import MOST_LINKS, NO_LINK, Design, Plan, Rules, overspending, total_cost
from heuristics.routing.hastening import hasten
from heuristics.routing.lateness import lateness, limits_of
from heuristics.routing.softening import Softening
from heuristics.routing.survival import survival_of
from heuristics.routing.trees import CELLS, NOWHERE, Net, Period, Scratch
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.heap import new_heap
from kernelkit.random_numbers import new_state
from lagrange import Solution
from netmodel.routing import RoutingInstance
from netmodel.rules import TOLERANCE
from subproblems.routing.start import link_slopes

OVERLOAD = 30.0  # load beyond capacity costs this many times the steepest slope, fixed costs included


class PlanArrays:
    """One search's copy of the instance."""

    def __init__(self, instance: RoutingInstance, rng: np.random.Generator) -> None:
        self.instance = instance
        self.chance = new_state(rng)
        links = instance.graph.links
        nodes = len(instance.graph.nodes)
        self.targets = np.flatnonzero(instance.traffic.any(axis=(0, 2)))
        self.traffic = np.ascontiguousarray(instance.traffic[:, self.targets])
        self.penalty = OVERLOAD * (
            instance.slopes[-1] + instance.install_cost.sum() / (instance.capacity.sum() or 1.0) or 1.0
        )
        self.volume = self.traffic[self.traffic > 0].mean() if self.traffic.any() else 1.0
        """Of a typical demand."""
        price = max(float(np.median(link_slopes(instance, True)[1][:, 0])), 1e-9 * self.penalty)
        self.hop_unit = price * self.volume  # what a typical demand costs on one link
        dearest = instance.periods * instance.opening_costs.max() + instance.install_cost.max()
        self._breach = float(self.penalty * (instance.capacity.mean() or 1.0) + OVERLOAD * dearest)
        self.softening = Softening(instance, self._network(), self.penalty)
        self.exact = self.softening.exact
        self.scratch = Scratch(
            np.zeros(nodes + 1, np.int64),
            np.zeros(nodes, np.int64),
            np.zeros(nodes),
            np.zeros(nodes),
            np.zeros(nodes, np.int64),
            np.zeros(len(links)),
            np.zeros(len(links) + 1, np.uint32),
            new_heap(len(links)),
            np.zeros(1, np.int64),
        )
        pairs = list(zip(links.tails.tolist(), links.heads.tolist(), strict=True))
        link_between = {pair: link for link, pair in enumerate(pairs)}
        at_node = [((links.tails == node) | (links.heads == node)).nonzero()[0] for node in range(nodes)]
        near = []
        for link, (tail, head) in enumerate(pairs):  # a rival at either end counts thrice
            touching = np.setdiff1d(np.r_[at_node[tail], at_node[head]], link)
            near.append(
                np.repeat(
                    touching, 1 + 2 * ((links.tails[touching] == tail) | (links.heads[touching] == head))
                )
            )
        self.design = Design(
            np.c_[instance.install_cost, instance.maintain_cost],
            np.array([link_between.get(pair[::-1], NO_LINK) for pair in pairs]),
            np.cumsum([0, *map(len, near)]),
            np.concatenate(near),
            np.cumsum([0, *map(len, at_node)]),
            np.concatenate(at_node),
            np.full(len(links), 0.5),
            np.full((2, MOST_LINKS), NO_LINK),
            self._rules(),
        )

    def _rules(self) -> Rules:
        instance = self.instance
        rules = instance.link_rules
        budgets = instance.budgets * (1 + TOLERANCE / 2) if instance.has_budgets else np.zeros(0)
        return Rules(
            rules.pair,
            rules.existing,
            instance.usable[-1] & ~rules.required,
            budgets,
            np.zeros(len(budgets)),
            self._breach,
            float(instance.install_cost.mean()) or 1.0,
            survival_of(instance),
        )

    def _network(self) -> Net:
        instance = self.instance
        links = self.instance.graph.links
        order = np.argsort(links.tails, kind="stable")
        positive = self.traffic[self.traffic > 0]
        none = np.zeros((instance.periods, len(links)))
        return Net(
            links.tails.astype(np.uint32),
            links.heads.astype(np.int32),
            np.searchsorted(links.tails[order], np.arange(len(instance.graph.nodes) + 1)),
            order.astype(np.uint32),
            instance.capacity,
            CELLS / np.maximum(instance.capacity * (1 + TOLERANCE / 4), 1e-200),
            none,
            none,
            np.zeros((0, 2)),
            self.targets,
            float(positive.min() / 2) if len(positive) else 0.0,
            limits_of(instance, self.targets),
            self._breach,
        )

    def plan(self, is_open: Flags, next_hop: Indices, net: Net) -> Plan:
        """Build a plan from open links, and from next hops by [period, destination, node] that deliver the traffic."""
        hop = np.ascontiguousarray(next_hop[:, self.targets], np.int32)
        plan = Plan(
            hop,
            np.zeros(hop.shape),
            np.zeros(is_open.shape),
            np.array(is_open, order="C"),
            np.zeros(len(hop)),
        )
        for period in range(len(hop)):
            self.settle(plan, period, net)
            hop[period][plan.flow[period] == 0] = NOWHERE
            if self.instance.limits:
                hasten(net, self.period(plan, period), self.scratch)
            trees.descend(net, self.period(plan, period), self.scratch, hop.shape[2] // 4 + 2, -1.0)
            self.settle(plan, period, net)
        return plan

    def route_by_fewest_hops(self, plan: Plan, period: int) -> None:
        """Give a period the paths of fewest hops, for which capacities are often sized, and open their links."""
        instance = self.instance
        plan.hop[period] = instance.fewest_hops(instance.usable[period])[self.targets]
        self.settle(plan, period, self.exact)
        is_needed = plan.load[period] > 0
        plan.is_open[period] |= is_needed | is_needed[instance.link_rules.pair]
        plan.hop[period][plan.flow[period] == 0] = NOWHERE
        self.settle(plan, period, self.exact)

    @staticmethod
    def period(plan: Plan, period: int) -> Period:
        return Period(
            plan.hop[period], plan.flow[period], plan.load[period], plan.is_open[period], int(period)
        )

    def settle(self, plan: Plan, period: int, net: Net) -> None:
        """Recompute a period's flows and cost from its next hops."""
        trees.reload(net, self.period(plan, period), self.traffic[period])
        plan.cost[period] = trees.routing_cost(net, self.period(plan, period))

    def copy(self, plan: Plan, net: Net) -> Plan:
        twin = Plan(*(array.copy() for array in plan))
        for period in range(len(plan.cost)):
            self.settle(twin, period, net)
        return twin

    def cost(self, plan: Plan) -> float:
        return total_cost(plan, self.design)

    def overloaded(self, plan: Plan) -> Vector:
        """Return the plan's overload in each period."""
        return (plan.load > self.instance.capacity * (1 + TOLERANCE / 2) + 1e-6 * self.exact.negligible).any(
            axis=1
        )

    def is_feasible(self, plan: Plan) -> bool:
        """The moves keep all rules but three, whose breach only costs: capacities, budgets and limits on paths."""
        if self.overloaded(plan).any() or overspending(plan, self.design, 0, 0) > 0:
            return False
        limits = self.exact.limits
        limited = np.argwhere(np.diff(limits.start) > 0).tolist()
        return not any(lateness(limits, plan.hop[period, tree], period, tree) for period, tree in limited)

    def solution(self, plan: Plan) -> Solution:
        nodes = plan.hop.shape[2]
        next_hop = np.full((len(plan.hop), nodes, nodes), NOWHERE)
        next_hop[:, self.targets] = plan.hop
        return Solution(self.cost(plan), self.instance.complete(plan.is_open, next_hop))
