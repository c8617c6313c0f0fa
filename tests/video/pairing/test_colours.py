"""Pairs in different matrices, ranges and curves. The signals are made here from the standards."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import av
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import torchvqa
from tests.material import levels, store, store_luma
from torchvqa import Reading, VideoError, read_video, score

BT601, BT709, BT2020 = (0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)
PQ, HLG = 16, 18

_SMOOTH = gaussian_filter(np.random.default_rng(0).normal(size=(96, 128, 3)), (8, 8, 0))
RGB = (128 + 50 * _SMOOTH / _SMOOTH.std()).clip(20, 235).astype(np.uint8)


def coded(signal, weights, bits=8):
    """Limited-range 4:4:4 planes from RGB that spans 0 to 1."""
    (red, green, blue), (kr, kb) = np.moveaxis(signal, -1, 0), weights
    luma = kr * red + (1 - kr - kb) * green + kb * blue
    planes = [
        16 + 219 * luma,
        128 + 112 * (blue - luma) / (1 - kb),
        128 + 112 * (red - luma) / (1 - kr),
    ]
    planes = np.rint(np.array(planes) * 2 ** (bits - 8))
    return planes.astype(np.uint8) if bits == 8 else np.moveaxis(planes, 0, -1).astype(np.uint16)


def yuv(path, weights, tag=2, rgb=RGB):
    return store(path, [coded(rgb / 255, weights)], "yuv444p", colorspace=tag)


def picture(path, array=RGB, **options):
    Image.fromarray(array).save(path, **options)
    return path


def compare(video, reference, channels="luma", **reading):
    metric = torchvqa.PSNR(channels=channels)
    result = score(video, metric, reference=reference, reading=Reading(**reading))
    return result.scores["psnr"], " ".join(result.warnings)


@pytest.mark.parametrize("channels", ["luma", "all", "yuv"])
@pytest.mark.parametrize(
    ("weights", "tag"), [(BT601, 5), (BT601, 6), (BT709, 1), (BT2020, 9), (BT601, 2), (BT709, 2)]
)
def test_any_matrix_against_its_rgb_source(tmp_path, weights, tag, channels):
    files = yuv(tmp_path / "a.mkv", weights, tag), picture(tmp_path / "b.png")
    for decibels, warnings in (compare(*files, channels), compare(*files[::-1], channels)):
        assert decibels > 50
        assert not warnings


def test_a_jpeg_against_its_source(tmp_path):
    jpeg = picture(tmp_path / "a.jpg", quality=100, subsampling=0)
    decibels, warnings = compare(jpeg, picture(tmp_path / "b.png"))
    assert (decibels > 55, warnings) == (True, "")


@pytest.mark.parametrize("channels", ["luma", "all", "yuv"])
@pytest.mark.parametrize("tag", [6, 2])
def test_two_matrices(tmp_path, tag, channels):
    decibels, warnings = compare(
        yuv(tmp_path / "a.mkv", BT601, tag), yuv(tmp_path / "b.mkv", BT709, 1), channels
    )
    assert decibels > 48
    assert "from the BT.601 matrix to the reference's BT.709" in warnings


@pytest.mark.parametrize("tags", [(1, 1), (5, 6), (2, 2), (2, 1), (9, 2)])
def test_equal_or_missing_tags_leave_the_codes_alone(tmp_path, tags):
    other = RGB + np.random.default_rng(0).integers(-3, 4, RGB.shape)
    files = yuv(tmp_path / "a.mkv", BT709, tags[0]), yuv(tmp_path / "b.mkv", BT709, tags[1], other)
    error = np.mean((coded(RGB / 255, BT709)[0] / 255 - coded(other / 255, BT709)[0] / 255) ** 2)
    decibels, warnings = compare(*files)
    assert decibels == pytest.approx(-10 * np.log10(error), abs=1e-4)
    assert (
        warnings.startswith("a player takes the video for BT.2020") if 9 in tags else not warnings
    )


def test_a_wrong_matrix_tag_is_named_and_can_be_overridden(tmp_path):
    files = yuv(tmp_path / "a.mkv", BT709, 6), yuv(tmp_path / "b.mkv", BT709, 1)
    decibels, warnings = compare(*files)
    assert decibels < 40
    assert "samples fit BT.709" in warnings
    assert compare(*files, matrix="bt709") == compare(*files, reference_matrix="bt601") == (100, "")


@pytest.mark.parametrize(("repeats", "weights"), [(1, BT601), (10, BT709)])
def test_untagged_video_is_read_as_players_read_it(tmp_path, repeats, weights):
    rgb = np.tile(RGB, (1, repeats, 1))
    read = read_video(yuv(tmp_path / "a.mkv", weights, rgb=rgb), rgb=True)[0].permute(1, 2, 0)
    assert np.abs(read.numpy() * 255 - rgb).max() <= 2


def test_range_tags(tmp_path):
    frames = levels(3)
    limited = store_luma(tmp_path / "a.mkv", frames, full_range=False)
    wrong = store_luma(tmp_path / "b.mkv", frames, full_range=True)
    expanded = ((frames - 16.0) * 255 / 219).round().astype(np.uint8)
    right = store_luma(tmp_path / "c.mkv", expanded, full_range=True)
    assert "--reference-range full or --range limited" in compare(wrong, limited)[1]
    assert "--range full or --reference-range limited" in compare(limited, wrong)[1]
    assert compare(wrong, limited, range="limited") == (100, "")
    assert compare(wrong, limited, reference_range="full") == (100, "")
    decibels, warnings = compare(right, limited)
    assert (decibels > 55, warnings) == (True, "")


def test_what_transparent_pixels_hide_does_not_count(tmp_path):
    shown = np.dstack([RGB, np.full(RGB.shape[:2], 255, np.uint8)])
    opaque = picture(tmp_path / "opaque.png", shown)
    shown[:, 64:, 3] = 0
    reference = picture(tmp_path / "a.png", shown)
    shown[:, 64:, :3] = 200
    cleaned, flat = picture(tmp_path / "b.png", shown), picture(tmp_path / "c.png", shown[..., :3])
    for channels in ("luma", "all", "yuv"):
        assert (
            compare(cleaned, reference, channels)[0] == compare(flat, reference, channels)[0] == 100
        )
    assert "transparent" in compare(cleaned, reference)[1]
    assert compare(opaque, reference)[0] == compare(reference, opaque)[0] < 20
    assert compare(opaque, picture(tmp_path / "d.png")) == (100, "")


def test_floats_above_one_are_compared(tmp_path):
    values = (1.5 + RGB / 64).astype(np.float32)
    files = [
        store(tmp_path / f"{i}.exr", [values + i], "gbrpf32le", codec="exr") for i in (0.125, 0)
    ]
    assert compare(*files, "all")[0] == pytest.approx(-20 * np.log10(0.125), abs=1e-3)
    np.testing.assert_array_equal(read_video(files[1], rgb=True)[0].permute(1, 2, 0), values)


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_white_is_white_at_every_depth(tmp_path, bits):
    white = np.ones((32, 32, 3))
    rgb = store(tmp_path / "a.mkv", [(white * (2**bits - 1)).astype(np.uint16)], f"gbrp{bits}le")
    deep = store(tmp_path / "b.mkv", [coded(white, BT709, 16)], "yuv444p16le")
    for path in (rgb, deep):
        np.testing.assert_allclose(read_video(path, rgb=True), 1, atol=1e-5)
        np.testing.assert_allclose(read_video(path), 235 / 255, atol=1e-5)


def as_pq(light):
    power = (light / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def as_hlg(light):
    luminance = (light @ [0.2627, 0.678, 0.0593])[..., None] / 1000
    scene = light / 1000 * luminance ** (-0.2 / 1.2)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


def hdr(path, light, curve, *, tagged=True):
    planes = coded((as_pq if curve == PQ else as_hlg)(light), BT2020, 16)
    tags = {"color_trc": curve, "colorspace": 9, "color_primaries": 9} if tagged else {}
    return store(path, [planes], "yuv444p16le", **tags)


def as_light(rgb):
    """SDR within HDR, by BT.2408 and BT.2087."""
    wide = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
    return 203 * (rgb / 255) ** 2.4 @ np.transpose(wide)


def test_the_same_light_under_either_curve(tmp_path):
    files = [hdr(tmp_path / f"{curve}.mkv", 3 * as_light(RGB), curve) for curve in (PQ, HLG)]
    decibels, warnings = compare(*files)
    assert (decibels > 70, "PU21" in warnings) == (True, True)
    with pytest.raises(VideoError, match="it is PQ and its reference is HLG"):
        compare(*files, hdr="coded")


@pytest.mark.parametrize("curve", [PQ, HLG])
def test_hdr_against_sdr_is_converted(tmp_path, curve):
    dim = (RGB * 0.85).astype(np.uint8)  # Below the tone map's knee.
    files = hdr(tmp_path / "a.mkv", as_light(dim), curve), yuv(tmp_path / "b.mkv", BT709, 1, dim)
    for how in ("auto", "pu21"):
        assert compare(*files, hdr=how)[0] == compare(*files[::-1], hdr=how)[0] > 50
    alone = [score(path, "laplacian") for path in files]
    assert "tone-mapped" in alone[0].warnings[0]
    mapped = read_video(files[1])
    with pytest.warns(UserWarning, match="tone-mapped"):
        np.testing.assert_allclose(
            read_video(files[0], reading=Reading(hdr="tonemap")), mapped, atol=3e-3
        )
    untagged = hdr(tmp_path / "c.mkv", as_light(dim), curve, tagged=False)
    for how in ("auto", "coded"):
        assert compare(files[0], untagged, hdr=how)[0] == 100


def test_pu21_of_two_greys(tmp_path):
    """The paper's curve gives 256.38 at 100 cd/m² and 420.10 at 1,000."""
    files = [hdr(tmp_path / f"{n}.mkv", np.full((32, 32, 3), n), PQ) for n in (100.0, 1000.0)]
    expected = 20 * np.log10(256 / (420.10 - 256.38))
    assert compare(*files, "all", hdr="pu21")[0] == pytest.approx(expected, abs=0.01)
    codes = 219 / 255 * (as_pq(1000) - as_pq(100))
    assert compare(*files)[0] == pytest.approx(-20 * np.log10(codes), abs=0.01)


def test_raw_video_takes_its_partners_curve(tmp_path):
    light = as_light(RGB)
    raw = tmp_path / "a_128x96.yuv444p16le.yuv"
    raw.write_bytes(np.moveaxis(coded(as_pq(light), BT2020, 16), -1, 0).tobytes())
    for how in ("auto", "pu21"):
        decibels, warnings = compare(hdr(tmp_path / "b.mkv", light, PQ), raw, hdr=how)
        assert (decibels, "taken to be PQ" in warnings) == (100, True)


@pytest.mark.skipif("libsvtav1" not in av.codecs_available, reason="no AV1 encoder")
def test_av1_without_its_grain(tmp_path):
    noise = np.random.default_rng(0).normal(0, 6, (4, 192, 256))
    ramp = np.broadcast_to(np.linspace(60, 190, 256), noise.shape)
    options = {
        "svtav1-params": "film-grain=30:film-grain-denoise=1:lp=1",
        "crf": "45",
        "preset": "10",
    }
    video, frames = tmp_path / "a.mkv", (ramp + noise).astype(np.uint8)
    # In a process of its own, since this encoder changes the scheduling of its caller.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(store_luma, video, frames, codec="libsvtav1", options=options).result()
    clean = store_luma(tmp_path / "b.mkv", ramp.astype(np.uint8))
    assert compare(video, clean, film_grain=False)[0] > compare(video, clean)[0] + 3
