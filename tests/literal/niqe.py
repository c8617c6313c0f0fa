"""NIQE, a block at a time, in float64 on the scale of 0 to 255."""

import numpy as np
from PIL import Image
from scipy import ndimage, special

_SHAPES = np.arange(0.2, 10.0005, 0.001)
_RATIOS = special.gamma(2 / _SHAPES) ** 2 / special.gamma(1 / _SHAPES) / special.gamma(3 / _SHAPES)


def _fit(values):
    left, right = (np.sqrt(np.mean(values[side] ** 2)) for side in (values < 0, values >= 0))
    lean, ratio = left / right, np.abs(values).mean() ** 2 / np.mean(values**2)
    shape = _SHAPES[
        np.abs(_RATIOS - ratio * (lean**3 + 1) * (lean + 1) / (lean**2 + 1) ** 2).argmin()
    ]
    first, second, third = special.gamma(np.array([1, 2, 3]) / shape)
    left, right = np.array([left, right]) * np.sqrt(first / third)
    return [shape, (right - left) * second / first, left, right]


def _of_scale(picture, side):
    def smooth(values):
        return ndimage.gaussian_filter(values, 7 / 6, radius=3, mode="nearest")

    mean = smooth(picture)
    normal = (picture - mean) / (np.sqrt(np.abs(smooth(picture**2) - mean**2)) + 1)
    for top in range(0, len(picture), side):
        for left in range(0, picture.shape[1], side):
            block = normal[top : top + side, left : left + side]
            shape, _, *scales = _fit(block)
            shifts = (0, 1), (1, 0), (1, 1), (1, -1)
            pairs = (_fit(block * np.roll(block, shift, (0, 1))) for shift in shifts)
            yield np.concatenate([[shape, np.mean(scales)], *pairs])


def niqe(picture, mean, covariance):
    """The mean of each statistic, and the score."""
    height, width = (side // 96 * 96 for side in picture.shape)
    picture = picture[:height, :width]
    half = Image.fromarray(picture.astype("f")).resize((width // 2, height // 2), Image.BICUBIC)
    blocks = np.hstack([[*_of_scale(picture, 96)], [*_of_scale(np.array(half, float), 48)]])
    gap = mean - blocks.mean(0)
    return blocks.mean(0), np.sqrt(gap @ np.linalg.pinv((covariance + np.cov(blocks.T)) / 2) @ gap)
