"""Rare codings of colour, made here in float64 from H.273 and BT.2100."""

import numpy as np
import pytest

from tests.material import scene, store
from torchvqa import Reading, VideoError, read_clip, score

RGB = 0.1 + 0.8 * scene(1, 48, 64, rgb=True)[0].clamp(0, 1).double().numpy()
M1, M2, C1, C2, C3 = 0.1593017578125, 78.84375, 0.8359375, 18.8515625, 18.6875
A, B, C = 0.17883277, 0.28466892, 0.55991073
# By H.273's number, from light and back.
CURVES = {
    14: (
        lambda x: np.where(x < 0.0181, 4.5 * x, 1.0993 * x**0.45 - 0.0993),
        lambda v: np.where(v < 0.08145, v / 4.5, ((v + 0.0993) / 1.0993) ** (1 / 0.45)),
    ),
    16: (
        lambda x: ((C1 + C2 * x**M1) / (1 + C3 * x**M1)) ** M2,
        lambda v: ((v ** (1 / M2) - C1) / (C2 - C3 * v ** (1 / M2))) ** (1 / M1),
    ),
    18: (
        lambda x: np.where(x <= 1 / 12, np.sqrt(3 * x), A * np.log(np.abs(12 * x - B)) + C),
        lambda v: np.where(v <= 0.5, v * v / 3, (np.exp((v - C) / A) + B) / 12),
    ),
}


def ycgco(curve):
    red, green, blue = RGB
    return green / 2 + (red + blue) / 4, green / 2 - (red + blue) / 4, (red - blue) / 2


def constant_luminance(curve):
    """With the divisors that BT.2020 prints."""
    luma = CURVES[curve][0](np.tensordot([0.2627, 0.678, 0.0593], CURVES[curve][1](RGB), 1))
    blue, red = RGB[2] - luma, RGB[0] - luma
    return (
        luma,
        blue / np.where(blue <= 0, 1.9404, 1.5816),
        red / np.where(red <= 0, 1.7184, 0.9936),
    )


def ictcp(curve):
    cones = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
    long, middle, short = CURVES[curve][0](np.tensordot(cones, CURVES[curve][1](RGB), 1))
    if curve == 16:
        t, p = (
            6610 * long - 13613 * middle + 7003 * short,
            17933 * long - 17390 * middle - 543 * short,
        )
    else:
        t, p = 3625 * long - 7465 * middle + 3840 * short, 9500 * long - 9212 * middle - 288 * short
    return (long + middle) / 2, t / 4096, p / 4096


def stored(path, planes, matrix, curve, *, is_full=False):
    swing = 219 if matrix == 8 else 224
    gains = [65535] * 3 if is_full else [256 * each for each in (219, swing, swing)]
    codes = np.dstack(planes) * gains + [0 if is_full else 4096, 32768, 32768]
    tags = {"colorspace": matrix, "color_trc": curve, "full_range": is_full}
    return store(path, [codes.round().astype(np.uint16)], "yuv444p16le", **tags)


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize(
    ("make", "matrix", "curve", "name"),
    [
        (ycgco, 8, 14, "YCgCo"),
        (constant_luminance, 10, 14, "constant-luminance"),
        (ictcp, 14, 16, "ICtCp"),
        (ictcp, 14, 18, "ICtCp"),
    ],
)
def test_it_gives_the_rgb_that_was_coded(tmp_path, make, matrix, curve, name, is_full):
    with pytest.warns(UserWarning, match=f"converted from {name}"):
        clip = read_clip(stored(tmp_path / "a.mkv", make(curve), matrix, curve, is_full=is_full))
    assert np.abs(clip.frames[0].numpy() - RGB).mean() < 3e-4
    assert clip.facts.curve == {14: "sdr", 16: "pq", 18: "hlg"}[curve]


@pytest.mark.parametrize(
    ("matrix", "name"), [(11, "D'zD'x"), (13, "chroma-derived"), (14, "ICtCp")]
)
def test_the_others_are_refused_by_name(tmp_path, matrix, name):
    path = stored(tmp_path / "a.mkv", ycgco(14), matrix, 14)
    with pytest.raises(VideoError, match=f"{name}.*--matrix"):
        read_clip(path)
    assert len(read_clip(path, reading=Reading(matrix="bt709")).frames) == 1


def test_limited_rgb_is_stretched_unless_its_samples_deny_the_tag(tmp_path):
    def file(name, codes, is_full):
        pixels = np.moveaxis(codes * 256, 0, -1).round().astype(np.uint16)
        return store(tmp_path / name, [pixels], "gbrp16le", full_range=is_full)

    wide = (1.6 * RGB - 0.3).clip(0, 1)
    full, limited = file("full.mkv", 255 * wide, True), file("limited.mkv", 16 + 219 * wide, False)
    result = score(limited, "psnr", reference=full)
    assert (result.scores["psnr"] > 50, result.faults) == (True, [])
    assert "converted from limited-range RGB" in result.warnings[0]
    result = score(file("mistagged.mkv", 255 * wide, False), "psnr", reference=full)
    assert (result.scores["psnr"], "but is not" in result.warnings[0]) == (100, True)
    untagged = file("untagged.mkv", 16 + 219 * wide, None)
    told = score(untagged, "psnr", reference=full, reading=Reading(range="limited"))
    assert told.scores["psnr"] > 50
