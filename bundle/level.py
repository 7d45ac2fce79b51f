"""Steps to a level of the model. Each is a proximal step for some t, so they search for t on the same master."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bundle.master import Aggregate, Box
from bundle.proximal import ProximalBundle
from bundle.proximal_state import PROXIMAL
from bundle.t_rule import SERIOUS
from kernelkit.arrays import Flags


@dataclass(frozen=True)
class LevelParameters:
    """Where the level lies, and how the step to it is found."""

    share: float = 0.5  # of the way down to the least possible value, at which the level lies
    near: float = 0.02  # a step that promises the depth within this share is at the level
    t_growth: float = 4.0  # on t, until the level is passed
    flat: float = 1e-5  # of the depth: where t |z|^2 is less, the step has reached the model's minimum
    most_searches: int = 40


LEVEL = LevelParameters()


class DoublyStabilised(ProximalBundle):
    """The proximal step, made longer if it does not reach the level (de Oliveira and Solodov, "A doubly
    stabilized bundle method for nonsmooth convex optimization")."""

    def _restart_master(self) -> None:
        super()._restart_master()
        self._depth = 0.0  # of the level below the centre; 0 until a step has set it
        self._bottom = -np.inf  # the model seems to be nowhere lower

    def _least_t(self) -> float:
        return self._rule.t

    def _stabilised(self, aggregate: Aggregate, box: Box | None) -> Aggregate:
        aggregate = super()._stabilised(aggregate, box)
        self._depth = self._depth or LEVEL.share * aggregate.decrease
        accuracy = self._accuracy()
        least = min(self._least_t(), aggregate.t)
        if self.value - self._bottom <= accuracy:  # the stopping test says otherwise
            self._bottom = -np.inf
        for _ in range(LEVEL.most_searches):
            room = self.value - max(self.floor, self.limit, self._bottom)
            self._depth = max(min(self._depth, LEVEL.share * room), accuracy)
            aggregate = self._to_level(aggregate, box, least)
            if aggregate.decrease >= (1 - LEVEL.near) * self._depth or self._depth == accuracy:
                break
            self._prove_limit()
            self._bottom = self.value - aggregate.decrease
        return aggregate

    def _to_level(self, aggregate: Aggregate, box: Box | None, least: float) -> Aggregate:
        """The promise grows with t, piecewise linearly. If it stays short, the model does not reach the level."""
        longest = max(PROXIMAL.reach * self._natural_t(), least)
        depth = self._depth
        short = Aggregate(0.0, 0.0, 0.0)
        long = None
        for _ in range(LEVEL.most_searches):
            if aggregate.decrease < depth:
                flat = long is None and aggregate.t * aggregate.square <= LEVEL.flat * depth
                short = aggregate
            else:
                flat = aggregate.t <= least
                long = aggregate
            if flat or abs(aggregate.decrease - depth) <= LEVEL.near * depth or short.t >= longest:
                break
            if long is None:
                t = min(LEVEL.t_growth * short.t, longest)
            else:
                share = (depth - short.decrease) / (long.decrease - short.decrease)
                t = max(short.t + float(np.clip(share, 0.1, 0.9)) * (long.t - short.t), least)
            aggregate = self._master.solve(t, box)
        return aggregate

    def _adapt(self, achieved: float, error: float) -> None:
        at_level = self._aggregate.t > self._rule.t
        t = self._rule.t
        super()._adapt(achieved, error)
        if achieved < SERIOUS:
            self._rule.t = min(self._rule.t, t)
            self._depth *= LEVEL.share if at_level else 1.0

    def state(self, idle: int | None = None) -> dict[str, Any]:
        return super().state(idle) | {"depth": np.array(self._depth)}

    def forget(self, keep: Flags) -> None:
        super().forget(keep)
        self._depth = 0.0
        self._bottom = -np.inf

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._depth = state["depth"].item()


class Level(DoublyStabilised):
    """The shortest step to the level (Lemaréchal, Nemirovskii and Nesterov, "New variants of bundle methods").

    The level's depth follows the steps' success, but is at most half way to the least possible value.
    """

    def _least_t(self) -> float:
        return 0.0

    def _adapt(self, achieved: float, error: float) -> None:
        self._rule.t = self._aggregate.t
        if achieved >= SERIOUS:
            self._scales.widest_t = max(self._scales.widest_t, self._rule.t)
        if achieved >= LEVEL.share:
            self._depth /= LEVEL.share
        elif achieved < SERIOUS and error > self._depth:
            self._depth *= LEVEL.share
