"""Transitions at known frames, and things that only look like them."""

import pytest
import torch

from tests.metrics.motion.test_motion import features, panning
from torchvqa import Motion
from torchvqa.metrics.motion.shots import TRANSITIONS
from torchvqa.ops.color import BLACK
from torchvqa.synth import Damage, distort

RAMP = torch.arange(1, 13).view(-1, 1, 1, 1) / 13


def shot(name, speed=0.15, frames=30):
    return panning(speed, frames, name=name)


def starts(video):
    rows = Motion().frames(distort(video, Damage(level=26)))
    return sorted((int(t), kind) for kind in TRANSITIONS for t in rows[kind].nonzero())


def film():
    """A cut at 30, a dissolve over 48 to 59, and a fade through black at 78 to 80."""
    a, b, c, d = map(shot, ("astronaut", "coffee", "camera", "chelsea"))
    black = torch.full_like(a[:12], BLACK)
    parts = [a, b[:18], b[18:].lerp(c[:12], RAMP), c[12:18], c[18:].lerp(black, RAMP), black[:3]]
    return torch.cat([*parts, black.lerp(d[:12], RAMP), d[12:]])


def test_each_transition_is_found_once_and_named():
    places, kinds = zip(*starts(film()), strict=True)
    assert kinds == ("cut", "dissolve", "fade")
    assert places[0] == 30
    assert places[1:] == pytest.approx((54, 80), abs=2)


def flashed(share, frames, speed=0.15):
    video = shot("astronaut", speed)
    video[14 : 14 + frames] += share * (0.92 - video[14 : 14 + frames])
    return video


@pytest.mark.parametrize(
    "make",
    [
        lambda: flashed(0.6, 1),
        lambda: flashed(1, 3),
        lambda: flashed(1, 1, speed=1),
        lambda: shot("coffee", 4),
        lambda: shot("coffee") * torch.linspace(1, 0.4, 30).view(-1, 1, 1, 1),
        lambda: torch.cat([shot("camera")[:6] * 0, shot("camera"), shot("camera")[:6] * 0]),
    ],
    ids=["flash", "white frames", "flash in a pan", "whip pan", "dimming", "black ends"],
)
def test_what_is_no_transition(make):
    assert starts(make()) == []


def test_slides_and_a_cut_in_a_fast_pan():
    slides = [shot(name, 0, 8) for name in ("astronaut", "coffee", "camera", "chelsea")]
    assert starts(torch.cat(slides)) == [(8, "cut"), (16, "cut"), (24, "cut")]
    assert starts(torch.cat([shot("coffee", 3), shot("camera", -3)])) == [(30, "cut")]


def test_no_measure_reaches_across_a_cut():
    parts = shot("astronaut", 0.8), shot("coffee", -0.4)
    first, second, both = map(features, (*parts, torch.cat(parts)))
    for name, value in both.items():
        assert value == pytest.approx((first[name] + second[name]) / 2, rel=1e-3, abs=1e-5), name
