"""A GPU kernel is trusted only after it has matched its definition."""

import sys
from functools import cache
from types import SimpleNamespace

import pytest
import torch

from tests.material import rand
from torchvqa.kernels.cuda.trial import Guarded, has_compiler


def definition(planes, *, gain):
    return planes.sum(1) * gain


@pytest.fixture
def guard(monkeypatch):
    def make(kernel):
        monkeypatch.setitem(
            sys.modules, "torchvqa.kernels.cuda.made_up", SimpleNamespace(sums=kernel)
        )
        return Guarded("made_up", "sums", definition)

    return make


def test_a_right_kernel_is_tried_once_for_each_set_of_constants(guard):
    shapes = []
    guarded = guard(
        lambda planes, gain: shapes.append(len(planes)) or definition(planes, gain=gain)
    )
    for gain in (1, 1, 2):
        guarded(rand(7, 3, 3), gain=gain)
    assert shapes == [2, 7, 7, 2, 7]


def fails(planes, gain):
    raise RuntimeError("ptxas\nfound no such GPU")


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda planes, gain: definition(planes, gain=gain * 1.001), "differs"),
        (lambda planes, gain: definition(planes, gain=gain) * torch.nan, "differs"),
        (fails, "no such GPU"),
    ],
)
def test_a_wrong_or_unbuildable_one_warns_once_and_costs_no_score(guard, kernel, cause):
    guarded, planes = guard(kernel), rand(7, 3, 3)
    with pytest.warns(RuntimeWarning, match=f"sums is not used.*{cause}") as caught:
        results = [guarded(planes, gain=2) for _ in range(2)]
    assert len(caught) == 1
    assert all(result.equal(planes.sum(1) * 2) for result in results)


def test_with_no_compiler_it_says_so_once_and_builds_nothing(guard, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("torchvqa.kernels.cuda.trial.has_compiler", cache(has_compiler.__wrapped__))
    monkeypatch.setattr(torch.Tensor, "device", torch.device("cuda"))
    with pytest.warns(RuntimeWarning, match="no C compiler") as caught:
        sums = [guard(fails)(torch.ones(1, 3), gain=2).item() for _ in range(2)]
    assert (sums, len(caught)) == ([6, 6], 1)


def test_running_out_of_memory_is_not_the_kernels_fault(guard):
    def greedy(planes, gain):
        raise torch.OutOfMemoryError

    with pytest.raises(torch.OutOfMemoryError):
        (guarded := guard(greedy))(rand(1, 3, 3), gain=1)
    assert guarded.fault is None
