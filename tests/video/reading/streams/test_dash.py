"""DASH as FFmpeg's own packager writes it, and edited into the other forms."""

import re
import shutil

import av
import pytest

from tests.material import levels, store_luma
from torchvqa import Reading, VideoError, read_video, score

LUMAS = levels(30, 48, 64)


def packaged(path, lumas=LUMAS, **options):
    path.parent.mkdir(exist_ok=True)
    coding = {"codec": "libx264", "options": {"qp": "0", "g": "10"}}
    whole, options = (
        store_luma(path.with_suffix(".mov"), lumas, **coding),
        ({"seg_duration": "0.4"} if path.suffix == ".mpd" else {}) | options,
    )
    with av.open(whole) as source, av.open(str(path), "w", options=options) as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda each: each.size, source.demux()):
            packet.stream = stream
            output.mux(packet)
    return path


def is_read(path, lumas=LUMAS, **reading):
    read = (read_video(path, reading=Reading(**reading))[:, 0] * 255).round().numpy()
    return read.shape == lumas.shape and (read == lumas).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_timeline": "0"},
        {"use_template": "0"},
        {"single_file": "1"},
        {"media_seg_name": "a $$ $Time$.m4s"},
    ],
)
def test_each_way_to_list_segments(tmp_path, options):
    assert is_read(packaged(tmp_path / "50% é" / "a.mpd", **options))


def test_periods_follow_each_other_and_representations_are_streams(tmp_path):
    texts = [packaged(tmp_path / f"{at}" / "a.mpd", LUMAS[at:][:15]).read_text() for at in (0, 15)]
    groups = [
        re.search("<AdaptationSet.*</AdaptationSet>", text, re.S)[0].replace(
            "<Representation", f"<BaseURL>{at}/</BaseURL><Representation"
        )
        for at, text in zip((0, 15), texts, strict=True)
    ]
    (path := tmp_path / "a.mpd").write_text(
        "<MPD><Period>{}</Period><Period>{}</Period></MPD>".format(*groups)
    )
    assert is_read(path)
    path.write_text("<MPD><Period>{}{}</Period></MPD>".format(*groups))
    assert is_read(path, LUMAS[15:], stream=1)
    with pytest.raises(VideoError, match="no video stream 2; it has 0 to 1"):
        is_read(path, stream=2)


@pytest.mark.parametrize("options", [{}, {"use_timeline": "0"}])
def test_a_missing_segment_is_damage(tmp_path, options):
    path = packaged(tmp_path / "a.mpd", **options)
    (tmp_path / "chunk-stream0-00002.m4s").unlink()
    result = score(path, "glitch")
    assert (result.frames, result.status) == (20, "partial")
    assert "00002.m4s is the first segment that is missing" in " ".join(result.warnings)


@pytest.mark.parametrize("base", ["../other/", "%2e%2e/other/", "{}/other/", "http://127.0.0.1:9/"])
def test_it_opens_nothing_outside_its_folder(tmp_path, base):
    path = packaged(tmp_path / "own" / "a.mpd")
    shutil.copytree(path.parent, tmp_path / "other")
    url = f"<BaseURL>{base.format(tmp_path)}</BaseURL>"
    path.write_text(path.read_text().replace("<Period", f"{url}<Period"))
    with pytest.raises(VideoError, match="not in or below its folder"):
        read_video(path)


@pytest.mark.parametrize("text", ["<MPD>", "<MPD/>", '<!DOCTYPE a [<!ENTITY b "c">]><MPD/>'])
def test_a_manifest_that_is_not_sound(tmp_path, text):
    (tmp_path / "a.mpd").write_text(text)
    with pytest.raises(VideoError, match="not a sound DASH manifest"):
        read_video(tmp_path / "a.mpd")
