import warnings
from threading import enumerate as threads
from unittest import mock

import pytest
import torch

import torchvqa
from tests.material import scene
from torchvqa.core import value_range
from torchvqa.metrics import Stream

VIDEO = scene(3, 64, 64)


@pytest.mark.parametrize("peak", [255, 20])
def test_floats_in_levels_get_a_warning(peak):
    metric = torchvqa.PSNR()
    for pair in ((VIDEO * peak, VIDEO), (VIDEO, VIDEO * peak)):
        with pytest.warns(UserWarning, match=r"data_range=\(0, 255\)"):
            metric(*pair)
    with pytest.warns(UserWarning, match="range 0 to 1"):
        Stream(metric).push(VIDEO * peak, VIDEO * peak)


def test_floats_that_are_a_little_out_or_declared_get_none():
    with warnings.catch_warnings(action="error"):
        torchvqa.PSNR()(3 * VIDEO - 1, VIDEO)
        torchvqa.PSNR()(VIDEO / 0, (VIDEO * 255).byte())
        torchvqa.PSNR(data_range=(0, 255))(VIDEO * 255, VIDEO * 255)


def test_on_a_device_only_another_thread_waits_and_only_once():
    metric, stream = torchvqa.PSNR(), mock.Mock()
    with (
        mock.patch.object(torch.Tensor, "is_cpu", False),
        mock.patch.object(torch.accelerator, "current_stream", return_value=stream),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        for _ in range(2):
            value_range.warn_of_range(metric, [VIDEO[None] * 255])
        for thread in [each for each in threads() if each.name == "torchvqa-range"]:
            thread.join()
    assert (len(caught), stream.record_event().synchronize.call_count) == (1, 1)
