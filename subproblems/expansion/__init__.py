"""Expansion: each link has its own copy of the path variables, and the copies are relaxed."""
