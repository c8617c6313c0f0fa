"""Each GPU kernel gives what its tensor definition gives: in Triton's interpreter, and on a GPU."""

import os
import subprocess
import sys
from importlib import import_module

import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map_only

from tests.kernels.cases import CASES, Draw, check
from tests.material import ROOT
from torchvqa.kernels import operators
from torchvqa.kernels.dispatch import GPU_KERNELS, HAS_TRITON

pytestmark = [pytest.mark.kernels, pytest.mark.skipif(not HAS_TRITON, reason="needs Triton")]
interpreted = pytest.mark.skipif(
    not os.environ.get("TRITON_INTERPRET"), reason="runs in a test below"
)

SEEDS = range(7)  # Every kind of picture, type and layout, and the least size.
SLOW = ("adm_sums", "decimated")  # The interpreter takes many seconds for each of their cases.


@pytest.fixture
def large_tiles(monkeypatch):
    """The interpreter takes as long for a small tile as for a large one."""
    sizes = {
        "patch_search._PATCHES": 512,
        "patch_groups._GROUPS": 32,
        "block_search._PIXELS": 8192,
        "cell_sums._CELLS": 256,
        "ssim._COLUMNS": 64,
        "vif._ROWS": 64,
        "vif._COLUMNS": 64,
        "adm._TILE": {"ROWS": 32, "COLUMNS": 64},
        "dct_shrinkage._SIDE": 32,
        "pyramid._TILE": {"ROWS": 64, "COLUMNS": 64},
    }
    for name, size in sizes.items():
        monkeypatch.setattr(f"torchvqa.kernels.cuda.{name}", size)


def kernel_of(name):
    return getattr(import_module(f"torchvqa.kernels.cuda.{GPU_KERNELS[name].module}"), name)


@interpreted
@pytest.mark.parametrize("name", GPU_KERNELS)
def test_interpreted_over_sizes_and_degenerate_pictures(name, large_tiles):
    for seed in SEEDS[:3] if name in SLOW else SEEDS:
        check(name, seed, kernel_of(name))


@interpreted
@pytest.mark.parametrize("name", GPU_KERNELS)
def test_interpreted_with_its_own_tiles(name):
    check(name, 1, kernel_of(name))


@interpreted
@pytest.mark.parametrize("name", GPU_KERNELS)
def test_interpreted_it_passes_its_trial(name, large_tiles):
    tensors, constants = CASES[name](Draw(1))
    GPU_KERNELS[name](*tensors, **constants)
    assert GPU_KERNELS[name].fault is None


@pytest.mark.parametrize(
    "half",
    [
        "patches or groups or information or decimated or adm",
        "not (patches or groups or information or decimated or adm)",
    ],
)
def test_in_a_process_that_interprets(half):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        __file__,
        "-m",
        "kernels",
    ]
    command += ["-k", f"test_interpreted_ and ({half})"]
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-4000:]
    assert "skipped" not in result.stdout


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("name", GPU_KERNELS)
def test_on_a_gpu(name):
    def on_gpu(*tensors, **constants):
        moved = tree_map_only(torch.Tensor, torch.Tensor.cuda, tensors)
        result = getattr(operators, name)(*moved, **constants)
        if name == "filter_groups":
            for ours, theirs in zip(tree_leaves(tensors[-1]), tree_leaves(moved[-1]), strict=True):
                ours.copy_(theirs)
        return tree_map_only(torch.Tensor, torch.Tensor.cpu, result)

    for seed in range(18):
        check(name, seed, on_gpu)
    assert GPU_KERNELS[name].fault is None
