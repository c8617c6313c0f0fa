"""However a copy was stored, it scores as a copy."""

from random import Random

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.video.pairing.test_colours import BT601, BT709, BT2020
from tests.video.pairing.test_meanings import TO_WIDE
from torchvqa import Reading, score

_FIELD = gaussian_filter(np.random.default_rng(0).normal(size=(36, 64, 96, 3)), (0.6, 7, 7, 0))
SIGNAL = (0.5 + 0.1 * _FIELD / _FIELD.std()).clip(0.2, 0.8)
MATRICES = {6: BT601, 1: BT709, 9: BT2020}
LOSSLESS = {
    "ffv1": {},
    "libx265": {"x265-params": "lossless=1:log-level=0"},
    "libx264": {"qp": "0"},
}
CONTAINERS = {"mkv": list(LOSSLESS), "mp4": ["libx264", "libx265"], "ts": ["libx264", "libx265"]}


def written(path, chance, numbers, ticks):
    """Returns the path, and what was drawn."""
    suffix = chance.choice(list(CONTAINERS))
    drawn = {
        "codec": chance.choice(CONTAINERS[suffix]),
        "depth": chance.choice([8, 10]),
        "layout": chance.choice(["420", "422", "444"]),
        "color_range": chance.choice([1, 2]),
        "colorspace": chance.choice(list(MATRICES)),
        "color_primaries": chance.choice([1, 1, 9, 12]),
        "turns": chance.randrange(4) if suffix != "ts" else 0,
    }
    codec, depth, layout, span, matrix, primaries, turns = drawn.values()
    rgb = np.rot90(SIGNAL[numbers], -turns, (1, 2))
    rgb = (rgb**2.4 @ TO_WIDE.get(primaries, np.eye(3)).T) ** (1 / 2.4)
    (kr, kb), step = MATRICES[matrix], 2 ** (depth - 8)
    luma = rgb @ [kr, 1 - kr - kb, kb]
    chroma = np.stack([(rgb[..., 2] - luma) / (2 - 2 * kb), (rgb[..., 0] - luma) / (2 - 2 * kr)], 1)
    down, across = {"420": (2, 2), "422": (1, 2), "444": (1, 1)}[layout]
    chroma = chroma.reshape(len(luma), 2, -1, down, luma.shape[2] // across, across).mean((3, 5))
    peak = 2**depth - 1
    luma = luma * peak if span == 2 else (16 + 219 * luma) * step
    chroma = 128 * step + chroma * (peak if span == 2 else 224 * step)
    name, path = f"yuv{layout}p" + "10le" * (depth > 8), path.with_suffix(f".{suffix}")
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, options=LOSSLESS[codec])
        stream.height, stream.width, stream.pix_fmt = *luma.shape[1:], name
        for tag in ("color_range", "colorspace", "color_primaries"):
            setattr(stream.codec_context, tag, drawn[tag])
        stream.set_display_rotation(90 * turns)
        for tick, y, (cb, cr) in zip(ticks, luma, chroma, strict=True):
            frame = av.VideoFrame(stream.width, stream.height, name)
            for plane, codes in zip(frame.planes, (y, cb, cr), strict=True):
                codes = np.rint(codes).astype("<u2" if depth > 8 else "u1").view("u1")
                plane.update(
                    np.pad(codes, [(0, 0), (0, plane.line_size - codes.shape[1])]).tobytes()
                )
            frame.pts, frame.color_range, frame.colorspace = tick, span, matrix
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path, drawn


@pytest.mark.parametrize("seed", range(40))
def test_a_copy_scores_as_one_and_only_its_real_faults_are_named(tmp_path, seed):
    chance = Random(seed)
    offset, dropped = (
        chance.choice([0, 0, 3, 9]),
        chance.sample(range(14, 30), chance.choice([0, 2])),
    )
    numbers = [number for number in range(offset, 36) if number not in dropped]
    ticks = [n - offset for n in numbers] if chance.random() < 0.5 else range(len(numbers))
    video, own = written(tmp_path / "a", chance, numbers, ticks)
    reference, theirs = written(tmp_path / "b", chance, list(range(36)), range(36))
    reading = chance.choice([{}, {"offset": offset}, {"align": "video"}])
    result = score(video, "psnr", reference=reference, reading=Reading(**reading))
    lacks = len(dropped) + (0 if reading else offset)
    case = own, theirs, reading, result.warnings
    assert result.scores["psnr"] > 50, case  # Rounding to 8 bits twice leaves about 55 dB.
    assert (result.frames, result.dropped_frames) == (len(numbers), lacks), case
    assert set(result.faults) - {"incomplete"} == ({"dropped"} if lacks else set()), case
