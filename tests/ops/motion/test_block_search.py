import numpy as np
import pytest
import torch

from tests.literal import bliinds as literal
from tests.material import in_8_bits, noisy, rand, scene
from torchvqa.kernels.operators import three_step_search


def frames(kind):
    if kind == "ties":  # Three grey levels in coarse cells: most errors have equals.
        cells = (rand(4, 12, 16) * 3).floor() * 77 / 255
        return cells.repeat_interleave(6, 1).repeat_interleave(6, 2)[:, :67, :93]
    if kind == "random":
        return in_8_bits(rand(4, 53, 71))
    wide = in_8_bits(noisy(scene(1, 120, 160), 1))[0, 0]
    return torch.stack(
        [wide[y : y + 75, x : x + 95] for y, x in ((20, 20), (21, 22), (32, 11), (32, 11))]
    )


@pytest.mark.parametrize("kernels", "01")
@pytest.mark.parametrize(("block", "step"), [(10, 8), (7, 4)])
@pytest.mark.parametrize("kind", ["ties", "random", "pan"])
def test_the_search_equals_the_scalar_one(kind, block, step, kernels, monkeypatch):
    video = frames(kind)
    monkeypatch.setenv("TORCHVQA_KERNELS", kernels)
    actual = three_step_search(video[:-1], video[1:], block=block, step=step)
    whole = (video.double() * 255).round().numpy()
    expected = [literal.search(whole[t], whole[t + 1], block, step) for t in range(3)]
    np.testing.assert_array_equal(actual, expected)
