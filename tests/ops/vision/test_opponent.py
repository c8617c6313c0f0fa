"""ColorVideoVDP's colours and filters in time, against what they have to be."""

import numpy as np
import pytest

from torchvqa.ops.vision.opponent import MATRICES, temporal_weights


@pytest.mark.parametrize("primaries", ["bt709", "bt2020", "p3"])
def test_white_has_luminance_and_next_to_no_colour(primaries):
    luminance, *colors = np.reshape(MATRICES[primaries], (3, 3)).sum(1)
    assert luminance == pytest.approx(1, abs=0.06)
    assert colors == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("rate", [0.2, 8, 23.976, 60, 240, 90_000])
def test_only_the_sustained_channels_pass_a_still_picture(rate):
    taps = np.reshape(temporal_weights(rate), (-1, 4))
    assert 3 <= len(taps) <= 121
    np.testing.assert_allclose(taps.sum(0), [1, 1, 1, 0], atol=1e-6)
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-12)
