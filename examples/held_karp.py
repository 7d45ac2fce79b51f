"""The Held-Karp bound on a travelling salesman's tour, with a block of one's own: the cheapest 1-tree.

usage: python examples/held_karp.py [CITIES]
"""

import sys

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import lagrange


class OneTree:
    """A spanning tree on all cities but the first, and the first's two cheapest edges."""

    def __init__(self, distance):
        self.distance = distance

    def solve(self, query):
        priced = self.distance + query.multipliers[:, None] + query.multipliers
        positive = np.triu(priced[1:, 1:] - priced.min() + 1, 1)  # scipy takes 0 for "no edge"
        tails, heads = minimum_spanning_tree(positive).nonzero()
        tails = np.r_[tails + 1, 0, 0]
        heads = np.r_[heads + 1, np.argsort(priced[0, 1:])[:2] + 1]
        degrees = np.bincount(np.r_[tails, heads])
        return lagrange.Answer(value=priced[tails, heads].sum(), activity=degrees)


def held_karp(distance):
    every_degree_is_two = np.full(len(distance), 2.0)
    return lagrange.solve(lagrange.Relaxation(blocks=[OneTree(distance)], rhs=every_degree_is_two))


if __name__ == "__main__":
    cities = np.random.default_rng(0).random((int(sys.argv[1]) if len(sys.argv) > 1 else 50, 2))
    result = held_karp(cdist(cities, cities))
    print(f"no tour is shorter than {result.bound:.4f} ({result.status}, {result.iterations} iterations)")
