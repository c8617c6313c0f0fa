"""CAMBI's kernel keeps running counts, which small test pictures never fill."""

import torch
from torch.testing import assert_close

from tests.kernels.cases import defined
from torchvqa.kernels.operators import band_strengths
from torchvqa.ops.vmaf.cambi import visibility


def test_a_window_as_wide_as_that_of_4k_counts_as_the_definition_does():
    """The window's side follows the sum of the frame's."""
    steps = torch.arange(5900) // 37 % 5 + torch.arange(100)[:, None] // 45
    planes = (20 + steps).byte()[None]
    constants = {"bits": 8, "undithers": True, "halves": False, "brightest": [90, 95, 100, 110]}
    constants["darkest"] = visibility("sdr", 0.0).darkest
    found = band_strengths(planes, **constants)
    assert found[0].max() > 3000
    assert_close(found, defined("band_strengths", [planes], constants))
