"""From signals to light: the curves of sRGB, PQ and HLG."""

import math

from torchvqa.kernels.cpu.building import inlined
from torchvqa.kernels.cpu.logarithm import exp2, raised
from torchvqa.kernels.cpu.vectors import Lanes, greater, where
from torchvqa.ops.light import HLG, PQ, TINY

_M1, _M2, _C1, _C2, _C3 = PQ
_A, _B, _C = HLG
_OCTAVES = 1 / _A / math.log(2)


@inlined
def srgb_decode(signal: Lanes) -> Lanes:
    curve = raised((signal + 0.055) * (1 / 1.055), 2.4)
    return where(signal <= 0.04045, signal * (1 / 12.92), curve)


@inlined
def pq_decode(signal: Lanes) -> Lanes:
    """Of a signal from 0 to 1. Light far below any display's black is not exact."""
    root = raised(greater(TINY, signal), 1 / _M2)
    return raised(greater(1e-3, (root - _C1) / (_C2 - _C3 * root)), 1 / _M1)


@inlined
def hlg_scene(signal: Lanes) -> Lanes:
    """The light in front of the camera, from a signal from 0 to 1."""
    upper = (exp2((signal - _C) * _OCTAVES) + _B) * (1 / 12)
    return where(signal <= 0.5, signal * signal * (1 / 3), upper)
