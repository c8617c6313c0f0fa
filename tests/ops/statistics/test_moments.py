import pytest
import torch
from scipy.stats import gennorm

from tests.literal import bliinds as literal
from torchvqa.ops.statistics.moments import GaussianShape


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
