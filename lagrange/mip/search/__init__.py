"""Heuristics for any linear model: a file each."""
