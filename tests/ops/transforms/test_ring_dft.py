import numpy as np

from tests.material import rand
from torchvqa.ops.transforms.ring_dft import RingDFT


def test_ring_dft_matches_the_fft():
    plane, ring = rand(40, 35), RingDFT(16, 1, 5)
    spectrum = np.fft.fft2(plane[16:32, :16].double().numpy())
    cosine, sine = ring(plane)[:, :, 2].numpy()
    np.testing.assert_allclose(cosine - 1j * sine, [spectrum[b] for b in ring.bins], atol=1e-4)
