"""Files as people have them."""

import socket
import struct
import subprocess
import sys
import zlib
from fractions import Fraction

import av
import numpy as np
import pytest
import torch
from PIL import Image

import torchvqa
from tests.material import DATA, needs_data, noisy, scene, store
from tests.video.reading.test_whole_file import real_files
from torchvqa import Reading, VideoError, read_video, score, write_video
from torchvqa.video.reading.raw import raw_layout
from torchvqa.video.reading.source import VideoSource

LUMA = (noisy(scene(4, 64, 96), 4)[:, 0] * 255).round().clamp(16, 235).byte().numpy()


def raw_bytes(luma, neutral=128):
    chroma = np.full(luma[0].size // 2, neutral, luma.dtype).tobytes()
    return b"".join(plane.tobytes() + chroma for plane in luma)


def codes(path, **options):
    return (read_video(path, reading=Reading(**options))[:, 0] * 255).round().numpy()


@needs_data
@pytest.mark.parametrize(
    "row", [r for r in real_files() if r["frames"] != "0"], ids=lambda r: r["file"]
)
def test_every_frame_of_real_files(row):
    with VideoSource(DATA / "files" / row["file"]) as source:
        times = [time for time, _ in source.timed()]
    assert len(times) == int(row["frames"])
    assert (np.diff(times) > 0).all()
    assert not source.damaged


@needs_data
def test_the_raw_pair():
    video, reference = (DATA / f"raw/src01_hrc0{i}_576x324.yuv420p10le.yuv" for i in (1, 0))
    result = score(video, "psnr", reference=reference)
    assert (result.scores["psnr"], result.warnings) == (pytest.approx(32.273, abs=5e-4), [])


def test_one_picture_sequence_scores_alike_however_it_is_stored(tmp_path):
    def planar(luma):
        return [np.stack([y, *np.full((2, *y.shape), 128, np.uint8)]) for y in luma]

    full = (LUMA - 16.0) / 219
    files = [
        store(tmp_path / "8.mkv", planar(LUMA), "yuv444p"),
        store(tmp_path / "10.mkv", LUMA.astype(np.uint16) * 4, "gray10le", full_range=False),
        store(
            tmp_path / "turned.mkv", planar(np.rot90(LUMA, -1, (1, 2))), "yuv444p", turn=(90, False)
        ),
        store(
            tmp_path / "full.mkv",
            (full * 65535).round().astype(np.uint16),
            "gray16le",
            full_range=True,
        ),
        store(
            tmp_path / "rgb.mov",
            (full * 65535).round().astype(np.uint16)[..., None].repeat(3, 3),
            "rgb48be",
            codec="png",
        ),
        store(
            tmp_path / "full8.mkv",
            planar((full * 255).round().astype(np.uint8)),
            "yuv444p",
            full_range=True,
        ),
        store(
            tmp_path / "rgba.mov",
            (full * 255).round().astype(np.uint8)[..., None].repeat(4, 3),
            "rgba",
            codec="png",
        ),
    ]
    results = [score(path, ["noise", "ssim", "laplacian"], reference=files[0]) for path in files]
    for result, tolerance in zip(results, [1e-6] * 3 + [1e-3] * 2 + [0.03] * 2, strict=True):
        assert result.scores == pytest.approx(results[0].scores, rel=tolerance), result.path
        assert result.warnings == []


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation):
    from PIL import ImageOps

    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(LUMA[0]).save(tmp_path / "a.jpg", exif=exif, quality=98)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.jpg")))
    actual = read_video(tmp_path / "a.jpg", coded_luma=True)[0, 0].numpy() * 255
    np.testing.assert_allclose(actual, expected, atol=1.1)


def test_a_palette(tmp_path):
    picture = Image.fromarray((scene(1, 40, 51, rgb=True)[0].permute(1, 2, 0) * 255).byte().numpy())
    picture.quantize(16).save(tmp_path / "a.png")
    expected = np.asarray(Image.open(tmp_path / "a.png").convert("RGB")).transpose(2, 0, 1)
    np.testing.assert_allclose(
        read_video(tmp_path / "a.png", rgb=True)[0] * 255, expected, atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("src_576x324.yuv420p10le.yuv", ((576, 324), "yuv420p10le", None)),
        ("Beauty_1920x1080_120fps_420_8bit_YUV.yuv", ((1920, 1080), "yuv420p", 120)),
        ("Bosphorus_3840x2160_59.94fps_422_10bit.yuv", ((3840, 2160), "yuv422p10le", 59.94)),
        ("foreman_cif.yuv", ((352, 288), "yuv420p", None)),
        ("park_joy_444_720p50.yuv", ((1280, 720), "yuv444p", None)),
        ("gray_cat_400_64x48_nv12.yuv", ((64, 48), "nv12", None)),
        ("a_64x48_p010.yuv", ((64, 48), "p010le", None)),
        ("a_420x422_yuv444p12.yuv", ((420, 422), "yuv444p12le", None)),
    ],
)
def test_what_a_raw_files_name_says(name, layout):
    assert raw_layout(f"9x9/{name}", Reading()) == layout


def test_raw_video(tmp_path):
    path = tmp_path / "a.yuv"
    path.write_bytes(raw_bytes(LUMA.astype(np.uint16) * 4, 512))
    with pytest.raises(VideoError, match="--size"):
        read_video(path)
    assert (codes(path, size=(96, 64), pix_fmt="yuv420p10le") == LUMA).all()
    path = path.rename(tmp_path / "a_96x64_10bit.yuv")
    assert (codes(path, start=1, every=2) == LUMA[1::2]).all()
    wrong = score(path, "dct", reading=Reading(size=(100, 64)))
    assert (wrong.status, "is it 100×64 yuv420p10le?" in wrong.warnings[1]) == ("partial", True)
    with pytest.raises(VideoError, match="is it 960×640"):
        read_video(path, reading=Reading(size=(960, 640)))


def test_numbered_images_in_natural_order(tmp_path):
    for number, plane in zip((8, 9, 10, 11), LUMA, strict=True):
        Image.fromarray(plane).save(tmp_path / f"shot2_{number}.png")
    for name in (tmp_path, tmp_path / "shot2_%d.png"):
        assert read_video(name, coded_luma=True)[:, 0].equal(torch.from_numpy(LUMA) / 255)
    (tmp_path / "shot2_9.png").write_bytes(b"junk")
    result = score(tmp_path)
    assert (result.status, result.frames, "shot2_9.png" in result.warnings[1]) == (
        "partial",
        3,
        True,
    )
    (tmp_path / "shot2_9.png").unlink()
    assert "gaps" in score(tmp_path).warnings[0]


def test_streams_and_cover_art(tmp_path):
    with av.open(tmp_path / "a.mp4", "w") as container:
        streams = [container.add_stream(codec, 25) for codec in ("png", "libx264", "libx264")]
        streams[0].disposition, streams[0].codec_context.pix_fmt = (
            av.stream.Disposition.attached_pic,
            "gray",
        )
        for stream, width in zip(streams, (32, 48, 64), strict=True):
            stream.codec_context.width, stream.codec_context.height = width, 32
        for stream, count in zip(streams, (1, 2, 3), strict=True):
            for frame in [av.VideoFrame.from_ndarray(y, "gray") for y in LUMA[:count]] + [None]:
                container.mux(stream.encode(frame))
    assert [codes(tmp_path / "a.mp4", stream=i).shape for i in (0, 1)] == [(2, 32, 48), (3, 32, 64)]
    with pytest.raises(VideoError, match="no video stream 2; it has 0 to 1"):
        codes(tmp_path / "a.mp4", stream=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"color_trc": "smpte2084"}, "HDR (PQ)"),
        ({"color_trc": "arib-std-b67"}, "HDR (HLG)"),
        ({"flags": "+ildct"}, "interlaced"),
    ],
)
def test_hdr_and_interlaced_video_are_scored_with_a_warning(tmp_path, options, words):
    with av.open(tmp_path / "a.mp4", "w") as container:
        stream = container.add_stream("libx264", 25, options=options)
        stream.codec_context.width, stream.codec_context.height = 96, 64
        for frame in [av.VideoFrame.from_ndarray(y, "gray") for y in LUMA] + [None]:
            container.mux(stream.encode(frame))
    result = score(tmp_path / "a.mp4")
    assert (result.status, words in result.warnings[0]) == ("ok", True)


@pytest.mark.parametrize("name", ["a.mkv", "a.avi", "a.y4m"])
def test_a_cut_file_is_partial_or_refused(tmp_path, name):
    path, video = tmp_path / name, np.tile(LUMA, (6, 1, 1))
    store(path, video, "gray", codec="rawvideo" if name == "a.y4m" else "ffv1", rate=Fraction(30))
    assert score(path, reading=Reading(strict=True)).status == "ok"
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 61 // 100])
    result = score(path)
    assert (result.status, 10 < result.frames < 16) == ("partial", True)
    with pytest.raises(VideoError, match="damaged near frame"):
        score(path, reading=Reading(strict=True))


def test_standard_input(tmp_path):
    write_video(tmp_path / "a.mkv", torch.from_numpy(LUMA)[:, None], codec="lossless")
    command = [
        sys.executable,
        "-m",
        "torchvqa",
        "score",
        "-",
        "-r",
        tmp_path / "a.mkv",
        "-m",
        "psnr",
    ]
    y4m = store(tmp_path / "a.y4m", LUMA, "gray", codec="rawvideo", full_range=False).read_bytes()
    assert (
        subprocess.check_output(command, input=y4m).split()[-6:-2] == b"- 4 96x64 100.000".split()
    )


def test_raw_standard_input(tmp_path):
    from typer.testing import CliRunner

    from torchvqa.cli import app

    write_video(tmp_path / "a.mkv", torch.from_numpy(LUMA)[:, None], codec="lossless")
    words = ["score", str(tmp_path / "a.mkv"), "-r", "-", "--size", "96x64", "-m", "psnr"]
    assert "100.000" in CliRunner().invoke(app, words, input=raw_bytes(LUMA)).stdout


def test_no_playlist_opens_the_network(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlists = {
            "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n",
            "a.ffconcat": f"ffconcat version 1.0\nfile '{url}'\n",
        }
        for name, text in playlists.items():
            (tmp_path / name).write_text(text)
        for name in (tmp_path / name for name in playlists):
            with pytest.raises(VideoError):
                score(name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("name", ["a.png", "a.y4m", "a_20000x20000.yuv", "a.pgm"])
def test_huge_frames_are_refused_from_their_header(tmp_path, name):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 12000, 9000, 8, 0, 0, 0, 0))
    contents = {
        "a.png": b"\x89PNG\r\n\x1a\n"
        + header
        + chunk(b"IDAT", zlib.compress(bytes(12001)))
        + chunk(b"IEND", b""),
        "a.y4m": b"YUV4MPEG2 W12000 H9000 F25:1 Ip C420jpeg\nFRAME\n" + bytes(99),
        "a.pgm": b"P5\n12000 9000\n255\n" + bytes(99),
    }
    (tmp_path / name).write_bytes(contents.get(name, bytes(99)))
    with pytest.raises(
        VideoError, match=r"frames of \d+×\d+ are too large; the limit is 8192×8192"
    ):
        torchvqa.score(tmp_path / name)


def test_tags_that_are_not_utf_8(tmp_path):
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("ffv1", 25)
        stream.codec_context.width, stream.codec_context.height = 96, 64
        container.metadata["title"] = stream.metadata["title"] = "cafe noir"
        for frame in (av.VideoFrame.from_ndarray(LUMA[0], "gray"), None):
            container.mux(stream.encode(frame))
    latin = (tmp_path / "a.mkv").read_bytes().replace(b"cafe noir", b"caf\xe9 noir")
    (tmp_path / "a.mkv").write_bytes(latin)
    assert read_video(tmp_path / "a.mkv").shape == (1, 1, 64, 96)
