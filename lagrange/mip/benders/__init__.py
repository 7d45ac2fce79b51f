"""Benders decomposition: once a first stage is fixed, LPs remain, and their duals give cuts on the first stage.

It serves two-stage programs, where it is the L-shaped method, and any model whose linking variables join LPs.
"""
