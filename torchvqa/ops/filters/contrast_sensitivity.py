"""The eye's sensitivity to contrast, by spatial frequency in cycles a degree."""

import math

import torch
from torch import Tensor

PEAK_SENSITIVITY = 250.8  # Of `spatio_velocity_sensitivity`.

_GAIN, _FREQUENCY_SCALE, _SPEED_SCALE = 1.14, 0.67, 1.92  # c0, c1 and c2.
_PURSUIT, _DRIFT, _FASTEST_EYE = 0.82, 0.15, 80.0


def contrast_sensitivity(frequency: Tensor) -> Tensor:
    """For a still picture: ``75 f^0.8 exp(-0.2 f)`` (Zhu's thesis, eq. 3.4).

    Example:
        >>> contrast_sensitivity(torch.tensor(4.0)).round()
        tensor(102.)
    """
    return 75 * frequency**0.8 * torch.exp(-0.2 * frequency)


def spatio_velocity_sensitivity(frequency: Tensor, speed: float) -> Tensor:
    """Daly's model (eq. 3.5), for a pattern that crosses the retina at ``speed`` degrees a second.

    Example:
        >>> spatio_velocity_sensitivity(torch.tensor(3.05), 0.82).round(decimals=1)
        tensor(250.8000)
    """
    if not speed > 0:
        raise ValueError(f"the retinal speed must be positive, got {speed}")
    scaled = _SPEED_SCALE * speed
    gain = (6.1 + 7.3 * abs(math.log10(scaled / 3)) ** 3) * _GAIN * scaled
    angular = _FREQUENCY_SCALE * math.tau * frequency
    return gain * angular.square() * torch.exp(-2 * angular * (scaled + 2) / 45.9)


def retinal_speed(image_speed: float) -> float:
    """What is left of a speed, in degrees a second, once the eye follows it (eq. 3.6).

    The eye always drifts, so the result is never below 0.15.
    """
    eye = min(_PURSUIT * image_speed + _DRIFT, _FASTEST_EYE)
    return max(abs(image_speed - eye), _DRIFT)
