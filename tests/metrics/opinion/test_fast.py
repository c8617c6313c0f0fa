"""The backbone in bfloat16, as the default run has it."""

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from tests.photographs import PHOTOGRAPHS, photograph
from torchvqa import Opinion


@pytest.mark.real_opinion
@pytest.mark.parametrize("name", PHOTOGRAPHS[::4])
def test_a_score_holds_within_half_a_point(name):
    assert_close(
        Opinion(fast=True)(photograph(name)), Opinion()(photograph(name)), rtol=0, atol=0.5
    )


@pytest.mark.parametrize("has_unit", [True, False])
def test_it_rounds_only_with_a_matrix_unit_and_never_for_a_loss(has_unit, monkeypatch):
    monkeypatch.setattr("torchvqa.runtime.precision._has_matrix_unit", lambda: has_unit)
    picture, metrics = photograph("astronaut")[..., :96, :96], (Opinion(), Opinion(fast=True))
    assert torch.equal(*(metric(picture) for metric in metrics)) != has_unit
    assert torch.equal(*(metric.loss(picture.clone().requires_grad_()) for metric in metrics))


def test_only_the_default_run_asks_for_it(pair):
    assert torchvqa.score(pair[0]).settings["metrics"]["opinion"]["fast"]
    assert "fast" not in torchvqa.score(pair[0], "opinion").settings["metrics"]["opinion"]
