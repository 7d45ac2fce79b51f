"""Cuts in a model's own variables, for the tree to price."""
