"""How far `fast` moves `opinion`: ``python -m benchmarks.fast_opinion FILE...``.

The files are videos or pictures. Without Intel's AMX, the gap is 0.
"""

import statistics
import sys

from torchvqa import Opinion, score


def main(paths: list[str]) -> None:
    metrics = [Opinion(), Opinion(fast=True)]
    pairs = (score(path, metrics, device="cpu").scores.values() for path in paths)
    gaps = [abs(plain - fast) for plain, fast in pairs]
    print(f"{len(gaps)} files; gap: median {statistics.median(gaps):.2f}, greatest {max(gaps):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
