"""Video BLIINDS, a block at a time, in float64 on the scale of 0 to 255."""

import math
from collections import Counter

import numpy as np
from scipy import fft, ndimage, optimize, special

_BANDS = np.array([list(row) for row in (".LLLM", "LLLMM", "LLMMH", "MMHHH", "MHHHH")])


def _around(centre, step):
    return [(centre[0] + i * step, centre[1] + j * step) for i in (-1, 0, 1) for j in (-1, 0, 1)]


def search_block(first, second, top, left, size=10, step=8):
    """The new three-step search. ``min`` keeps the first of equals, and the centre comes first."""

    def error(point):
        y, x = top + point[0], left + point[1]
        if not (0 <= y <= len(second) - size and 0 <= x <= second.shape[1] - size):
            return math.inf
        block = first[top : top + size, left : left + size]
        return np.abs(block - second[y : y + size, x : x + size]).mean()

    centre = (0, 0)
    best = min([centre, *_around(centre, 1), *_around(centre, step)], key=error)
    if best == centre:
        return best
    if best in _around(centre, 1):
        return min([best, *_around(best, 1)], key=error)
    while step > 1:
        step //= 2
        best = min([best, *_around(best, step)], key=error)
    return best


def search(first, second, size=10, step=8):
    tops, lefts = (range(0, side - size + 1, size) for side in first.shape)
    found = [[search_block(first, second, y, x, size, step) for x in lefts] for y in tops]
    return np.moveaxis(found, 2, 0)


def coherency(vectors):
    my, mx = vectors.astype(float)
    xx, xy, yy = (
        ndimage.gaussian_filter(product, 0.5, radius=2, mode="nearest")
        for product in (mx * mx, mx * my, my * my)
    )
    low, high = np.linalg.eigvalsh(np.moveaxis([[xx, xy], [xy, yy]], (0, 1), (2, 3))).T
    return np.mean(((high - low) / np.where(high + low > 0, high + low, 1)) ** 2)


def shape(samples):
    ratio = samples.var() / np.abs(samples - samples.mean()).mean() ** 2

    def gap(g):
        return special.gammaln([1 / g, 3 / g, 2 / g]) @ [1, 1, -2] - np.log(ratio)

    return 10 if gap(10) > 0 else optimize.brentq(gap, 0.03, 10)


def features(video):
    rows, dc = [], []
    for first, second in zip(video[:-1], video[1:], strict=True):  # noqa: RUF007
        height, width = (side // 5 * 5 for side in first.shape)
        blocks = (first - second)[:height, :width].reshape(-1, 5, width // 5, 5)
        c = fft.dctn(blocks, axes=(1, 3), norm="ortho")
        shapes = np.array([[shape(c[:, v, :, u]) for u in range(5)] for v in range(5)])
        vectors = search(first, second)
        lengths = Counter(np.sqrt((vectors**2).sum(0)).ravel())
        row = {
            "coherency": coherency(vectors),
            "global_motion": max(sorted(lengths), key=lengths.get),
        }
        for letter, name in zip("LMH", ("low", "mid", "high"), strict=True):
            row[f"shape_{name}"] = shapes[letter == _BANDS].max()
            row[f"weighted_shape_{name}"] = row[f"shape_{name}"] * row["coherency"]
        variances = c.var((0, 2))
        for letter, name in zip(".LMH", ("dc", "low", "mid", "high"), strict=True):
            row[f"log_variance_{name}"] = np.log(variances[letter == _BANDS].mean() + 0.01)
        rows.append(row)
        dc.append(c[:, 0, :, 0].mean())
    changes = np.sort(np.abs(np.diff(dc)))
    pooled = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    return pooled | {"dc_variation": changes[-math.ceil(len(changes) / 10) :].mean()}
