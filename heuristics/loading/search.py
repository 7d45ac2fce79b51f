"""Loading's default search: annealing on every thread, and on one of them the LP's heuristics too."""

from collections.abc import Iterator

from heuristics.loading.counting import count_modules
from heuristics.loading.rerouting import anneal_modules
from heuristics.loading.rounding import dives, neighbourhoods
from lagrange import Search, Solution
from lagrange.turns import take_turns
from subproblems.loading.relaxation import LP_GAIN, Strengthened


def search_plans(strong: Strengthened, search: Search) -> Iterator[Solution | None]:
    annealing = anneal_modules(strong.instance, search)
    yield next(annealing)
    # The LP is the start's until the dual has left its first point.
    while not (
        (search.guide.iterations > 1 or search.guide.settled) and strong.owner.acquire(blocking=False)
    ):
        yield next(annealing)
    while strong.lp.outcome.x is None and not strong.lp.exhausted:  # it was slow, or solved elsewhere
        strong.lp.rounds(strong.rows.separate, search.clock, min(5.0, search.clock.remaining), LP_GAIN)
        yield next(annealing)
    shares = [
        (0.5, annealing),
        (1.0, dives(strong, search)),
        (1.0, neighbourhoods(strong, search)),
        (1.0, count_modules(strong, search)),
    ]
    yield from take_turns(search.effort, shares)
