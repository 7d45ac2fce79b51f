"""Tiny random instances with any mix of a planner's rules, and their comparison with independent models.

`python tests/rules.py FIRST COUNT` compares so many seeds by every method, and prints each disagreement.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import highspy
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
import optima
import support

import netdesign


def _flag(rng, entries, key, share, value=True):
    """Half of the instances have this rule, on about this share of their entries."""
    for entry in entries if rng.random() < 0.5 else ():
        if rng.random() < share:
            entry[key] = value() if callable(value) else value


def _limits_and_budgets(rng, document, most_budget):
    _flag(rng, document["links"], "delay", 0.8, lambda: int(rng.integers(0, 4)) / 2)
    _flag(rng, document["demands"], "max_delay", 0.4, lambda: int(rng.integers(2, 7)) / 2)
    _flag(rng, document["demands"], "max_hops", 0.15, lambda: int(rng.integers(1, 4)))
    periods = len(document["demands"][0]["volumes"])
    if rng.random() < 0.5:
        shares = rng.choice([0, 0.3, 1, 1], periods) * rng.random(periods)
        shares[0] = rng.uniform(0.2, 1)
        document["budgets"] = [None if rng.random() < 0.15 else int(most_budget * share) for share in shares]
    return document | {"version": 2}


def routing(seed, size=4, periods=None, demands=5):
    """Most links have an opposite, so that pairs and survivability are possible."""
    rng = np.random.default_rng([seed, 1])
    document = support.routing(seed, size, periods or int(rng.integers(1, 4)), demands)
    links = document["links"]
    share = rng.choice([0, 0.5, 1])
    for link, other in zip(links[: size + 1], support.routing(seed + 1, size)["links"], strict=False):
        links.append(other | {"id": f"{link['id']}b", "from": link["to"], "to": link["from"]})
        if rng.random() < share:
            links[-1]["pair"] = link["id"]
    _flag(rng, links, "existing", 0.5)
    _flag(rng, links, "required", 0.1)
    _flag(rng, links, "forbidden", 0.1)
    if rng.random() < 0.4:
        document["survivable"] = True
    return _limits_and_budgets(rng, document, 100 * size)


def expansion(seed):
    rng = np.random.default_rng([seed, 1])
    periods = int(rng.integers(1, 4))
    document = support.expansion(seed, rng.random() < 0.15, demands=4, periods=periods)

    def modules():
        sizes = rng.choice([4, 10, 20, 25, 41], rng.integers(1, 4))
        return [
            {"capacity": int(size), "costs": rng.integers(0, 9 + size, periods).tolist()} for size in sizes
        ]

    _flag(rng, document["links"], "modules", 0.7, modules)
    _flag(rng, document["links"], "installed", 0.6, lambda: int(rng.integers(0, 60)) / 2)
    _flag(rng, document["links"], "forbidden", 0.2)
    for link in document["links"]:
        if "modules" in link:
            del link["module_costs"]
    return _limits_and_budgets(rng, document, 200)


def loading(seed):
    rng = np.random.default_rng([seed, 1])
    document = support.loading(seed, rng.choice(["nominal", "hybrid"]).item())
    for link in document["links"]:
        link["forbidden"] = bool(rng.random() < 0.3)
        link["installed"] *= 3
    return document | {"version": 2}


def scenarios(seed):
    rng = np.random.default_rng([seed, 1])
    document = support.scenarios(seed)
    _flag(rng, document["links"], "forbidden", 0.45)
    for link in document["links"]:
        link["installed"] = int(rng.choice([0, 0, 0, 1, 1, 9]))
    return document | {"version": 2}


WITH_RULES = {"routing": routing, "expansion": expansion, "loading": loading, "scenarios": scenarios}
OURS = {"search_steps": 25, "max_iterations": 250, "concurrent": "none", "threads": 1}
METHODS = {
    "routing": [
        OURS,
        OURS | {"formulation": "af"},
        OURS | {"blocks": "lp", "max_iterations": 90},
        OURS | {"branch": True, "search_steps": None, "max_iterations": None, "work_limit": 0.5},
        {"method": "paper", "search_steps": 1, "max_iterations": 50, "threads": 1},
    ],
    "expansion": [
        OURS,
        OURS | {"warm_start": False},
        OURS | {"branch": True, "search_steps": None, "max_iterations": None, "work_limit": 0.5},
        {"method": "paper", "search_steps": 2, "max_iterations": 10, "threads": 1},
    ],
    "loading": [OURS],
    "scenarios": [
        OURS,
        OURS | {"warm_start": False},
        {"method": "paper", "max_iterations": 10, "threads": 1},
    ],
}


def exported_optimum(document, folder, formulation=None):
    """The optimum of the MPS file, as HiGHS reads it; None if it has no solution."""
    netdesign.write_model(document, Path(folder, "model.mps"), formulation)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(Path(folder, "model.mps"))) == highspy.HighsStatus.kOk
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert is_solved or highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return highs.getObjectiveValue() if is_solved else None


def outcome(document, optimum, **options):
    """Say how a solve has ended, and fail if that disagrees with the optimum."""
    try:
        result = netdesign.solve(document, **options)
    except netdesign.Infeasible as cause:
        assert optimum is None, cause
        return "proved infeasible"
    if optimum is None:
        assert result.plan is None
        return "not proved infeasible"
    assert result.lower_bound <= optimum * (1 + 1e-6) + 1e-6
    verdict = netdesign.verify(document, result)
    if result.plan is None:
        return "no plan"
    assert verdict.cost >= optimum * (1 - 1e-5) - 1e-6
    return "optimal" if verdict.cost <= optimum * (1 + 1e-5) + 1e-6 else "feasible"


def is_same(one, other):
    return one is other if None in (one, other) else abs(one - other) <= 1e-5 * (1 + abs(other))


if __name__ == "__main__":
    first, count, counts = int(sys.argv[1]), int(sys.argv[2]), Counter()
    for problem in sys.argv[3:] or WITH_RULES:
        for seed in range(first, first + count):
            document = WITH_RULES[problem](seed)
            optimum = optima.optimum(document)
            for method, options in enumerate([*METHODS[problem], {"threads": 1, "time_limit": 10}]):
                try:
                    if not method:
                        with tempfile.TemporaryDirectory() as folder:
                            for formulation in ("af", "df") if problem == "routing" else (None,):
                                assert is_same(exported_optimum(document, folder, formulation), optimum), (
                                    "exported"
                                )
                    counts[problem, method, outcome(document, optimum, seed=seed, **options)] += 1
                except Exception as error:
                    counts["disagree",] += 1
                    print(f"{problem} {seed} {options}: {error!r}", flush=True)
    print(*(f"{' '.join(map(str, key))}: {number}" for key, number in sorted(counts.items())), sep="\n")
    sys.exit(bool(counts["disagree",]))
