"""Bars, crops, the shape of pixels, and interlacing."""

from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from tests.material import levels, piped, store_luma
from torchvqa import Reading, VideoError, read_video, score

PICTURE = levels(6, 112, 256)


def boxed(picture, top=0, bottom=0, left=0, right=0, level=16):
    return np.pad(picture, ((0, 0), (top, bottom), (left, right)), constant_values=level)


def resized(frames, width, height):
    return np.stack([Image.fromarray(f).resize((width, height), Image.BICUBIC) for f in frames])


def read(path, **options):
    return (read_video(path, reading=Reading(**options))[:, 0] * 255).round().numpy()


@pytest.fixture
def compared(tmp_path):
    def compare(video, reference, *, crf=None, metrics="psnr", **reading):
        files = (
            store_luma(tmp_path / "a.mkv", video, crf=crf),
            store_luma(tmp_path / "b.mkv", reference),
        )
        return score(files[0], metrics, reference=files[1], reading=Reading(**reading))

    return compare


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "bars", [(16, 16, 0, 0), (0, 0, 31, 33), (7, 25, 0, 0), (0, 40, 0, 0), (14, 14, 32, 32)]
)
def test_bars_on_one_side_are_cropped(compared, bars, swapped):
    result = compared(*[PICTURE, boxed(PICTURE, *bars)][:: -1 if swapped else 1])
    assert result.scores["psnr"] == 100
    assert result.warnings == [
        f"the {'video' if swapped else 'reference'} has bars or padding that the other lacks, "
        f"so it was cropped to 256:112:{bars[2]}:{bars[0]} for the comparison"
    ]


def test_other_kinds_of_bars(compared):
    wide, tall = boxed(PICTURE, 0, 0, 20, 20), boxed(PICTURE, 30, 30)
    assert compared(wide, tall).scores["psnr"] == 100
    assert compared(boxed(PICTURE, 8, 8), tall).scores["psnr"] == 100
    assert compared(PICTURE, boxed(PICTURE, 20, 20, level=235)).scores["psnr"] == 100
    padded = np.pad(PICTURE, ((0, 0), (0, 8), (0, 0)), mode="edge")
    assert compared(padded, PICTURE).scores["psnr"] == 100
    late = np.concatenate([np.full_like(PICTURE, 16)] * 3 + [PICTURE])
    assert compared(late, boxed(late, 16, 16)).scores["psnr"] == 100
    assert compared(PICTURE[2:], tall).scores["psnr"] == 100


@pytest.mark.parametrize("crf", [20, 34])
def test_bars_on_lossy_and_scaled_encodes(compared, crf):
    assert "256:112:0:18" in compared(boxed(PICTURE, 18, 14), PICTURE, crf=crf).warnings[0]
    small = resized(PICTURE, 160, 70)
    with_bars, plain = (compared(small, r, crf=crf) for r in (boxed(PICTURE, 16, 16), PICTURE))
    assert with_bars.scores == plain.scores


def test_what_was_only_scaled_is_not_cropped(compared):
    whole = boxed(PICTURE, 16, 16)
    assert len(compared(resized(whole, 128, 72), whole).warnings) == 1
    assert len(compared(resized(PICTURE, 252, 110), PICTURE).warnings) == 1
    squeezed = compared(resized(whole, 256, 112), whole)
    assert squeezed.scores["psnr"] > 30
    assert "stretched" in squeezed.warnings[-1]


def test_a_picture_that_was_cut_is_not_flattered(compared):
    result = compared(PICTURE[:, :, 48:-48], PICTURE)
    assert result.scores["psnr"] < 30
    assert result.faults == ["cropped"]
    assert "unless you pass --reference-crop 160:112:48:0" in " ".join(result.warnings)
    assert compared(PICTURE[:, :, 48:-48], PICTURE, reference_crop="160:112:48:0").scores == {
        "psnr": 100
    }


def test_crops_that_are_asked_for(compared):
    whole = boxed(PICTURE, 16, 16)
    assert compared(PICTURE, whole, reference_crop="none").scores["psnr"] < 25
    both = compared(whole, whole, crf=30, crop="auto", reference_crop="auto")
    assert both.scores["psnr"] < compared(whole, whole, crf=30).scores["psnr"] - 0.5
    assert both.height == pytest.approx(112, abs=4)
    with pytest.raises(VideoError, match="leaves its 256×144 frame"):
        compared(whole, whole, crop="256:144:1:0")
    with pytest.raises(ValueError, match="W:H:X:Y"):
        Reading(crop="256x144")


def test_bars_stay_for_metrics_with_no_reference(compared, tmp_path):
    result = compared(boxed(PICTURE, 16, 16), PICTURE, metrics=["psnr", "noise"])
    assert result.scores == {
        "psnr": 100,
        "noise": score(tmp_path / "a.mkv", "noise").scores["noise"],
    }


def test_bars_in_a_pipe(tmp_path):
    reference = piped(store_luma(tmp_path / "a.mkv", boxed(PICTURE, 16, 16)))
    video = piped(store_luma(tmp_path / "b.mkv", PICTURE))
    result = score(video, "psnr", reference=reference)
    assert (result.scores["psnr"], result.frames) == (100, 6)


@pytest.mark.parametrize("turn", [(0, False), (90, False), (180, True), (270, True)])
def test_a_crop_is_of_the_frame_as_it_is_shown(tmp_path, turn):
    path = store_luma(tmp_path / "a.mkv", PICTURE, turn=turn)
    np.testing.assert_array_equal(read(path, crop="41:30:7:13"), read(path)[:, 13:43, 7:48])


def test_pixels_that_are_not_square(tmp_path):
    narrow = store_luma(
        tmp_path / "a.mp4", resized(PICTURE, 192, 112), crf=0, sample_aspect_ratio=Fraction(4, 3)
    )
    plain, barred = (
        score(narrow, "psnr", reference=store_luma(tmp_path / "b.mkv", frames))
        for frames in (PICTURE, boxed(PICTURE, 16, 16))
    )
    assert plain.warnings == ["the video was scaled from 192×112 to the reference's 256×112"]
    assert barred.scores == plain.scores


def test_the_containers_crop_is_honoured(tmp_path):
    path = store_luma(tmp_path / "a.mov", boxed(PICTURE, 16, 16), crf=0)
    data = path.read_bytes()
    aperture = np.array([256, 1, 112, 1, 0, 1, 0, 1], ">u4").tobytes()
    box, at = (40).to_bytes(4) + b"clap" + aperture, data.rindex(b"avcC") - 4
    grown = bytearray(data[:at] + box + data[at:])
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        size = data.rindex(name, 0, at) - 4
        grown[size : size + 4] = (int.from_bytes(data[size : size + 4]) + 40).to_bytes(4)
    path.write_bytes(grown)
    result = score(path, "psnr", reference=store_luma(tmp_path / "b.mkv", PICTURE))
    assert (result.scores["psnr"], result.height) == (100, 112)
    assert result.warnings == ["it was cropped to 256:112:0:16, as its container asks"]


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("rate", [25, 50])
def test_a_progressive_encode_of_an_interlaced_source(tmp_path, rate, late, marked):
    fields = levels(48)[::3]
    woven = fields[::2].copy()
    woven[:, late::2] = fields[1::2, late::2]
    options = {"qp": "1", "x264-params": "tff=1" if marked else ""}
    reference = store_luma(tmp_path / "a.mp4", woven, codec="libx264", options=options)
    video = store_luma(tmp_path / "b.mkv", fields[:: 50 // rate], rate=rate)
    plain, mended = (
        score(video, "psnr", reference=reference, reading=Reading(deinterlace=asked))
        for asked in (False, True)
    )
    assert mended.scores["psnr"] > plain.scores["psnr"] + 4
    assert mended.reference_frames["psnr"].tolist() == list(range(16 * rate // 50))
    assert [text[:30] for text in mended.warnings] == ["reference: it was deinterlaced"]
