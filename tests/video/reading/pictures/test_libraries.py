"""Animated WebP, TIFF and JPEG XL, against the pixels that were written."""

import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from tests.material import scene
from torchvqa import Reading, VideoError, read_clip, read_video, score

FLOATS = scene(4, 48, 64, rgb=True).clamp(0, 1).permute(0, 2, 3, 1).numpy().copy()
BYTES, WORDS = (np.rint(FLOATS * np.iinfo(t).max).astype(t) for t in (np.uint8, np.uint16))


def pixels(path):
    return read_video(path, rgb=True).permute(0, 2, 3, 1).numpy()


def animation(path, durations):
    first, *rest = map(Image.fromarray, BYTES)
    first.save(path, save_all=True, append_images=rest, duration=durations, lossless=True)
    return path


@pytest.mark.parametrize(
    ("durations", "rate", "times"),
    [([500, 40, 40, 40], 25, [0, 0.5, 0.54, 0.58]), ([0] * 4, 10, [0, 0.1, 0.2, 0.3])],
)
def test_an_animated_webp_keeps_time(tmp_path, durations, rate, times):
    path = animation(tmp_path / "a.webp", durations)
    np.testing.assert_allclose(pixels(path), BYTES / 255, atol=1e-6)
    facts = read_clip(path).facts
    assert (facts.rate, facts.times) == (rate, pytest.approx(times))


def test_the_bitrate_of_an_animation_is_its_size_over_its_length(tmp_path):
    path = animation(tmp_path / "a.webp", 50)
    assert score(path, "glitch").bitrate == pytest.approx(8 * path.stat().st_size / 0.2)


@pytest.mark.parametrize(
    ("array", "options", "error"),
    [
        (BYTES, {}, 0.002),
        (BYTES, {"compression": "lzw"}, 0.002),
        (BYTES, {"compression": "jpeg", "compressionargs": {"level": 98}}, 0.02),
        (BYTES, {"compression": "zstd", "tile": (16, 16), "bigtiff": True}, 0.002),
        (WORDS, {"byteorder": ">"}, 1e-5),
        (WORDS >> 4, {"bitspersample": 12}, 3e-4),
        (FLOATS, {"compression": "zlib", "predictor": True}, 0),
        (FLOATS.astype(np.float16), {}, 3e-4),
        (FLOATS.astype(np.float64), {}, 0),
        (np.moveaxis(WORDS, 3, 1), {"planarconfig": "separate"}, 1e-5),
    ],
)
@pytest.mark.parametrize("pages", [1, 4])
def test_each_form_of_tiff(tmp_path, array, options, error, pages):
    try:
        tifffile.imwrite(tmp_path / "a.tif", array[:pages], photometric="rgb", **options)
    except NotImplementedError:
        pytest.skip("this imagecodecs cannot write that form")
    read = pixels(tmp_path / "a.tif")
    assert read.shape == FLOATS[:pages].shape
    assert np.abs(read - FLOATS[:pages]).mean() <= error


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA"])
def test_pages_in_each_of_pillows_modes(tmp_path, mode):
    first, *rest = images = [Image.fromarray(each).convert(mode) for each in BYTES]
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest)
    expected = np.array([each.convert("RGB") for each in images]) / 255
    np.testing.assert_allclose(pixels(tmp_path / "a.tif"), expected, atol=0.004)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_page_is_turned_and_a_thumbnail_is_no_page(tmp_path, orientation):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(BYTES[0, ::4, ::4], subfiletype=1)
        file.write(BYTES[0], extratags=[(274, "H", 1, orientation)])
    shown = Image.fromarray(BYTES[0])
    shown.getexif()[274] = orientation
    expected = np.array([ImageOps.exif_transpose(shown)]) / 255
    np.testing.assert_allclose(pixels(tmp_path / "a.tif"), expected, atol=1e-6)


def test_a_stack_that_was_cut_gives_what_it_has(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for page in BYTES:
            file.write(page, compression="zlib")
    path.write_bytes(path.read_bytes()[:-500])
    result = score(path, "glitch")
    assert (result.frames, result.status) == (3, "partial")
    with pytest.raises(VideoError, match="damaged"):
        score(path, "glitch", reading=Reading(strict=True))


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [(WORDS.astype(np.int16), {}, "int16 samples"), (BYTES, {"photometric": "cielab"}, "CIELAB")],
)
def test_a_tiff_with_no_known_colours_is_refused(tmp_path, array, options, cause):
    tifffile.imwrite(tmp_path / "a.tif", array, **{"photometric": "rgb"} | options)
    with pytest.raises(VideoError, match=cause):
        read_video(tmp_path / "a.tif")


@pytest.mark.parametrize("array", [BYTES[0], WORDS[0], FLOATS[0], BYTES, BYTES[0, ..., 0]])
def test_jpeg_xl(tmp_path, array):
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(array, lossless=True))
    expected = array / (1 if array.dtype.kind == "f" else np.iinfo(array.dtype).max)
    expected = np.broadcast_to(np.atleast_3d(expected), (4 if array.ndim == 4 else 1, 48, 64, 3))
    np.testing.assert_allclose(pixels(tmp_path / "a.jxl"), expected, atol=1e-6)


def test_a_picture_that_is_too_large_is_refused_before_it_is_decoded(tmp_path, monkeypatch):
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(BYTES[0]))
    tifffile.imwrite(tmp_path / "a.tif", FLOATS[0])
    monkeypatch.setattr("torchvqa.video.reading.containers.MOST_PIXELS", 3000)
    for path in (tmp_path / "a.jxl", tmp_path / "a.tif", animation(tmp_path / "a.webp", 40)):
        with pytest.raises(VideoError, match="64×48 are too large"):
            read_video(path)


def test_errors_name_the_extra_or_the_damage(tmp_path, monkeypatch):
    content = imagecodecs.jpegxl_encode(BYTES[0])
    (tmp_path / "a.jxl").write_bytes(content[:60])
    with pytest.raises(VideoError, match=r"a\.jxl: the picture is damaged"):
        read_video(tmp_path / "a.jxl")
    Image.fromarray(BYTES[0]).save(tmp_path / "jpeg.tif", compression="jpeg")
    Image.fromarray(BYTES[0]).save(tmp_path / "plain.tif", compression="tiff_lzw")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    for name in ("a.jxl", "jpeg.tif"):
        with pytest.raises(VideoError, match="`pictures` extra"):
            read_video(tmp_path / name)
    assert len(read_video(tmp_path / "plain.tif")) == 1
