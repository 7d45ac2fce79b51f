"""A multistage program with integers, by dual decomposition: its non-anticipativity is relaxed.

See Carøe and Schultz, "Dual decomposition in stochastic integer programming". Each scenario has its own copy of every
variable, and rows say that the scenarios of a node agree on its variables. That is a model with relaxed rows like any
other, so it gets the same blocks, heuristics and tree, with HiGHS beside them.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.files import FilePath
from lagrange.linear.model import LinearModel
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.linking import Structure
from lagrange.mip.model_result import empty_result, prepared, with_less_time, with_more_seconds
from lagrange.mip.structure import Names
from lagrange.mip.translation import ByName, Translation
from lagrange.stochastic.solutions import Ragged, TreeSolution
from lagrange.stochastic.solver import Answer, ProgramSolver, Request
from lagrange.tree.certificate import Verdict


class _Ties(NamedTuple):
    """Each says that a scenario's variable equals that of the first scenario of its node."""

    scenarios: Indices
    firsts: Indices
    columns: Indices


class SplitSolver(ProgramSolver):
    method = "a copy of every variable per scenario"

    @cached_property
    def _models(self) -> list[LinearModel]:
        return [self.program.model(number) for number in range(len(self.program))]

    @cached_property
    def _ties(self) -> _Ties:
        tree = self.listed.tree
        stages = tree.stage_of_columns(int(tree.starts[-1]))
        firsts = np.array(
            [first[nodes] for first, nodes in zip(tree.first_scenarios, tree.nodes, strict=True)]
        )
        scenarios, columns = (firsts[stages] != np.arange(len(self.program))).T.nonzero()
        return _Ties(scenarios, firsts[stages[columns], scenarios], columns)

    def _split_form(self) -> LinearModel:
        models = self._models
        chances = self.program.probabilities
        size = len(models[0].cost)
        ties = self._ties
        count = len(ties.columns)
        columns = np.r_[ties.scenarios * size + ties.columns, ties.firsts * size + ties.columns]
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), columns)
        blocks = sp.block_diag([model.matrix for model in models])
        return LinearModel(
            cost=np.concatenate([chance * model.cost for chance, model in zip(chances, models, strict=True)]),
            matrix=sp.csr_array(sp.vstack([sp.csr_array(entries, (count, blocks.shape[1])), blocks])),
            row_lower=np.concatenate([np.zeros(count), *(model.row_lower for model in models)]),
            row_upper=np.concatenate([np.zeros(count), *(model.row_upper for model in models)]),
            lower=np.concatenate([model.lower for model in models]),
            upper=np.concatenate([model.upper for model in models]),
            integer=np.concatenate([model.integer for model in models]),
            offset=float(chances @ [model.offset for model in models]),
        )

    @cached_property
    def _decomposition(self) -> Decomposition:
        program = self.program
        rows, size = self._models[0].matrix.shape

        def column(index: int) -> str:
            return f"{program.names.column(index % size)} of scenario {program.labels[index // size]}"

        def row(index: int) -> str:
            if index < len(ties):
                return ties[index]
            scenario, own = divmod(index - len(ties), rows)
            return f"{program.names.row(own)} of scenario {program.labels[scenario]}"

        ties = [column(index) for index in (self._ties.scenarios * size + self._ties.columns).tolist()]
        translation = Translation(
            Names(row, column), maximize=False, expects_parts=False, by_row=ByName(ties)
        )
        return Decomposition(self._split_form(), Structure(np.arange(len(ties))), translation)

    def _start(self, first_stage: Vector | None) -> Vector | None:
        if first_stage is None:
            return None
        copies = np.full((len(self._models), len(self._models[0].cost)), np.nan)
        copies[:, : len(first_stage)] = first_stage
        return copies.reshape(-1)

    def solve(self, request: Request) -> Answer:
        settings = request.settings
        size = self.program.size
        split, seconds = prepared(lambda: self._decomposition, settings)
        if split is None:
            return Answer(with_more_seconds(empty_result(False, settings), seconds))
        settings = with_less_time(settings, seconds)
        whole = split._solve_cold(settings, request.heuristic, request.callback, self._start(request.start))
        result = replace(
            with_more_seconds(whole, seconds),
            solution=None if whole.solution is None else whole.solution[:size],
            primal=None if whole.primal is None else whole.primal[:size],
        )
        if whole.solution is None:
            return Answer(result)
        scenarios = self._by_node(whole.solution.reshape(len(self.program), -1))
        return Answer(result, scenarios.costs, scenarios)

    def _by_node(self, copies: Vector) -> TreeSolution:
        tree = self.listed.tree
        by_stage = np.split(copies, tree.starts[1:], axis=1)
        return TreeSolution(
            nodes=tree.nodes,
            costs=np.array(
                [model.cost @ x + model.offset for model, x in zip(self._models, copies, strict=True)]
            ),
            decisions=[
                Ragged.of(own[first]) for own, first in zip(by_stage, tree.first_scenarios, strict=True)
            ],
            duals=[],
        )

    def root_bound(self, multipliers: Any, strengthened: bool) -> float:
        return self._decomposition._bound_at(multipliers or {}, strengthened)

    def verify(self, certificate: FilePath) -> Verdict:
        return self._decomposition.verify(certificate)
