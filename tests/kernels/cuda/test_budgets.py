"""The bytes that each metric would move on a GPU. They are counted on fake tensors."""

import pytest

from benchmarks.gpu_counts import scoring, training
from tests.material import can_fake_cuda
from torchvqa.kernels.dispatch import HAS_TRITON

pytestmark = pytest.mark.skipif(
    not (HAS_TRITON and can_fake_cuda()), reason="needs torch's CUDA build"
)

FRAMES, PLANE = 32, 1920 * 1080 * 4
MEGABYTES = {
    "ssim": 60,
    "ms_ssim": 150,
    "dct": 150,
    "laplacian": 800,
    "bliinds": 400,
    "pvi-fast": 1500,
    "pvi": 6000,
    "vmaf": 600,
}


@pytest.mark.parametrize("name", MEGABYTES)
def test_a_1080p_frame_stays_within_its_budget(name):
    assert PLANE <= scoring(name).moved / FRAMES <= MEGABYTES[name] * 1e6


@pytest.mark.parametrize("name", ["ssim", "ms_ssim"])
def test_a_training_step_keeps_at_most_ten_times_its_input(name):
    assert 1 <= training(name).peak / (FRAMES * PLANE) <= 10


def test_without_kernels_a_filter_is_not_a_pass_for_each_tap(monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", "0")
    assert 60e6 < scoring("ssim").moved / FRAMES < 800e6
