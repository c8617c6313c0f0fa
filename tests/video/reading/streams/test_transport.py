"""Transport streams that were joined, spliced or cut, and bare streams."""

import av
import numpy as np
import pytest

from tests.material import levels, store_luma
from torchvqa import Reading, score

LUMAS = levels(30)
CODECS = {
    "libx264": {"g": "8"},
    "mpeg2video": {"g": "8"},
    "libx265": {"x265-params": "log-level=0"},
}


def stream(path, start, stop, codec="libx264", clock=0):
    ticks, options = range(clock, clock + stop - start), CODECS[codec]
    return store_luma(
        path, LUMAS[start:stop], codec=codec, options=options, ticks=ticks
    ).read_bytes()


def outcome(path, content):
    path.write_bytes(content)
    result = score(path, "glitch")
    return result.frames, result.status


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("clocks", [(9, 9, 9), (9, 19, 29), (900, 90_000, 9)])
def test_whole_streams_joined_are_not_damaged(tmp_path, codec, clocks):
    path = tmp_path / "a.ts"
    parts = [stream(path, 10 * i, 10 * i + 10, codec, clock) for i, clock in enumerate(clocks)]
    assert outcome(path, b"".join(parts)) == (30, "ok")
    rates = []
    for part in [b"".join(parts), *parts]:
        path.write_bytes(part)
        rates.append(score(path, "glitch").bitrate)
    assert rates[0] == pytest.approx(np.mean(rates[1:]), rel=0.01)


@pytest.mark.parametrize("codec", CODECS)
def test_a_lost_packet_is_still_damage(tmp_path, codec):
    content = stream(path := tmp_path / "a.ts", 0, 30, codec)
    outcomes = []
    for at in range(188 * 5, len(content), 188):
        path.write_bytes(holed := content[:at] + content[at + 188 :])
        with av.open(path) as file:
            if any(packet.is_corrupt for packet in file.demux()):
                outcomes.append(outcome(path, holed))
    # The end of the frame before a key frame can pass for a join, if it decodes without it.
    missed = [frames for frames, status in outcomes if status == "ok"]
    assert (len(outcomes) > 20, missed in ([], [30])) == (True, True)


@pytest.mark.parametrize("suffix", ["ts", "m2ts"])
def test_one_that_ends_inside_a_packet_is_partial(tmp_path, suffix):
    content = stream(path := tmp_path / f"a.{suffix}", 0, 30, "libx265")
    assert outcome(path, content) == (30, "ok")
    for cut in (1, 100, 187):
        assert outcome(path, content[:-cut])[1] == "partial"


def test_bare_av1_has_a_bitrate_only_with_a_frame_rate(tmp_path):
    path = store_luma(tmp_path / "a.obu", LUMAS, codec="libsvtav1")
    assert score(path, "glitch").bitrate is None
    found = score(path, "glitch", reading=Reading(fps=60)).bitrate
    assert found == pytest.approx(8 * path.stat().st_size * 2, rel=0.01)
