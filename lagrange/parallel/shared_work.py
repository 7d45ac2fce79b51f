"""Numbered pieces of work, spread over the ranks and their threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from lagrange.clock import Clock
from lagrange.parallel.threads_and_ranks import Team

_Answer = TypeVar("_Answer")


def spread(
    task: Callable[[int, Clock], _Answer],
    pieces: Sequence[int],
    team: Team,
    clock: Clock,
    on_threads: bool = True,
) -> list[_Answer]:
    """Collective: do the task for each piece, and give every rank all answers in order.

    A piece always goes to the same rank, which can therefore keep what it has built for it.
    """
    mine = [piece for piece in pieces if piece % team.size == team.rank]
    with team.together():
        if on_threads and min(team.threads, len(mine)) > 1:
            answers = _on_threads(task, mine, team, clock)
        else:
            answers = [task(piece, clock) for piece in mine]
    by_rank = [iter(own) for own in team.gather(answers)]
    return [next(by_rank[piece % team.size]) for piece in pieces]


def _on_threads(
    task: Callable[[int, Clock], _Answer], pieces: list[int], team: Team, clock: Clock
) -> list[_Answer]:
    """Each piece counts its own work, so the total does not depend on which thread takes it."""
    began = clock.meter.spent
    forks = {piece: clock._fork() for piece in pieces}
    answers = team.map(lambda piece: task(piece, forks[piece]), pieces)
    if clock.meter.counts_work:
        work = sum(fork.meter.spent - began for fork in forks.values())
        clock.meter.charge(work / min(team.threads, len(pieces)))
    return answers
