"""Benders decomposition of a model: its solutions, from whole first stages near the best one so far."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Search, Solution, Subproblem
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.benders.linked_lps import LinkedLps
from lagrange.mip.benders.master import BendersMaster, Box
from lagrange.mip.benders.master_dive import dive
from lagrange.mip.benders.method import BendersMethod
from lagrange.mip.benders.program import key_of
from lagrange.mip.benders.scenario_lps import LpsInHighs

SOURCE = "Benders master"


@dataclass(frozen=True)
class ProposalParameters:
    mip_share: float = 0.02
    """The master's MIP gets this share of the run's limit."""
    mip_nodes: int = 2000
    continuous_step: float = 0.03
    """A continuous variable may move by this share of its range, for each step that an integer may."""
    least_gain: float = 1e-6


PROPOSALS = ProposalParameters()


class LinkedMethod(BendersMethod):
    def __init__(
        self, linked: LinkedLps, to_run: Callable[[Vector], Vector], branches: bool, exact: bool = False
    ) -> None:
        """`to_run` carries a solution of the linked model into the form that the run keeps."""
        self._lps = LpsInHighs(linked.program)
        super().__init__(self._lps, branches, exact)
        self._linked = linked
        self._to_run = to_run
        self._completed: set[bytes] = set()

    def _refine(self, node: Subproblem) -> bool:
        return self._try(node.primal, node.cutoff, node.clock, node.offer)

    def _try(
        self,
        integers: Vector,
        cutoff: float,
        clock: Clock,
        offer: Callable[[Solution], None],
        box: Box | None = None,
    ) -> bool:
        """Add the cuts at these integers, offer the solution there if it may be of use, and say if cuts were needed."""
        master = self.master_at(integers, box)
        try:
            has_new_cuts = master.round(clock)
        except InfeasibleError:
            return True
        costs = self.recourse.costs.get(key_of(master.x))
        if costs is not None and self.program.probabilities @ costs < cutoff + PROPOSALS.least_gain * abs(
            cutoff
        ):
            self._complete(master.x, clock, offer)
        return has_new_cuts or costs is None

    def _complete(self, x: Vector, clock: Clock, offer: Callable[[Solution], None]) -> None:
        if key_of(x) in self._completed:
            return
        self._completed.add(key_of(x))
        second_stages = self._lps.solutions(x, clock)
        if second_stages is not None:
            model = self._linked.formulation.model
            values = np.clip(self._linked.whole(x, second_stages), model.lower, model.upper)
            offer(Solution(float(model.cost @ values + model.offset), self._to_run(values)))

    def solutions(self, start: Vector | None, search: Search) -> Iterator[None]:
        """Try the master's best whole first stage in a box around the incumbent. The box grows once it holds none."""
        first = self.program.first.model
        clock = search.clock

        def offer(solution: Solution) -> None:
            search.offer(solution, SOURCE)

        master = BendersMaster(self.program, self.recourse)
        if start is not None and not np.isnan(start[self._linked.first_columns][first.integer]).any():
            self._try(start[self._linked.first_columns][first.integer], np.inf, clock, offer)
        radius = 1.0
        while search.worker == 0:
            best = search.incumbent
            centre = self.level_steps.centre if best is None else best.values[self._linked.first_columns]
            if not first.integer.any():
                self._complete(self.best_point, clock, offer)
            lower, upper = self._box(centre, radius, is_whole=best is not None)
            cutoff = np.inf if best is None else best.cost - PROPOSALS.least_gain * abs(best.cost)
            ending, x = self._proposal(master, (lower, upper), cutoff, clock)
            has_news = x is not None and self._try(x[first.integer], cutoff, clock, offer, (lower, upper))
            if not has_news and search.incumbent is best:
                is_everything = (lower <= first.lower).all() and (upper >= first.upper).all()
                if search.guide.settled and (is_everything or radius > 1e6 or ending is Ending.STOPPED):
                    return
                radius *= 2
            yield None

    def _box(self, centre: Vector, radius: float, is_whole: bool) -> Box:
        """Return the first stages near the centre. The smallest box around a fractional one only rounds it."""
        first = self.program.first.model
        reach = np.where(first.integer, radius, radius * PROPOSALS.continuous_step * self.program.spans)
        lower = np.where(first.integer, np.floor(centre - reach) + (not is_whole), centre - reach)
        upper = np.where(first.integer, np.floor(centre + reach), centre + reach)
        return np.maximum(lower, first.lower), np.minimum(upper, first.upper)

    def _proposal(
        self, master: BendersMaster, box: Box, cutoff: float, clock: Clock
    ) -> tuple[Ending, Vector | None]:
        """Return a whole first stage in the box, by a dive or else by the master's MIP, and how that search ended."""
        x = dive(master, self.program.first.model.integer, box, cutoff, clock)
        if x is not None:
            return Ending.STOPPED, x
        size = self.program.size
        model, units = master.as_mip()
        model = replace(
            model, lower=np.r_[box[0], model.lower[size:]], upper=np.r_[box[1], model.upper[size:]]
        )
        solver = Solver(model, units, cutoff=cutoff, mip_max_nodes=PROPOSALS.mip_nodes, mip_rel_gap=1e-5)
        outcome = solver.solve(clock, PROPOSALS.mip_share * clock.meter.limit, patient=cutoff == np.inf)
        return outcome.ending, None if outcome.x is None else outcome.x[:size]
