"""Pairs in other primaries or curves. The matrices are those that BT.2087 and P3's makers print."""

import numpy as np
import pytest
import tifffile
import torch

from tests.material import store
from tests.video.pairing.test_colours import (
    BT709,
    BT2020,
    PQ,
    RGB,
    as_light,
    as_pq,
    coded,
    hdr,
    picture,
    yuv,
)
from torchvqa import PSNR, Clip, ClipFacts, Reading, score

TO_WIDE = {
    9: np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]]),
    12: np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]]),
}
CURVES = {
    "gamma of 2.4": (lambda v: v**2.4, lambda x: x ** (1 / 2.4)),
    "sRGB": (lambda v: ((v + 0.055) / 1.055) ** 2.4, lambda x: 1.055 * x ** (1 / 2.4) - 0.055),
}
SIGNAL = RGB / 255


def deep(path, signal, weights=BT709, **tags):
    tags = {"colorspace": 1 if weights == BT709 else 9} | tags
    return store(path, [coded(signal, weights, 16)], "yuv444p16le", **tags)


def compared(video, reference, **reading):
    result = score(video, PSNR(channels="yuv"), reference=reference, reading=Reading(**reading))
    return result.scores["psnr"], result.faults, " ".join(result.warnings)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("primaries", "weights"), [(9, BT2020), (12, BT709)])
def test_wide_sdr_is_converted_either_way(tmp_path, primaries, weights, curve):
    wide = CURVES[curve][1](CURVES[curve][0](SIGNAL) @ TO_WIDE[primaries].T)
    files = [
        deep(tmp_path / "a.mkv", SIGNAL, color_primaries=1),
        deep(tmp_path / "b.mkv", wide, weights, color_primaries=primaries),
    ]
    for decibels, faults, warnings in (compared(*files), compared(*files[::-1])):
        assert (decibels > 70, faults, "primaries to the" in warnings) == (True, [], True)


def test_tensors_are_converted_too():
    wide = (SIGNAL**2.4 @ TO_WIDE[12].T) ** (1 / 2.4)
    video, reference = (torch.tensor(each).permute(2, 0, 1)[None] for each in (SIGNAL, wide))
    assert PSNR(channels="all")(Clip(video), Clip(reference, ClipFacts(primaries="p3"))) > 70


def test_p3_under_pq(tmp_path):
    light = as_light(RGB)
    narrow = light @ (TO_WIDE[12] @ np.linalg.inv(TO_WIDE[9])).T
    video = deep(tmp_path / "a.mkv", as_pq(narrow), BT2020, color_primaries=12, color_trc=PQ)
    for how in ("auto", "pu21", "tonemap"):
        decibels, faults, _ = compared(video, hdr(tmp_path / "b.mkv", light, PQ), hdr=how)
        assert (decibels > 60, faults) == (True, [])


@pytest.mark.parametrize("primaries", [2, 1, 6])
def test_primaries_that_only_the_tags_differ_in_are_compared_as_coded(tmp_path, primaries):
    video = deep(tmp_path / "a.mkv", SIGNAL, color_primaries=primaries)
    found = compared(video, deep(tmp_path / "b.mkv", SIGNAL, color_primaries=9))
    assert found[:2] == (100, ["tags"])


@pytest.mark.parametrize("tags", [{"colorspace": 2}, {"color_trc": 1, "color_primaries": 1}])
def test_hdr_that_lost_its_tags_on_either_side(tmp_path, tags):
    source = hdr(tmp_path / "a.mkv", as_light(RGB), PQ)
    lost = deep(tmp_path / "b.mkv", as_pq(as_light(RGB)), BT2020, **tags)
    for files, side in (((lost, source), "video"), ((source, lost), "reference")):
        decibels, faults, warnings = compared(*files)
        assert (decibels > 65, faults) == (True, ["tags"])
        assert f"the {side} has the codes of PQ but not its tags" in warnings


@pytest.mark.parametrize("curve", CURVES)
def test_linear_floats_get_the_curve_of_their_copy(tmp_path, curve):
    tifffile.imwrite(source := tmp_path / "a.tif", CURVES[curve][0](SIGNAL).astype(np.float32))
    for copy in (picture(tmp_path / "b.png"), yuv(tmp_path / "b.mkv", BT709, 1)):
        for decibels, faults, warnings in (compared(copy, source), compared(source, copy)):
            assert (decibels > 55, faults, curve in warnings) == (True, [], True)
    assert compared(copy, source, hdr="coded")[0] < 25


def test_floats_that_are_coded_already_stay(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", SIGNAL.astype(np.float32))
    assert compared(picture(tmp_path / "b.png"), tmp_path / "a.tif") == (100, [], "")


@pytest.mark.parametrize(
    "given", [["matrix"], ["reference_matrix"], ["matrix", "reference_matrix"]]
)
def test_the_matrix_that_is_given_makes_the_luma_of_rgb(tmp_path, given):
    other = (RGB + np.random.default_rng(0).integers(-9, 10, RGB.shape) * [1, 0, 1]).astype(
        np.uint8
    )
    files = picture(tmp_path / "a.png", other), picture(tmp_path / "b.png")
    reading = Reading(**dict.fromkeys(given, "bt601"))
    error = ((other / 255 - SIGNAL) @ [65.481, 128.553, 24.966]) / 255
    found = score(files[0], "psnr", reference=files[1], reading=reading).scores["psnr"]
    assert found == pytest.approx(-10 * np.log10(np.mean(error**2)), abs=1e-3)
