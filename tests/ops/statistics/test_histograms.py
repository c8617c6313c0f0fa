import numpy as np
import torch

from tests.material import rand
from torchvqa.ops.statistics.histograms import count_above, histogram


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
