"""Telecined film, and HEVC whose pictures are fields."""

import av
import numpy as np
import pytest

from tests.material import levels, store, store_luma
from torchvqa import Reading, read_video, score

FILM = levels(40)


def weave(top, bottom):
    frames = np.array(top)
    frames[:, 1::2] = bottom[:, 1::2]
    return frames


def telecined(film, top_first):
    fields = np.repeat(film, [2, 3] * (len(film) // 2), 0)
    return weave(*[fields[::2], fields[1::2]][:: 1 if top_first else -1])


@pytest.mark.parametrize("top_first", [True, False])
@pytest.mark.parametrize("start", [0, 1, 2, 4])
def test_film_is_recovered_from_any_phase(tmp_path, top_first, start):
    source = store_luma(tmp_path / "a.mkv", telecined(FILM, top_first)[start:], rate=30)
    film = store_luma(tmp_path / "b.mkv", FILM[min(start, 3) :], rate=24)
    result = score(film, "psnr", reference=source, reading=Reading(deinterlace=True))
    # A cut in the third frame of a cycle leaves half of its first picture behind.
    assert (result.per_frame["psnr"]["psnr"][start == 2 :].min(), result.faults) == (100, [])
    assert "pass --deinterlace" in " ".join(score(film, "psnr", reference=source).warnings)


def test_ten_bits_are_kept_and_a_still_opening_is_waited_out(tmp_path):
    film = np.concatenate([np.full_like(FILM, 16), FILM]).astype(np.uint16) * 4 + 1
    files = [
        store(tmp_path / f"{rate}.mkv", frames, "gray10le", rate=rate, full_range=False)
        for rate, frames in ((24, film), (30, telecined(film, True)))
    ]
    result = score(files[0], "psnr", reference=files[1], reading=Reading(deinterlace=True))
    assert (result.frames, result.scores["psnr"]) == (80, 100)


def test_compressed_film_is_recovered_and_true_video_is_not_decimated(tmp_path):
    for frames, count, note in (
        (telecined(FILM, False), 40, "telecined"),
        (weave(FILM[::2], FILM[1::2]), 20, "deinterlaced"),
    ):
        path = store_luma(tmp_path / "a.mkv", frames, rate=30, crf=20)
        with pytest.warns(UserWarning, match=note):
            assert len(read_video(path, reading=Reading(deinterlace=True))) == count


@pytest.mark.parametrize(("order", "parities"), [("tff", (0, 1)), ("bff", (1, 0))])
def test_fields_of_hevc_are_woven(tmp_path, order, parities):
    frames = weave(FILM[:16:2], FILM[1:16:2])
    coding = {
        "codec": "libx265",
        "options": {"x265-params": f"lossless=1:interlace={order}:log-level=0"},
    }
    fields = [frame[parity::2] for frame in frames for parity in parities]
    video = store_luma(tmp_path / "a.mp4", fields, rate=50, **coding)
    result = score(video, "psnr", reference=store_luma(tmp_path / "b.mkv", frames))
    assert (result.frames, result.height, result.scores["psnr"], result.faults) == (8, 96, 100, [])
    with av.open(video) as file:
        assert result.bitrate == pytest.approx(25 * sum(packet.size for packet in file.demux()))
    # Whole frames are often marked so by mistake.
    assert score(store_luma(tmp_path / "c.mp4", frames, **coding), "glitch").height == 96
