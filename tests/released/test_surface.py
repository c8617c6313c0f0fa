"""A program written against a released version still finds its names, arguments and flags."""

import json
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.material import rand
from tests.released import surface
from torchvqa.metrics import Stream

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


def by_position(arguments):
    return [name for name in arguments if not name.startswith("*")]


def test_every_name_takes_the_arguments_that_it_took():
    names = surface.names()
    assert not RELEASED["names"].keys() - names.keys()
    for name, then in RELEASED["names"].items():
        now = names[name]
        assert {key: now.get(key) for key in then} == then, name
        assert by_position(now)[: len(by_position(then))] == by_position(then), name
        assert "required" not in [now[key] for key in now.keys() - then.keys()], name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_keeps_its_default(command):
    now, then = surface.flags()[command], RELEASED["flags"][command]
    assert {flag: now.get(flag) for flag in then} == then


@pytest.mark.parametrize("name", RELEASED["features"])
def test_every_metric_keeps_its_features(name):
    then = RELEASED["features"][name]
    assert list(torchvqa.create(name).feature_names[: len(then)]) == then


def test_a_metric_with_the_earlier_method_names():
    class Brightest(torchvqa.Metric):
        name, feature_names = "brightest", ("peak",)

        def _measure(self, video):
            return {"peak": video.amax((2, 3, 4))}

        def _pool(self, frames):
            return {"peak": frames["peak"].amax(-1)}

        def _score(self, features):
            return 2 * features["peak"]

        def _maps(self, video):
            return {"light": video[:, :, 0]}

    metric, video = Brightest(), rand(3, 1, 8, 8)
    stream = Stream(metric)
    stream.push(video)
    assert metric(video) == metric.predict(metric.pool(stream.frames())) == 2 * video.max()
    assert metric.maps(video)["light"].equal(video[:, 0])


def test_both_names_of_a_method_mix_in_subclasses_and_mixins():
    class Doubling:
        def _measure(self, *videos):
            return {name: 2 * row for name, row in super()._measure(*videos).items()}

    class Doubled(Doubling, torchvqa.SSIM):
        pass

    class PlusOne(Doubled):
        def measure_frames(self, *videos):
            return {name: row + 1 for name, row in super().measure_frames(*videos).items()}

    class Negated(PlusOne):
        def _measure(self, *videos):
            return {name: -row for name, row in super()._measure(*videos).items()}

    video = rand(2, 1, 16, 16)
    scores = torch.stack([kind()(video, video) for kind in (Doubled, PlusOne, Negated)])
    assert scores.tolist() == pytest.approx([2, 3, -3])
