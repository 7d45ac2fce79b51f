"""A kernel may reorder a sum, but always in the same way."""

import numpy as np

from kernelkit.decorators import tight


@tight
def fill_and_weigh(x, weights, costs):
    total = 0.0
    for j in range(len(x)):
        x[j] = costs[j] + 1
        total += weights[j] * x[j]
    return total


def test_a_sum_does_not_depend_on_how_far_apart_its_arrays_lie():
    rng = np.random.default_rng(0)
    for size in range(1, 70):
        memory = rng.normal(size=400)
        weights, costs, rest = np.split(memory, [size, 2 * size])
        totals = {fill_and_weigh(rest[gap : gap + size], weights, costs) for gap in range(80)}
        assert len(totals) == 1, size
