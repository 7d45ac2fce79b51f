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
from subproblems.loading.start import CuttingLP

SMALL = 15_000  # nonzeros up to which HiGHS gets the whole model
HEAD_START = 20  # steps of annealing before that, so that it starts from a good plan


def search_plans(lp: CuttingLP, search: Search, start: Vector | None = None) -> Iterator[Solution | None]:
    if start is not None:
        search.offer(repaired(lp.instance, start))
    annealing = anneal_modules(lp.instance, search)
    yield next(annealing)
    yield next(annealing)
    annealing = take_turns(search.effort, [(1.0, annealing), (3.0, hub_plans(lp, search))])
    # The LP is the start's until the dual has left its first point.
    while not (search.guide.iterations > 1 or search.guide.settled):
        yield next(annealing)
    if not lp.owner.acquire(blocking=False):
        yield from _with_proof(lp, search, annealing)
    while lp.x is None and not lp.finished:  # it was slow, or solved elsewhere
        lp.rounds(search.clock, 5.0)
        yield next(annealing)
    others = (dives, whole_neighbourhoods, count_modules)
    yield from take_turns(search.effort, [(0.5, annealing), *((1.0, other(lp, search)) for other in others)])


def _with_proof(
    lp: CuttingLP, search: Search, annealing: Iterator[Solution | None]
) -> Iterator[Solution | None]:
    """On a small model, one of the searches that lack the LP turns to the proof."""
    yield from itertools.islice(annealing, HEAD_START)
    if lp.parts.model.matrix.nnz <= SMALL and lp.prover.acquire(blocking=False):
        yield from finish_proof(lp, search)
    yield from annealing
