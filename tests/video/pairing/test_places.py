"""Pictures at another place in space or in time."""

import re

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from typer.testing import CliRunner

from tests.material import store_luma
from torchvqa import Reading, score
from torchvqa.cli import app


def texture(shape, smoothing):
    noise = np.random.default_rng(0).normal(size=shape)
    field = sum(gaussian_filter(noise, np.multiply(smoothing, s)) * s for s in (1, 4))
    return (125 + 35 * field / field.std()).clip(16, 235).astype(np.uint8)


WIDE = texture((8, 160, 272), (0.3, 1.5, 1.5))
SOURCE = WIDE[:, 8:-8, 8:-8]
LONG = texture((1000, 32, 32), (0.5, 1, 1))


@pytest.fixture
def compared(tmp_path):
    def run(video, reference, *, crf=None, rates=(25, 25), **reading):
        video = store_luma(tmp_path / "a.mkv", video, crf=crf, rate=rates[0])
        reference = store_luma(tmp_path / "b.mkv", reference, rate=rates[1])
        return score(video, "psnr", reference=reference, reading=Reading(**reading))

    return run


def advised(result):
    flags = re.findall(r"--((?:reference-)?crop) ([\d:]+)", " ".join(result.warnings))
    return {flag.replace("-", "_"): box for flag, box in flags}


def scaled(frames, size):
    return [np.asarray(Image.fromarray(each).resize(size, Image.BICUBIC)) for each in frames]


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [(1, 0, "1 px left"), (0, -1, "1 px down"), (-2, 7, "2 px right and 7 px up")],
)
def test_a_shift_is_named_and_its_advice_mends_it(compared, x, y, words):
    moved = WIDE[:, 8 + y :, 8 + x :][:, :144, :256]
    result = compared(moved, SOURCE, crf=28)
    assert (result.faults, f"shifted {words};" in result.warnings[0]) == (["shifted"], True)
    mended = compared(moved, SOURCE, **advised(result))
    assert (mended.scores["psnr"], mended.faults) == (100, [])


@pytest.mark.parametrize("box", [(248, 140, 4, 2), (192, 108, 11, 30), (128, 72, 128, 0)])
@pytest.mark.parametrize("size", [None, (256, 144)])
def test_a_crop_of_either_is_named_with_its_box(compared, box, size):
    part = SOURCE[:, box[3] :, box[2] :][:, : box[1], : box[0]]
    part, text = scaled(part, size) if size else part, ":".join(map(str, box))
    for result, flag in (
        (compared(part, SOURCE), "reference_crop"),
        (compared(SOURCE, part), "crop"),
    ):
        assert (result.faults, advised(result)) == (["cropped"], {flag: text})


def test_the_advice_counts_from_the_files_own_corner(compared):
    result = compared(WIDE[:, 8:-8, 9:-7], WIDE, reference_crop="256:144:8:8")
    assert advised(result) == {"crop": "255:144:0:0", "reference_crop": "255:144:9:8"}


@pytest.mark.parametrize("size", [(256, 144), (170, 96), (64, 36), (512, 200)])
def test_scaling_and_compression_move_nothing(compared, size):
    assert compared(scaled(SOURCE, size), SOURCE, crf=38).faults == []


@pytest.mark.parametrize("start", [290, 601, 960])
def test_an_excerpt_is_found_anywhere_in_either_file(compared, start):
    excerpt = LONG[start : start + 40]
    assert "--align video" in " ".join(compared(excerpt, LONG).warnings)
    for pair, word in (((excerpt, LONG), "after"), ((LONG, excerpt), "before")):
        result = compared(*pair, align="video")
        assert (result.scores["psnr"], result.faults) == (100, [])
        assert f"({start} frames) {word}" in " ".join(result.warnings)


def test_a_long_excerpt_at_another_rate_and_quality(compared):
    result = compared(LONG[401:901:2], LONG, crf=20, rates=(25, 50), align="video")
    assert (result.scores["psnr"] > 28, result.faults) == (True, ["rate"])


@pytest.mark.parametrize("pair", ["auto", "order", "time"])
@pytest.mark.parametrize("offset", [300, "300", "12s", -20, "-0.8s"])
def test_an_offset_by_hand(compared, pair, offset):
    video, reference = (
        (LONG[:60], LONG[20:60]) if "-" in str(offset) else (LONG[300:340], LONG[:400])
    )
    result = compared(video, reference, offset=offset, pair=pair)
    assert (result.scores["psnr"], result.faults) == (100, [])


def test_the_option_takes_a_negative_number_and_refuses_what_is_unclear(compared, tmp_path):
    compared(LONG[:60], LONG[20:60])
    words = ["score", f"{tmp_path}/a.mkv", "-r", f"{tmp_path}/b.mkv", "-m", "psnr", "--offset"]
    assert CliRunner().invoke(app, [*words, "-20", "--fail-under", "psnr=99"]).exit_code == 0
    for more in (["1.5"], ["nans"], ["3", "--align", "video"]):
        assert CliRunner().invoke(app, [*words, *more]).exit_code == 2


@pytest.mark.parametrize("jump", [300, 450_000])
@pytest.mark.parametrize("at", [5, 14, 20])
def test_a_copy_of_a_source_whose_clock_jumps(tmp_path, jump, at):
    ticks = np.arange(40) + jump * (np.arange(40) >= at)
    files = (
        store_luma(tmp_path / "a.mkv", LONG[:40]),
        store_luma(tmp_path / "b.mkv", LONG[:40], ticks=ticks),
    )
    for video, reference in (files, files[::-1]):
        result = score(video, "psnr", reference=reference)
        assert (result.frames, result.scores["psnr"], result.faults) == (40, 100, [])
