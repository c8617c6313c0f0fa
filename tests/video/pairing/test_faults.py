"""Each fault of a pair is named where it was put in, and nowhere else."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.material import levels, piped, store
from torchvqa import Reading, score

LUMA = levels(40, 144, 256)
_NOISE = gaussian_filter(np.random.default_rng(0).normal(size=(2, 72, 128)), (0, 5, 5))
CHROMA = 20 * _NOISE / _NOISE.std()
BT709 = {"color_primaries": 1, "color_trc": 1, "colorspace": 1, "color_range": 1}
HDR10 = BT709 | {"color_primaries": 9, "color_trc": 16, "colorspace": 9}


def stored(path, lumas=LUMA, chroma=CHROMA, *, crf=None, **others):
    chromas = np.broadcast_to(np.rint(chroma + 128), (len(lumas), *CHROMA.shape)).astype(np.uint8)
    arrays = [np.vstack([y, c.reshape(-1, 256)]) for y, c in zip(lumas, chromas, strict=True)]
    if crf is not None:
        others |= {"codec": "libx264", "options": {"crf": str(crf), "threads": "1"}}
    return store(path, arrays, "yuv420p", **others)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("faults") / "source.mkv", **BT709)


@pytest.fixture
def checked(tmp_path, source):
    def check(*planes, reading=None, reference=source, crf=24, **options):
        video = stored(tmp_path / "video.mkv", *planes, crf=crf, **options)
        result = score(video, "psnr", reference=reference, reading=Reading(**reading or {}))
        return result.faults, pytest.approx(result.coverage)

    return check


@pytest.mark.parametrize("crf", [10, 35, 51])
@pytest.mark.parametrize("tags", [BT709, {}])
def test_a_plain_encode_has_none(checked, crf, tags):
    assert checked(crf=crf, **tags) == ([], 1)


@pytest.mark.parametrize("pair", ["auto", "order", "time"])
@pytest.mark.parametrize(("kept", "faults"), [(38, []), (37, ["incomplete"]), (9, ["incomplete"])])
def test_an_encode_that_stops_early(checked, pair, kept, faults):
    assert checked(LUMA[:kept], reading={"pair": pair}) == (faults, kept / 40)


@pytest.mark.parametrize("name", ["a.mkv", "a.ts", "a.y4m", "pipe", "a.h264", "a.mp4"])
def test_the_rest_of_a_long_reference_is_counted(checked, tmp_path, name):
    lumas = LUMA[np.arange(400).clip(max=39)]
    options = {"codec": "rawvideo"} if name == "a.y4m" else {"crf": 20}
    reference = stored(tmp_path / name.replace("pipe", "a.mkv"), lumas, **options)
    reference = piped(reference) if name == "pipe" else reference
    assert checked(LUMA[:20], reference=reference) == (["incomplete"], 0.05)


@pytest.mark.parametrize(("kept", "faults"), [(38, []), (37, ["incomplete"])])
def test_a_video_that_outlasts_its_reference(checked, tmp_path, kept, faults):
    assert checked(reference=stored(tmp_path / "short.mkv", LUMA[:kept])) == (faults, 1)


def test_frames_that_the_reference_lacks(checked):
    lumas = np.concatenate([LUMA[:20], levels(6, 144, 256, seed=1), LUMA[20:]])
    assert checked(lumas) == (["incomplete"], 1)


@pytest.mark.parametrize(
    ("kept", "reading", "expected"),
    [
        (20, {"frames": 20}, ([], 1)),
        (20, {"frames": 4, "every": 5}, ([], 1)),
        (20, {"frames": 30}, (["incomplete"], 2 / 3)),
        (20, {"start": 10}, (["incomplete"], 1 / 3)),
        (20, {"every": 5}, (["incomplete"], 0.5)),
        (40, {"start": 7, "every": 4}, ([], 1)),
        (40, {"frames": 100}, ([], 1)),
    ],
)
def test_only_the_selection_counts(checked, kept, reading, expected):
    assert checked(LUMA[:kept], reading=reading) == expected


def test_an_aligned_excerpt_is_no_fault(checked):
    assert checked(LUMA[12:30], reading={"align": "video"}) == ([], 1)
    assert checked(LUMA[12:30]) == (["dropped", "incomplete"], 18 / 40)


@pytest.mark.parametrize("keeps_times", [False, True])
@pytest.mark.parametrize("lost", [[17], [3, 4, 9, 13, 14, 15, 20, 24, 25, 29, 31, 32]])
def test_dropped_frames(checked, lost, keeps_times):
    kept = [t for t in range(40) if t not in lost]
    faults = ["dropped"] + ["incomplete"] * (len(lost) > 2)
    assert checked(LUMA[kept], ticks=kept if keeps_times else None) == (faults, len(kept) / 40)


@pytest.mark.parametrize("length", [1, 10, 39])
def test_a_freeze(checked, length):
    shown = np.arange(40)
    shown[40 - length - (length < 39) * 10 :][:length] = 39 - length - (length < 39) * 10
    assert checked(LUMA[shown], crf=16) == (["frozen"], 1)


@pytest.mark.parametrize("pair", ["auto", "time"])
@pytest.mark.parametrize("rate", [5, 12.5, 20, 24, 30, 60])
def test_a_steady_change_of_rate_is_not_incomplete(checked, rate, pair):
    shown = [n for k in range(200) if (n := int(k * 25 / rate + 0.01)) < 40]
    options = {"rate": rate, "reading": {"pair": pair}}
    faults, coverage = checked(LUMA[shown], **options)
    assert faults == ["rate"]
    assert coverage.expected == pytest.approx(min(1, rate / 25), abs=0.03)
    assert checked(LUMA[shown[: len(shown) // 2]], **options)[0] == ["incomplete", "rate"]


def test_uneven_times_that_both_have_are_no_change_of_rate(checked, tmp_path):
    ticks = np.cumsum([0, *np.random.default_rng(0).integers(1, 4, 39)])
    reference = stored(tmp_path / "uneven.mp4", crf=0, ticks=2 * ticks, rate=50)
    assert checked(ticks=ticks, reference=reference) == ([], 1)


@pytest.mark.parametrize("crf", [18, 34])
@pytest.mark.parametrize(
    "chroma",
    [
        0 * CHROMA,
        CHROMA[::-1],
        CHROMA + np.array([10, 0])[:, None, None],
        np.roll(CHROMA, 3, 2),
        0.5 * CHROMA,
        CHROMA * (np.arange(128) < 64),
        CHROMA * (np.arange(40) < 28)[:, None, None, None],
    ],
    ids=["grey", "swapped", "tinted", "moved", "pale", "half grey", "grey at the end"],
)
def test_wrong_colours(checked, chroma, crf):
    assert checked(LUMA, chroma, crf=crf)[0] == ["color"]


def test_a_grey_format_and_a_single_picture_lose_their_colour_too(checked, tmp_path, source):
    grey = store(tmp_path / "grey.mkv", LUMA, "gray", full_range=False)
    assert score(grey, "ssim", reference=source).faults == ["color"]
    assert checked(LUMA, 0 * CHROMA, reading={"frames": 1})[0] == ["color"]


def test_a_picture_that_moved_as_a_whole_has_its_colours(checked):
    assert "color" not in checked(np.roll(LUMA, 4, 2), np.roll(CHROMA, 2, 2))[0]


@pytest.mark.parametrize(
    "tags",
    [
        {"color_primaries": 9},
        {"color_primaries": 12},
        {"color_trc": 16},
        {"color_trc": 18},
        {"color_trc": 8},
        {"colorspace": 6},
        {"color_range": 2},
        HDR10,
    ],
    ids=str,
)
def test_the_same_codes_under_other_tags(checked, tags):
    assert checked(crf=18, **BT709 | tags)[0] == ["tags"]


def test_hdr_that_lost_its_tags_and_tags_that_are_overridden(checked, tmp_path):
    hdr = stored(tmp_path / "hdr.mkv", **HDR10)
    assert (checked(reference=hdr)[0], checked(reference=hdr, **HDR10)[0]) == (["tags"], [])
    assert checked(**BT709 | {"color_range": 2}, reading={"range": "limited"})[0] == []
    assert checked(**BT709 | {"color_trc": 6})[0] == []  # The same curve under another number.
    raw = stored(tmp_path / "untagged.y4m", codec="rawvideo")
    assert checked(reference=raw, **BT709 | {"color_primaries": 9})[0] == []


def ycbcr(rgb, kr, kb, full=False):
    r, g, b = rgb
    y = kr * r + (1 - kr - kb) * g + kb * b
    black, span, half = (0, 255, 127.5) if full else (16, 219, 112)
    planes = black + span * y, 128 + half * (b - y) / (1 - kb), 128 + half * (r - y) / (1 - kr)
    return np.rint(planes).astype(np.uint8)


def test_a_true_conversion_has_no_fault(tmp_path):
    rgb = np.kron(CHROMA[[0, 1, 0]] * [[[1]], [[1]], [[-1]]], np.ones((2, 2))) + LUMA[0]
    rgb = rgb.clip(10, 245) / 255
    to_wide = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]]
    wide = np.einsum("ij,jhw->ihw", to_wide, rgb**2.4) ** (1 / 2.4)
    files = [
        store(tmp_path / f"{number}.mkv", [ycbcr(*planes)], "yuv444p", **BT709 | tags)
        for number, (planes, tags) in enumerate(
            [
                ((rgb, 0.2126, 0.0722), {}),
                ((rgb, 0.299, 0.114), {"colorspace": 6}),
                ((rgb, 0.2126, 0.0722, True), {"color_range": 2}),
                ((wide, 0.2627, 0.0593), {"colorspace": 9, "color_primaries": 9}),
                ((rgb, 0.299, 0.114), {}),
            ]
        )
    ]
    packed = np.rint(255 * np.moveaxis(rgb, 0, -1)).astype(np.uint8, order="C")
    for reference in (files[0], store(tmp_path / "rgb.mov", [packed], "rgb24", codec="png")):
        assert [score(file, reference=reference).faults for file in files[:4]] == [[]] * 4
    assert score(files[4], reference=tmp_path / "rgb.mov").faults == ["tags"]


@pytest.mark.parametrize("bars", [0, 24])
def test_another_video(checked, tmp_path, bars):
    lumas, others = LUMA.copy(), levels(40, 144, 256, seed=3)
    for each in (lumas, others):
        each[:, :bars] = each[:, 144 - bars :] = 16
    reference = stored(tmp_path / "boxed.mkv", lumas)
    assert checked(others, CHROMA[::-1], reference=reference)[0] == ["mismatch"]
    assert checked(0 * lumas + 16, 0 * CHROMA, reference=reference)[0] == ["mismatch"]


def test_a_damaged_file_and_glitches_need_no_reference(tmp_path):
    lumas = LUMA.copy()
    lumas[10:14] = 16
    path = stored(tmp_path / "a.mkv", lumas)
    result = score(path, "glitch")
    assert (result.faults, result.coverage) == (["blank"], None)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert score(path, "glitch").faults == ["blank", "damaged"]
