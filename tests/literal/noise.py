"""The noise paper's equations, one at a time, in float64."""

import numpy as np


def _cubes(video, t):
    height, width = video.shape[1:]
    return [
        video[t - 1 : t + 2, top : top + 32, left : left + 32]
        for top in range(0, height - 31, 32)
        for left in range(0, width - 31, 32)
    ]


def periodogram(cube):
    return np.abs(np.fft.fftn(cube)) ** 2


def pass_band(inner=4, outers=(8, 6, 6)):
    signed = np.fft.fftfreq(32, 1 / 32)
    radius = np.hypot(signed[:, None], signed)
    return np.stack([(radius >= inner) & (radius <= outer) for outer in outers])


def modulated(video, t, spectrum, alpha=0.3, beta=0.15):
    """Equation 9 for every block of frame ``t``."""
    features = []
    for cube in _cubes(video, t):
        b = cube[1].mean()
        w = b / beta if b <= beta else 1 - (b - beta) / (1 - beta)
        features.append(spectrum / (periodogram(cube) + alpha) * w)
    return np.array(features)


def flat_spectrum(video, t):
    """The mean periodogram of the flattest tenth of the cubes, each less its fitted hyperplane."""
    design = np.column_stack([np.ones(3072), *(axis.ravel() for axis in np.indices((3, 32, 32)))])
    residuals = [
        cube - (design @ np.linalg.lstsq(design, cube.ravel())[0]).reshape(cube.shape)
        for cube in _cubes(video, t)
    ]
    flattest = sorted(residuals, key=np.var)[: max(1, round(len(residuals) / 10))]
    return np.mean([periodogram(residual) for residual in flattest], axis=0)


def mos(video, spectrum=None, *, percentile=80, band=None, **constants):
    """The score of ``(T, H, W)`` in 0 to 1. Without a spectrum, `flat_spectrum` estimates it."""
    video = np.asarray(video, np.float64)
    pooled = []
    for t in range(1, len(video) - 1):
        noise = flat_spectrum(video, t) if spectrum is None else np.asarray(spectrum, np.float64)
        pooled.append(np.percentile(modulated(video, t, noise, **constants), percentile, axis=0))
    selected = np.mean(pooled, axis=0) * (pass_band() if band is None else band)
    return -429.7171 * selected.sum() / (32 * 32 * 3) + 90.9003
