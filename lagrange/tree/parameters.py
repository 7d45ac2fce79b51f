"""The tuning of the tree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NodeParameters:
    """How a node is bounded."""

    aggregated_steps: int = 150
    disaggregated_steps: int = 30
    thorough: float = 4.0
    """A node whose primal is whole gets this many times the steps."""
    hopeless: float = 0.1
    """A node is branched once the master promises less than this share of the way to the cutoff."""
    far: float = 0.01
    """A cutoff that is further away than this share of the bound counts as being so far."""
    beyond: float = 4.0
    """No step aims further past the cutoff than this many times the way to it."""
    tolerance: float = 1e-9
    """A bound may be nearer to the cutoff than the root's tolerance, and must still pass it."""
    idle: int = 8
    """A cut that has had no weight for more evaluations is not handed down to the children."""
    start_gap: float = 1e-3
    """This is the guess at the gain where there is no master to start from."""
    fixing_rounds: int = 3
    least_move: float = 0.2
    """A fixing that moves the recovered primal less than this in all is not worth more steps."""
    heuristic_share: float = 0.1
    """The problem's own heuristic gets this share of the time at nodes with a fractional primal."""


@dataclass(frozen=True)
class BranchingParameters:
    """How the branch is chosen."""

    fractional: float = 1e-3
    """An entry of the recovered primal that is further from a whole number is fractional."""
    fractional_sum: float = 0.05
    candidates: int = 8
    reliable: int = 2
    """An integer's pseudocosts are believed after so many tries each way."""
    trial_share: float = 0.25
    """A child in strong branching gets this share of a node's steps."""
    trials_share: float = 0.02
    """No more candidates of a node are tried once its strong branching has taken this share of the run's limit."""
    least_gain_share: float = 1e-3
    """In a score, the smaller gain counts as at least this share of the larger."""


@dataclass(frozen=True)
class TreeParameters:
    """How the nodes are ordered and shared."""

    settled: float = 0.02
    """The tree begins once the root gains less than this share of the gap in the latter half of its steps."""
    plunge: float = 0.5
    """A child is taken next if it lies within this share of the way from the least bound to the cutoff."""
    shown_nodes: int = 15
    """The other ranks see the bounds of so many of a rank's best nodes, and may take some."""
    good_nodes: int = 4
    """So many of the best nodes per rank count as good, and every rank should have one."""


NODE = NodeParameters()
BRANCHING = BranchingParameters()
TREE = TreeParameters()
