"""This rank's blocks: building them, solving them on threads, and trading them by measured cost."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.bounding.groups import Groups, Solved
from lagrange.errors import ModelError
from lagrange.interfaces import Answer, Block, Penalties, Query, Relaxation
from lagrange.parallel.shards import Shards, assign
from lagrange.parallel.threads_and_ranks import Team
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class SharingParameters:
    """How blocks are shared among ranks and threads."""

    first_rebalancings: tuple[int, ...] = (4, 12)
    """Blocks may change rank after so many evaluations."""
    rebalance_every: int = 30
    noise: float = 0.01
    """No gain below this share of the slowest rank's time is believed."""
    review_every: int = 500
    """After so many evaluations, threads are again tried against one thread."""
    trials: int = 6
    quick_evaluation: float = 0.02
    """Only an evaluation that costs less may be faster on one thread."""


SHARING = SharingParameters()

MOST_SILENCES = 3  # A block that gives no answer so often in a row, with time left, is at fault.
TIME_LEFT = 0.1  # With less than this left, a block may well stop early.


class _ThreadChoice:
    """Tries evaluations on threads and on one thread now and then, and otherwise takes the cheaper way."""

    def __init__(self) -> None:
        self._evaluations = 0
        self._least_cost = {True: np.inf, False: np.inf}  # by whether threads were used

    @property
    def _phase(self) -> int:
        return self._evaluations % SHARING.review_every

    def wants_threads(self) -> bool:
        if self._phase == 0:
            self._least_cost = {True: np.inf, False: np.inf}
        if self._phase < 2 * SHARING.trials:
            return self._phase % 2 == 0 or self._least_cost[True] >= SHARING.quick_evaluation
        return self._least_cost[True] <= self._least_cost[False]

    def note(self, used_threads: bool, spent: float) -> None:
        if self._phase < 2 * SHARING.trials:
            self._least_cost[used_threads] = min(self._least_cost[used_threads], spent)
        self._evaluations += 1


class OwnBlocks:
    """Solves the blocks that this rank owns."""

    def __init__(self, relaxation: Relaxation, team: Team, shards: Shards) -> None:
        count = len(relaxation.blocks)
        self._relaxation = relaxation
        self._team = team
        self._shards = shards
        self._built: dict[int, Block] = {}
        self._restriction: tuple[Vector, Vector] | None = None
        self._thread_choice = _ThreadChoice()
        self._silences = np.zeros(count, np.int64)
        self._warm_costs = np.zeros(count)  # of each block's solves since the last look at the balance
        self._cold_costs = np.zeros(count)  # of building each block and solving it the first time
        self._evaluations = 0
        self._last_look = 0
        self.spent = 0.0
        """What the meter has counted on this rank while it solved blocks that are not easy."""
        self._adopt(assign(np.ones(count), team.size, relaxation.reads is not None))

    def _adopt(self, owner: Indices) -> None:
        self.owner = owner
        self.mine: list[int] = (owner == self._team.rank).nonzero()[0].tolist()
        self._built = {index: self._built[index] for index in self.mine if index in self._built}
        self._shards.connect(owner, self._relaxation.reads)

    def rebalance(self) -> None:
        """Collective: move blocks between ranks, if it is time to look and the gain will repay their cold start."""
        if self._team.size == 1 or not len(self.owner):
            return
        done = self._evaluations
        self._evaluations += 1
        if done not in SHARING.first_rebalancings and self._evaluations % SHARING.rebalance_every:
            return
        is_mine = self.owner == self._team.rank
        warm_costs, cold_costs = self._team.sum(np.array([self._warm_costs, self._cold_costs * is_mine]))
        costs = warm_costs / (done - self._last_look)
        self._warm_costs[:] = 0.0
        self._last_look = done
        owner = assign(costs, self._team.size, self._relaxation.reads is not None)
        gain = (1 - SHARING.noise) * np.bincount(self.owner, costs).max() - np.bincount(owner, costs).max()
        moving_cost = np.bincount(owner, np.maximum(cold_costs - costs, 0.0) * (owner != self.owner)).max()
        if gain * SHARING.rebalance_every > moving_cost:
            self._adopt(owner)

    def _block(self, index: int) -> Block:
        if index not in self._built:
            given: Any = self._relaxation.blocks[index]
            self._built[index] = given if hasattr(given, "solve") else given()
            self._tell_restriction(self._built[index])
        return self._built[index]

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._restriction = lower, upper
        for block in self._built.values():
            self._tell_restriction(block)

    def _tell_restriction(self, block: Any) -> None:
        if self._restriction is not None and hasattr(block, "restrict"):
            block.restrict(*self._restriction)

    @property
    def give_penalties(self) -> bool:
        return any(hasattr(self._block(index), "penalties") for index in self.mine)

    def penalties(self, query: Query) -> list[Penalties]:
        """Return the penalties of the blocks that give any. They must just have solved this query."""
        blocks: list[Any] = [self._block(index) for index in self.mine]
        return [block.penalties(query) for block in blocks if hasattr(block, "penalties")]

    def solve(
        self, query: Query, wanted: Flags | None = None, groups: Groups | None = None
    ) -> tuple[list[Solved], int]:
        """Return the answers of this rank's `wanted` blocks, and how many have none. `groups` asks for pieces too."""
        meter = query.clock.meter
        blocks = self.mine if wanted is None else [index for index in self.mine if wanted[index]]
        if groups is not None and wanted is not None and groups.easy[wanted].all():
            solved = self._solve_on_threads(1, blocks, query, groups)
        else:
            began = meter.spent
            uses_threads = self._thread_choice.wants_threads()
            threads = min(self._team.threads, len(blocks)) if uses_threads else 1
            with self._team.ledger.on("blocks"):
                solved = self._solve_on_threads(threads, blocks, query, groups)
            spent = meter.spent - began
            self._thread_choice.note(uses_threads, spent)
            self.spent += spent
        return solved, len(blocks) - len(solved)

    def _solve_on_threads(
        self, threads: int, blocks: list[int], query: Query, groups: Groups | None
    ) -> list[Solved]:
        """One missing answer makes the others useless, so the blocks after it are neither built nor solved."""
        clock = query.clock
        queues = clock.meter._divide(blocks, max(threads, 1))
        clocks = [clock] + [clock._fork() for _ in queues[1:]]
        answers: dict[int, Solved] = {}

        def work_off(thread: int) -> None:
            own_query = query._replace(clock=clocks[thread])
            try:
                for index in queues[thread]:
                    solved = self._solve_one(index, own_query, groups)
                    if solved is None:
                        return
                    answers[index] = solved
            finally:
                deque(queues[thread], maxlen=0)  # Other threads may draw from the same queue.

        self._team.map(work_off, range(len(queues)))
        for fork in clocks[1:]:
            clock._catch_up(fork)
            clock.meter.charge(RATES.threaded_evaluation)
        return [answers[index] for index in blocks if index in answers]

    def _solve_one(self, index: int, query: Query, groups: Groups | None) -> Solved | None:
        """Solve a block, which is built if need be."""
        clock = query.clock
        clock._give_way()
        if clock._overdue:
            return None
        was_built = index in self._built
        began = clock.meter.spent
        block = self._block(index)
        answer = block.solve(query)
        self._check(index, answer, query)
        entries = 0 if answer is None else np.size(answer.activity)
        clock.meter.charge(RATES.block_call + RATES.answer_entry * entries)
        if was_built:
            self._warm_costs[index] += clock.meter.spent - began
        else:
            self._cold_costs[index] = clock.meter.spent - began
        if answer is None:
            return None
        if groups is None or groups.pieces[index] == 1:
            return Solved(index, answer)
        if not hasattr(block, "pieces"):
            raise ModelError(f"block {index} is said to have several pieces, so it needs a method pieces")
        return Solved(index, answer, block.pieces(query, answer))

    def _check(self, index: int, answer: Any, query: Query) -> None:
        is_silent = answer is None and not query.clock._is_nearly_expired(TIME_LEFT)
        self._silences[index] = self._silences[index] + 1 if is_silent else 0
        if self._silences[index] >= MOST_SILENCES:
            raise ModelError(
                f"block {index} returns None with time left; it must return an Answer, or raise InfeasibleError"
            )
        if answer is not None and not isinstance(answer, Answer):
            raise ModelError(f"block {index} must return a lagrange.Answer, not {type(answer).__name__}")
