"""The thesis's DCT and Laplacian features of one frame, in float64 on the scale of 0 to 255."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, stats
from scipy.spatial.distance import jensenshannon


def _kurtosis(values):
    return stats.kurtosis(values, axis=None, fisher=False)


def _jsd(p, q):
    return jensenshannon(p, q, base=2) ** 2


def dct_features(frame):
    windows = sliding_window_view(frame, (4, 4))
    c = fft.dctn(windows, axes=(2, 3), norm="ortho").reshape(*windows.shape[:2], 16)
    b1 = np.abs(c[..., 1:]).sum(-1)
    normal = np.where(b1[..., None] < 0.01, 0, c / np.maximum(b1, 1e-30)[..., None])

    def pick(*numbers):
        return normal[..., [number - 1 for number in numbers]]

    bands = [pick(2, 5, 6), pick(3, 7, 9, 10, 11), pick(4, 8, 12, 13, 14, 15, 16)]
    raw = [np.histogram(band.sum(-1), np.linspace(-1.005, 1.005, 202))[0] for band in bands]
    smooth = [ndimage.median_filter(counts, 5, mode="nearest") for counts in raw]

    def blockiness(profile):
        waves = np.exp(-2j * np.pi * np.outer(np.arange(1, 8) / 16, np.arange(len(profile))))
        return 1 / (1 + np.log10(np.abs(waves @ profile) + 1).mean())

    b5, b6 = np.abs(pick(2, 3, 4)).sum(-1), np.abs(pick(5, 9, 13)).sum(-1)
    return {
        "peakiness": 1 / _kurtosis(b1),
        "smoothness": (b1 < 1).mean(),
        "sharpness": (b1 > 300).mean(),
        "mjsd": (_jsd(smooth[0], smooth[1]) + _jsd(smooth[1], smooth[2])) / 2,
        "histo_noise": np.abs(np.subtract(raw, smooth)).sum() / (3 * b1.size),
        "blockiness": (blockiness(b6.sum(1)) + blockiness(b5.sum(0))) / 2,
    }


def _blur(picture):
    taps = np.array([1, 4, 6, 4, 1]) / 16
    return ndimage.correlate(picture, np.outer(taps, taps), mode="mirror")


def laplacian_bands(frame):
    levels = [frame]
    for _ in range(4):
        levels.append(_blur(levels[-1])[::2, ::2])
    expanded = []
    for k, level in enumerate(levels):
        for finer in reversed(levels[:k]):
            spaced = np.zeros_like(finer)
            spaced[::2, ::2] = level
            level = 4 * _blur(spaced)
        expanded.append(level)
    return [expanded[k] - expanded[k + 1] for k in range(4)] + [expanded[4]]


def _ssim(x, y):
    def mean(values):
        return sliding_window_view(values, (9, 9)).mean((2, 3))

    mx, my, c1, c2 = mean(x), mean(y), (0.01 * 255) ** 2, (0.03 * 255) ** 2
    vx, vy, cxy = mean(x * x) - mx**2, mean(y * y) - my**2, mean(x * y) - mx * my
    return (2 * mx * my + c1) * (2 * cxy + c2) / ((mx**2 + my**2 + c1) * (vx + vy + c2))


def laplacian_features(frame):
    l0, _, _, l3, l4 = laplacian_bands(frame)
    p0, p3 = (np.histogram(band, np.arange(-255.5, 256))[0] for band in (l0, l3))
    return {
        "energy_ratio": np.log10((l0**2).sum()) / np.log10((l3**2).sum()),
        "entropy_ratio": stats.entropy(p0) / stats.entropy(p3),
        "kurtosis_ratio": _kurtosis(l3) / _kurtosis(l0),
        "jsd": _jsd(p0, p3),
        "mssim": _ssim(l0, l3).mean(),
        "smoothness": (_ssim(frame, l4) > 0.95).mean(),
    }


def band_features(frame):
    bands, found = laplacian_bands(frame), {}
    counts = [np.histogram(band, np.arange(-255.5, 256))[0] for band in bands]
    for k, band in enumerate(bands):
        found[f"energy_l{k}"] = np.log10((band**2).sum())
        found[f"entropy_l{k}"] = stats.entropy(counts[k], base=2)
        found[f"kurtosis_l{k}"] = _kurtosis(band)
        for m in range(k + 1, 5):
            found[f"jsd_l{k}_l{m}"] = _jsd(counts[k], counts[m])
            found[f"mssim_l{k}_l{m}"] = _ssim(band, bands[m]).mean()
    return laplacian_features(frame) | found
