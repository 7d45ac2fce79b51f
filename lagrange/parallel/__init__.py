"""Who shares the work: launchers, threads, ranks and their shards. Only `__all__` is public."""

from lagrange.parallel.launcher import launched_rank
from lagrange.parallel.threads_and_ranks import Team, team_of

__all__ = ["Team", "launched_rank", "team_of"]
