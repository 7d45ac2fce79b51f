"""This rank's blocks: building them, solving them on threads, and trading them by measured cost."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.bounding.groups import Groups, Solved
from lagrange.errors import ModelError
from lagrange.interfaces import Answer, Block, Penalties, Query, Relaxation
from lagrange.parallel.shards import Shards, assign
from lagrange.parallel.threads_and_ranks import Team

REBALANCE_AT = (4, 12)  # evaluations after which blocks may change rank
REBALANCE = 30  # and then every so many
NOISE = 0.01  # of the slowest rank's time: no smaller gain is believed
REVIEW = 500  # evaluations between trials of the threads
QUICK = 0.02  # seconds; below this an evaluation may be faster on one thread, so both are tried
TRIALS = 6
SILENCES = 3  # calls in a row without an answer, and with time left, after which a block is at fault
TIME_LEFT = 0.1  # seconds; with less, a block may well stop early


class OwnBlocks:
    """Solves the blocks that this rank owns."""

    def __init__(self, relaxation: Relaxation, team: Team, shards: Shards) -> None:
        self._relaxation = relaxation
        self._team = team
        self._shards = shards
        self._built: dict[int, Block] = {}
        # By block: since the last look at the balance; and to build it and solve it the first time.
        self._seconds, self._cold = np.zeros((2, len(relaxation.blocks)))
        self._silences = np.zeros(len(relaxation.blocks), np.int64)
        self._calls = self._evaluations = self._looked = 0
        self.seconds = 0.0
        """That have passed on this rank while it solved blocks that are not easy."""
        self.solving = 0.0
        """That its threads together have spent in all blocks' `solve`."""
        self._restriction: tuple[Vector, Vector] | None = None
        self._best_time = [np.inf, np.inf]  # of an evaluation on threads, and on one thread
        self._adopt(assign(np.ones(len(relaxation.blocks)), team.size, relaxation.reads is not None))

    def _adopt(self, owner: Any) -> None:
        self.owner = owner
        self.mine: list[int] = (owner == self._team.rank).nonzero()[0].tolist()
        self._built = {index: self._built[index] for index in self.mine if index in self._built}
        self._shards.connect(owner, self._relaxation.reads)

    def rebalance(self) -> None:
        """Collective. Move blocks between ranks, if it is time to look and the gain will repay their cold start."""
        if self._team.size == 1 or not len(self.owner):
            return
        done = self._evaluations
        self._evaluations = self._evaluations + 1
        if not (done in REBALANCE_AT or done % REBALANCE == REBALANCE - 1):
            return
        mine = self.owner == self._team.rank
        seconds, cold = self._team.sum(np.array([self._seconds, self._cold * mine]))
        costs = seconds / (done - self._looked)
        self._seconds[:] = 0.0
        self._looked = done
        owner = assign(costs, self._team.size, self._relaxation.reads is not None)
        gain = (1 - NOISE) * np.bincount(self.owner, costs).max() - np.bincount(owner, costs).max()
        moving = np.bincount(owner, np.maximum(cold - costs, 0.0) * (owner != self.owner)).max()
        if gain * REBALANCE > moving:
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

    def penalties(self, query: Query) -> list[Penalties]:
        """Of the blocks that give any. They must just have solved this query."""
        blocks: list[Any] = [self._block(index) for index in self.mine]
        return [block.penalties(query) for block in blocks if hasattr(block, "penalties")]

    def solve_one(self, index: int, query: Query, groups: Groups | None = None) -> Solved | None:
        """Any block, which is built if need be. `groups` asks for its pieces too."""
        clock = query.clock
        if clock._overdue:
            return None
        began = None if index in self._built else clock.elapsed
        block = self._block(index)
        start = clock.elapsed
        answer = block.solve(query)
        seconds = clock.elapsed - start
        self.solving += seconds
        if began is None:
            self._seconds[index] += seconds
        else:
            self._cold[index] = start + seconds - began
        is_silent = answer is None and clock.remaining > TIME_LEFT
        self._silences[index] = self._silences[index] + 1 if is_silent else 0
        if self._silences[index] >= SILENCES:
            raise ModelError(
                f"block {index} returns None with time left; it must return an Answer, or raise InfeasibleError"
            )
        if answer is not None and not isinstance(answer, Answer):
            raise ModelError(f"block {index} must return a lagrange.Answer, not {type(answer).__name__}")
        if answer is None or groups is None or groups.pieces[index] == 1:
            return None if answer is None else Solved(index, answer)
        if not hasattr(block, "pieces"):
            raise ModelError(f"block {index} is said to have several pieces, so it needs a method pieces")
        return Solved(index, answer, block.pieces(query, answer))

    def solve(
        self, query: Query, wanted: Flags | None = None, groups: Groups | None = None
    ) -> tuple[list[Solved], int]:
        """The answers of this rank's `wanted` blocks, and how many have none.

        One missing answer makes the others useless, so the blocks after it are neither built nor solved.
        """
        lost = False

        def one(index: int) -> Solved | None:
            nonlocal lost
            if lost or (answer := self.solve_one(index, query, groups)) is None:
                lost = True
                return None
            return answer

        mine = self.mine if wanted is None else [index for index in self.mine if wanted[index]]
        if groups is not None and wanted is not None and groups.easy[wanted].all():
            answers = [one(index) for index in mine]
        else:
            began = query.clock.elapsed
            with self._team.ledger.on("blocks"):
                answers = self._on_threads(one, mine)
            self.seconds += query.clock.elapsed - began
        solved = [answer for answer in answers if answer is not None]
        return solved, len(mine) - len(solved)

    def _on_threads(self, one: Callable[[int], Solved | None], blocks: list[int]) -> list[Solved | None]:
        """Or on one, if that has lately been faster."""
        phase = self._calls % REVIEW
        threaded, alone = self._best_time
        if phase == 0:
            self._best_time = [np.inf, np.inf]
        serial = (phase % 2 == 1 and threaded < QUICK) if phase < 2 * TRIALS else alone < threaded
        start = time.perf_counter()
        answers = [one(index) for index in blocks] if serial else self._team.map(one, blocks)
        if phase < 2 * TRIALS:
            self._best_time[serial] = min(self._best_time[serial], time.perf_counter() - start)
        self._calls += 1
        return answers
