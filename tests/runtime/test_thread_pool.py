import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import torchvqa
from tests.material import in_8_bits, noisy, scene
from torchvqa.runtime import thread_pool


@pytest.mark.parametrize(
    "name", ["ssim", "ms_ssim", "dct", "laplacian", "bliinds", "noise", "blind"]
)
def test_frames_side_by_side_score_as_they_do_in_turn(name, monkeypatch):
    metric, clean = torchvqa.create(name), scene(3, 540, 960)
    videos = (in_8_bits(noisy(clean, 2)), clean)[: 1 + metric.needs_reference]
    with torch.inference_mode():
        together = metric(*(video.clone() for video in videos))
    monkeypatch.setattr(thread_pool, "MOST_WORKERS", 0)
    assert float(together) == pytest.approx(float(metric(*videos)), abs=1e-4)


def test_the_callers_thread_count_is_left_alone():
    threads = torch.get_num_threads()
    thread_pool._pool.cache_clear()
    assert thread_pool.map_groups(torch.neg, [[torch.tensor(i)] for i in range(9)]) == list(
        range(0, -9, -1)
    )
    with ThreadPoolExecutor(1) as fresh:
        assert torch.get_num_threads() == fresh.submit(torch.get_num_threads).result() == threads


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_does_not_wait_for_its_parents_workers():
    groups = [[torch.tensor(1)]] * 8
    thread_pool.map_groups(torch.neg, groups)
    child = multiprocessing.get_context("fork").Process(
        target=thread_pool.map_groups, args=(torch.neg, groups)
    )
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0
