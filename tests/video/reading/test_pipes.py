"""Video through standard input, the shell's ``<(command)`` and named pipes."""

import json
import os
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.material import noisy, scene, store
from torchvqa import Reading, VideoError, read_video, score, write_video
from torchvqa.cli import app

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pipes with names")

LUMA = (noisy(scene(12, 96, 128), 4) * 255).round().clamp(16, 235).byte()
SIZE = Reading(size=(128, 96))


def raw_bytes(luma=LUMA):
    return b"".join(y.numpy().tobytes() + bytes([128]) * (y.numel() // 2) for y in luma)


@pytest.fixture
def reference(tmp_path):
    (tmp_path / "reference.yuv").write_bytes(raw_bytes())
    return tmp_path / "reference.yuv"


@pytest.fixture
def piped():
    """Gives the name under which a shell would pass these bytes."""
    ends, writers = [], []

    def write(where, data):
        with suppress(BrokenPipeError), open(where, "wb") as pipe:  # noqa: PTH123
            pipe.write(data)

    def pipe_of(data, name=None):
        if name is None:
            reading, where = os.pipe()
            ends.append(reading)
        else:
            os.mkfifo(where := name)
        writers.append(threading.Thread(target=write, args=(where, data), daemon=True))
        writers[-1].start()
        return name or f"/dev/fd/{reading}"

    yield pipe_of
    for end in ends:
        os.close(end)
    for writer in writers:
        writer.join(10)


def encoded(folder, suffix):
    path = folder / f"video.{suffix}"
    if suffix == "y4m":
        store(path, LUMA[:, 0].numpy(), "gray", codec="rawvideo", full_range=False)
    else:
        write_video(path, LUMA, codec="lossless")
    return path.read_bytes()


@pytest.mark.parametrize("suffix", ["y4m", "mkv", "nut", "avi", "flv", "ts", "h264"])
def test_a_header_wins_over_the_size_that_is_given_for_the_reference(tmp_path, reference, suffix):
    words = ["score", "-", "-r", str(reference), "--size", "128x96", "--format", "jsonl"]
    record = json.loads(CliRunner().invoke(app, words, input=encoded(tmp_path, suffix)).stdout)
    assert (record["status"], record["frames"], record["scores"]["psnr"]) == ("ok", 12, 100)


def test_raw_video_and_y4m_through_unnamed_pipes(tmp_path, piped):
    video, reference = piped(raw_bytes()), piped(encoded(tmp_path, "y4m"))
    result = score(video, "psnr", reference=reference, reading=SIZE)
    assert (result.frames, result.scores, result.warnings) == (12, {"psnr": 100}, [])


def test_y4m_through_a_pipe_with_a_raw_name(tmp_path, piped):
    name = piped(encoded(tmp_path, "y4m"), tmp_path / "pipe.yuv")
    assert read_video(name).mul(255).round().equal(LUMA.float())


@pytest.mark.parametrize("start", [b"G" * 9000, b"\0\0\0\1\x67\x64\0\x1f", b"\xff\xd8\xff\xe0"])
def test_pixels_that_look_like_a_header_are_still_pixels(piped, start):
    luma = LUMA.clone()
    luma.view(-1).numpy()[: len(start)] = np.frombuffer(start, np.uint8)
    assert read_video(piped(raw_bytes(luma)), reading=SIZE).mul(255).round().equal(luma.float())


def test_raw_video_with_no_size_is_told_what_it_needs(piped):
    with pytest.raises(VideoError, match="--size"):
        read_video(piped(raw_bytes()))


def test_one_pipe_cannot_be_the_reference_of_two_videos(run, reference, piped):
    other = reference.with_name("other.yuv")
    other.write_bytes(raw_bytes())
    result = run("score", reference, other, "-r", piped(raw_bytes()), "--size", "128x96")
    assert (result.exit_code, "can be read only once" in result.stderr) == (2, True)
