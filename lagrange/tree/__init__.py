"""Branch and bound on the Lagrangian bound: nodes, fixing, branching and certificates."""
