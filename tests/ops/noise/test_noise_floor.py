import numpy as np
import pytest
import torch

from torchvqa.ops.noise.noise_floor import noise_floor, white_spread


@pytest.mark.parametrize("spoilt", [0, 0.7])
def test_the_noise_floor_is_unbiased_and_ignores_loud_blocks(spoilt):
    rng, truth = np.random.default_rng(0), np.linspace(2, 0.5, 76)
    periodograms = truth[:, None] * rng.exponential(size=(76, 2000))
    periodograms[:, : int(2000 * spoilt)] *= rng.uniform(2, 50, int(2000 * spoilt))
    spectrum, _ = noise_floor(
        torch.from_numpy(periodograms),
        torch.ones(2000, dtype=torch.bool),
        torch.linspace(4, 8, 76, dtype=torch.float64),
        spread=white_spread(76),
    )
    assert float(spectrum.mean()) == pytest.approx(truth.mean(), rel=0.03)
