import base64
import io
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from tests.material import noisy, rand, scene
from torchvqa import write_video
from torchvqa.heads import LinearSVR, save_head
from torchvqa.report import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture
def spotted(tmp_path, monkeypatch):
    """A video whose frame 6 is damaged at the top left, and its reference."""
    monkeypatch.chdir(tmp_path)
    clip = scene(10, 96, 128)
    write_video("reference.mkv", clip, codec="lossless")
    clip[6, :, :40, :50] = noisy(clip[6, :, :40, :50], 30)
    write_video("video.mkv", clip, codec="lossless")
    return ["video.mkv", "-r", "reference.mkv"]


@pytest.mark.parametrize("source", [None, "a.csv", "a.jsonl"])
def test_the_worst_frame_and_where_it_is_damaged(run, spotted, tmp_path, source):
    if source:
        run("score", *spotted, "-o", source, "--start", 2)
        assert run("report", source).exit_code == 0
        assert run("report", source).exit_code == 2
    else:
        assert run("score", *spotted, "--report", "report.html").exit_code == 0
    page = Page(tmp_path / "report.html")
    assert len(page.all("polyline")) == 2
    pictures = page.all("img")
    for first in (0, 4):  # PSNR's map rises with damage, and SSIM's falls.
        assert pictures[first]["alt"] == "frame 6"
        data = base64.b64decode(pictures[first + 1]["src"].partition(",")[2])
        heat = np.asarray(Image.open(io.BytesIO(data)).convert("L"))
        assert heat[:30, :40].mean() > 1.5 * heat[60:, 70:].mean()
    links = [
        value for _, each in page.tags for key, value in each.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)


def test_names_stay_text(run, spotted, tmp_path):
    names = [
        "<script>alert(1)<.mkv",
        "\"><img src=x onerror='y'>.mkv",
        "-{{7*7}}&lt;.mkv",
        "=فيديو 映像.mkv",
    ]
    for name in names[1:]:
        shutil.copy("video.mkv", name)
    run("score", "-m", "noise", "--report", "a.html", "--", *names, "a\u202e\udcff.mkv")
    page = Page(tmp_path / "a.html")
    assert all(name in page.text for name in [*names, "a\\u202e\\udcff.mkv"])
    assert len(page.all("script")) == 1
    assert not any(key.startswith("on") for _, attributes in page.tags for key in attributes)


def test_what_cannot_be_shown_is_said(run, spotted, tmp_path):
    save_head(LinearSVR(6).fit(rand(20, 6), rand(20)), "head.safetensors")
    run("score", "video.mkv", "-m", "dct", "--head", "head.safetensors", "-o", "a.jsonl")
    assert "not at hand" in run("report", "a.jsonl").stderr
    run("score", *spotted, "-o", "b.jsonl", "--per-frame")
    (tmp_path / "video.mkv").unlink()
    assert "no such file" in run("report", "b.jsonl", "--overwrite").stderr
    page = Page(tmp_path / "report.html")
    assert (len(page.all("polyline")), page.all("img")) == (2, [])
    assert run("report", "reference.mkv", "--overwrite").exit_code == 1


def test_time_is_in_seconds_and_a_small_wobble_stays_small(run, tmp_path):
    clip = noisy(scene(1, 96, 128).expand(50, -1, -1, -1), 3)
    clip[25:35] = 16 / 255
    write_video(tmp_path / "a.mkv", clip, codec="lossless", fps=10)
    write_video(tmp_path / "b.mkv", noisy(clip, 2, seed=1), codec="lossless", fps=10)
    words = ("-m", "psnr,glitch", "--report", tmp_path / "a.html")
    run("score", tmp_path / "a.mkv", "-r", tmp_path / "b.mkv", "--pair", "order", *words)
    page = Page(tmp_path / "a.html")
    assert "blank for 1 s" in page.text
    assert "Frame 25, at 2.50 s" in page.text
    band = next(each for each in page.all("rect") if each.get("class") == "span")
    assert [float(band[key][:-1]) for key in ("x", "width")] == pytest.approx(
        [2.5 / 4.9 * 100, 1 / 4.9 * 100], abs=0.02
    )
    heights = [float(point.split(",")[1]) for point in page.all("polyline")[0]["points"].split()]
    assert 0 < np.ptp(heights) < 15


def test_an_overview_of_many_files(tmp_path):
    settings = {"metrics": {"blind": {"name": "blind"}}}
    records = [
        {
            "path": f"{i}.mp4",
            "status": "ok",
            "scores": {"blind": i / 10 + 0.012},
            "settings": settings,
        }
        | {"damage": "blur" if i < 30 else None, "dropped_frames": int(i == 5)}
        for i in range(1000)
    ]
    write_report(records, tmp_path / "a.html", detailed=0)
    page = Page(tmp_path / "a.html")
    for text in ("median 50", "between 10 and 90", "blur: 30 videos", "dropped: 1 video"):
        assert text in page.text
    assert "40 from 96 to 100" in page.text
    assert "86.9" not in page.text
