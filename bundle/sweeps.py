"""The master's dual by sweeps over the components, for bundles whose active set is too large to factorise.

Each component in turn moves weight from its worst cut to its best, with the others held. The answer is inexact, but
any weights give a valid aggregate, and the work of a sweep grows only as the cuts' nonzeros.
"""

from bundle.qp import ENDLESS, Program, add_cut, slope
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight

GAP = 0.02  # of the predicted decrease: with less left to gain, the sweeps end
MOST_SWEEPS = 300  # an ill-conditioned master may end here, short of GAP; the next solve goes on from there
MOVES = 2  # per component and sweep


@tight
def _trade(program: Program, weights: Vector, sums: Vector, giver: int, taker: int, gap: float) -> None:
    add_cut(program, sums[1], taker, 1.0, 1.0)
    add_cut(program, sums[1], giver, -1.0, 1.0)
    curvature = slope(program, sums[1], taker) - slope(program, sums[1], giver)
    add_cut(program, sums[1], taker, 0.0, 0.0)
    add_cut(program, sums[1], giver, 0.0, 0.0)
    move = (
        gap / curvature
        if gap < curvature * weights[giver]
        else weights[giver] * (weights[giver] < ENDLESS / 2)
    )
    weights[giver], weights[taker] = weights[giver] - move, weights[taker] + move
    add_cut(program, sums[0], taker, move, 1.0)
    add_cut(program, sums[0], giver, -move, 1.0)


@tight
def solve(program: Program, weights: Vector, sums: Vector, slots: Indices, starts: Indices) -> None:
    """`slots` are by component, each from its place in `starts`. `sums` has the weighted sum of the cuts, and zeros."""
    for _ in range(MOST_SWEEPS):
        left = promise = 0.0
        for part in range(len(starts) - 1):
            own = slots[starts[part] : starts[part + 1]]
            cone = len(own) > 0 and weights[own[0]] > ENDLESS / 2
            for ray in own[1 : len(own) * cone]:
                cost = program.linear[ray] + slope(program, sums[0], ray)
                promise += weights[ray] * cost
                if cost < 0 or weights[ray] > 0:
                    giver, taker = (ray, own[0]) if cost > 0 else (own[0], ray)
                    _trade(program, weights, sums, giver, taker, abs(cost))
                    left += weights[ray] * abs(cost)  # a constraint that is broken, or priced though slack
            for turn in range(MOVES * (len(own) > 0 and not cone)):
                giver = own[0]
                taker = own[0]
                most = -1e300
                least = 1e300
                mean = 0.0
                for slot in own:
                    cost = program.linear[slot] + slope(program, sums[0], slot)
                    mean += weights[slot] * cost
                    taker, least = (slot, cost) if cost < least else (taker, least)
                    giver, most = (slot, cost) if cost > most and weights[slot] > 0 else (giver, most)
                if turn == 0:
                    left = left + mean - least
                    promise = promise + mean
                if most <= least:
                    break
                _trade(program, weights, sums, giver, taker, most - least)
        if left <= GAP * promise:
            return
