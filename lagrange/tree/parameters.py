"""The tuning of the tree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepParameters:
    """How a node's master steps. This differs between one group and many."""

    steps: int
    """A node usually gets no more."""
    most_idle: int
    """A column is dropped after so many evaluations without weight."""
    inexact: float
    """The master may miss its optimum by this many times the gain that is worth a step."""
    horizon: float
    """Before a node is given up, the master is asked once more, with t so many times as large."""
    hopeless: float
    """It is given up once the master promises less than this share of the way to the cutoff."""
    drift: float
    """Unless this is 0, t drifts: down at a null step whose prediction is this many times the step's own part."""


@dataclass(frozen=True)
class NodeParameters:
    """How a node is bounded."""

    aggregated: StepParameters = StepParameters(
        steps=120, most_idle=4, inexact=0.0, horizon=3.0, hopeless=0.01, drift=7.0
    )
    disaggregated: StepParameters = StepParameters(
        steps=30, most_idle=20, inexact=2.0, horizon=3.0, hopeless=0.1, drift=0.0
    )
    minor_share: float = 0.2
    """A minor branch changes the dual little, so its child gets this share of the steps."""
    thorough: float = 4.0
    thorough_lengthenings: int = 6
    """A node whose primal is whole gets this many times the steps, and its t may grow so often by the horizon."""
    far: float = 0.01
    """A cutoff that is further away than this share of the bound counts as being so far."""
    beyond: float = 0.3
    """No step aims further past the cutoff than this many times the way to it."""
    longest_run: float = 0.02
    """The compiled loop returns after about so much work, so that the limits are kept."""
    fixing_rounds: int = 3
    least_move: float = 0.2
    """A fixing that moves the recovered primal less than this in all is not worth more steps."""
    restart_share: float = 0.8
    most_restarts: int = 10
    """The root is bounded and cut anew whenever a fixing leaves less than that share of its free integers."""
    heuristic_share: float = 0.05
    """The problem's own heuristic gets this share of the time at nodes with a fractional primal."""


@dataclass(frozen=True)
class MasterParameters:
    """How many columns a node's master keeps."""

    inherited_idle: int = 8
    """A column that has been idle for longer is not handed down to the children."""
    slots_per_group: int = 4
    slots_per_multiplier: int = 3
    fewest_dense: int = 10
    most_dense: int = 60
    dense_entries: int = 40_000
    """With one group, there are as many slots as hold so many entries, within those two bounds."""
    first_room: int = 50_000
    growth: int = 4
    """A pool begins with room for so many entries, and grows to this many times what it must hold."""


@dataclass(frozen=True)
class BranchingParameters:
    """How the branch is chosen."""

    fractional: float = 1e-3
    """An entry of the recovered primal that is further from a whole number is fractional."""
    fractional_sum: float = 0.05
    candidates: int = 10
    most_flat_trials: int = 2
    """No more are tried once so many have shown no gain either way, as in a dual that has many optima."""
    reliable: int = 20
    """A candidate's pseudocosts are believed after so many tries each way."""
    first_trial_steps: int = 100
    trial_steps_share: float = 0.1
    least_reliable: int = 1
    """While trials have had more than those steps and that share of all, so many tries will do, or none for a minor
    branch."""
    trial_share: float = 0.25
    """A child in strong branching gets this share of a node's steps."""
    trials_share: float = 0.02
    """No more candidates of a node are tried once its strong branching has taken this share of the run's limit."""


@dataclass(frozen=True)
class CutParameters:
    """When cuts are added, and how many."""

    per_round: int = 20
    least_distance: float = 0.02
    """A cut must lie so far from the recovered primal."""
    root_rounds: int = 10
    least_gain: float = 0.02
    """A round that gains less than this share of the way to the cutoff is a node's last."""
    share: float = 0.1
    """Below the root, separation gets this share of the tree's work."""
    most_rows: int = 300
    pooled: int = 2000


@dataclass(frozen=True)
class DiveParameters:
    """How much is spent on dives."""

    share: float = 0.15
    patience: float = 4.0
    """Dives get that share of what the nodes have had. It is halved after so many have failed in a row."""
    turn: float = 0.05
    step_share: float = 0.3
    """Each rounding gets this share of a node's steps."""
    noise: float = 0.1
    """The fraction that is rounded up is the largest, after each has been disturbed by about this share."""


@dataclass(frozen=True)
class TreeParameters:
    """How the nodes are ordered and shared."""

    settled: float = 0.02
    """The tree begins once the root gains less than this share of the gap in the latter half of its steps."""
    first_enumeration: float = 0.5
    enumeration_share: float = 0.15
    """Enumeration's first turn is so long, and all its turns get this share of what the nodes have had."""
    shown_nodes: int = 15
    """The other ranks see the bounds of so many of a rank's best nodes, and may take some."""
    good_nodes: int = 4
    """So many of the best nodes per rank count as good, and every rank should have one."""


NODE = NodeParameters()
BRANCHING = BranchingParameters()
TREE = TreeParameters()
MASTER = MasterParameters()
CUTS = CutParameters()
DIVE = DiveParameters()
