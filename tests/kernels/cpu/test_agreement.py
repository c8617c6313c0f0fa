"""Each CPU kernel gives what its tensor definition gives."""

import os
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close
from torch.utils._pytree import tree_leaves

from tests.kernels.cases import CASES, Draw, check, defined
from tests.material import ROOT
from torchvqa.kernels import operators
from torchvqa.kernels.cpu import building
from torchvqa.kernels.cpu.rows import as_planes
from torchvqa.kernels.cpu.vectors import LANES
from torchvqa.runtime import thread_pool

SEEDS = range(18)


def test_every_operator_has_a_case():
    assert {name for name in vars(operators) if hasattr(torch.ops.torchvqa, name)} >= set(CASES)
    assert {name for name in torch.ops.torchvqa if name in vars(operators)} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_over_sizes_strides_depths_and_degenerate_pictures(name, caplog):
    with caplog.at_level("INFO", "torchvqa"):
        for seed in SEEDS:
            check(name, seed, getattr(torch.ops.torchvqa, name))
    assert "needs Numba's" not in caplog.text


@pytest.mark.parametrize("name", CASES)
def test_however_the_work_is_divided_the_bits_are_the_same(name, monkeypatch):
    def results(seed):
        tensors, constants = CASES[name](Draw(seed))
        return tree_leaves([getattr(operators, name)(*tensors, **constants), tensors])

    def one_by_one_backward(work, units, pixels):
        for unit in reversed(range(units)):
            work(unit, unit + 1)

    whole = [results(seed) for seed in (0, 6, 7)]
    monkeypatch.setattr(building, "spread", one_by_one_backward)
    assert_close([results(seed) for seed in (0, 6, 7)], whole, rtol=0, atol=0)


@pytest.mark.parametrize("value", [torch.nan, torch.inf, -1e38])
@pytest.mark.parametrize("name", sorted(set(CASES) - {"label_regions", "row_quantiles"}))
def test_a_broken_pixel_is_safe_and_a_nan_stays_one(name, value):
    def broken():
        tensors, constants = CASES[name](Draw(0))
        first = tree_leaves(tensors)[0]
        first[..., first.shape[-2] // 2, first.shape[-1] // 2] = value
        return tensors, constants

    tensors, constants = broken()
    found, wanted = getattr(operators, name)(*tensors, **constants), defined(name, *broken())
    if value != value:
        has_nan = [any(leaf.isnan().any() for leaf in tree_leaves(r)) for r in (found, wanted)]
        assert has_nan[0] == has_nan[1]
    assert [leaf.shape for leaf in tree_leaves(found)] == [
        leaf.shape for leaf in tree_leaves(wanted)
    ]


@pytest.mark.skipif(not os.environ.get("NUMBA_BOUNDSCHECK"), reason="runs in the test below")
def test_the_bounds_check_sees_a_vector_that_passes_the_end():
    from torchvqa.kernels.cpu.pixels import _halve

    data, size, height, width = as_planes(torch.rand(1, 2, 31))
    lying = building.Strided((data, size, height, width + 1))
    with pytest.raises(IndexError, match="out of bounds"):
        _halve.run(lying, torch.empty(1, 1, 16).numpy(), units=1, pixels=1)


@pytest.mark.kernels
def test_again_with_every_index_checked_and_vectors_of_the_other_width():
    chosen = "degenerate or divided or broken or sees_a_vector"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        chosen,
    ]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}
    environment["TORCHVQA_LANES"] = "8" if LANES == 16 else "16"
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]
    assert "skipped" not in result.stdout


def test_one_picture_is_shared_among_all_the_threads(monkeypatch):
    pieces = []
    monkeypatch.setattr(torch, "get_num_threads", lambda: 24)
    thread_pool.spread(lambda *piece: pieces.append(range(*piece)), 1070, 1920 * 1080)
    assert len(pieces) == 24
    assert sorted(unit for piece in pieces for unit in piece) == list(range(1070))
