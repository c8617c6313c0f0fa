"""The block transforms on inputs whose answer is known in closed form."""

import math

import torch
from torch.testing import assert_close

from torchvqa.kernels.operators import block_spectra, coefficient_spreads
from torchvqa.ops.transforms.ring_dft import RingDFT, power


def test_a_wave_lands_in_its_own_bin_of_every_block():
    ring, down, across = RingDFT(32, 4, 8), torch.arange(64)[:, None], torch.arange(32 * 19)
    wave = 0.5 + 0.25 * torch.cos(math.tau * (3 * down - 5 * across) / 32)
    parts, sums = block_spectra(wave[None], ring.tables(wave))
    expected = torch.zeros(1, len(ring.bins), 38)
    expected[0, ring.bins.index((3, -5))] = 0.25 * 32 * 32 / 2
    assert_close(power(parts).sqrt(), expected, rtol=0, atol=0.01)
    assert_close(sums, torch.full((1, 38), 512.0), rtol=0, atol=0.01)


def test_a_change_of_brightness_moves_only_the_mean_dc():
    frame = torch.rand(1, 20, 95, generator=torch.Generator().manual_seed(0)) / 2
    expected = torch.zeros(1, 3, 25)
    expected[0, 0, 0] = 5 * 10
    assert_close(coefficient_spreads(frame + 10 / 255, frame), expected, rtol=0, atol=1e-3)
