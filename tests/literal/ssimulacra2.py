"""SSIMULACRA2 2.1 in float64, with every plane measured and the Gaussian as a sum of cosines."""

import numpy as np
from scipy.ndimage import correlate1d


def gaussian(sigma=1.5):
    """Charalampidis (2016): three cosines that end at the radius, and match its moments."""
    radius = round(3.2795 * sigma + 0.2546)
    omega = np.pi / (2 * radius) * np.array([1, 3, 5])
    p = np.array([1, -1, 1]) / np.tan(omega / 2)
    r = np.array([1, -1, 1]) * p * p / np.sin(omega)
    rho = np.exp(-0.5 * sigma**2 * omega**2) / radius
    d13, d35, d51 = (p[i] * r[j] - r[i] * p[j] for i, j in ((0, 1), (1, 2), (2, 0)))
    zeta = np.array([d35 / d13, d51 / d13, 1])
    beta = np.linalg.solve([p, r, zeta], [1, radius**2 - sigma**2, zeta @ rho])
    return np.cos(np.outer(np.arange(-radius, radius + 1), omega)) @ beta


def _blur(plane):
    for axis in (0, 1):
        plane = correlate1d(plane, gaussian(), axis, mode="constant")
    return plane


def _xyb(rgb):
    bias = 0.0037930732552754493
    a, b = 0.24342268924547819, 0.20476744424496821
    cones = np.array([[0.3, 0.622, 0.078], [0.23, 0.692, 0.078], [a, b, 1 - a - b]])
    long, middle, short = np.cbrt(np.maximum(np.tensordot(cones, rgb, 1) + bias, 0)) - np.cbrt(bias)
    x, y = (long - middle) / 2, (long + middle) / 2
    return 14 * x + 0.42, y + 0.01, short - y + 0.55


def _halved(rgb):
    rgb = np.pad(rgb, [(0, 0), *((0, side % 2) for side in rgb.shape[1:])], "edge")
    return (rgb[:, ::2, ::2] + rgb[:, ::2, 1::2] + rgb[:, 1::2, ::2] + rgb[:, 1::2, 1::2]) / 4


def _norms(y, x):
    mx, my = _blur(x), _blur(y)
    vx, vy, xy = _blur(x * x) - mx * mx, _blur(y * y) - my * my, _blur(x * y) - mx * my
    ssim = (1 - (mx - my) ** 2) * (2 * xy + 0.0009) / (vx + vy + 0.0009)
    edges = (1 + abs(y - my)) / (1 + abs(x - mx)) - 1
    errors = [np.maximum(each, 0) for each in (1 - ssim, edges, -edges)]
    return [np.mean(each**p) ** (1 / p) for p in (1, 4) for each in errors]


def ssimulacra2(picture, reference, weights):
    """Of ``(3, H, W)`` sRGB."""
    pair = [
        np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)
        for v in (picture, reference)
    ]
    scales = []
    while len(scales) < 6 and min(pair[0].shape[1:]) >= 8:
        pair = list(map(_halved, pair)) if scales else pair
        scales.append(list(map(_norms, *map(_xyb, pair))))
    norms = np.transpose(scales, (1, 0, 2)).ravel()
    e = 0.9562382616834844 * norms @ np.ravel(weights)[: len(norms)]
    e = 2.326765642916932 * e - 0.020884521182843837 * e**2 + 6.248496625763138e-05 * e**3
    return 100 - 10 * e**0.6276336467831387
