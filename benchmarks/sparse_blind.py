"""Sparse `blind` beside that of every frame: ``python -m benchmarks.sparse_blind VIDEO...``.

Each clip is scored as it is, compressed, with packets lost, and with four short bursts of loss.
A burst is named if any of its frames gets a ``packet_loss`` of a half or more.
"""

import sys
from collections import Counter

import numpy as np
import torch

from torchvqa import Blind, read_video
from torchvqa.synth import Damage, distort

_BURSTS = {9: 1, 21: 3, 33: 1, 44: 6}  # By its first frame, its length.


@torch.no_grad()
def main(paths: list[str]) -> None:
    metrics, gaps, judged, counts = (Blind(), Blind(sparse=True)), [], [], Counter[str]()
    for path in paths:
        clean = read_video(path, frames=60)
        coded, lossy = (
            distort(clean, d)
            for d in (Damage(level=32), Damage(level=24, packet_loss=0.3, keyframe_interval=12))
        )
        bursts = [slice(at, at + n) for at, n in _BURSTS.items() if at + n <= len(clean)]
        spliced = clean.clone()
        for burst in bursts:
            spliced[burst] = lossy[burst]
        for video in (clean, coded, lossy, spliced):
            rows = [metric.frames(video) for metric in metrics]
            pooled = [{k: float(v) for k, v in metrics[0].pool(r).items()} for r in rows]
            gaps.append(abs(pooled[0]["blind"] - pooled[1]["blind"]))
            judged.append(float(rows[1]["judged"].mean()))
            counts["clips with another damage"] += len({*map(metrics[0].damage, pooled)}) - 1
        for burst in bursts:
            every, sparse = (bool(r["packet_loss"][burst].max() >= 0.5) for r in rows)
            counts["bursts that every frame names"] += every
            counts["of those, that the default names"] += every and sparse
            counts["that only the default names"] += sparse and not every
    print(f"{len(gaps)} clips; gap: median {np.median(gaps):.2f}, greatest {max(gaps):.2f}")
    print(f"share of the frames judged, by kind: {np.reshape(judged, (-1, 4)).mean(0).round(2)}")
    print(*(f"{text}: {count}" for text, count in counts.items()), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
