"""The small operations, on seeded random shapes, against NumPy and SciPy."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from tests.material import rand
from torchvqa.ops import minkowski_mean
from torchvqa.ops.blocks import gather_patches
from torchvqa.ops.filtering import SeparableFilter, halve
from torchvqa.ops.noise_floor import noise_floor, white_spread
from torchvqa.ops.pooling import masked_quantile
from torchvqa.ops.spectra import RingDFT


@pytest.mark.parametrize("seed", range(12))
def test_separable_filter(seed):
    rng = np.random.default_rng(seed)
    reach = rng.integers(1, 20)
    taps = rng.random(2 * reach + 1)
    planes = rand(rng.integers(1, 4), *(len(taps) + rng.integers(0, 120, 2)), seed=seed)
    expected = ndimage.correlate1d(ndimage.correlate1d(planes.double(), taps, 1), taps, 2)
    actual = SeparableFilter(taps.tolist())(planes).numpy()
    np.testing.assert_allclose(actual, expected[:, reach:-reach, reach:-reach], rtol=1e-5)


@pytest.mark.parametrize("size", [(8, 6), (7, 6), (8, 5), (1, 1)])
def test_halving_repeats_the_first_row_and_column(size):
    plane = rand(1, *size)
    padded = np.pad(plane[0], [(side % 2, 0) for side in size], mode="edge")
    expected = sum(padded[i::2, j::2] for i in (0, 1) for j in (0, 1)) / 4
    np.testing.assert_allclose(halve(plane)[0], expected, rtol=1e-6)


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


def test_ring_dft_matches_the_fft():
    plane, ring = rand(40, 35), RingDFT(16, 1, 5)
    spectrum = np.fft.fft2(plane[16:32, :16].double().numpy())
    cosine, sine = ring(plane)[:, :, 2].numpy()
    np.testing.assert_allclose(cosine - 1j * sine, [spectrum[b] for b in ring.bins], atol=1e-4)


def test_patches_repeat_the_edge():
    plane = rand(6, 7)
    patches = gather_patches(plane, torch.tensor([-2, 4]), torch.tensor([1, 5]), 4)
    padded = np.pad(plane, 2, mode="edge")
    np.testing.assert_array_equal(patches, [padded[:4, 3:7], padded[6:, 7:]])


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
