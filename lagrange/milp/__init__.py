"""Decomposing a linear or mixed-integer model, given in cvxpy, as matrices or as files."""
