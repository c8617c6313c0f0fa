import base64
import io
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from tests.material import noisy, rand, scene
from torchvqa import read_video, write_video
from torchvqa.heads import LinearSVR, save_head
from torchvqa.report import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.moments = [each for each in self.all("button") if each.get("class") == "moment"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def pictures(self, moment):
        """For each pane: the video, the reference and the map."""
        sources = [each["src"] for each in self.all("img") if "src" in each]
        files = [io.BytesIO(base64.b64decode(each.partition(",")[2])) for each in sources]
        return [
            [None if place is None else np.asarray(Image.open(files[place])) for place in pane]
            for pane in json.loads(moment["data-panes"])
        ]


def frame_of(moment):
    return int(moment["data-caption"].split()[1].rstrip(","))


def table_of(path):
    return json.loads(path.read_text("utf-8").partition('"application/json">')[2].split("</")[0])


def decoded(path, number):
    return (read_video(path, rgb=True)[number] * 255).round().movedim(0, -1).numpy()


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
    for moment in page.moments[:2]:  # PSNR's map rises with damage, and SSIM's falls.
        assert moment["data-caption"].startswith("Frame 6,")
        [(video, reference, heat)] = page.pictures(moment)
        assert np.abs(video - decoded("video.mkv", 6)).max() <= 1
        assert np.abs(reference - decoded("reference.mkv", 6)).max() <= 1
        assert heat[:30, :40, 3].mean() > 30 > heat[60:, 70:, 3].max()
    links = [
        value for _, each in page.tags for key, value in each.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)


def test_the_reference_shown_is_the_frame_that_was_compared(run, spotted, tmp_path):
    write_video("late.mkv", read_video("video.mkv")[3:], codec="lossless")
    words = ("-m", "psnr,noise", "--offset", 3, "--report", "a.html")
    run("score", "late.mkv", "-r", "reference.mkv", *words)
    page = Page(tmp_path / "a.html")
    for moment in page.moments[:2]:  # noise needs no reference, but a person does.
        partner = frame_of(moment) + 3
        assert f"against the reference's {partner}:" in moment["data-caption"]
        assert np.abs(page.pictures(moment)[0][1] - decoded("reference.mkv", partner)).max() <= 1


def test_the_worst_frames_as_files(run, spotted, tmp_path):
    assert run("score", *spotted, "-m", "ssim", "--worst", "worst").exit_code == 0
    video, reference, mapped = (
        np.asarray(Image.open(f"worst/001_video_ssim_000006_{kind}.png")).astype(int)
        for kind in ("video", "reference", "map")
    )
    assert np.abs(video - decoded("video.mkv", 6)).max() <= 1
    assert np.abs(reference - decoded("reference.mkv", 6)).max() <= 1
    assert np.abs(mapped - video)[:30, :40].mean() > 20 > np.abs(mapped - video)[60:, 70:].max()
    assert "already holds" in run("score", *spotted, "--worst", "worst").stderr
    run("score", *spotted, "-m", "ssim", "-o", "a.csv")
    assert run("report", "a.csv", "--worst", "again").exit_code == 0
    names = [{path.name for path in (tmp_path / k).iterdir()} for k in ("worst", "again")]
    assert names[0] == names[1]


def test_pictures_keep_to_the_budget_and_the_worst_come_first(run, spotted, tmp_path):
    for std in (2, 4, 8, 16):
        write_video(f"{std}.mkv", noisy(read_video("reference.mkv"), std), codec="lossless")
    run("score", *(f"{std}.mkv" for std in (2, 4, 8, 16)), "-m", "noise", "-o", "a.jsonl")
    assert "0.06 MB are used up" in run("report", "a.jsonl", "--megabytes", 0.06).stderr
    page = Page(tmp_path / "report.html")
    assert 30_000 < sum(len(each.get("src", "")) for each in page.all("img")) <= 60_000
    assert 0 < len(page.moments) < 8
    number = frame_of(page.moments[0])
    assert np.abs(page.pictures(page.moments[0])[0][0] - decoded("16.mkv", number)).max() <= 1


def test_a_ladder_has_named_points_and_its_rungs_at_one_moment(run, spotted, tmp_path):
    names = [f"crf{level}.mp4" for level in (20, 30, 40)]
    for name in names:
        write_video(name, read_video("reference.mkv"), level=int(name[3:5]))
    run("score", *names, "-r", "reference.mkv", "-m", "psnr", "--pool", "min", "--report", "a.html")
    page = Page(tmp_path / "a.html")
    assert sum(each.get("class") == "name" for each in page.all("text")) == 3
    assert "psnr_min" in page.text
    for name, (video, reference, _) in zip(
        names[::-1], page.pictures(page.moments[0]), strict=True
    ):
        assert np.abs(video - decoded(name, 5)).max() <= 1
        assert np.abs(reference - decoded("reference.mkv", 5)).max() <= 1


def test_what_cannot_be_shown_is_said(run, spotted, tmp_path):
    save_head(LinearSVR(6).fit(rand(20, 6), rand(20)), "head.safetensors")
    run("score", "video.mkv", "-m", "dct", "--head", "head.safetensors", "-o", "a.jsonl")
    assert "not at hand" in run("report", "a.jsonl").stderr
    run("score", *spotted, "-o", "b.jsonl", "--per-frame")
    (tmp_path / "video.mkv").unlink()
    assert "no such file" in run("report", "b.jsonl", "--overwrite").stderr
    page = Page(tmp_path / "report.html")
    assert (len(page.all("polyline")), page.moments) == (2, [])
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
    assert any("Frame 25, at 2.50 s" in each["data-caption"] for each in page.moments)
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
    assert table_of(tmp_path / "a.html")["columns"][0]["decimals"] == 0
