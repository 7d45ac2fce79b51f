"""Long HiGHS solves inside a heuristic, during which the loop goes on reporting and saving."""

import math
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from kernelkit.arrays import Vector
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Outcome, Solver
from lagrange.linear.model import LinearModel

WATCH_EVERY = 0.5  # seconds between turns of the loop while HiGHS works


def meanwhile(search: Search, work: Callable[[], Outcome]) -> Generator[None, None, Outcome]:
    """Yield to the loop until `work`, which runs on a thread of its own, has its outcome."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], WATCH_EVERY).done:
            if not search.clock.expired:
                yield
        return running.result()


def branch_and_bound(
    search: Search,
    model: LinearModel,
    decode: Callable[[Vector], Vector],
    *,
    exact: bool = True,
    seconds: float = math.inf,
    start: Vector | None = None,
) -> Iterator[None]:
    """Hand in HiGHS's solutions as they come, and its bounds too if the model is `exact`: the whole problem."""

    def found(objective: float, x: Vector) -> None:
        search.offer(Solution(objective, decode(x)))

    def work() -> Outcome:
        solver = Solver(model, mip_rel_gap=0.0, random_seed=int(search.rng.integers(2**31 - 1)))
        outcome = solver.solve(
            search.clock, seconds, start=start, found=found, proved=search.prove if exact else None
        )
        if outcome.x is not None:
            found(outcome.objective, outcome.x)
        search.prove(outcome.bound if exact else -math.inf)
        return outcome

    yield from meanwhile(search, work)
