"""Runs under a work limit, and what must be the same in two of them: all but their times."""

import dataclasses
import hashlib
import threading
import time
from collections.abc import Mapping
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from support import decomposition, families

import lagrange
import netdesign
from benchmarks import convex, scenarios, stochastic_lps
from lagrange import clock

WORK = 0.8


def _model(**settings):
    return decomposition(*families.assignment(np.random.default_rng(0), 8, 60)).solve(branch=True, **settings)


def _detected_model_with_general_blocks(**settings):
    model, _ = families.commitment(np.random.default_rng(0), 6, 12)
    arrays = model.cost, model.matrix, model.row_lower, model.row_upper
    split = lagrange.relax_matrices(*arrays, lower=model.lower, upper=model.upper, integer=model.integer)
    return split.solve(branch=True, gap=0, **settings)


def _by_names(result):
    """cvxpy's variables differ from one model to the next, so only their values are compared."""
    values = {name: list(getattr(result, name).values()) for name in ("solution", "primal")}
    values["pool"] = [(each.objective, list(each.solution.values())) for each in result.pool]
    return dataclasses.replace(result, multipliers=list(result.multipliers), **values)


def _network(source, problem, **options):
    return lambda **settings: netdesign.solve(netdesign.generate(source, problem, **options), **settings)


SOLVES = {
    "model": _model,
    "general blocks": _detected_model_with_general_blocks,
    "L-shaped": lambda **settings: scenarios.servers(8, 20, 12).solve(branch=True, **settings),
    "copies": lambda **settings: scenarios.capacities(2, 3, 2, 30).solve(branch=True, **settings),
    "level steps": lambda **settings: stochastic_lps.plants(6, 12, 200).solve(analyse=True, **settings),
    "nested cuts": lambda **settings: stochastic_lps.reservoirs(4, 5, 4).solve(**settings),
    "samples": lambda **settings: stochastic_lps.plants(10, 30, 1000).solve(samples=1000, **settings),
    "convex": lambda **settings: _by_names(
        lagrange.relax(*convex.warehouses(12, 30)).solve(branch=True, **settings)
    ),
    "routing": _network("sndlib/polska", "routing", periods=2),
    "routing beside HiGHS": _network("sndlib/abilene", "routing", periods=1),
    "expansion": _network("sndlib/polska", "expansion", periods=3),
    "loading": _network("sndlib/polska", "loading"),
    "scenarios": _network("geometric/30-25-5", "scenarios"),
}


def _plain(value):
    """Return the value in lists, dicts and numbers, without its seconds."""
    if isinstance(value, lagrange.Progress):
        return list(value[1:])
    if dataclasses.is_dataclass(value):
        names = [
            field.name for field in dataclasses.fields(value) if field.name not in ("seconds", "time_use")
        ]
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def all_but_times(result):
    """Return the status, and a digest of each field, so that a failure names the field."""
    fields = _plain(result)
    digests = {name: hashlib.sha256(repr(value).encode()).hexdigest()[:12] for name, value in fields.items()}
    return digests | {"status": str(result.status)}


@contextmanager
def erratic_machine():
    """Another thread competes for the interpreter, and the clock runs fast and unevenly."""
    stop = threading.Event()
    jumps = np.random.default_rng()
    ahead = [0.0]

    def compete():
        while not stop.wait(jumps.uniform(0, 0.01)):
            ahead[0] += jumps.uniform(0, 0.02)
            sum(range(jumps.integers(100_000)))

    fast = SimpleNamespace(monotonic=lambda: time.monotonic() + ahead[0], sleep=time.sleep)
    rival = threading.Thread(target=compete)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "time", fast)
        patch.setattr(clock, "_WATCH", clock._CompilerWatch())
        rival.start()
        try:
            yield
        finally:
            stop.set()
            rival.join()


def twice(name, threads):
    """Return a calm run's result and an erratic run's."""
    calm = all_but_times(SOLVES[name](work_limit=WORK, threads=threads))
    with erratic_machine():
        return calm, all_but_times(SOLVES[name](work_limit=WORK, threads=threads))
