import numpy as np
import pytest
import torch
from scipy import ndimage

from tests.material import rand
from torchvqa.ops.filters.separable import blur, correlate, halve


@pytest.mark.parametrize("seed", range(12))
def test_separable_filter(seed):
    rng = np.random.default_rng(seed)
    reach = rng.integers(1, 20)
    taps = rng.random(2 * reach + 1)
    planes = rand(rng.integers(1, 4), *(len(taps) + rng.integers(0, 120, 2)), seed=seed)
    expected = ndimage.correlate1d(ndimage.correlate1d(planes.double(), taps, 1), taps, 2)
    actual = blur(planes, taps.tolist()).numpy()
    np.testing.assert_allclose(actual, expected[:, reach:-reach, reach:-reach], rtol=1e-5)


@pytest.mark.parametrize("size", [(8, 6), (7, 6), (8, 5), (1, 1)])
def test_halving_repeats_the_first_row_and_column(size):
    plane = rand(1, *size)
    padded = np.pad(plane[0], [(side % 2, 0) for side in size], mode="edge")
    expected = sum(padded[i::2, j::2] for i in (0, 1) for j in (0, 1)) / 4
    np.testing.assert_allclose(halve(plane)[0], expected, rtol=1e-6)


@pytest.mark.parametrize(("dim", "step"), [(1, 1), (-1, 2), (1, 3)])
def test_every_kind_of_derivative_of_a_correlation(dim, step):
    def filtered(planes):
        return correlate(planes, (0.3, 0, -1.1, 2), dim=dim, step=step).square()

    planes = rand(2, 8, 7).double().requires_grad_()
    assert torch.autograd.gradcheck(
        filtered, planes, check_forward_ad=True, check_batched_grad=True
    )
    assert torch.autograd.gradgradcheck(filtered, planes)
