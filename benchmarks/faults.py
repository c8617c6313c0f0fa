"""How often the checks of a pair accuse a plain encode, and how often they miss a broken one.

Run ``python -m benchmarks.faults VIDEO... --keep FOLDER``. Encodes that the folder has are reused.

The plain encodes are by x264, x265, VP9 and SVT-AV1, at full and half size and five qualities. The
broken ones are by x264 at CRF 22 and 36.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

import torchvqa

# Each encoder's options, and its rate factors from the best to the worst usable quality.
CODECS = {
    "libx264": ({"preset": "fast"}, (12, 24, 34, 42, 48)),
    "libx265": ({"preset": "veryfast", "x265-params": "log-level=none"}, (12, 24, 34, 42, 48)),
    "libvpx-vp9": ({"b": "0", "cpu-used": "5"}, (10, 30, 45, 55, 63)),
    "libsvtav1": ({"preset": "10"}, (10, 30, 45, 55, 63)),
}
TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")

Frames = Callable[[], list[av.VideoFrame]]


def decoded(path: Path) -> tuple[list[av.VideoFrame], Fraction]:
    with av.open(path) as container:
        return list(container.decode(video=0)), container.streams.video[0].guessed_rate


def encode(
    path: Path,
    frames: list[av.VideoFrame],
    rate: Fraction,
    *,
    codec: str = "libx264",
    crf: int = 24,
    ticks: list[int] | None = None,
    **tags: int,
) -> Path:
    if path.exists():
        return path
    tags = {name: getattr(frames[0], name) for name in TAGS} | tags
    with av.open(unfinished := path.with_suffix(".part"), "w", format="mp4") as container:
        stream = container.add_stream(codec, rate, options=CODECS[codec][0] | {"crf": str(crf)})
        stream.width, stream.height = frames[0].width, frames[0].height
        stream.pix_fmt = "yuv420p"
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for tick, frame in zip(ticks or range(len(frames)), frames, strict=True):
            copy = av.VideoFrame.from_ndarray(frame.to_ndarray(), format="yuv420p")
            copy.pts, copy.time_base = tick, 1 / Fraction(rate)
            for name, value in tags.items():
                setattr(copy, name, value)
            container.mux(stream.encode(copy))
        container.mux(stream.encode())
    return unfinished.rename(path)


def plain_encodes(source: Path, folder: Path) -> Iterator[Path]:
    frames, rate = decoded(source)
    half = [
        f.reformat(f.width // 4 * 2, f.height // 4 * 2, interpolation="BICUBIC") for f in frames
    ]
    for size, pictures in (("full", frames), ("half", half)):
        for codec, (_, levels) in CODECS.items():
            for crf in levels:
                path = folder / f"{source.stem}.{size}.{codec}.{crf}.mp4"
                yield encode(path, pictures, rate, codec=codec, crf=crf)


def with_chroma(frame: av.VideoFrame, change: Callable[[np.ndarray], np.ndarray]) -> av.VideoFrame:
    """``change`` gets Cb and Cr as floats about 0."""
    samples = frame.to_ndarray().copy()
    chroma = samples[frame.height :].reshape(2, frame.height // 2, -1)
    chroma[:] = (change(chroma - 128.0) + 128).round().clip(0, 255)
    return av.VideoFrame.from_ndarray(samples, format="yuv420p")


def broken_encodes(source: Path, other: Path, folder: Path) -> Iterator[tuple[str, str, Path]]:
    """What was done, the fault that it should get, and the file; at two qualities."""
    frames, rate = decoded(source)
    count, tags = len(frames), {name: getattr(frames[0], name) for name in TAGS}
    kept = sorted(np.random.default_rng(0).choice(count, 2 * count // 3, replace=False).tolist())
    size, third = (frames[0].width, frames[0].height), count // 3
    pixels = round(size[0] / 100)  # Of chroma, so 2% of the width.

    def recoloured(change: Callable[[np.ndarray], np.ndarray], start: int = 0) -> Frames:
        return lambda: frames[:start] + [with_chroma(frame, change) for frame in frames[start:]]

    cases: dict[str, tuple[str, Frames, dict[str, Any]]] = {
        "last tenth missing": ("incomplete", lambda: frames[: count - count // 10], {}),
        "a third dropped": ("incomplete", lambda: [frames[t] for t in kept], {"ticks": kept}),
        "a third dropped, no gaps": ("incomplete", lambda: [frames[t] for t in kept], {}),
        "three dropped, no gap": ("dropped", lambda: frames[:third] + frames[third + 3 :], {}),
        "a third frozen": (
            "frozen",
            lambda: frames[:third] + [frames[third]] * third + frames[2 * third :],
            {},
        ),
        "half the rate": ("rate", lambda: frames[::2], {"rate": rate / 2}),
        "grey": ("color", recoloured(lambda c: 0 * c), {}),
        "grey for the last third": ("color", recoloured(lambda c: 0 * c, 2 * third), {}),
        "swapped": ("color", recoloured(lambda c: c[::-1]), {}),
        "tinted by 12 levels": ("color", recoloured(lambda c: np.stack([c[0] + 12, c[1]])), {}),
        "chroma moved by 2%": ("color", recoloured(lambda c: np.roll(c, pixels, 2)), {}),
        "tagged BT.2020": ("tags", lambda: frames, {"color_primaries": 9}),
        "tagged PQ": ("tags", lambda: frames, {"color_trc": 16}),
        "other range tag": ("tags", lambda: frames, {"color_range": 1 + (tags[TAGS[0]] != 2)}),
        "another video": ("mismatch", lambda: [f.reformat(*size) for f in decoded(other)[0]], {}),
    }
    for number, (title, (fault, make, options)) in enumerate(cases.items()):
        for crf in (22, 36):
            path = folder / f"{source.stem}.broken{number}.{crf}.mp4"
            if not path.exists():
                encode(path, make(), crf=crf, **{"rate": rate} | tags | options)
            yield title, fault, path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--keep", type=Path, required=True)
    arguments = parser.parse_args()
    arguments.keep.mkdir(exist_ok=True)
    videos, tried, found = arguments.videos, Counter[str](), Counter[str]()
    for source, other in zip(videos, videos[1:] + videos[:1], strict=True):
        plain = (("plain", None, path) for path in plain_encodes(source, arguments.keep))
        for title, fault, path in chain(plain, broken_encodes(source, other, arguments.keep)):
            faults = torchvqa.score(path, "psnr", reference=source).faults
            tried[title] += 1
            found[title] += fault in faults if fault else bool(faults)
            if fault not in faults if fault else faults:
                print(f"{path.name}, {title}: {' '.join(faults) or 'no fault'}", file=sys.stderr)
    print("| encode | tried | got its fault |\n|---|---|---|")
    for title, count in tried.items():
        print(f"| {title} | {count} | {found[title]} |")


if __name__ == "__main__":
    main()
