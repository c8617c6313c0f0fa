"""HLS and FFmpeg's own lists, and inputs that would keep a reader waiting."""

import os
import threading

import pytest

from tests.material import store_luma
from tests.video.reading.streams.test_dash import LUMAS, is_read
from tests.video.reading.streams.test_dash import packaged as dash
from torchvqa import VideoError, read_video, score

CODING = {"codec": "libx264", "options": {"qp": "0"}}


def packaged(path, **options):
    return dash(path, hls_time="0.4", hls_list_size="0", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hls_segment_type": "fmp4"},
        {"hls_flags": "single_file"},
        {"hls_flags": "single_file", "hls_segment_type": "fmp4"},
    ],
)
def test_each_form_of_hls_and_a_list_of_them(tmp_path, options):
    assert is_read(packaged(tmp_path / "low" / "a.m3u8", **options))
    packaged(tmp_path / "high" / "a.m3u8", lumas=LUMAS[::-1], **options)
    variants = (f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{name}/a.m3u8\n" for name in ("low", "high"))
    (tmp_path / "all.m3u8").write_text("#EXTM3U\n" + "".join(variants))
    assert is_read(tmp_path / "all.m3u8", LUMAS[::-1], stream=1)


def test_a_playlist_with_no_end_is_read_as_far_as_it_goes(tmp_path):
    result = score(packaged(tmp_path / "a.m3u8", hls_flags="omit_endlist"), "glitch")
    assert (result.frames, "no end marker" in result.warnings[0]) == (30, True)


LISTS = {"m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n"}
LISTS["ffconcat"] = "ffconcat version 1.0\nfile '{}'\n"


@pytest.mark.parametrize("kind", LISTS)
def test_one_is_followed_only_by_its_name_and_only_below_its_folder(tmp_path, kind):
    (folder := tmp_path / "uploads").mkdir()
    store_luma(folder / "own.ts", LUMAS, **CODING)
    (folder / "link.ts").symlink_to(other := store_luma(tmp_path / "other.ts", LUMAS, **CODING))
    (path := folder / f"a.{kind}").write_text(text := LISTS[kind].format("own.ts"))
    assert is_read(path)
    for start in (b"", b"ID3\4" + bytes(6)):
        (folder / "a.mp4").write_bytes(start + text.encode())
        with pytest.raises(VideoError, match=f"followed only if its name ends in .{kind}"):
            read_video(folder / "a.mp4")
    for outside in ("../other.ts", other, "link.ts", f"file:{other}"):
        path.write_text(LISTS[kind].format(outside))
        with pytest.raises(VideoError, match="not in or below its folder"):
            read_video(path)


@pytest.mark.parametrize("kind", LISTS)
def test_one_that_lists_itself_or_a_pipe_ends(tmp_path, kind):
    os.mkfifo(tmp_path / "pipe.ts")
    for listed in ("pipe.ts", f"a.{kind}"):
        (tmp_path / f"a.{kind}").write_text(LISTS[kind].format(listed))
        with pytest.raises(VideoError):
            read_video(tmp_path / f"a.{kind}")


def test_a_manifest_of_endless_segments_is_refused(tmp_path):
    template = '<SegmentTemplate media="$Number$" duration="1"/>'
    own = f'<AdaptationSet mimeType="video/mp4"><Representation>{template}</Representation>'
    (tmp_path / "a.mpd").write_text(
        f'<MPD><Period duration="P9999D">{own}</AdaptationSet></Period></MPD>'
    )
    with pytest.raises(VideoError, match="100,000 segments"):
        read_video(tmp_path / "a.mpd")


def test_a_pipe_that_gives_nothing_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHVQA_PATIENCE", "0.3")
    os.mkfifo(pipe := tmp_path / "a.mp4")
    with pytest.raises(VideoError, match=r"nothing opened this pipe to write in 0\.3 s"):
        score(pipe, "glitch")
    content, ended = store_luma(tmp_path / "a.mkv", LUMAS).read_bytes(), threading.Event()

    def write_half():
        with pipe.open("wb", buffering=0) as file:
            file.write(content[: len(content) // 2])
            ended.wait(60)

    (writer := threading.Thread(target=write_half)).start()
    with pytest.raises(VideoError, match=r"a\.mp4: it gave nothing for 0\.3 s"):
        score(pipe, "glitch")
    ended.set()
    writer.join()
