"""Nodes that hold rows: the tree branches on sums, and its checkpoints and certificates keep them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sums import Cover
from support import SEEDS

import lagrange
from lagrange import Status
from lagrange.files import read_arrays, write_arrays
from lagrange.tree.certificate import FORMAT, VERSION
from lagrange.tree.nodes import Reason


@given(SEEDS, st.sampled_from([{}, {"groups": 7}, {"tree_memory": 0}, {"dual": "volume"}, {"threads": 2}]))
@pytest.mark.slow
def test_branching_on_sums_finds_the_optimum_of_brute_force_and_certifies_it(tmp_path_factory, seed, chosen):
    cover, path = Cover(seed), tmp_path_factory.mktemp("sums") / "certificate"
    result = cover.solve(certificate=path, max_iterations=100, **{"threads": 1} | chosen)
    optimum = cover.optimum()
    assert max(moment.bound for moment in result.history) <= optimum + 1e-6
    assert result.status is Status.OPTIMAL and result.cost == pytest.approx(optimum)
    assert lagrange.verify(cover.relaxation(), path).bound == pytest.approx(optimum, rel=1e-5, abs=1e-6)


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    path = tmp_path_factory.mktemp("sums") / "certificate"
    Cover(1).solve(certificate=path, threads=1, work_limit=60)
    assert (read_arrays(path, FORMAT, VERSION)["reason"] == Reason.SUM_UP).sum() > 1
    return path


def with_a_gap_between_the_rows(arrays):
    arrays["node_row_lower"][0] += 1


def with_fractional_coefficients(arrays):
    arrays["node_row_coefficients"] *= 0.5


def with_a_row_for_the_root(arrays):
    arrays["node_row_owners"][0] = 0


@pytest.mark.parametrize(
    "forge", [with_a_gap_between_the_rows, with_fractional_coefficients, with_a_row_for_the_root]
)
def test_a_certificate_whose_rows_leave_solutions_out_is_refused(certified, tmp_path, forge):
    arrays = read_arrays(certified, FORMAT, VERSION)
    forge(arrays)
    del arrays["format"], arrays["version"]
    write_arrays(tmp_path / "forged", FORMAT, VERSION, arrays)
    with pytest.raises(lagrange.ModelError, match=r"do not cover it|do not fit together"):
        lagrange.verify(Cover(1).relaxation(), tmp_path / "forged")


def test_rows_are_refused_for_blocks_that_have_not_promised_to_heed_them(certified):
    with pytest.raises(lagrange.CertificateError, match="do not cover it"):
        lagrange.verify(Cover(1).relaxation(by_sums=False), certified)


def test_open_nodes_keep_their_rows_in_a_checkpoint(tmp_path):
    cover = Cover(1)
    files = {"checkpoint": tmp_path / "state", "certificate": tmp_path / "certificate", "threads": 1}
    with_rows = 0
    for steps in range(2, 200):
        result = cover.solve(search_steps=steps, **files)
        saved = read_arrays(tmp_path / "state", "lagrange-checkpoint", 1)
        with_rows += "tree.node_row_owners" in saved and saved["tree.sets"][0] > 0
        if result.status is Status.OPTIMAL:
            break
    assert with_rows and result.cost == pytest.approx(cover.optimum())
    assert lagrange.verify(cover.relaxation(), files["certificate"]).bound == pytest.approx(
        result.cost, rel=1e-5
    )


@pytest.mark.parametrize("wrong", [([0, 7], 1), ([0, 1], [0.5, 1]), ([0, 1], [1, 1, 1]), ([0], np.inf)])
def test_a_sum_that_is_not_whole_or_does_not_fit_is_refused(wrong):
    cover = Cover(1)
    cover.sums = [wrong]
    with pytest.raises(lagrange.ModelError, match="a sum to branch on needs places below 7"):
        cover.solve(threads=1)
