import csv
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import torchvqa
from torchvqa import Reading
from torchvqa.scoring.result_files import read_results

KEYS = "duration", "fps", "codec", "pix_fmt", "bit_depth", "hdr", "rotation", "has_audio"


def write(path, *, codec="libx264", layout="yuv420p", curve=1, turn=0, sound=False):
    """Twelve frames at 30000/1001 a second. FFmpeg counts a ``turn`` against the clock."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=Fraction(30000, 1001))
        stream.width, stream.height, stream.pix_fmt = 96, 64, layout
        stream.codec_context.color_trc = curve
        stream.set_display_rotation(turn)
        track = sound and file.add_stream("aac", rate=8000)
        pixels = np.random.default_rng(0).integers(0, 255, (12, 64, 96, 3), np.uint8)
        for picture in pixels:
            frame = av.VideoFrame.from_ndarray(picture).reformat(format=layout)
            frame.color_trc = curve
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
        if track:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.float32), "fltp", "mono")
            silence.sample_rate = 8000
            file.mux([*track.encode(silence), *track.encode()])
    return path


def facts(path, **reading):
    result = torchvqa.score(path, "picture", reading=Reading(**reading))
    return tuple(getattr(result, key) for key in KEYS)


@pytest.mark.parametrize("reading", [{}, {"frames": 2}, {"every": 5}, {"deinterlace": True}])
def test_they_are_the_files_whatever_is_read_of_it(tmp_path, reading):
    path = write(tmp_path / "a.mp4", layout="yuv422p10le", curve=16, sound=True)
    assert facts(path, **reading) == (0.4, 29.97, "h264", "yuv422p10le", 10, True, 0, True)


@pytest.mark.parametrize("turn", [0, 90, 180, 270])
def test_rotation_is_clockwise(tmp_path, turn):
    path = write(tmp_path / "a.mp4", codec="mpeg4", turn=-turn)
    assert facts(path) == (0.4, 29.97, "mpeg4", "yuv420p", 8, False, turn, False)


def test_pictures_have_no_time_unless_they_are_given_a_rate(tmp_path):
    for number in range(3):
        Image.effect_noise((96, 64), 20).save(tmp_path / f"{number}.png")
    assert facts(tmp_path / "0.png") == (None, None, "png", "gray", 8, False, 0, False)
    assert facts(tmp_path, fps=10, frames=1)[:3] == (0.3, 10, "png")


def test_uneven_times_give_their_mean_rate(tmp_path):
    first, *rest = (Image.effect_noise((96, 64), 20) for _ in range(8))
    times = [20, 30, 70, 20, 110, 50, 50, 50]
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest, duration=times)
    assert facts(tmp_path / "a.gif")[:3] == (0.4, 20, "gif")


def test_each_format_has_them_and_the_gate_takes_them(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = facts(write(Path("a.mkv"), sound=True))
    for name in ("s.csv", "s.jsonl"):
        words = "score", "a.mkv", "none.mp4", "-m", "picture", "-o", name
        assert "duration is 0.4, under" in run(*words, "--fail-under", "duration=2").stderr
        found = [tuple(row[key] for key in KEYS) for row in read_results(Path(name))]
        assert found == [expected, (None,) * 8]
    assert next(csv.DictReader(Path("s.csv").read_text().splitlines()))["has_audio"] == "true"
