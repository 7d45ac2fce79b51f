"""Random numbers inside kernels (xorshift64*), from a state that the caller owns."""

import numpy as np

from kernelkit.arrays import Indices
from kernelkit.decorators import inlined


def new_state(rng: np.random.Generator) -> Indices:
    return rng.integers(1, 2**63, 1, np.uint64)


@inlined
def uniform(state: Indices) -> float:
    """Draw a number from [0, 1)."""
    x = state[0]
    x ^= x >> np.uint64(12)
    x ^= x << np.uint64(25)
    x ^= x >> np.uint64(27)
    state[0] = x
    return np.int64((x * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@inlined
def below(state: Indices, count: int) -> int:
    return int(uniform(state) * count)


@inlined
def tolerance(state: Indices, temperature: float) -> float:
    """The largest rise in cost that annealing accepts this time."""
    return -temperature * np.log(1.0 - uniform(state))


@inlined
def accepts(state: Indices, rise: float, temperature: float) -> bool:
    return rise <= 0 or (rise < 12 * temperature and rise < tolerance(state, temperature))
