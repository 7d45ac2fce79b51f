"""Loading's default search: annealing on every thread, and on one of them the LP's heuristics too."""

import itertools
from collections.abc import Iterator

from heuristics.loading.hubs import hub_plans
from heuristics.loading.module_mip import count_modules
from heuristics.loading.repair import repaired
from heuristics.loading.rerouting import anneal_modules
from heuristics.loading.rounding import dives, finish_proof, whole_neighbourhoods
from kernelkit.arrays import Vector
from lagrange import Search, Solution, take_turns
from lagrange.linear import Solver
from subproblems.loading.start import CuttingLP

SMALL = 40_000  # nonzeros up to which HiGHS gets the whole model
FIRST_STEPS = 3  # of annealing, before all else: two first routings, and a descent from the better
HEAD_START = 20  # steps of annealing before that, so that it starts from a good plan


def search_plans(
    lp: CuttingLP, search: Search, start: Vector | None = None, may_finish: bool = True
) -> Iterator[Solution | None]:
    """If it `may_finish`, one spare thread gives a small instance's whole model to HiGHS."""
    if start is not None:
        search.offer(repaired(lp.instance, start))
    annealing = anneal_modules(lp.instance, search)
    yield from itertools.islice(annealing, FIRST_STEPS)
    hubs = hub_plans(lp, search)
    plain_dives = _plain_dives(lp, search)
    without_rows = take_turns(search.effort, [(1.0, annealing), (3.0, hubs), (2.0, plain_dives)])
    # The LP is the start's until the dual has left its first point.
    while not (search.guide.iterations > 1 or search.guide.settled):
        yield next(without_rows)
    if not lp.owner.acquire(blocking=False):
        yield from itertools.islice(without_rows, HEAD_START)
        if may_finish and lp.parts.model.matrix.nnz <= SMALL and lp.prover.acquire(blocking=False):
            yield from finish_proof(lp, search)
        yield from without_rows
    while lp.x is None and not lp.finished:  # it was slow, or solved elsewhere
        lp.rounds(search.clock, 5.0)
        yield next(without_rows)
    with_rows = dives(lp, search, lp.solver), whole_neighbourhoods(lp, search), count_modules(lp, search)
    # One set of turns inside another would charge each short step for the long ones that follow it.
    shares = [(0.5, annealing), (0.25, hubs), (0.2, plain_dives), *((1.0, steps) for steps in with_rows)]
    yield from take_turns(search.effort, shares)


def _plain_dives(lp: CuttingLP, search: Search) -> Iterator[Solution | None]:
    """Dives in an LP of its own. Without the rows it is much quicker, and need not wait for the start."""
    if lp.divers.acquire(blocking=False):
        yield from dives(lp, search, Solver(lp.parts.model.relaxed()))
