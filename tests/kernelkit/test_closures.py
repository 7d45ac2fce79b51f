"""A kernel calls closures whose arguments' types it does not know."""

from typing import NamedTuple

import numpy as np
import pytest

from kernelkit.closures import Closure, addresses, call
from kernelkit.decorators import kernel, tight


class Terms(NamedTuple):
    factor: float
    values: np.ndarray


@tight
def add_terms(total, terms):
    for value in terms.values:
        total[0] += terms.factor * value


@tight
def square(total):
    total[0] *= total[0]


@tight
def first(total):
    return total[0]


@kernel
def allocate(total):
    total[:] = np.ones(len(total))


@tight
def run(program):
    for address in program:
        call(address)


def test_a_compiled_loop_calls_closures_in_turn_and_they_see_later_entries():
    total, values = np.zeros(1), np.array([1, 2], np.int32)
    closures = [Closure(add_terms, total, Terms(0.5, values)), Closure(square, total)]
    run(addresses(closures))
    assert total[0] == 1.5**2
    values[:] = 10
    closures[0]()
    assert total[0] == 1.5**2 + 10


def test_a_kernel_that_returns_a_value_or_allocates_is_no_closure():
    total = np.zeros(1)
    assert Closure.can_call(square, total)
    assert not Closure.can_call(first, total) and not Closure.can_call(allocate, total)
    with pytest.raises(TypeError, match="first returns a value"):
        Closure(first, total)
