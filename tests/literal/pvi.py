"""Algorithm 1 and equations 1 to 7 of the PVI paper, in float64 on the scale of 0 to 255."""

from itertools import product

import numpy as np
from scipy import fft, ndimage

C2 = 0.03 * 255**2


def lost_regions(difference):
    """The masks of the eight largest regions of more than 32 pixels."""
    flags = np.zeros(difference.shape, bool)
    for top in range(0, len(flags) - 3, 4):
        for left in range(0, flags.shape[1] - 3, 4):
            block = np.s_[top : top + 4, left : left + 4]
            flags[block] = (np.abs(difference[block]) > 12).all()
    labels, count = ndimage.label(flags)
    regions = sorted((labels == k for k in range(1, count + 1)), key=np.sum, reverse=True)
    return [region for region in regions[:8] if region.sum() > 32]


def _sobel(values):
    return np.stack([ndimage.sobel(values, axis, mode="nearest") for axis in range(values.ndim)])


def _likeness(a, b):
    la, lb = np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0)
    return ((2 * la * lb + C2) / (la**2 + lb**2 + C2)) ** 2 * ((a * b).sum(0) + C2) / (la * lb + C2)


def _blocks(x, y):
    rows, columns = (side // 8 for side in x.shape)
    means = [v[: rows * 8, : columns * 8].reshape(rows, 8, columns, 8).mean((1, 3)) for v in (x, y)]
    likeness = _likeness(*(_sobel(mean) / 4 for mean in means))
    i, j = np.indices(x.shape) // 8
    return likeness[np.minimum(i, rows - 1), np.minimum(j, columns - 1)]


def _structure(x, y):
    mx, my, xx, yy, xy = (
        ndimage.uniform_filter(v, 11, mode="nearest") for v in (x, y, x * x, y * y, x * y)
    )
    return (2 * (xy - mx * my) + C2) / (xx - mx**2 + yy - my**2 + C2)


def frames(video, reference, denoised_video, denoised_reference):
    """Rows of the score, S_A, S_T and S_C."""
    gt, gr = _sobel(denoised_video), _sobel(denoised_reference)
    salient = np.maximum(np.linalg.norm(gt, axis=0), np.linalg.norm(gr, axis=0)) > 300
    pixels, rows = _likeness(gt / 16, gr / 16), []
    for t, (x, y) in enumerate(zip(denoised_video, denoised_reference, strict=True)):
        mse = np.mean(((video[t] - x) - (reference[t] - y)) ** 2)
        additive = 1 - np.log10(1 + mse) / np.log10(255**2)
        regions, c1 = lost_regions(x - y), np.log10(255.0 * x.size**2)
        total = sum(np.abs(x - y)[region].mean() * region.sum() ** 2 for region in regions)
        transmission = (c1 - np.log10(32 * 12 + total)) / (c1 - np.log10(32 * 12))
        counted = salient[t] & ~np.any([np.zeros(x.shape, bool), *regions], axis=0)
        product = pixels[t] * _structure(x, y) * _blocks(x, y)
        compression = max(product[counted].mean(), 0) if counted.any() else 1
        score = transmission**additive * compression ** (1 - additive)
        rows.append([score, additive, transmission, compression])
    return np.array(rows)


def shrunk(frames, noise):
    """The fast denoiser, block by block, for the middle one of three frames."""
    height, width = frames.shape[1:]
    frames = np.pad(frames, ((0, 0), (8, 16), (8, 16)), mode="edge")
    mean, result = frames.mean(0), np.zeros(frames.shape[1:])
    for part, its_noise in ((mean, noise / 3**0.5), (frames[1] - mean, noise / 1.5**0.5)):
        for grid in (2, 6):
            for top, left in product(range(grid, height + 8, 8), range(grid, width + 8, 8)):
                block = np.s_[top : top + 8, left : left + 8]
                c = fft.dctn(part[block], norm="ortho")
                result[block] += fft.idctn(c**5 / (c**4 + (2.2 * its_noise) ** 4), norm="ortho") / 2
    return result[8 : 8 + height, 8 : 8 + width]
