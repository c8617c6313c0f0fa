"""Logarithms and powers of all lanes at once, which LLVM would take one by one."""

import math

from torchvqa.kernels.cpu.building import inlined
from torchvqa.kernels.cpu.vectors import (
    Lanes,
    exponent,
    greater,
    lesser,
    mantissa,
    power_of_two,
    rounded,
    where,
)

LN_2 = math.log(2)


@inlined
def log2(values: Lanes) -> Lanes:
    """Of positive values, to within 2e-7 and rounding. NaN and infinity give NaN."""
    rest = mantissa(values)
    is_high = rest > 2**0.5
    rest = where(is_high, rest * 0.5, rest)
    # The series of 2 artanh(t), which is the logarithm of (1 + t) / (1 - t).
    t = (rest - 1) / (rest + 1)
    square = t * t
    series = 2 / LN_2 + square * (2 / 3 / LN_2 + square * (2 / 5 / LN_2 + square * (2 / 7 / LN_2)))
    return t * series + (exponent(values) + where(is_high, 1, 0)) + (values - values)


@inlined
def exp2(values: Lanes) -> Lanes:
    """Of values from -126 to 127, to within 2e-7 of the result. NaN stays NaN."""
    whole = lesser(greater(rounded(values), -126), 127)
    t = (values - whole) * LN_2
    series = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720))))))
    return series * power_of_two(whole)


@inlined
def raised(values: Lanes, power: float) -> Lanes:
    """Of positive values."""
    return exp2(log2(values) * power)
