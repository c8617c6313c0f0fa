import csv
import wave

import numpy as np
import pytest
import torch

from tests.material import DATA, needs_data, rand, store
from torchvqa import VideoError, read_video

LUMA = np.random.default_rng(0).integers(16, 236, (3, 22, 37), dtype=np.uint8)


def planar(luma, neutral):
    return [np.stack([y, *np.full((2, *y.shape), neutral, y.dtype)]) for y in luma]


def levels(path, **options):
    return read_video(path, **options).squeeze(1).numpy() * 255


def test_limited_range_luma_is_read_as_coded(tmp_path):
    path = store(tmp_path / "a.mkv", planar(LUMA, 128), "yuv444p")
    video = read_video(path)
    assert (video.shape, video.dtype) == ((3, 1, 22, 37), torch.float32)
    assert video[:, 0].equal(torch.from_numpy(LUMA) / 255)
    assert len(read_video(path, frames=2)) == 2


def test_deep_luma_keeps_its_low_bits(tmp_path):
    codes = LUMA.astype(np.uint16) * 4 + 3
    path = store(tmp_path / "a.mkv", codes, "gray10le", full_range=False)
    np.testing.assert_allclose(levels(path), codes / 4, atol=1e-4)


def test_limited_range_grey_is_expanded_to_rgb(tmp_path):
    path = store(tmp_path / "a.mkv", LUMA, "gray", full_range=False)
    np.testing.assert_allclose(levels(path, rgb=True)[:, 1], (LUMA - 16.0) * 255 / 219, atol=1)


def test_packed_luma(tmp_path):
    luma = LUMA[..., :36]
    packed = np.stack([luma, np.full_like(luma, 128)], axis=-1)
    path = store(tmp_path / "a.nut", packed, "yuyv422", codec="rawvideo")
    np.testing.assert_allclose(levels(path), luma, atol=1e-4)


def test_full_range_is_mapped_unless_asked_not_to(tmp_path):
    path = store(tmp_path / "a.mkv", planar(LUMA, 128), "yuv444p", full_range=True)
    np.testing.assert_allclose(levels(path), 16 + LUMA * (219 / 255), atol=1e-4)
    np.testing.assert_allclose(levels(path, coded_luma=True), LUMA, atol=1e-4)


def test_rgb_files(tmp_path):
    rgb = (rand(2, 22, 37, 3) * 255).byte().numpy()
    path = store(tmp_path / "a.mov", rgb, "rgb24", codec="png")
    grey = rgb @ np.array([0.2126, 0.7152, 0.0722])
    np.testing.assert_allclose(levels(path, rgb=True), rgb.transpose(0, 3, 1, 2), atol=1e-4)
    np.testing.assert_allclose(levels(path), 16 + grey * (219 / 255), atol=1e-3)
    np.testing.assert_allclose(levels(path, coded_luma=True), grey, atol=1e-3)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_frames_are_turned_as_a_player_turns_them(tmp_path, degrees, mirrored):
    path = store(tmp_path / "a.mkv", planar(LUMA, 128), "yuv444p", turn=(degrees, mirrored))
    expected = np.rot90(LUMA, degrees // 90, axes=(1, 2))
    np.testing.assert_allclose(levels(path), expected[..., :: -1 if mirrored else 1], atol=1e-4)


@pytest.mark.parametrize("name", ["pipe:0.mkv", "100%d.mkv", "é 映像.mkv"])
def test_any_name_is_a_local_file(tmp_path, monkeypatch, name):
    store(tmp_path / "a.mkv", planar(LUMA, 128), "yuv444p").rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert len(read_video(name)) == 3


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.mp4", None, "no such file"),
        ("empty.mp4", b"", "empty"),
        ("junk.mp4", b"junk" * 999, "not a video"),
        ("notes.txt", b"some notes\n" * 999, "not a video"),
        ("header.y4m", b"YUV4MPEG2 W64 H64 F25:1 Ip A1:1 C420jpeg\n", "no frame"),
        (".", None, "folder"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(VideoError, match=cause) as error:
        read_video(tmp_path / name)
    assert str(error.value).startswith(str(tmp_path / name))


def test_sound_alone_is_not_a_video(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    with pytest.raises(VideoError, match="no video stream"):
        read_video(tmp_path / "a.wav")


def real_files():
    table = DATA / "files" / "expected.csv"
    return list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []


@needs_data
@pytest.mark.filterwarnings("ignore:.*this is (HDR|interlaced)")
@pytest.mark.parametrize("row", real_files(), ids=lambda row: row["file"])
def test_the_first_frame_of_real_files(row):
    path = DATA / "files" / row["file"]
    if row["frames"] == "0":
        with pytest.raises(VideoError, match="no video stream"):
            read_video(path)
        return
    frame = levels(path, frames=1)[0]
    height, width = frame.shape
    assert (width, height) == (int(row["width"]), int(row["height"]))
    halves = (slice(height // 2), slice(-(height // 2), None))
    sides = (slice(width // 2), slice(-(width // 2), None))
    means = [frame[rows, columns].mean() for rows in halves for columns in sides if width > 1]
    expected = [float(value) for value in list(row.values())[4:]]
    assert (means or 4 * [frame[0, 0]]) == pytest.approx(expected, abs=0.5)
