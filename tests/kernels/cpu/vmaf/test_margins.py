"""ADM's kernel skips most of a large picture's margin, which small test pictures do not have."""

import pytest
import torch
from torch.testing import assert_close

from tests.kernels.cases import defined
from torchvqa.kernels.operators import adm_sums


@pytest.mark.parametrize("size", [(1080, 40), (737, 901), (33, 1441)])
def test_what_is_skipped_changes_no_sum(size):
    noise = torch.rand(3, *size, generator=torch.Generator().manual_seed(0))
    planes = [noise[:2] * 0.3 + noise[2:] * 0.7, noise[2:]]
    expected = defined("adm_sums", planes, {"limit": 100.0})
    assert_close(adm_sums(*planes, limit=100.0), expected, rtol=2e-5, atol=0)
