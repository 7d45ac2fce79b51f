"""What the framework's own operations count as under a work limit.

Each rate is the time in seconds that the operation has taken on the machine of the manual's figures. They need only be
right within a small factor. A change of any rate changes the result of every run under a work limit.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class WorkRates:
    task_step: float = 3e-5
    uncharged_step: float = 0.01
    """A step of a heuristic that charges nothing itself."""
    meeting: float = 2e-4

    block_call: float = 1.7e-5
    answer_entry: float = 3e-8
    threaded_evaluation: float = 1e-4
    """Handing the blocks to other threads."""
    dual_step: float = 1.9e-4
    grouped_dual_step: float = 5.3e-4
    multiplier: float = 3.2e-9
    cut_entry: float = 3e-10
    """A multiplier or an entry of the primal vector, in each cut of an aggregated master."""
    cut_pair: float = 1.4e-8
    grouped_cut: float = 4e-6
    grouped_cut_entry: float = 3e-9
    separation_entry: float = 8.5e-6
    """An entry of the primal vector, for a separator."""
    separated_row: float = 2.6e-5

    node: float = 2.9e-4
    node_integer: float = 2e-8
    rounded_knapsack: float = 1e-4
    enumerated_solution: float = 3e-5
    node_step: float = 1e-5
    master_entry: float = 2e-9
    """An entry of a column or of the factor, in a node's master."""

    batch: float = 1.8e-5
    batch_entry: float = 2e-9
    """A variable of a model's compiled blocks, or one of its entries in the relaxed rows."""
    diagram_arc: float = 3e-9
    diagram_entry: float = 3e-9
    """An entry of the matrix that a diagram's compiler or its search visits."""
    label_step: float = 5e-9
    """Extending a label, or comparing two."""
    own_block: float = 1e-3
    """A call of a function that a user has given for a block."""
    general_block: float = 3.3e-5
    dense_pivot_entry: float = 3.3e-10
    search_step_column: float = 1.4e-7
    reinsertion: float = 1.2e-4
    reinsertion_entry: float = 1e-8
    pricing_round: float = 3.8e-3
    sub_model_entry: float = 6.7e-7
    """An entry of a model's matrix, where a sub-MIP is cut out of it."""
    propagation_entry: float = 2e-8
    graph_entry: float = 2e-7
    """An entry of the matrix, where a neighbourhood is grown."""
    presolve_entry: float = 2e-6
    recognition_entry: float = 1e-6
    candidate_entry: float = 3e-8
    """An entry of the matrix, for each candidate of detection."""
    partition_entry: float = 5e-5
    convex_block: float = 6e-5
    convex_entry: float = 6e-9
    """A variable of a convex model's closed forms, or one of its entries in the relaxed rows."""
    newton_pass: float = 3e-5
    newton_entry: float = 2e-9
    conic_iteration: float = 3e-5
    conic_entry: float = 1.5e-7
    """An entry of a model, in one iteration of Clarabel."""
    simplex_call: float = 1e-4
    simplex_entry: float = 1e-9
    """An entry of a matrix or a vector that the compiled simplex method visits."""
    nested_stage: float = 1e-3
    """Choosing the cuts of one stage, in nested Benders decomposition."""
    scenario: float = 1.3e-3
    """Building one scenario's model."""


RATES = WorkRates()
