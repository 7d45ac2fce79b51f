import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import lagrange
from lagrange import Answer, Relaxation, Row, Solution, Stage, Status

RNG = np.random.default_rng(0)
COST = RNG.uniform(1, 9, 12)
WEIGHT = RNG.integers(1, 9, (3, 12)).astype(float)
NEED = np.array([20.0, 22, 19])
LP = linprog(COST, -WEIGHT, -NEED, bounds=(0, 1))
CHOICES = np.array(list(itertools.product([0.0, 1], repeat=12)))
OPTIMUM = (CHOICES @ COST)[(CHOICES @ WEIGHT.T >= NEED).all(axis=1)].min()


class Item:
    def __init__(self, k):
        self.k = k

    def solve(self, query):
        value = COST[self.k] + query.multipliers @ WEIGHT[:, self.k] + query.surcharge[self.k]
        return Answer(
            min(value, 0), WEIGHT[:, self.k] * (value < 0), primal=[float(value < 0)], columns=[self.k]
        )


COVER = Relaxation(blocks=[Item(k) for k in range(12)], rhs=NEED, senses=">", primal_size=12)


def check(x):
    return COST @ x if (WEIGHT @ x >= NEED).all() else None


def rounding(search):
    while True:
        x = (search.guide.primal + 0.6 * search.rng.random(12) > 0.5).astype(float)
        yield Solution(COST @ x, x)


@pytest.mark.parametrize("settings", [{}, {"groups": 3}, {"groups": 12}, {"threads": 3}])
def test_the_bound_multipliers_and_primal_are_the_lps(settings):
    result = lagrange.solve(COVER, tolerance=1e-9, **settings)
    assert result.status is Status.CONVERGED and result.bound == pytest.approx(LP.fun)
    assert result.multipliers.values == pytest.approx(LP.ineqlin.marginals, abs=1e-6)
    assert result.primal == pytest.approx(LP.x, abs=1e-4)
    assert lagrange.evaluate(COVER, result.multipliers) == pytest.approx(result.bound)


def test_only_checked_solutions_are_kept_and_a_seed_gives_one_result():
    first, second = (
        lagrange.solve(COVER, [rounding], check=check, search_steps=60, seed=4) for _ in range(2)
    )
    assert first.cost == check(first.solution) >= OPTIMUM - 1e-9 >= first.bound
    assert [moment.cost for moment in first.history][-1] == first.cost
    assert (first.cost, first.iterations) == (second.cost, second.iterations)


@pytest.mark.parametrize(("gain", "credited"), [(1e-14, False), (1e-6, True)])
def test_rounding_error_earns_a_search_no_credit_for_the_bound(gain, credited):
    settings = {"search_steps": 5, "max_iterations": 200, "tolerance": 1e-9, "check": check}

    def proving(bound):
        def heuristic(search):
            search.prove(bound)
            yield from rounding(search)

        return [heuristic]

    alone = lagrange.solve(COVER, proving(0.0), **settings).bound
    result = lagrange.solve(COVER, proving(alone * (1 + gain)), **settings)
    assert result.bound > alone
    assert (result.bound > result.dual_bound) is credited


def cheapest_cover(primal):
    return [Row(np.arange(12), COST, OPTIMUM)]


@pytest.mark.parametrize("settings", [{}, {"groups": 4}, {"dual": "volume", "max_iterations": 2000}])
def test_separated_rows_raise_the_bound(settings):
    """The row is parallel to the objective, so the way up is a narrow ridge."""
    result = lagrange.solve(replace(COVER, separator=cheapest_cover), **settings)
    assert LP.fun < 0.99 * OPTIMUM < result.bound <= OPTIMUM + 1e-9
    assert len(result.multipliers.rows) == 1


def test_idle_rows_are_dropped():
    calls = []

    def ever_tighter(primal):
        calls.append(None)
        return [Row(np.arange(12), COST, LP.fun + (OPTIMUM - LP.fun) * min(len(calls), 15) / 15)]

    result = lagrange.solve(replace(COVER, separator=ever_tighter))
    assert result.bound == pytest.approx(OPTIMUM, rel=1e-5) and len(result.multipliers.rows) < 10


def test_a_block_stopped_early_gives_its_bound_to_the_sum():
    class Unsure(Item):
        def solve(self, query):
            answer = super().solve(query)
            return answer._replace(bound=answer.value - 1)

    result = lagrange.solve(replace(COVER, blocks=[Unsure(0), *COVER.blocks[1:]]))
    assert result.bound == pytest.approx(LP.fun - 1, abs=1e-4)


def test_no_block_is_built_after_one_has_run_out_of_time():
    class Late:
        def solve(self, query):
            return None

    built = []
    blocks = [Late(), *(lambda k=k: built.append(k) or Item(k) for k in range(1, len(COST)))]
    result = lagrange.solve(replace(COVER, blocks=blocks), threads=1, time_limit=0.05)
    assert (result.bound, built) == (-np.inf, [])


def test_a_later_stage_starts_from_the_earlier_and_the_better_bound_is_kept():
    handed = []
    weaker = replace(
        COVER, name="weaker", offset=-3, start=lambda previous, _: handed.append(previous) or previous
    )
    result = lagrange.solve([Stage(replace(COVER, name="first")), weaker])
    assert (result.stage, result.bound) == ("first", pytest.approx(LP.fun))
    assert handed[0].values == pytest.approx(result.multipliers.values)


def test_a_stage_that_continues_shares_the_iteration_limit():
    stronger = replace(COVER, name="stronger", offset=30)
    first, stages = lagrange.solve(COVER).iterations, [COVER, Stage(stronger, continues=True)]
    for limit, stage in ((first - 1, ""), (first + 2, "stronger")):
        result = lagrange.solve(stages, max_iterations=limit)
        assert (result.stage, result.iterations, result.status) == (stage, limit, Status.ITERATION_LIMIT)


def test_each_way_of_stopping_has_its_status():
    stop = threading.Event()
    assert lagrange.solve(COVER, max_iterations=2).status is Status.ITERATION_LIMIT
    assert lagrange.solve(COVER, time_limit=0).status is Status.TIME_LIMIT
    assert lagrange.solve(COVER, [rounding], check=check, gap=0.5).status is Status.OPTIMAL
    assert (
        lagrange.solve(COVER, [rounding], check=check, stop=stop, callback=lambda _: stop.set()).status
        is Status.INTERRUPTED
    )
    assert lagrange.solve(replace(COVER, rhs=10 * NEED, ceiling=COST.sum())).status is Status.INFEASIBLE


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Answer(np.nan, NEED), "block 0: its value is nan"),
        (Answer(0, [1.0]), "block 0: its activity"),
        (Answer(0, [1.0], [3]), "block 0: its activity"),
        (Answer(0, NEED * np.nan), "NaN"),
        ((0, NEED), "must return"),
    ],
)
def test_a_faulty_block_is_named(answer, message):
    block = type("Faulty", (), {"solve": lambda self, query: answer})()
    with pytest.raises(lagrange.ModelError, match=message):
        lagrange.solve(replace(COVER, blocks=[block]))


def test_a_bound_above_a_solution_is_an_error_and_never_a_result():
    def too_cheap(search):
        yield Solution(-5.0, np.zeros(12))

    with pytest.raises(lagrange.ModelError, match="exceeds the cost"):
        lagrange.solve(COVER, [too_cheap])


def test_an_error_on_a_search_thread_reaches_the_caller():
    def failing(search):
        yield None
        raise KeyError("from the heuristic")

    with pytest.raises(KeyError, match="from the heuristic"):
        lagrange.solve(COVER, [failing], threads=2)


@pytest.mark.parametrize("settings", [{}, {"groups": 4}, {"dual": "volume"}])
def test_a_resumed_run_goes_on_where_the_first_stopped(tmp_path, settings):
    path = tmp_path / "state"
    whole = lagrange.solve(COVER, max_iterations=7, **settings)
    lagrange.solve(COVER, max_iterations=4, checkpoint=path, **settings)
    resumed = lagrange.solve(COVER, max_iterations=3, checkpoint=path, **settings)
    assert resumed.bound == pytest.approx(whole.bound)
    assert [file.name for file in tmp_path.iterdir()] == ["state"]


def test_the_incumbent_survives_and_a_wrong_or_damaged_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "state"
    first = lagrange.solve(COVER, [rounding], check=check, search_steps=20, checkpoint=path)
    assert lagrange.solve(COVER, check=check, time_limit=0, checkpoint=path).cost == first.cost
    good = path.read_bytes()
    flipped = bytes(byte ^ (k % 97 == 0) for k, byte in enumerate(good))
    for content, relaxation, message in [
        (good, replace(COVER, rhs=NEED + 1), "another instance"),
        (good[:900], COVER, "damaged"),
        (flipped, COVER, "damaged"),
        (b"", COVER, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(lagrange.ModelError, match=message):
            lagrange.solve(relaxation, checkpoint=path)
        assert path.read_bytes() == content


def test_a_stage_that_asks_again_starts_anew_with_the_same_blocks():
    built, starts = [], [np.zeros(3), -np.ones(3), LP.ineqlin.marginals]
    blocks = [lambda k=k: built.append(k) or Item(k) for k in range(12)]
    stage = Stage(replace(COVER, blocks=blocks, start=lambda *_: starts.pop(0)), again=lambda: bool(starts))
    assert lagrange.solve([stage], max_iterations=1).bound == pytest.approx(LP.fun) and len(built) == 12


def test_the_start_gap_sets_the_first_step_and_not_the_bound():
    def first_step(start_gap):
        asked = []

        class Watched(Item):
            def solve(self, query):
                asked.append(query.multipliers.copy())
                return super().solve(query)

        blocks = [Watched(0), *COVER.blocks[1:]]
        relaxation = replace(COVER, blocks=blocks, start=np.full(3, -0.01), start_gap=start_gap)
        assert lagrange.solve(relaxation, tolerance=1e-9, threads=1).bound == pytest.approx(LP.fun)
        return asked[1] - asked[0]

    assert first_step(0.01) == pytest.approx(0.01 * first_step(1.0))


def test_a_head_start_keeps_the_heuristics_waiting_for_the_dual():
    def first_guide(head_start):
        seen = []

        def looking(search):
            seen.append(search.guide.iterations)
            yield None

        stage = Stage(COVER, head_start=head_start)
        lagrange.solve([stage], [looking], dual="volume", max_iterations=500, search_steps=1)
        return seen[0]

    assert first_guide(0.0) < first_guide(np.inf)
