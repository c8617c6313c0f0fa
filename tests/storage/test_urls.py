import io
import logging
import sys
import threading
import traceback
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.material import noisy, scene
from tests.stores import shard
from torchvqa import Reading, VideoError, read_video, write_video
from torchvqa.storage import blocks
from torchvqa.storage.addresses import shown, without_secrets

SIGNED = "X-Amz-Credential=SECRET1%2Fs3&X-Amz-Expires=60&X-Amz-Signature=SECRET2"


@pytest.fixture
def long_clip(web, monkeypatch):
    """An MP4 of many blocks, with its index at the end."""
    monkeypatch.setattr(blocks, "BLOCK", 8192)
    write_video("long.mp4", noisy(scene(120, 96, 128, rgb=True), 12), level=10)
    content = Path("long.mp4").read_bytes()
    assert content.index(b"moov") > content.index(b"mdat") + 80 * 8192
    return f"{web.url}/long.mp4"


def test_a_file_is_fetched_once_and_only_as_far_as_it_is_read(web, long_clip):
    assert read_video(long_clip).equal(read_video("long.mp4"))
    assert web.sent == (size := Path("long.mp4").stat().st_size)
    web.sent = 0
    assert read_video(long_clip, frames=2).equal(read_video("long.mp4", frames=2))
    assert web.sent < size / 2


def test_a_server_with_no_ranges_is_asked_once(web, long_clip):
    web.has_ranges = False
    assert read_video(long_clip).equal(read_video("long.mp4"))
    assert len(web.asked) == 1


def test_a_shard_is_fetched_once(web, rows, small_clips, plain, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 4096)
    size = Path("a.tar").write_bytes(shard(small_clips))
    assert [row["scores"]["noise"] for row in rows(f"{web.url}/a.tar")] == [*plain.values()]
    assert web.sent == size


def test_the_next_files_are_fetched_meanwhile(web, small_clips):
    for name, content in small_clips.items():
        Path(name).write_bytes(content)
    meeting = threading.Barrier(6, timeout=20)
    web.fault = lambda *request: meeting.wait() < 0 or None
    results = torchvqa.score_files([f"{web.url}/{name}" for name in small_clips], "noise")
    assert [each.status for each in results] == ["ok"] * 6
    assert len(web.asked) == 6


@pytest.mark.parametrize("fault", [503, 429, "cut"])
def test_a_passing_failure_is_tried_again(web, long_clip, fault):
    seen = set()
    web.fault = lambda target, start: None if start in seen else seen.add(start) or fault
    assert read_video(long_clip).equal(read_video("long.mp4"))


def test_a_lasting_failure_is_a_row_and_never_a_part_of_a_score(web, long_clip, rows, capfd):
    web.fault = lambda target, start: 500 if 40 < start / 8192 < 50 else None
    failed, missing, good = rows(long_clip, f"{web.url}/none.mp4", "long.mp4")
    assert (
        failed["error"] == f"{long_clip}: the server answered with the status 500 (tried 4 times)"
    )
    assert (missing["error"], good["status"]) == (f"{web.url}/none.mp4: no such file", "ok")
    assert web.asked.count("/none.mp4") == 1
    (paired,) = rows("long.mp4", "-r", long_clip, metric="psnr")
    assert "status 500" in paired["error"]
    assert capfd.readouterr().err == ""


def test_a_silent_server_is_given_up(web, small_clips, monkeypatch):
    monkeypatch.setenv("TORCHVQA_PATIENCE", "0.1")
    web.delay = 2
    with pytest.raises(VideoError, match=r"Timeout.*tried 4 times"):
        read_video(f"{web.url}/a.mp4")


def test_no_secret_reaches_a_row_or_a_message(web, run, small_clips, caplog):
    caplog.set_level(logging.INFO)
    Path("a.mp4").write_bytes(small_clips["0.mp4"])
    Path("junk.mp4").write_bytes(b"junk")
    Path("a.tar").write_bytes(shard({"a.mp4": small_clips["0.mp4"], "b.mp4": b"x"}))
    web.fault = lambda target, start: {"/403": 403, "/500": 500}.get(target[:4])
    login = web.url.replace("//", "//ann:SECRET3@")
    names = ["a.mp4", "junk.mp4", "a.tar", "403.mp4", "500.mp4", "none.tar"]

    def scored(query):
        urls = [f"{login}/{name}?{query}&odd=SECRET4" for name in names]
        urls.append(f"nonsense://ann:SECRET3@host/a.mp4?{query}")
        words = "-m", "psnr", "-o", "s.csv", "--resume", "--per-frame", "--report", "s.html"
        return run("score", *urls, "-r", urls[0], *words).output

    said = scored(SIGNED) + (again := scored(SIGNED.replace("2", "9").replace("%9", "%2")))
    assert "2 videos were already scored" in again
    assert f"/a.mp4?{SIGNED}&odd=SECRET4" in web.asked
    written = "".join(path.read_text() for path in Path().glob("s.*"))
    assert "SECRET" not in said + written + caplog.text
    address = f"{login}/500.mp4?{SIGNED}"
    with pytest.raises(VideoError) as caught:
        read_video(address)
    assert "SECRET" not in "".join(traceback.format_exception(caught.value))
    assert type(torchvqa.score(f"{login}/a.mp4?{SIGNED}", "noise").path) is str


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("s3://KEY:SEC/RET@bucket/a.mp4", "s3://bucket/a.mp4"),
        ("https://TOKEN@host/a.mp4", "https://host/a.mp4"),
        ("ftp://ann:p@ss@host/a.mp4", "ftp://host/a.mp4"),
        ("https://h/a.mp4?sv=1&se=2&sp=r&sr=b&sig=3&skoid=4", "https://h/a.mp4"),
        ("https://h/a.mp4?Expires=1&Signature=2&Key-Pair-Id=3&Policy=4", "https://h/a.mp4"),
        ("https://h/a.mp4?GoogleAccessId=1&X-Goog-Signature=2&token=3", "https://h/a.mp4"),
        *((same, same) for same in ("http://h:80/a@2x.png", "http://[::1]:80/a@2x.png")),
        *((same, same) for same in ("abfs://box@account/a.mp4", "s3://b/why?.mp4")),
        *((same, same) for same in ("https://h/get?id=7", "s3://b/a.mp4?versionId=3")),
    ],
)
def test_what_is_shown_of_an_address(address, name):
    assert shown(address) == name == shown(name)


def test_unknown_parameters_still_tell_files_apart():
    first, second = (shown(f"https://h/get?key=video{n}") for n in (1, 2))
    assert first != second
    assert shown(first) == first
    assert without_secrets("ann hunter2 refused", "ftp://ann:hunter2@h/a") == "ann ... refused"


def test_a_playlist_behind_a_url_is_not_followed(web, small_clips):
    Path("a.mp4").write_bytes(small_clips["0.mp4"])
    Path("a.m3u8").write_text(f"#EXTM3U\n#EXTINF:1,\n{web.url}/a.mp4\n#EXT-X-ENDLIST\n")
    Path("a.ffconcat").write_text("ffconcat version 1.0\nfile a.mp4\n")
    for name in ("a.m3u8", "a.ffconcat"):
        with pytest.raises(VideoError, match="followed only as a local file"):
            read_video(f"{web.url}/{name}")
    assert "/a.mp4" not in web.asked


def test_folders_patterns_and_tables_on_the_web(web, rows, small_clips, plain):
    Path("my clips/deeper").mkdir(parents=True)
    for name in ("my clips/0.mp4", "my clips/1.mp4", "my clips/deeper/2.mp4"):
        Path(name).write_bytes(small_clips[name[-5:]])
    Path("my clips/list.csv").write_text(f"video\ndeeper/2.mp4\n{web.url}/my%20clips/0.mp4\n")
    scores = [*plain.values()]
    for words, expected in (
        ([f"{web.url}/my%20clips/"], scores[:3]),
        ([f"{web.url}/my%20clips/*.mp4"], scores[:2]),
        ([f"{web.url}/my%20clips/{{0..1}}.mp4"], scores[:2]),
        (["--table", f"{web.url}/my%20clips/list.csv"], [scores[2], scores[0]]),
    ):
        assert [row["scores"]["noise"] for row in rows(*words)] == expected


def test_a_missing_extra_is_named(rows, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    assert "install torchvqa's `remote` extra" in rows("s3://none/a.mp4")[0]["error"]


class Stream:
    """Like the body of an answer, it can only be read."""

    def __init__(self, content):
        self.read = io.BytesIO(content).read


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview, io.BytesIO, Stream])
def test_bytes_and_open_files(kind, pair):
    video, reference = (kind(path.read_bytes()) for path in pair)
    result = torchvqa.score(video, "psnr", reference=reference)
    expected = torchvqa.score(pair[0], "psnr", reference=pair[1])
    assert (result.scores, result.bitrate) == (expected.scores, expected.bitrate)
    assert read_video(kind(pair[0].read_bytes())).equal(read_video(pair[0]))


def test_an_open_file_keeps_its_name_and_stays_open(pair):
    with pair[0].open("rb") as file:
        file.read()
        assert (torchvqa.score(file, "noise").path, file.closed) == (str(pair[0]), False)
    with pair[0].open() as file, pytest.raises(TypeError, match="open as text"):
        read_video(file)
    for given, cause in ((b"", "the file is empty"), (b"junk" * 99, "not a video file")):
        with pytest.raises(VideoError, match=f"<bytes>: {cause}"):
            read_video(given)
    with pytest.raises(TypeError, match="got Tensor"):
        torchvqa.score(torch.ones(2, 1, 8, 8), "noise")


def test_nameless_references_are_not_taken_for_one(small_clips):
    pairs = [(content, content) for content in small_clips.values()]
    assert [each.scores["psnr"] for each in torchvqa.score_files(pairs, "psnr")] == [100] * 6
    outcomes = torchvqa.score_files([(io.BytesIO(a), b) for a, b in pairs], "psnr", jobs=2)
    assert [each.scores["psnr"] for each in outcomes] == [100] * 6


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp", "a_16x8.yuv"])
def test_pictures_and_raw_video_read_as_their_files_do(name, tmp_path):
    from PIL import Image

    pages = [Image.effect_noise((16, 8), 9).convert("RGB") for _ in range(2)]
    if name.endswith("yuv"):
        (tmp_path / name).write_bytes(bytes(range(192)) * 2)
    else:
        pages[0].save(tmp_path / name, save_all=name != "a.png", append_images=pages[1:])
    reading = Reading(size=(16, 8))
    assert read_video((tmp_path / name).read_bytes(), reading=reading).equal(
        read_video(tmp_path / name)
    )
