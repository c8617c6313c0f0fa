"""Videos are made from known frames of a reference, and the pairing has to name those frames."""

import numpy as np
import pytest

import torchvqa
from tests.material import DATA, levels, needs_data, piped, store_luma
from torchvqa import Reading, read_video, score
from torchvqa.scoring import ReferenceMemo
from torchvqa.video.pairing import window

CLIP = levels(90)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return store_luma(tmp_path_factory.mktemp("follower") / "reference.mkv", CLIP)


@pytest.fixture
def paired(tmp_path, reference):
    def pair(frames, reading=None, **options):
        frames = CLIP[frames] if np.ndim(frames) == 1 else frames
        video = store_luma(tmp_path / "video.mkv", frames, **options)
        return score(video, "psnr", reference=reference, reading=reading)

    return pair


def partners(result):
    return result.reference_frames["psnr"].tolist()


def slips(result):
    return [(slip["kind"], slip["frame"], slip["count"]) for slip in result.slips]


def without(*gone, count=90):
    return [number for number in range(count) if number not in gone]


@pytest.mark.parametrize("keeps_times", [False, True])
@pytest.mark.parametrize("gone", [(0,), (11, 12, 30), (88,), (20, 22), tuple(range(15, 70))])
def test_dropped_frames_are_followed_and_counted(paired, gone, keeps_times):
    kept = without(*gone)
    result = paired(kept, ticks=kept if keeps_times else None)
    assert (partners(result), result.scores["psnr"]) == (kept, 100)
    assert (result.dropped_frames, result.repeated_frames) == (len(gone), 0)
    assert [f"dropped {len(gone)} frame" in text for text in result.warnings] == [True]


@pytest.mark.parametrize(("at", "times"), [(0, 1), (5, 3), (41, 2), (88, 1)])
def test_a_brief_repeat_is_paired_with_what_it_repeats(paired, at, times):
    shown = sorted([*range(90), *[at] * times])
    result = paired(shown)
    assert (partners(result), slips(result)) == (shown, [("repeated", at + 1, times)])
    assert (result.dropped_frames, result.repeated_frames) == (0, times)


@pytest.mark.parametrize("crf", [None, 25])
@pytest.mark.parametrize(("start", "length"), [(30, 1), (30, 20), (70, 20), (1, 89)])
def test_a_freeze_is_damage(paired, start, length, crf):
    shown = np.arange(90)
    shown[start : start + length] = start - 1
    result = paired(shown, crf=crf)
    assert partners(result) == list(range(90))
    assert result.scores == paired(shown, Reading(pair="order"), crf=crf).scores
    assert (slips(result), result.repeated_frames) == ([("frozen", start, length)], length)


@pytest.mark.parametrize(("at", "length"), [(20, 15), (20, 60), (80, 30)])
def test_a_long_stall_is_damage_and_the_rest_is_found_again(paired, at, length):
    result = paired(sorted([*range(90), *[at - 1] * length]))
    assert partners(result) == [*np.arange(at + length).clip(max=89), *range(at, 90)]
    assert slips(result) == [("frozen", at, length)]


def test_frames_out_of_order_and_foreign_ones_are_damage(paired):
    assert paired([*range(40), 41, 40, *range(42, 90)]).scores["psnr"] < 60
    assert paired(np.arange(90)[::-1]).scores["psnr"] < 30
    result = paired(np.concatenate([CLIP[:30], levels(10, seed=1), CLIP[30:]]))
    assert (partners(result), slips(result)) == (
        [*range(40), *range(30, 90)],
        [("inserted", 30, 10)],
    )


@pytest.mark.parametrize("jump", [3, 100_000])
def test_a_clock_that_jumps_while_no_frame_is_missing(paired, jump):
    result = paired(range(90), ticks=[*range(40), *range(40 + jump, 90 + jump)])
    assert (partners(result), result.warnings) == (list(range(90)), [])


def test_all_frames_under_another_rate(paired):
    result = paired(range(90), rate=30)
    assert (partners(result), result.slips) == (list(range(90)), [])


@pytest.mark.parametrize("rate", [10, 20, 30, 60])
@pytest.mark.parametrize("phase", [0, 0.5, 0.99])
def test_any_rounding_of_another_rate(paired, rate, phase):
    shown = [n for k in range(300) if (n := int((k + phase) * 25 / rate)) < 90]
    result = paired(shown, rate=rate)
    assert (partners(result), result.slips) == (shown, [])
    assert len(result.warnings) == 1


@pytest.mark.parametrize("crf", [None, 25])
def test_a_constant_rate_copy_of_a_variable_rate(tmp_path, crf):
    ticks = np.cumsum([0, *np.random.default_rng(0).integers(1, 5, 29)])
    shown = np.searchsorted(ticks, np.arange(ticks[-1] + 1), side="right") - 1
    video = store_luma(tmp_path / "a.mkv", CLIP[shown], crf=crf)
    result = score(video, "psnr", reference=store_luma(tmp_path / "b.mkv", CLIP[:30], ticks=ticks))
    assert (partners(result), result.warnings) == (shown.tolist(), [])


@pytest.mark.parametrize("seed", range(24))
def test_random_drops_repeats_and_rates_on_lossy_encodes(paired, seed):
    random = np.random.default_rng(seed)
    rate, phase = random.choice([25, 25, 25, 15, 20, 30, 50]), random.random()
    shown = [n for k in range(200) if (n := int((k + phase) * 25 / rate)) < 90]
    ticks, keeps_times, dropped, repeated = list(range(len(shown))), random.random() < 0.5, 0, 0
    for at in sorted(random.choice(range(4, len(shown) - 6, 8), 3, replace=False), reverse=True):
        count = random.integers(1, 4)
        if keeps_times or random.random() < 0.5:
            del shown[at : at + count], ticks[at : at + count]
            dropped += count
        else:
            shown[at:at] = [shown[at]] * count
            repeated += count
    ticks = ticks if keeps_times else None
    result = paired(shown, rate=int(rate), ticks=ticks, crf=random.integers(18, 31))
    assert partners(result) == shown
    if rate == 25:
        assert (result.dropped_frames, result.repeated_frames) == (dropped, repeated)


@pytest.mark.parametrize("crf", [20, 35, 48])
@pytest.mark.parametrize("kind", ["moving", "still", "fade", "loop", "other", "graded"])
def test_true_pairs_are_left_alone(tmp_path, kind, crf):
    noise = np.random.default_rng(crf).normal(0, 2, CLIP[:60].shape)
    original = {
        "still": CLIP[0] + noise,
        "fade": 16 + (CLIP[0] - 16.0) * np.linspace(0, 1, 60)[:, None, None],
        "loop": CLIP[np.arange(60) % 4],
    }.get(kind, CLIP[:60])
    copy = {"other": levels(60, seed=1), "graded": 0.8 * original + 30}.get(kind, original)
    video = store_luma(tmp_path / "a.mkv", copy.round().astype(np.uint8), crf=crf)
    reference = store_luma(tmp_path / "b.mkv", original.round().astype(np.uint8))
    result = score(video, "psnr", reference=reference)
    assert partners(result) == list(range(60))
    # So few bits do hold some frames of a fade.
    assert {slip["kind"] for slip in result.slips} == (
        {"frozen"} if (kind, crf) == ("fade", 48) else set()
    )


@needs_data
@pytest.mark.parametrize("name", ["akiyo", "bridge_close", "coastguard", "football"])
def test_real_footage(tmp_path, name):
    clip = (read_video(DATA / f"clips/{name}.mp4", frames=50)[:, 0] * 255).round().byte().numpy()
    reference = store_luma(tmp_path / "a.mkv", clip)
    for kept, crf in ((range(50), 38), (without(20, 21, 22, count=50), 16)):
        video = store_luma(tmp_path / "b.mkv", clip[kept], crf=crf)
        assert partners(score(video, "psnr", reference=reference)) == list(kept)


@pytest.mark.parametrize("longer", ["video", "reference"])
@pytest.mark.parametrize("extra", [1, 30])
def test_a_longer_file_is_no_slip(tmp_path, reference, longer, extra):
    files = [reference, store_luma(tmp_path / "a.mkv", CLIP[:-extra], crf=28)]
    video, other = files[:: 1 if longer == "video" else -1]
    assert score(video, "psnr", reference=other).warnings == [
        f"the {longer} is longer; only the first {90 - extra} frames were compared"
    ]


def test_a_selection_counts_the_videos_frames(paired):
    kept = without(5, 30, 70)
    result = paired(kept, Reading(start=20, every=4, frames=6))
    assert (partners(result), slips(result)) == (kept[20:44:4], [("dropped", 29, 1)])


def test_order_and_time_keep_their_meaning(paired):
    kept = without(10, 11)
    by_order = paired(kept, Reading(pair="order"), ticks=kept)
    assert (partners(by_order), by_order.dropped_frames) == (list(range(88)), None)
    assert partners(paired(kept, Reading(pair="time"))) == list(range(88))
    assert partners(paired(kept, Reading(pair="time"), ticks=kept)) == kept


@pytest.mark.parametrize("through", [str, piped])
def test_with_no_room_for_spare_frames(tmp_path, monkeypatch, through):
    """A file is decoded again for a far jump. A pipe is followed through near ones."""
    monkeypatch.setattr(window, "_SPARE_BYTES", 0)
    held, keep = [], window.Window._keep
    monkeypatch.setattr(
        window.Window,
        "_keep",
        lambda self, *item: (keep(self, *item), held.append(len(self._frames))),
    )
    kept = without(*range(10, 75 if through is str else 14), 80)
    reference = through(store_luma(tmp_path / "a.mkv", CLIP))
    result = score(store_luma(tmp_path / "b.mkv", CLIP[kept]), "psnr", reference=reference)
    assert (partners(result), result.scores["psnr"]) == (kept, 100)
    assert max(held) < 40


def test_work_shared_between_videos_follows_their_pairing(tmp_path):
    reference, memo = store_luma(tmp_path / "a.mkv", CLIP[:12]), ReferenceMemo()
    videos = [
        store_luma(tmp_path / f"{i}.mkv", CLIP[shown], crf=25)
        for i, shown in enumerate([range(12), [0, 1, 2, 5, 6, 7, 8, 8, 8, 9, 10, 11]])
    ]
    metric = torchvqa.create("pvi")
    alone = [score(video, metric, reference=reference).features for video in videos]
    for i in (0, 1, 1, 0):
        assert score(videos[i], metric, reference=reference, memo=memo).features == alone[i]
