from .launcher import launched_rank
from .threads_and_ranks import Team, team_of

__all__ = ["Team", "launched_rank", "team_of"]
