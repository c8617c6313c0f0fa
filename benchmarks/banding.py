"""How often ``banding`` is missed, and how often named: ``python -m benchmarks.banding FILE...``.

Each file is scored as it is. If at least a quarter of its first frame is smooth, bands are then put
into that frame. Grain is too, after which no band is left to see.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import torch

import torchvqa
from torchvqa.cli.terminal import print_table
from torchvqa.ops.filters.separable import blur, gaussian_taps
from torchvqa.synth import Damage, distort

_DAMAGES = {
    "with grain": Damage(noise=1.5),
    **{f"steps of {step}": Damage(banding=step) for step in (1, 2, 4, 8, 16)},
    **{f"steps of {step}, CRF 20": Damage(banding=step, level=20) for step in (4, 8, 16)},
}


def is_smooth(frame: torch.Tensor) -> bool:
    taps = gaussian_taps(13, 3)
    spread = blur(frame.square(), taps) - blur(frame, taps).square()
    return bool((spread < (2.5 / 255) ** 2).float().mean() >= 0.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    metric, tried, named = torchvqa.CAMBI(), Counter[str](), Counter[str]()
    for file in parser.parse_args().files:
        kind, result = f"as it is, in {file.parent.name}", torchvqa.score(file, [metric])
        tried[kind] += 1
        named[kind] += "banding" in result.faults
        print(file.name, result.features["cambi"], file=sys.stderr)
        frame = torchvqa.read_video(file, frames=1)
        for kind, damage in _DAMAGES.items() if is_smooth(frame) else ():
            tried[kind] += 1
            named[kind] += int(metric.features(distort(frame, damage))["banding"])
    print_table(["", "tried", "banding"], [[k, str(tried[k]), str(named[k])] for k in tried])


if __name__ == "__main__":
    main()
