"""The kernels' curves are exact in dark tones too, which a tolerance for the whole would hide."""

import pytest
import torch
from torch.testing import assert_close

from torchvqa.kernels.operators import opponent_colors


@pytest.mark.parametrize("curve", ["sdr", "pq", "hlg"])
def test_every_12_bit_level_is_that_of_float64(curve):
    levels = torch.linspace(0, 1, 4096).view(1, 8, -1)
    constants = {"curve": curve, "gamma": 1.3, "levels": [1e4, 0.0, 1e4, 0.0]}
    constants["matrix"] = torch.eye(3).flatten().tolist()
    found, wanted = (
        opponent_colors(*[each] * 3, **constants) for each in (levels, levels.double())
    )
    assert_close(found.double(), wanted, rtol=2e-4, atol=1e-9)
