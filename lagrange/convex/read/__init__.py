"""Convex models from cvxpy, and from files with a quadratic objective."""
