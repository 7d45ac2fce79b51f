"""A compiled simplex method for many small LPs of one shape, such as the scenarios of a stochastic program.

A call of HiGHS from Python costs more than solving such an LP from a neighbour's basis does, and holds the
interpreter. Every answer is checked against the LP's own numbers, and HiGHS gets each LP that fails here.
"""
