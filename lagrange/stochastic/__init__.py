"""Stochastic programs: the L-shaped method and dual decomposition, on top of the front end for MIPs."""
