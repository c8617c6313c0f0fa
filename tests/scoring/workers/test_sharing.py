"""How files are shared among workers, threads and GPUs."""

import threading
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch

import torchvqa
from torchvqa import Reading
from torchvqa.runtime import uploads
from torchvqa.scoring import many_files
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.workers import groups, threads
from torchvqa.tables.jobs import Job

GPUS = tuple(torch.device("cuda", index) for index in range(3))


def plan_of(**changes):
    return replace(Plan.of("noise", has_reference=False, device="cpu", batch=16), **changes)


@pytest.mark.parametrize(
    ("total", "workers", "largest"), [(12, 2, 1), (100, 2, 12), (1000, 4, 16), (12, 1, 12)]
)
def test_a_batch_leaves_files_for_the_other_workers(total, workers, largest):
    jobs = [Job(f"{number}.mp4") for number in range(total)]
    found = list(groups.in_groups(plan_of(), iter(jobs), total=total, workers=workers))
    assert [job for group in found for job in group] == jobs
    assert max(map(len, found)) == largest


def test_large_files_go_one_at_a_time(pair, monkeypatch):
    monkeypatch.setattr(groups, "_LARGE_BYTES", 100)
    jobs = iter([Job(str(pair[0]))] * 3)
    assert list(map(len, groups.in_groups(plan_of(), jobs, total=1000, workers=2))) == [1, 1, 1]


def test_every_gpu_decodes_several_files_at_once_with_no_jobs_option(monkeypatch):
    together = threading.Barrier(6, timeout=30)

    def scorer(plan, **_):
        return lambda group: [(together.wait(), job.path, plan.device)[1:] for job in group]

    monkeypatch.setattr(threads, "Scorer", scorer)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 12)
    jobs, plan = (
        [Job(str(n)) for n in range(12)],
        plan_of(device=torch.device("cuda"), devices=GPUS),
    )
    found = list(
        many_files.run_jobs(plan, iter(jobs), processes=None, shares_references=False, total=12)
    )
    assert [name for name, _ in found] == [job.path for job in jobs]
    assert [sum(device == gpu for _, device in found) for gpu in GPUS] == [4, 4, 4]


def test_threads_give_the_results_of_one_and_stop_with_their_reader(pair, tmp_path, monkeypatch):
    videos = [pair, (tmp_path / "missing.mp4", pair[1]), pair[::-1], pair]
    expected = [getattr(o, "scores", None) for o in torchvqa.score_files(videos, "ssim")]
    monkeypatch.setattr(many_files, "thread_count", lambda plan: 3)
    assert [getattr(o, "scores", None) for o in torchvqa.score_files(videos, "ssim")] == expected
    endless = torchvqa.score_files(videos * 1000, "ssim")
    next(endless)
    endless.close()
    assert not [thread for thread in threading.enumerate() if "torchvqa-file" in thread.name]


@pytest.mark.parametrize(
    ("asked", "used"), [("cuda", "cuda:2"), ("cuda:0", "cuda:0"), (None, None)]
)
def test_a_worker_decodes_on_its_own_gpu(asked, used, monkeypatch):
    monkeypatch.setattr("torchvqa.video.options.check_hwaccel", lambda _: None)
    assert plan_of(device=GPUS[2], reading=Reading(hwaccel=asked)).placed_reading.hwaccel == used


def test_an_upload_has_its_own_stream_and_is_waited_for_only_where_it_is_used(monkeypatch):
    steps = []

    def stream(name):
        return SimpleNamespace(
            name=name,
            record_event=lambda: f"the event of {name}",
            wait_event=lambda event: steps.append(f"{name} waits for {event}"),
        )

    @contextmanager
    def using(own):
        steps.append(f"on {own.name}")
        yield

    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    monkeypatch.setattr(torch.cuda, "current_device", int)
    monkeypatch.setattr(uploads, "_stream", lambda index: stream("side"))
    monkeypatch.setattr(torch.cuda, "stream", using)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda device: stream("main"))
    copy = SimpleNamespace(record_stream=lambda user: steps.append(f"kept for {user.name}"))
    arrived = uploads.start_upload(
        SimpleNamespace(to=lambda _, **how: steps.append(how) or copy), GPUS[0]
    )
    assert steps == ["on side", {"non_blocking": True}]
    assert arrived() is copy
    assert steps[2:] == ["main waits for the event of side", "kept for main"]
