"""Subclasses that were written for a released version give what they gave."""

import json
from pathlib import Path

import pytest

import torchvqa
from tests.compat import subclasses
from tests.material import rand
from tests.released.test_stored_files import assert_holds
from torchvqa.core import registry


def test_each_gives_the_scores_and_has_the_attributes_that_it_had():
    then = json.loads(Path(__file__).with_name("subclasses.json").read_text())
    assert_holds(subclasses.observed(), then)


def test_the_earlier_attributes_reach_the_specs_and_leave_the_base_alone(monkeypatch):
    kind = subclasses.Reporting
    assert kind.fit_spec == torchvqa.FitSpec(head="ridge", options={"all": True}, revision=7)
    assert (kind.revision, subclasses.Mean.revision, subclasses.Mean.window) == (7, 1, 1)
    monkeypatch.setitem(registry._CLASSES, "mean", kind)
    assert registry.stored_options({"name": "mean", "other": 1}) == {"all": True, "other": 1}


def test_an_attribute_may_change_after_the_metric_was_made():
    metric, video = subclasses.Mean(), rand(5, 3, 4, 4)
    metric.window = 4
    assert metric.frames(video)["mean"].shape == (2,)
    assert subclasses.Mean().min_frames == 1


def test_an_attribute_may_change_after_the_class_was_made(monkeypatch):
    video = rand(5, 3, 4, 4)
    with monkeypatch.context() as patch:
        patch.setattr(subclasses.Mean, "window", 4)
        assert subclasses.Mean().frames(video)["mean"].shape == (2,)
    assert subclasses.Mean().frames(video)["mean"].shape == (5,)


def test_a_subclass_of_a_planar_metric_still_gets_two_tensors():
    video, reference = rand(2, 3, 16, 16), rand(2, 3, 16, 16, seed=1)
    doubled = subclasses.DoubledSSIM(channels="yuv")(video, reference)
    assert doubled == pytest.approx(2 * torchvqa.SSIM(channels="yuv")(video, reference))
