"""The thesis's chapter 3 in float64, over the whole spectrum, with Gabor filters built in space."""

import numpy as np


def spectrum(plane):
    window = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in plane.shape))
    return np.abs(np.fft.fft2((plane - plane.mean()) * window)) ** 2


def axes(shape, spacing):
    return np.meshgrid(*map(np.fft.fftfreq, shape, spacing), indexing="ij")


def tpr(region, ideal, spacing=(1, 1)):
    extent = min(np.multiply(region.shape, spacing))
    ring = np.floor(np.hypot(*axes(region.shape, spacing)) * extent + 0.501)
    rings = np.arange(1, extent // 2 + 1)
    s, s0 = spectrum(region), spectrum(ideal)
    sfr = np.array([s[ring == i].sum() / s0[ring == i].sum() for i in rings])
    f = rings / extent / 0.0618
    weights = 75 * f**0.8 * np.exp(-0.2 * f)
    return np.average(sfr, weights=weights), np.average(np.sqrt(sfr), weights=weights)


def sv_csf(rho, v_image):
    v = max(abs(v_image - min(0.82 * v_image + 0.15, 80)), 0.15)
    k = 6.1 + 7.3 * abs(np.log10(1.92 * v / 3)) ** 3
    rho_max = 45.9 / (1.92 * v + 2)
    shape = (0.67 * 2 * np.pi * rho) ** 2 * np.exp(-0.67 * 4 * np.pi * rho / rho_max)
    return k * 1.14 * 1.92 * v * shape


def energies(plane, spacing, speed):
    power = spectrum(plane)
    if speed is not None:
        power = power * sv_csf(np.hypot(*axes(plane.shape, spacing)) * 100.5, speed / 100.5)
    result = []
    for wavelength in 2 ** np.array([1.5, 2.75, 4]):
        places = np.linspace(-6, 6, 161) * wavelength
        y, x = np.meshgrid(places, places, indexing="ij")
        down, across = (
            np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(n, d), places))
            for n, d in zip(plane.shape, spacing, strict=True)
        )
        for angle in np.arange(8) * np.pi / 8:
            u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
            envelope = np.exp(-(u**2 + 0.25 * v**2) / (2 * (0.56 * wavelength) ** 2))
            gabor = envelope * np.exp(2j * np.pi * u / wavelength)
            result.append(np.log10((power * np.abs(down @ gabor @ across.T) ** 2).sum()))
    return np.array(result)


def distance(region, ideal, spacing=(1, 1), speed=None):
    at_rest = None if speed is None else 0
    return ((energies(ideal, spacing, at_rest) - energies(region, spacing, speed)) ** 2).sum()
