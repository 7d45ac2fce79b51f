"""Tiny random instances, and their optima by means that share nothing with the solvers."""

import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import lagrange
import netdesign
from benchmarks import families as families
from benchmarks import general_families as general_families

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SEEDS = st.integers(0, 10**6)
HARD_OPTIMUM = 2491  # of `families.assignment(default_rng(0), 5, 40)`; HiGHS needs a minute to prove it
NETDESIGN = [sys.executable, "-m", "netdesign"]


def run(*command, timeout=300, check=False, **options):
    ended = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options
    )
    assert not (check and ended.returncode), ended.stdout + ended.stderr
    return ended


def mpirun(ranks):
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    if launcher is None:
        pytest.skip('there is no mpirun; install the extra "[mpich]"')
    return [launcher, "-n", str(ranks)]


def open_mpi(ranks):
    """The launcher and the environment. `make test` puts Open MPI apart, since its files have MPICH's names."""
    home = Path(sys.prefix, "openmpi")
    if not (home / "bin" / "mpirun").exists():
        pytest.skip("there is no Open MPI beside MPICH; `make test` installs one")
    launcher = [
        home / "bin" / "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "-n",
        ranks,
    ]
    return launcher, os.environ | {"MPI4PY_LIBMPI": str(home / "lib" / "libmpi.so.40")}


def decomposition(model, relaxed):
    sides = {"lower": model.lower, "upper": model.upper, "integer": model.integer, "one_block": True}
    return lagrange.relax_matrices(
        model.cost, model.matrix, model.row_lower, model.row_upper, relaxed, **sides
    )


def damaged(text, seed):
    """With a few lines or words cut, repeated or swapped, or with its end cut off."""
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(1, 4)):
        parts = text.splitlines(True) if rng.random() < 0.5 else re.findall(r"[^\s,]*[\s,]*", text)
        if not parts:
            break
        one, other = rng.integers(len(parts), size=2)
        match rng.integers(7):
            case 0 | 1:
                del parts[one]
            case 2 | 3:
                parts.insert(other, parts[one])
            case 4 | 5:
                parts[one], parts[other] = parts[other], parts[one]
            case 6:
                parts = ["".join(parts)[: rng.integers(len(text) + 1)]]
        text = "".join(parts)
    return text


def _document(problem, size, links, **rest):
    head = {"format": "netdesign-instance", "version": 1, "problem": problem, "name": "tiny"}
    entries = [
        {"id": f"e{k}", "from": f"n{a}", "to": f"n{b}"} | values for k, (a, b, values) in enumerate(links)
    ]
    return head | {"nodes": [{"id": f"n{k}"} for k in range(size)], "links": entries} | rest


def _pairs(rng, size, count):
    return [tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(count)]


def _ring(rng, size, chords):
    """Chords may be parallel to other links."""
    return [(k, (k + 1) % size) for k in range(size)] + _pairs(rng, size, chords)


def _demands(pairs, make):
    return [{"id": f"d{k}", "from": f"n{a}", "to": f"n{b}"} | make(a, b) for k, (a, b) in enumerate(pairs)]


def routing(seed, size=4, periods=2, demands=5):
    rng = np.random.default_rng(seed)

    def link():
        install = int(rng.integers(0, 60))
        return {
            "capacity": int(rng.integers(8, 40)),
            "install_cost": install,
            "maintain_cost": int(rng.integers(0, install + 1)),
        }

    return _document(
        "routing",
        size,
        [(a, b, link()) for a, b in _ring(rng, size, size)],
        demands=_demands(
            _pairs(rng, size, demands), lambda *_: {"volumes": (rng.integers(0, 5, periods) * 1.5).tolist()}
        ),
        routing_cost={"breakpoints": [0, 0.3, 0.7, 1.2], "slopes": np.cumsum(rng.integers(0, 9, 4)).tolist()},
    )


BANDS = [
    {"deviation": -0.3, "min_share": 0.25, "max_share": 0.4},
    {"deviation": 0, "min_share": 0, "max_share": 1},
    {"deviation": 0.2, "min_share": 0, "max_share": 0.3},
    {"deviation": 0.5, "min_share": 0, "max_share": 0.2},
]


def expansion(seed, own_deviations=False, size=4, demands=3, periods=2):
    """Costs may rise and volumes fall. Each demand may go either way round the ring."""
    rng = np.random.default_rng(seed)

    def demand(a, b):
        paths = [
            [f"e{k % size}" for k in range(a, a + (b - a) % size)],
            [f"e{k % size}" for k in range(a - 1, a - 1 - (a - b) % size, -1)],
        ]
        own = (
            {"deviations": [-rng.uniform(0, 0.5), 0, *sorted(rng.uniform(0, 0.8, 2).tolist())]}
            if own_deviations
            else {}
        )
        return {"volumes": rng.integers(0, 25, periods).tolist(), "paths": paths} | own

    links = [(a, b, {"module_costs": rng.integers(1, 20, periods).tolist()}) for a, b in _ring(rng, size, 1)]
    return _document(
        "expansion",
        size,
        links,
        module_capacity=10,
        demands=_demands(_pairs(rng, size, demands), demand),
        bands=BANDS,
    )


def with_shared_links(document):
    """An expansion in which some demands start at an outpost, so that all their paths share the first link."""
    tail, source = "outpost", document["demands"][0]["from"]
    costs = document["links"][0]["module_costs"]
    document["nodes"].append({"id": tail})
    document["links"].append({"id": "spur", "from": tail, "to": source, "module_costs": costs})
    for demand in document["demands"]:
        if demand["from"] == source:
            demand |= {"from": tail, "paths": [["spur", *path] for path in demand["paths"]]}
    return document


def loading(seed, kind, size=4, count=5):
    rng = np.random.default_rng(seed)

    def link():
        modules = [
            {"capacity": 10, "cost": int(rng.integers(1, 20))},
            {"capacity": 25, "cost": int(rng.integers(15, 40))},
        ]
        return {"modules": modules[: rng.integers(1, 3)], "installed": int(rng.choice([0, 0, 4]))}

    def demand(*_):
        volume = int(rng.integers(0, 12))
        return {"volume": volume, "low": volume / 2, "high": volume * 1.5}

    demands = _demands(_pairs(rng, size, count), demand)
    bounds = {
        f"n{k}": sum(d["volume"] for d in demands if f"n{k}" in (d["from"], d["to"])) for k in range(size)
    }
    rows = [
        {"coefficients": {d["id"]: int(rng.integers(1, 4)) for d in demands}, "bound": 40},
        {"coefficients": {"d0": 1, "d1": -1}, "bound": -1},
    ]
    uncertainty = {
        "kind": kind,
        "gamma": 2,
        "node_bounds": bounds,
        "out_bounds": bounds,
        "in_bounds": dict.fromkeys(
            bounds, sum(bounds.values()) / size if kind == "sum-symmetric-hose" else 9
        ),
        "rows": rows,
    }
    return _document(
        "loading",
        size,
        [(a, b, link()) for a, b in _ring(rng, size, 2)],
        demands=demands,
        uncertainty=uncertainty,
    )


def scenarios(seed, size=7, count=4):
    rng = np.random.default_rng(seed)

    def balances():
        row = np.zeros(size, int)
        for a, b in _pairs(rng, size, 2):
            row[[a, b]] += np.array([1, -1]) * rng.choice([1, 1, 3])
        return {f"n{k}": int(value) for k, value in enumerate(row) if value}

    links = [(a, b, {"cost": int(rng.integers(0, 30))}) for a, b in _ring(rng, size, size)]
    return _document("scenarios", size, links, scenarios=[balances() for _ in range(count)])


TINY = {
    "routing": routing,
    "expansion": expansion,
    "loading": lambda seed: loading(seed, "hybrid"),
    "scenarios": scenarios,
}


def by_the_compact_method(document, **options):
    """The cost that `method="compact"` proves optimal; None if it proves that there is no plan."""
    try:
        result = netdesign.solve(document, method="compact", gap=0, threads=1, **options)
    except netdesign.Infeasible:
        return None
    assert result.gap < 1e-6
    return result.cost


def routing_by_enumeration(document):
    """The optimum of a one-period instance: every choice of next hops, with just their links open."""
    nodes = [node["id"] for node in document["nodes"]]
    links = document["links"]
    curve = document["routing_cost"]
    places = [(node, target) for node in nodes for target in nodes if node != target]
    best = None
    for hops in itertools.product(
        *([k for k, link in enumerate(links) if link["from"] == node] for node, _ in places)
    ):
        hop, load = dict(zip(places, hops, strict=True)), np.zeros(len(links))
        for demand in document["demands"]:
            at = demand["from"]
            for _ in nodes:
                if at != demand["to"]:
                    load[hop[at, demand["to"]]] += demand["volumes"][0]
                    at = links[hop[at, demand["to"]]]["to"]
            load += np.inf if at != demand["to"] and demand["volumes"][0] else 0
        if all(carried <= link["capacity"] for carried, link in zip(load, links, strict=True)):
            cost = sum(links[k]["install_cost"] for k in set(hops))
            for carried, link in zip(load, links, strict=True):
                cost += np.diff(curve["slopes"], prepend=0) @ np.maximum(
                    carried - np.array(curve["breakpoints"]) * link["capacity"], 0
                )
            best = cost if best is None else min(best, cost)
    return best
