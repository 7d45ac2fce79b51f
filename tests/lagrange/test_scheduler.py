"""The one rule for who runs next, on tasks that only pretend to work."""

import math

import numpy as np
import pytest
from items import cover
from support import families

import lagrange
from lagrange.running.alternation import Alternation
from lagrange.running.scheduler import Priority, Scheduler, Step, Task


class Pretending(Task):
    priority = Priority()
    is_ready = True

    def __init__(self, length, priority=None, gain=0.0):
        self.priority = priority or self.priority
        self.report = Step(length, gain)
        self.spent = 0.0

    def step(self):
        self.spent += 0.0 if self.report.was_idle else self.report.spent
        return self.report


def scheduler_of(*tasks):
    return Scheduler(tasks, lambda: sum(task.spent for task in tasks))


def run(scheduler, steps):
    order = []
    for _ in range(steps):
        order.append(scheduler.next_task())
        scheduler.run(order[-1])
    return order


def test_time_follows_the_weights_whatever_the_lengths_of_the_steps():
    short, long = Pretending(0.01, Priority.fixed(1.0)), Pretending(0.3, Priority.fixed(3.0))
    run(scheduler_of(short, long), 5000)
    assert long.spent / short.spent == pytest.approx(3, rel=0.01)


def test_a_task_that_gains_nothing_falls_to_its_least_weight_and_a_gain_restores_it():
    priority = Priority(least=1.0, most=8.0, enough=0.01)
    failing, gaining = Pretending(0.1, priority), Pretending(0.1, priority, gain=0.01)
    scheduler = scheduler_of(failing, gaining)
    run(scheduler, 2000)
    assert gaining.spent / failing.spent == pytest.approx(8, rel=0.05)
    failing.report = gaining.report
    assert run(scheduler, 200).count(failing) == pytest.approx(100, abs=8)


def test_a_task_saves_up_nothing_while_it_is_not_ready():
    early, late = Pretending(0.1), Pretending(0.1)
    late.is_ready = False
    scheduler = scheduler_of(early, late)
    assert set(run(scheduler, 100)) == {early}
    late.is_ready = True
    assert run(scheduler, 20).count(late) in (10, 11)
    early.is_ready = late.is_ready = False
    assert scheduler.next_task() is None


def test_an_idle_task_lets_the_other_go_first_and_is_asked_again():
    idle, busy = Pretending(0.0, Priority.fixed(100.0)), Pretending(0.1)
    idle.report = Step(0.03, was_idle=True)
    assert run(scheduler_of(idle, busy), 6) == [idle, busy] * 3


def test_the_papers_alternation_gives_the_dual_one_quota_more_each_time():
    search, dual = Pretending(5.0), Pretending(1.0)
    order = run(Alternation(search, dual, 1.0, lambda: 0.0), 9)
    assert order == [dual, search, dual, dual, search, dual, dual, dual, search]


def test_take_turns_steps_generators_by_their_shares_until_all_have_ended():
    taken = []
    for letter in lagrange.take_turns(lambda: len(taken), [(1.0, iter("a" * 4)), (3.0, iter("b" * 6))]):
        taken.append(letter)
    assert sorted(taken[:8]) == list("aabbbbbb") and taken[8:] == ["a", "a"]


def test_highs_is_held_between_its_turns_and_goes_on_with_its_tree():
    model, _ = families.assignment(np.random.default_rng(0), 10, 100)
    spent_by_highs, bounds = [], []

    def by_highs(search):
        began = search.clock.meter.spent
        for _ in lagrange.branch_and_bound(search, model, lambda x: x):
            spent_by_highs.append(search.clock.meter.spent - began)
            yield None
            began = search.clock.meter.spent

    def rival(search):
        while True:
            began = search.clock.meter.spent
            sum(range(10**6))
            assert search.clock.meter.spent == began  # HiGHS would charge its work if it ran on.
            search.clock.meter.charge(0.1)
            yield bounds.append(search.bound)

    lagrange.solve([], [by_highs, rival], work_limit=2, threads=1)
    assert len(spent_by_highs) >= 3 and sum(spent_by_highs) == pytest.approx(1, abs=0.3)
    assert -math.inf < min(bound for bound in bounds if bound > -math.inf) < bounds[-1]


def test_settings_that_no_longer_have_an_effect_are_accepted():
    usual = lagrange.solve(cover(), groups=4).bound
    assert lagrange.solve(cover(), groups=4, incremental=True, asynchronous=True).bound == usual
