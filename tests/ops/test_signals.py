"""Colour and light against the standards' own figures."""

import pytest
import torch
from torch.testing import assert_close

from tests.material import rand
from torchvqa import ClipFacts
from torchvqa.ops import luminance, to_light, tone_map
from torchvqa.ops.color import MATRICES
from torchvqa.ops.signals import Rendering, to_signal

RED = torch.tensor([1.0, 0.0, 0.0]).view(3, 1, 1)


@pytest.mark.parametrize(
    ("matrix", "codes"),
    [("bt601", (81, 90, 240)), ("bt709", (63, 102, 240)), ("bt2020", (74, 97, 240))],
)
def test_pure_red_has_the_codes_of_the_colour_bars(matrix, codes):
    found = to_signal(RED, "rgb", ClipFacts(matrix=matrix), "ycbcr", Rendering())
    assert (255 * found).round().flatten().tolist() == list(codes)


@pytest.mark.parametrize("span", ["limited", "full"])
@pytest.mark.parametrize("matrix", MATRICES)
def test_ycbcr_goes_back_to_its_rgb(matrix, span):
    rgb, facts = rand(2, 3, 4, 4).double(), ClipFacts(matrix=matrix, range=span, depth=10)
    coded = to_signal(rgb, "rgb", facts, "ycbcr", Rendering(full_range=span == "full"))
    assert_close(to_signal(coded, "ycbcr", facts, "rgb", Rendering()), rgb)
    other = to_signal(rgb, "rgb", ClipFacts(), "chroma", Rendering())
    assert_close(to_signal(coded[:, 1:], "chroma", facts, "chroma", Rendering("bt709")), other)


@pytest.mark.parametrize(
    ("curve", "level", "nits"),
    [
        ("pq", 0.58069, 203),
        ("pq", 1, 10_000),
        ("hlg", 0.75, 203),
        ("hlg", 1, 1000),
        ("sdr", 0.5, 38.46),
    ],
)
def test_the_light_of_bt_2408(curve, level, nits):
    light = to_light(torch.full((3, 1, 1), level, dtype=torch.float64), curve=curve)
    assert float(luminance(light)) == pytest.approx(nits, rel=1e-3)


@pytest.mark.parametrize(
    ("primaries", "wide"), [("bt709", (0.6274, 0.0691, 0.0164)), ("p3", (0.7538, 0.0457, -0.0012))]
)
def test_primaries_are_converted_as_bt_2087_does(primaries, wide):
    light = to_light(RED, curve="linear", primaries=primaries)
    assert (light / 203).flatten().tolist() == pytest.approx(wide, abs=1e-4)


def test_the_tone_map_gives_dark_sdr_back():
    rgb = 0.1 + 0.7 * rand(3, 4, 4)
    assert_close(tone_map(to_light(rgb)), rgb, atol=1e-4, rtol=0)
