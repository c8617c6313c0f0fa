"""No decoder, encoder, thread or open file outlives its use, however that use ends."""

import gc
import multiprocessing
import os
import sys

import av
import numpy as np
import psutil
import pytest
import torch

import torchvqa
from tests.material import scene, store
from torchvqa import Reading, read_video, score, score_files, write_video
from torchvqa.synth import Damage, distort, distort_file
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.pictures import Picture

NATIVE = (av.CodecContext, av.container.Container, av.filter.Graph)


class Interrupted(BaseException):
    """Stands for Ctrl-C."""


def interrupt(done, total):
    if done > 8:
        raise Interrupted


def interrupted(pictures):
    yield from pictures
    raise Interrupted


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lifetime")
    write_video(folder / "long.mp4", scene(40, 64, 96))
    write_video(folder / "cut.mkv", scene(40, 64, 96), codec="lossless")
    whole = (folder / "cut.mkv").read_bytes()
    (folder / "cut.mkv").write_bytes(whole[: len(whole) // 2])
    store(folder / "rgb.mov", np.zeros((2, 64, 96, 3), np.uint8), "rgb24", codec="png")
    store(folder / "grey.mkv", np.zeros((2, 64, 96), np.uint8), "gray", full_range=False)
    return folder


def with_a_nan():
    video = scene(40, 64, 96)
    video[-1, 0, 0, 0] = torch.nan
    return video


def pictures():
    return map(Picture.from_tensor, scene(3, 64, 96))


LOSS = Damage(packet_loss=0.1)
ENDINGS = {
    "a partial read": lambda: read_video("long.mp4", frames=2),
    "a partial score": lambda: score("long.mp4", "dct", reading=Reading(frames=2)),
    "a shorter reference": lambda: score("long.mp4", reference="rgb.mov"),
    "alignment": lambda: score("long.mp4", reference="long.mp4", reading=Reading(align="video")),
    "grey read as colour": lambda: read_video("grey.mkv", rgb=True),
    "colour converted for an encoder": lambda: distort_file("rgb.mov", "out.mp4", LOSS),
    "an abandoned run": lambda: next(score_files(["long.mp4"] * 3, "dct", batch=2)),
}
ERRORS = {
    "a damaged file": lambda: read_video("cut.mkv", reading=Reading(strict=True)),
    "a damaged reference": lambda: score(
        "long.mp4", reference="cut.mkv", reading=Reading(strict=True)
    ),
    "a missing reference": lambda: score("long.mp4", reference="none.mp4"),
    "a missing stream": lambda: read_video("long.mp4", reading=Reading(stream=1)),
    "frames that are too small": lambda: score("long.mp4", "ms_ssim", reference="long.mp4"),
    "scoring interrupted": lambda: score("long.mp4", "dct", chunk_frames=3, progress=interrupt),
    "writing a bad frame": lambda: write_video("out.mkv", with_a_nan(), codec="av1"),
    "damaging a bad frame": lambda: distort(with_a_nan(), LOSS),
    "damaging interrupted": lambda: distort_file("long.mp4", "out.mp4", LOSS, progress=interrupt),
    "libvmaf interrupted": lambda: frame_vmaf(interrupted(pictures()), pictures()),
}


@pytest.fixture
def held(files, monkeypatch):
    """Counts what the process holds, with the garbage collector kept from helping."""
    monkeypatch.chdir(files)
    score("long.mp4", ["dct", "ssim"], reference="long.mp4")  # Starts torch's own threads.
    process = psutil.Process()

    def count():
        natives = sum(issubclass(type(thing), NATIVE) for thing in gc.get_objects())
        return natives, process.num_threads(), len(process.open_files())

    gc.collect()
    gc.disable()
    yield count
    gc.enable()


def assert_no_more(held, before):
    # A thread that has been joined takes a moment to leave the system's list.
    assert any(np.less_equal(held(), before).all() for _ in range(5)), (held(), before)


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_is_left_open(ending, held):
    before = held()
    ENDINGS[ending]()
    assert_no_more(held, before)


@pytest.mark.parametrize("fault", ERRORS)
def test_a_stored_exception_keeps_nothing_open(fault, held):
    before = held()
    with pytest.raises((ValueError, Interrupted)) as stored:
        ERRORS[fault]()
    assert_no_more(held, before)
    assert stored.value.__traceback__ is not None


def use_everything(_=None):
    gc.collect()
    distort_file("rgb.mov", f"{os.getpid()}.mp4", Damage(scale=0.5))
    read_video("grey.mkv", rgb=True)
    read_video("long.mp4", frames=2)
    return torchvqa.score("long.mp4", "ssim", reference="long.mp4").scores["ssim"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_loader_workers_run_after_their_parent_did(held):
    use_everything()
    loader = torch.utils.data.DataLoader(
        range(2),
        collate_fn=use_everything,
        num_workers=2,
        multiprocessing_context=multiprocessing.get_context("fork"),
        timeout=60,
    )
    assert list(loader) == [1, 1]


def test_an_av1_encode_is_quiet_and_leaves_the_environment_alone(tmp_path, monkeypatch, capfd):
    monkeypatch.delenv("SVT_LOG", raising=False)
    before = dict(os.environ)
    write_video(tmp_path / "a.mkv", scene(2, 64, 96), codec="av1")
    assert (dict(os.environ), capfd.readouterr().err) == (before, "")
