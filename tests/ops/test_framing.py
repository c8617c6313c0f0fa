from random import Random

import pytest
import torch
from torch.nn.functional import pad

from tests.material import noisy, rand, scene
from torchvqa.ops.color import BLACK
from torchvqa.ops.framing import find_picture
from torchvqa.synth import Damage, distort


def box_of(frames):
    box = find_picture(frames[:, 0]).box
    return box and [int(values[-1]) for span in box for values in span]


@pytest.mark.parametrize("seed", range(12))
def test_dark_bars_of_any_width_are_found_exactly(seed):
    chance = Random(seed)
    left, right, top, bottom = (chance.choice((0, chance.randint(1, 90))) for _ in range(4))
    framed = pad(scene(1, 96, 128), (left + 1, right, top, bottom), value=chance.choice((0, BLACK)))
    assert box_of(noisy(framed, chance.random())) == [top, 96, left + 1, 128]


def test_bars_are_found_after_compression():
    framed = distort(pad(scene(3), (0, 0, 30, 30), value=BLACK), Damage(level=32))
    assert box_of(framed) == pytest.approx([30, 192, 0, 256], abs=3)


def test_light_bars_need_a_partner():
    assert box_of(pad(scene(1), (40, 40, 0, 0), value=0.92)) == [0, 192, 40, 256]
    assert box_of(pad(scene(1), (0, 0, 40, 0), value=0.92)) is None  # An overexposed sky.


def test_a_small_title_on_black_is_not_cut_out():
    assert box_of(pad(rand(1, 1, 20, 24), (100, 100, 80, 80))) is None


def test_blank_is_any_flat_level_but_not_noise_or_a_dim_picture():
    flat = torch.ones(1, 1, 192, 256)
    frames = [0 * flat, flat, noisy(0.4 * flat, 1), noisy(0.4 * flat, 9), 0.15 * scene(1)]
    assert find_picture(torch.cat(frames)[:, 0]).blank.tolist() == [True] * 3 + [False] * 2
