import numpy as np
import pytest
import torch
from scipy.stats import gennorm

from tests.literal import bliinds as literal
from tests.material import in_8_bits, noisy, rand, scene
from torchvqa.ops import tiling
from torchvqa.ops.block_search import three_step_search
from torchvqa.ops.counting import count_above, histogram
from torchvqa.ops.moments import GaussianShape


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


@pytest.mark.parametrize("tiled", [True, False])
@pytest.mark.parametrize(("block", "step"), [(10, 8), (7, 4)])
@pytest.mark.parametrize("kind", ["ties", "random", "pan"])
def test_the_search_equals_the_scalar_one(kind, block, step, tiled, monkeypatch):
    video = frames(kind)
    monkeypatch.setattr(tiling, "_TILED_DEVICES", ("cpu",) * tiled)
    actual = three_step_search(video[:-1], video[1:], block=block, step=step)
    whole = (video.double() * 255).round().numpy()
    expected = [literal.search(whole[t], whole[t + 1], block, step) for t in range(3)]
    np.testing.assert_array_equal(actual.transpose(0, 1), expected)


@pytest.mark.parametrize("shape", [0.3, 0.7, 1, 2, 4])
def test_the_shape_of_a_known_generalised_gaussian(shape):
    samples = torch.from_numpy(gennorm.rvs(shape, size=400_000, random_state=0))
    estimate = GaussianShape()(samples.var() / (samples - samples.mean()).abs().mean() ** 2)
    assert float(estimate) == pytest.approx(shape, rel=0.03)
    assert float(estimate) == pytest.approx(literal.shape(samples.numpy()), rel=2e-4)


def test_the_shape_is_bounded_and_differentiable():
    assert GaussianShape()(torch.tensor([1.0, 1e12])).tolist() == pytest.approx(
        [10, 0.03], rel=1e-4
    )
    ratios = torch.tensor([1.5, 3.0, 40.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(GaussianShape(), ratios)


def test_counts_are_exact_and_their_gradients_point_the_right_way():
    values = (rand(2, 20, 30) * 12 - 1).requires_grad_()
    counts, above = histogram(values, 10), count_above(values, 4.0, width=1)
    plain = values.detach().numpy()
    assert counts.tolist() == [
        np.histogram(v.clip(0, 9) + 0.5, range(11))[0].tolist() for v in plain
    ]
    assert above.tolist() == (plain > 4).sum((1, 2)).tolist()
    (by_bin,) = torch.autograd.grad((counts * torch.arange(10)).sum(), values)
    assert by_bin.equal(((values > 0) & (values < 9)).float())
    assert (torch.autograd.grad(above.sum(), values)[0] > 0).all()
