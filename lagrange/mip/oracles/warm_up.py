"""Tasks for `kernelkit.warm_up`, which reach the kernels that all kinds of blocks share."""

import numpy as np
import scipy.sparse as sp

from kernelkit.closures import Closure
from lagrange.interfaces import Penalties
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.choices import costs_of_taking
from lagrange.mip.oracles import batch_kernels
from lagrange.mip.oracles.batch import Batch, Surroundings
from lagrange.mip.oracles.batch_penalties import list_penalties
from lagrange.mip.oracles.part import Part
from lagrange.tree.ascent.answers import clear, new_answers
from lagrange.tree.ascent.state import Exchange


def _state() -> batch_kernels.BatchState:
    one = np.ones(1)
    model = LinearModel(one, sp.csr_array((0, 1)), one[:0], one[:0], 0 * one, one, one > 0)
    part = Part("", model, Scaling(one[:0], one), np.zeros((1, 1), np.int64), np.ones((1, 1)))
    return Batch([part], Surroundings(sp.csc_array(np.ones((1, 1))), 1.0, 1.0, False)).state


def batches() -> None:
    state = _state()
    answers = new_answers(1, 1, 1)
    batch_kernels.price(state, np.ones(1), False)
    batch_kernels.evaluate(state)
    clear(answers)
    batch_kernels.answer(state, answers)


def batches_in_a_tree() -> None:
    state = _state()
    index = np.zeros(1, np.int64)
    exchange = Exchange(np.ones(1), np.ones(1), new_answers(1, 1, 1))
    Closure(batch_kernels.price_with_surcharge, state, index, exchange)()
    Closure(batch_kernels.evaluate_and_answer, state, index, exchange)()
    penalties = Penalties(index, *np.zeros((3, 1)))
    list_penalties(state, np.zeros(1), penalties)
    costs_of_taking(np.zeros(2, np.int64), index, penalties, np.zeros(1), np.zeros(1))
