"""HEIC and AVIF as phones write them."""

import struct
import sys

import av
import numpy as np
import pytest
from PIL import Image

from tests.material import levels, store, store_luma
from torchvqa import VideoError, read_video, score

LUMA, SIDE, SHOWN = levels(1, 128, 192)[0], 64, (180, 120)


def box(kind, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def words(*values):
    return struct.pack(f">{len(values)}H", *values)


def coded(path, tile):
    """A decoder's configuration, and one picture."""
    options = {"codec": "libsvtav1", "options": {"crf": "1"}}
    if path.suffix == ".heic":
        settings = "lossless=1:log-level=0:bframes=0"
        options = {"codec": "libx265", "options": {"x265-params": settings}}
    with av.open(store_luma(path.with_suffix(".mp4"), [tile], **options)) as file:
        return file.streams.video[0].codec_context.extradata, bytes(next(file.demux()))


def grid(path, *, transform=None, order=range(6)):
    """Item 1 is the grid. ``order`` says which tile each of the next six items holds."""
    tiles = [LUMA[y : y + SIDE, x : x + SIDE] for y in (0, 64) for x in (0, 64, 128)]
    headers, pictures = zip(*(coded(path, tiles[at]) for at in order), strict=True)
    codec, setup = (b"hvc1", b"hvcC") if path.suffix == ".heic" else (b"av01", b"av1C")
    items, ids, zero = [bytes([0, 0, 1, 2]) + words(*SHOWN), *pictures], range(1, 8), bytes(4)
    sizes = (box(b"ispe", zero, struct.pack(">2I", *size)) for size in (SHOWN, (SIDE, SIDE)))
    shared = [*sizes, box(setup, headers[0]), box(b"pixi", zero, b"\3\b\b\b")]
    of_grid = bytes([1, 4, *[0x85] * bool(transform)])
    links = [words(1), bytes([len(of_grid)]), of_grid, *(words(i) + b"\3\2\x83\4" for i in ids[1:])]
    entries = (
        box(b"infe", bytes([2, 0, 0, i > 1]), words(i, 0), codec if i > 1 else b"grid", b"\0")
        for i in ids
    )
    brand = path.suffix[1:].encode()
    described = [
        box(b"hdlr", zero, zero, b"pict", bytes(13)),
        box(b"pitm", zero, words(1)),
        box(b"iinf", zero, words(7), *entries),
        box(b"iref", zero, box(b"dimg", words(1, 6, *np.argsort(order) + 2))),
        box(
            b"iprp",
            box(b"ipco", *shared, transform or b""),
            box(b"ipma", zero, words(0, 7), *links),
        ),
    ]

    def head(start):
        starts = start + np.cumsum([0, *map(len, items)])
        places = (
            words(i, 0, 1) + struct.pack(">2I", starts[i - 1], len(items[i - 1])) for i in ids
        )
        meta = box(b"meta", zero, *described, box(b"iloc", zero, b"\x44\0", words(7), *places))
        return box(b"ftyp", brand, zero, b"mif1miaf", brand) + meta

    path.write_bytes(head(len(head(0)) + 8) + box(b"mdat", *items))
    return path


@pytest.mark.parametrize(("suffix", "error"), [("heic", 0), ("avif", 1.5)])
@pytest.mark.parametrize(
    ("transform", "turned"),
    [
        (None, np.asarray),
        (box(b"irot", b"\1"), np.rot90),
        (box(b"irot", b"\3"), lambda luma: np.rot90(luma, 3)),
        (box(b"imir", b"\1"), np.fliplr),
    ],
)
def test_a_grid_gives_its_own_samples_upright(tmp_path, suffix, error, transform, turned):
    read = read_video(grid(tmp_path / f"a.{suffix}", transform=transform))
    gaps = (read[0, 0].numpy() * 255).round() - turned(LUMA[:120, :180])
    assert np.sqrt(np.mean(gaps**2)) <= error


def test_tiles_that_are_stored_out_of_order(tmp_path):
    read = read_video(grid(tmp_path / "a.heic", order=[3, 1, 5, 0, 2, 4]))
    assert np.abs(read[0, 0].numpy() * 255 - LUMA[:120, :180]).max() < 1


def test_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(VideoError, match=r"a\.heic: .*several tiles.*`pictures` extra"):
        read_video(grid(tmp_path / "a.heic"))


def test_an_animated_avif_keeps_its_frames_and_their_times(tmp_path):
    lumas, ticks = levels(6), [0, 1, 2, 5, 6, 7]
    first, *rest = (Image.fromarray(luma).convert("RGB") for luma in lumas)
    durations = [40 * step for step in np.diff([*ticks, 8]).tolist()]
    first.save(
        tmp_path / "a.avif", save_all=True, append_images=rest, duration=durations, quality=95
    )
    source = store(tmp_path / "b.mkv", lumas, "gray", ticks=ticks, full_range=True)
    result = score(tmp_path / "a.avif", "psnr", reference=source)
    assert (result.frames, result.faults) == (6, [])
    assert result.scores["psnr"] > 42
