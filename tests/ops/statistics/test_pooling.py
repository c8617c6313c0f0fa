import numpy as np
import pytest
import torch

from tests.material import rand
from torchvqa.ops import minkowski_mean
from torchvqa.ops.statistics.pooling import _sum_in_fixed_point, masked_quantile


@pytest.mark.parametrize("q", [0, 0.05, 0.5, 0.8, 1])
@pytest.mark.parametrize("size", [1, 2, 11, 200])
def test_masked_quantile(q, size):
    values, keep = rand(30, size), rand(30, size, seed=1) < torch.linspace(0, 1, 30)[:, None]
    expected = [np.quantile(v[k], q) if k.any() else 0 for v, k in zip(values, keep, strict=True)]
    np.testing.assert_allclose(masked_quantile(values, q, keep), expected, atol=1e-6)


def test_minkowski_mean_and_its_gradient_at_zero():
    values = rand(3, 9)
    np.testing.assert_allclose(minkowski_mean(values), (values**4).mean(1) ** 0.25, rtol=1e-6)
    zeros = torch.zeros(4, requires_grad=True)
    minkowski_mean(zeros).backward()
    assert zeros.grad.isfinite().all()


def test_a_sum_in_fixed_point_ignores_the_order_and_keeps_small_bins():
    generator = torch.Generator().manual_seed(0)
    index = torch.randint(9, (2, 5000), generator=generator)
    values = torch.randn(2, 5000, generator=generator) * 10.0**-index
    order = torch.randperm(5000, generator=generator)
    found = _sum_in_fixed_point(values, index, (2, 9))
    assert found.equal(_sum_in_fixed_point(values[:, order], index[:, order], (2, 9)))
    expected = torch.zeros(2, 9).double().scatter_add(1, index, values.double())
    torch.testing.assert_close(found.double(), expected, rtol=1e-5, atol=0)
    values[0, 7] = torch.nan
    assert _sum_in_fixed_point(values, index, (2, 9)).isnan().all(1).tolist() == [True, False]
