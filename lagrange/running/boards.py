"""Carries the posts on a run's boards from rank to rank."""

from collections.abc import Iterable

from lagrange.interfaces import Relaxation
from lagrange.parallel.threads_and_ranks import Team


class Boards:
    def __init__(self, relaxations: Iterable[Relaxation], team: Team) -> None:
        boards = (each.board for each in relaxations if each.board is not None and team.size > 1)
        self._boards = list(dict.fromkeys(boards))
        self._team = team
        for board in self._boards:
            board._posted = []

    def exchange(self) -> None:
        """Collective."""
        for board in self._boards:
            posted = board._posted or []
            mine = posted[:]
            del posted[: len(mine)]  # other threads may be posting
            for rank, items in enumerate(self._team.gather(mine)):
                for item in items if rank != self._team.rank else ():
                    board.hear(item)

    def close(self) -> None:
        for board in self._boards:
            board._posted = None
