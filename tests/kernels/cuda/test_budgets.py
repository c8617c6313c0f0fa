"""The bytes that each metric would move on a GPU. They are counted on fake tensors."""

import pytest

from benchmarks.gpu_counts import scoring, training
from tests.material import can_fake_cuda
from torchvqa.kernels.dispatch import HAS_TRITON

pytestmark = pytest.mark.skipif(
    not (HAS_TRITON and can_fake_cuda()), reason="needs torch's CUDA build"
)

FRAMES, PLANE = 32, 1920 * 1080 * 4
# As docs/gpu.md gives them.
MEGABYTES = {
    "ssim": 17,
    "ms_ssim": 83,
    "dct": 19,
    "laplacian": 120,
    "bliinds": 175,
    "pvi-fast": 505,
    "pvi": 3469,
    "vmaf": 228,
}


@pytest.mark.parametrize("name", MEGABYTES)
def test_a_1080p_frame_moves_the_bytes_that_the_manual_says(name):
    assert scoring(name).moved / FRAMES / 1e6 == pytest.approx(MEGABYTES[name], rel=0.05)


@pytest.mark.parametrize(("name", "times"), [("ssim", 4), ("ms_ssim", 5)])
def test_a_training_step_keeps_a_few_times_its_input(name, times):
    assert training(name).peak / (FRAMES * PLANE) == pytest.approx(times, rel=0.05)


def test_without_kernels_a_filter_is_not_a_pass_for_each_tap(monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", "0")
    assert 60e6 < scoring("ssim").moved / FRAMES < 800e6
