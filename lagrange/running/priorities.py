"""How a run divides its time. Each weight competes with those of the same group."""

from dataclasses import dataclass

from lagrange.running.scheduler import Priority


@dataclass(frozen=True)
class LoopPriorities:
    """The loop's thread is divided between the dual and the search."""

    search: Priority = Priority(least=0.65, most=1.0)
    dual: Priority = Priority(least=0.07, most=1.2, enough=0.005)
    slow_start: Priority = Priority.fixed(1.0)
    """Its gains come late, and all at once."""
    dual_before_a_solution: Priority = Priority.fixed(0.25)
    dual_beside_searches: Priority = Priority(least=0.15, most=30.0, enough=0.005)
    """Half of the threads are searching already."""
    slow_start_beside_searches: Priority = Priority.fixed(30.0)


@dataclass(frozen=True)
class SearchPriorities:
    """A searching thread is divided between the heuristics, which share one weight, and the tree."""

    heuristics: Priority = Priority(least=0.6, most=1.0)
    tree: Priority = Priority(least=0.6, most=3.0, patience=2.0, enough=0.3, first_promise=0.3)
    """Its bound rises in jumps, at the ends of rounds that grow ever longer, so it is given patience."""
    tree_with_a_wide_gap: Priority = Priority(
        least=0.15, most=1.5, patience=0.5, enough=0.1, first_promise=0.3
    )
    wide_gap: float = 0.04
    """A tree seldom closes more than this, and a better solution is then the likelier gain."""
    slow_node_share: float = 0.015
    """So it is if a node takes this share of the limit."""
    tree_before_a_solution: Priority = Priority.fixed(0.2)
    tree_behind_highs: Priority = Priority.fixed(0.1)
    """HiGHS's bound on the whole model is at least as good."""


@dataclass(frozen=True)
class ConcurrentPriorities:
    """A single core is divided between HiGHS on the whole model, and all the rest, whose weight is usually 1."""

    slow_decomposition: Priority = Priority(least=0.6, most=2.0, patience=0.3, enough=0.05)
    only_hope: Priority = Priority.fixed(12.0)
    """Nobody has solved the LP yet, and the decomposition is too slow to replace it."""
    before_a_solution: Priority = Priority.fixed(1.2)
    late_without_a_solution: Priority = Priority.fixed(4.0)
    late: float = 0.45
    """The decomposition has this share of the limit to find the first solution."""
    ahead: Priority = Priority(least=0.6, most=1.5, patience=0.3, enough=0.05)
    behind: Priority = Priority(least=0.1, most=0.7, enough=0.05, first_promise=0.0)
    """The decomposition has the better bound."""
    head_start: float = 0.5
    head_start_share: float = 0.05
    """The decomposition works alone for the less of that time and this share of the limit."""
    longest_turn: float = 1.0
    gap_between_fixings: float = 0.7
    """Fixings are looked for whenever the root's gap has shrunk to this share."""
    least_for_a_restart: float = 3.0
    restart_share: float = 0.4
    """HiGHS begins anew if they leave no more than this share of its free integers."""


@dataclass(frozen=True)
class Pace:
    """How long things take, on the run's meter."""

    turn: float = 0.2
    """The ranks meet, and the run reports, about this often."""
    tree_meeting: float = 0.04
    """Ranks that share a tree trade nodes this often."""
    hungry_tree_meeting: float = 0.01
    """They do so this often while one of them has no node."""
    linger: float = 0.03
    """A thread waits so long for a node before it turns to the heuristics."""
    nap: float = 0.001
    longest_silence: float = 0.5
    """Under a time limit, the loop waits no longer for HiGHS to pause."""
    long_evaluation: float = 0.02
    """From this length of an evaluation, a rank without blocks had better search."""
    shortest_round: float = 0.05
    round_share: float = 0.1
    longest_round: float = 3.0
    """Threads that count work exchange results in rounds, which last this share of the run so far, within bounds."""


LOOP = LoopPriorities()
SEARCH = SearchPriorities()
CONCURRENT = ConcurrentPriorities()
PACE = Pace()


def round_length(spent: float) -> float:
    """Return the length of a round of counted work, in a run that has spent so much."""
    return min(max(PACE.round_share * spent, PACE.shortest_round), PACE.longest_round)
