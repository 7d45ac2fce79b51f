"""The program of HiGHS's process. It imports nothing but highspy, so that it starts quickly."""

import os
import pickle
import queue
import threading
from typing import Any, BinaryIO

import highspy
import numpy as np

from lagrange.concurrent.messages import CallCosts, Job, News, State, Suggestion, Turn

SLICE = 500  # simplex iterations
BETWEEN_NEWS = 0.02  # seconds; each message interrupts the run

_STATES = {
    highspy.HighsModelStatus.kOptimal: State.SOLVED,
    highspy.HighsModelStatus.kTimeLimit: State.OUT_OF_TIME,
    highspy.HighsModelStatus.kSolutionLimit: State.OUT_OF_NODES,
    highspy.HighsModelStatus.kInfeasible: State.INFEASIBLE,
    highspy.HighsModelStatus.kObjectiveBound: State.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: State.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: State.UNBOUNDED,
}


class Worker:
    """Solves one job. HiGHS's callbacks note its news, and take in the run's orders."""

    def __init__(self, job: Job, orders: "queue.SimpleQueue[Suggestion | Turn]", output: BinaryIO) -> None:
        self._job = job
        self._orders = orders
        self._output = output
        self._lock = threading.Lock()
        self._news = News()
        self._has_news = threading.Event()
        self._suggestion: Any = None
        self._work_left = 0.0

    def run(self) -> None:
        """Solve the model. A verdict of infeasibility counts only without presolve, which has been wrong about it."""
        costs = self._job.costs
        if costs is None:
            threading.Thread(target=self._keep_reporting, daemon=True).start()
        else:
            self._await_turn()
            self._count_root_lp(costs)
        state = self._solve()
        if state not in (State.SOLVED, State.OUT_OF_TIME, State.OUT_OF_NODES):
            state = self._solve(presolve="off")
        self._note(state=state)
        self._report()

    def _new_highs(self, **options: Any) -> Any:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (self._job.options | options).items():
            highs.setOptionValue(name, value)
        highs.passModel(*self._job.model)
        return highs

    def _count_root_lp(self, costs: CallCosts) -> None:
        """HiGHS reports nothing from within its first LP. So that LP is solved beforehand, and charged twice.

        It is solved in slices, without presolve, which would lose the basis between them.
        """
        self._charge(costs.setup)
        highs = self._new_highs(solve_relaxation=True, presolve="off", simplex_iteration_limit=SLICE)
        highs.run()
        while highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
            self._charge(2 * SLICE * costs.iteration)
            highs.run()

    def _solve(self, **options: Any) -> State:
        highs = self._new_highs(**options)
        if self._job.is_mip:
            highs.cbMipInterrupt.subscribe(self._on_progress)
            highs.cbMipImprovingSolution.subscribe(self._on_solution)
            highs.cbMipUserSolution.subscribe(self._on_request_for_a_solution)
        highs.run()
        state = _STATES.get(highs.getModelStatus(), State.FAILED)
        info = highs.getInfo()
        if state in (State.OUT_OF_TIME, State.OUT_OF_NODES) and self._job.is_mip:
            self._note_bound(info.mip_dual_bound)
        if state is State.SOLVED:
            bound = info.mip_dual_bound if self._job.is_mip else info.objective_function_value
            x = np.array(highs.getSolution().col_value)
            self._note(bound=min(bound, info.objective_function_value), x=x)
        return state

    def _on_progress(self, event: Any) -> None:
        progress = event.data_out
        self._note_bound(min(progress.mip_dual_bound, progress.mip_primal_bound))
        costs = self._job.costs
        if costs is not None:
            self._charge(costs.node_call if progress.mip_node_count else costs.root_call)

    def _note_bound(self, bound: float) -> None:
        if self._news.bound < bound < np.inf:
            self._note(bound=bound)

    def _on_solution(self, event: Any) -> None:
        self._note(x=np.array(event.data_out.mip_solution))

    def _on_request_for_a_solution(self, event: Any) -> None:
        while self._job.costs is None and not self._orders.empty():
            self._take_order()
        if self._suggestion is not None:
            event.data_in.setSolution(self._suggestion)
            self._suggestion = None

    def _charge(self, work: float) -> None:
        """Count work, and wait for the next turn if this one is used up."""
        self._note(work=self._news.work + work)
        self._work_left -= work
        if self._work_left <= 0:
            self._report()
            self._await_turn()

    def _await_turn(self) -> None:
        """Wait for work. A turn that only pays off the last one's excess is answered at once."""
        while self._work_left <= 0:
            if isinstance(self._take_order(), Turn) and self._work_left <= 0:
                self._report()

    def _take_order(self) -> Suggestion | Turn:
        order = self._orders.get()
        if isinstance(order, Suggestion):
            self._suggestion = order.x
        else:
            self._work_left += order.work
        return order

    def _note(self, **fields: Any) -> None:
        with self._lock:
            self._news = self._news._replace(**fields)
            self._has_news.set()

    def _report(self) -> None:
        with self._lock:
            self._has_news.clear()
            pickle.dump(self._news, self._output, pickle.HIGHEST_PROTOCOL)
            self._output.flush()
            self._news = self._news._replace(x=None, work=0.0)

    def _keep_reporting(self) -> None:
        never = threading.Event()
        while self._has_news.wait():
            self._report()
            never.wait(BETWEEN_NEWS)


def _listen(source: BinaryIO, orders: "queue.SimpleQueue[Suggestion | Turn]") -> None:
    """Queue the run's orders. Their end means that the run has ended, in whatever way."""
    try:
        while True:
            orders.put(pickle.load(source))
    finally:
        os._exit(0)


def main() -> None:
    source = os.fdopen(os.dup(0), "rb")
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS may print in spite of its options.
    job = pickle.load(source)
    orders: queue.SimpleQueue[Suggestion | Turn] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, orders), daemon=True).start()
    Worker(job, orders, output).run()
    os._exit(0)


if __name__ == "__main__":
    main()
