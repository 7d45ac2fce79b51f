"""Routing: flow conservation relaxed, with one block per node."""
