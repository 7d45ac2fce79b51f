"""From cvxpy, matrices and files to a `Decomposition`."""
