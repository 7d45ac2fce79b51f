"""Each problem's optimum from its document, by a model or an enumeration that shares nothing with the solvers."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import netdesign


def optimum(document):
    """None if there is no plan."""
    return {"routing": routing, "expansion": expansion, "loading": loading, "scenarios": scenarios}[
        document["problem"]
    ](document)


def _least(cost, rows):
    problem = cp.Problem(cp.Minimize(cost), rows)
    problem.solve(cp.HIGHS, mip_rel_gap=0)
    return None if problem.status == cp.INFEASIBLE else problem.value


def _column(entries, key):
    return np.array([entry[key] for entry in entries], float)


def _optional(entries, key, default=0):
    return np.array([entry.get(key, default) for entry in entries], float)


def _within_budget(document, period, spent):
    budget = document.get("budgets", [None] * (period + 1))[period]
    return [] if budget is None else [spent <= budget]


def _link_rules(document, period, is_open):
    """Survivability is written as its definition: each set of nodes that traffic leaves keeps a link after any loss."""
    links = document["links"]
    ids = [link["id"] for link in links]
    pair = [ids.index(link.get("pair", link["id"])) for link in links]
    rows = [
        is_open >= _optional(links, "required"),
        is_open <= 1 - _optional(links, "forbidden"),
        is_open == is_open[pair],
    ]
    (tails, heads), (sources, targets) = _ends(document, "links"), _ends(document, "demands")
    volumes = _column(document["demands"], "volumes")[:, period]
    remains = 1 - np.maximum(np.eye(len(ids)), np.eye(len(ids))[pair])
    for side in map(
        np.array, itertools.product([0, 1], repeat=len(tails) * document.get("survivable", False))
    ):
        if len(side) and (side @ sources * ((1 - side) @ targets)) @ volumes > 0:
            rows.append((remains * (side @ tails * ((1 - side) @ heads))) @ is_open >= 1)
    return rows


def _limits(document, period, hop):
    """A node is at least as far from the destination as its next hop makes it, where the demand passes through."""
    (tails, heads), (sources, targets) = _ends(document, "links"), _ends(document, "demands")
    rows = []
    for key, lengths in (
        ("max_delay", _optional(document["links"], "delay", 1)),
        ("max_hops", np.ones(tails.shape[1])),
    ):
        for demand, source, target in zip(document["demands"], sources.T, targets.T, strict=True):
            if key in demand and demand["volumes"][period] > 0:
                passes, far = cp.Variable(len(tails), boolean=True), cp.Variable(len(tails), nonneg=True)
                taken = hop[target.argmax()] + passes @ tails - 1
                rows += [passes @ source == 1, passes @ heads >= taken, far @ source <= demand[key]]
                rows += [far @ tails >= far @ heads + lengths - (1 - taken) * (demand[key] + lengths.max())]
    return rows


def _ends(document, part):
    """By [node, link or demand]: where each starts, and where it ends."""
    nodes = [node["id"] for node in document["nodes"]]
    return (
        np.array([[entry[end] == node for entry in document[part]] for node in nodes], float)
        for end in ("from", "to")
    )


def routing(document):
    links, curve = document["links"], document["routing_cost"]
    (tails, heads), (sources, targets) = _ends(document, "links"), _ends(document, "demands")
    capacity, install, maintain = (
        _column(links, key) for key in ("capacity", "install_cost", "maintain_cost")
    )
    cost, rows, was_open = 0, [], _optional(links, "existing")
    for period, volumes in enumerate(_column(document["demands"], "volumes").T):
        is_open, hop = cp.Variable(len(links), boolean=True), cp.Variable(tails.shape, boolean=True)
        flow = cp.Variable(tails.shape, nonneg=True)  # by [destination, link], as `hop`
        load = cp.sum(flow, axis=0)
        rows += [
            hop @ tails.T == 1 - np.eye(len(tails)),
            hop <= is_open[None],
            flow <= volumes.sum() * hop,
            flow @ (tails - heads).T == (targets * volumes) @ (sources - targets).T,
            load <= capacity,
        ]
        rows += _link_rules(document, period, is_open) + _limits(document, period, hop)
        rows += _within_budget(document, period, install @ cp.pos(is_open - was_open))
        cost += maintain @ is_open + (install - maintain) @ cp.pos(is_open - was_open)
        for rise, start in zip(np.diff(curve["slopes"], prepend=0), curve["breakpoints"], strict=True):
            cost += rise * cp.sum(cp.pos(load - start * capacity))
        was_open = is_open
    return _least(cost, rows)


def expansion(document):
    """Every choice of paths, evaluated by the verifier."""
    if document["version"] > 1:
        return expansion_with_rules(document)
    instance = netdesign.generate(document)
    choices = itertools.product(
        *[range(len(demand["paths"])) for demand in document["demands"]] * instance.periods
    )
    return min(
        instance.assess(instance.complete(np.reshape(choice, (instance.periods, -1)))).cost
        for choice in choices
    )


def expansion_with_rules(document):
    """Each period takes one of all its routings, whose loads the verifier gives for the instance without limits."""
    links, demands = document["links"], document["demands"]
    free = [{key: value for key, value in demand.items() if not key.startswith("max_")} for demand in demands]
    instance = netdesign.generate(document | {"demands": free})
    routings = list(itertools.product(*[range(len(demand["paths"])) for demand in demands]))
    loads = np.array([instance.loads(np.tile(routing, (instance.periods, 1))) for routing in routings])
    offers = [
        link.get("modules") or [{"capacity": document["module_capacity"], "costs": link["module_costs"]}]
        for link in links
    ]
    owner = np.repeat(np.eye(len(links)), [len(offer) for offer in offers], axis=1)
    modules = [module for offer in offers for module in offer]
    delay = {link["id"]: link.get("delay", 1) for link in links}

    def is_late(demand, path, period):
        is_slow = sum(delay[link] for link in path) > demand.get("max_delay", np.inf)
        return demand["volumes"][period] > 0 and (is_slow or len(path) > demand.get("max_hops", np.inf))

    cost, rows, capacity = 0, [], _optional(links, "installed")
    for period in range(instance.periods):
        taken, bought = cp.Variable(len(routings), boolean=True), cp.Variable(len(modules), integer=True)
        late = [
            any(is_late(d, d["paths"][k], period) for d, k in zip(demands, r, strict=True)) for r in routings
        ]
        capacity = capacity + (owner * _column(modules, "capacity")) @ bought
        spent = _column(modules, "costs")[:, period] @ bought
        rows += [cp.sum(taken) == 1, np.array(late, float) @ taken == 0, taken @ loads[:, period] <= capacity]
        rows += [
            bought >= 0,
            _optional(links, "forbidden") @ owner @ bought == 0,
            *_within_budget(document, period, spent),
        ]
        cost += spent
    return _least(cost, rows)


def demand_polyhedron(document):
    """(A, b), for the demands d >= 0 with A d <= b. Straight from the format's table."""
    demands, given = document["demands"], document["uncertainty"]
    volume, low, high = (_column(demands, key) for key in ("volume", "low", "high"))
    (sources, targets), one = _ends(document, "demands"), np.eye(len(demands))
    rises = np.divide(1, high - low, out=0 * low, where=high > low)

    def hose(key, ends):
        return [(ends, [given[key][node["id"]] for node in document["nodes"]])]

    interval = [(one, high), (-one, -low)]
    parts = {
        "nominal": [(one, volume), (-one, -volume)],
        "interval": interval,
        "budget": [*interval, ([rises], [given["gamma"] + rises @ low])],
        "hose": hose("node_bounds", sources + targets),
        "asymmetric-hose": hose("out_bounds", sources) + hose("in_bounds", targets),
        "sum-symmetric-hose": hose("out_bounds", sources) + hose("in_bounds", targets),
        "hybrid": interval + hose("node_bounds", sources + targets),
        "polyhedron": [
            ([[r["coefficients"].get(d["id"], 0) for d in demands]], [r["bound"]]) for r in given["rows"]
        ],
    }[given["kind"]]
    return np.vstack([rows for rows, _ in parts]), np.concatenate([limits for _, limits in parts])


def loading(document):
    (tails, heads), (sources, targets) = _ends(document, "links"), _ends(document, "demands")
    (matrix, limit), links = demand_polyhedron(document), document["links"]
    modules = [module for link in links for module in link["modules"]]
    owner = np.repeat(np.eye(len(links)), [len(link["modules"]) for link in links], axis=1)
    counts, shares = cp.Variable(len(modules), integer=True), cp.Variable((len(links), sources.shape[1]))
    prices = cp.Variable((len(links), len(limit)), nonneg=True)  # the dual of each link's worst case
    rows = [
        counts >= 0,
        _optional(links, "forbidden") @ owner @ counts == 0,
        (tails - heads) @ shares == sources - targets,
        prices @ matrix >= cp.abs(shares),
        prices @ limit <= _column(links, "installed") + (owner * _column(modules, "capacity")) @ counts,
    ]
    return _least(_column(modules, "cost") @ counts, rows)


def scenarios(document):
    tails, heads = _ends(document, "links")
    balances = np.array(
        [[given.get(node["id"], 0) for given in document["scenarios"]] for node in document["nodes"]]
    )
    capacity = cp.Variable(tails.shape[1], integer=True)
    flow = cp.Variable((tails.shape[1], balances.shape[1]))
    installed, forbidden = (_optional(document["links"], key) for key in ("installed", "forbidden"))
    rows = [(tails - heads) @ flow == balances, cp.abs(flow) <= (installed + capacity)[:, None]]
    rows += [capacity >= 0, forbidden @ capacity == 0]
    return _least(_column(document["links"], "cost") @ capacity, rows)


def by_scipy(model):
    """Of a linear model. scipy's presolve has called a worse solution optimal, so it is off."""
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    bounds, options = Bounds(model.lower, model.upper), {"mip_rel_gap": 0, "presolve": False}
    return milp(model.cost, constraints=rows, bounds=bounds, integrality=model.integer, options=options)
