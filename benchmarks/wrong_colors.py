"""Scores of grey and swapped encodes: ``python -m benchmarks.wrong_colors VIDEO...``.

It also counts how often VMAF v1 says that colour is lost, in those and in very poor plain encodes.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

import torchvqa
from benchmarks.beside_oracles import Setting, first_frames, stored_pair
from torchvqa.cli.terminal import print_table

_METRICS = ["vmaf", "vmaf_v1", "ssimulacra2", "cvvdp"]
_ENCODES = {
    "plain, CRF 23": (23, lambda chroma: chroma),
    "plain, CRF 51": (51, lambda chroma: chroma),
    "grey, CRF 23": (23, lambda chroma: np.full_like(chroma, 128)),
    "Cb and Cr swapped, CRF 23": (23, lambda chroma: chroma[::-1]),
}


def main(videos: list[Path], count: int) -> None:
    found = defaultdict(list)
    for video in videos:
        planes = [frame.to_ndarray(format="yuv444p") for frame in first_frames(video, count)]
        for name, (crf, change) in _ENCODES.items():
            with TemporaryDirectory() as first, TemporaryDirectory() as second:
                setting = Setting("libx264", crf, "yuv420p")
                changed = [np.concatenate([each[:1], change(each[1:])]) for each in planes]
                encode, _ = stored_pair(_frames(changed), setting, Path(first), 25)
                _, reference = stored_pair(_frames(planes), setting, Path(second), 25)
                result = torchvqa.score(encode, _METRICS, reference=reference)
            is_lost = result.features["vmaf_v1"]["color_lost"] > 0
            found[name].append([*(result.scores[each] for each in _METRICS), is_lost])
            print(video.name, name, np.round(found[name][-1], 1), file=sys.stderr)
    rows = [
        [name, *(f"{each:.1f}" for each in np.median(own, 0)[:-1]), f"{np.sum(own, 0)[-1]:.0f}"]
        for name, own in found.items()
    ]
    print(f"The medians of {len(videos)} videos, of up to {count} frames")
    print_table(["", *_METRICS, "with color_lost"], rows)


def _frames(planes: list[np.ndarray]) -> list[av.VideoFrame]:
    return [av.VideoFrame.from_ndarray(each, "yuv444p") for each in planes]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--frames", type=int, default=6)
    arguments = parser.parse_args()
    main(arguments.videos, arguments.frames)
