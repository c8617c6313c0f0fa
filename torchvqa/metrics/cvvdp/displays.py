"""A display and its viewer, and the light that a signal makes on it."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from torchvqa.ops.facts import ClipFacts, Curve
from torchvqa.ops.light import HLG_GAMMA, PQ_PEAK, SDR_WHITE
from torchvqa.ops.signals import LIKE_BT709
from torchvqa.ops.vision.contrast import DARKEST
from torchvqa.ops.vision.opponent import MATRICES

_INCH = 0.0254  # In metres.
_REFLECTED = 0.005 / math.pi  # In cd/m² for each lux.
_HEADSET = 6 * math.tan(math.radians(55)) / _INCH  # A diagonal that spans 110° from 3 m.
_HD, _UHD = (1920, 1080), (3840, 2160)
_RANGES = {
    "diagonal": (0.1, 10_000, "inches"),
    "distance": (0.01, 1000, "metres"),
    "peak": (1, 10_000, "cd/m²"),
    "contrast": (2, 1e9, "to one"),
    "ambient": (0, 100_000, "lux"),
}


class Display(NamedTuple):
    """The attributes are `CVVDP`'s arguments. It takes a signal with no tag for ``curve``."""

    resolution: tuple[int, int]
    diagonal: float
    distance: float
    peak: float
    contrast: float
    ambient: float
    curve: Curve = "sdr"

    @property
    def pixels_per_degree(self) -> float:
        pitch = self.diagonal * _INCH / math.hypot(*self.resolution)
        return 0.5 / math.degrees(math.atan(0.5 * pitch / self.distance))

    def described(self) -> str:
        return (
            "{}×{}".format(*self.resolution)
            + f", {self.diagonal:.3g} inches, {self.distance:.2g} m away, {self.peak:g} cd/m²"
        )

    def emissions(self, pair: Sequence[ClipFacts]) -> list[dict[str, Any]]:
        """For each of the two, the constants of `opponent_colors`."""
        is_tagged = any(facts.curve != "sdr" for facts in pair)
        return [self._emission(facts, is_tagged) for facts in pair]

    def _emission(self, facts: ClipFacts, is_tagged: bool) -> dict[str, Any]:
        curve, primaries = facts.curve if is_tagged else self.curve, facts.primaries
        if not is_tagged and curve in ("pq", "hlg"):
            primaries = "bt2020"
        black, reflected = self.peak / self.contrast, self.ambient * _REFLECTED
        # Beside HDR, SDR's white is that of a white object.
        white = min(self.peak, SDR_WHITE) if is_tagged else self.peak
        gain, least, added = {
            "sdr": (white - black, 0.0, black),
            "pq": (PQ_PEAK, DARKEST, black),
            "hlg": (self.peak - black, 0.0, black),
            "linear": (SDR_WHITE if is_tagged else 1.0, max(DARKEST, black), 0.0),
        }[curve]
        gamma = HLG_GAMMA
        if self.peak > 1000:  # As the BBC advises, for a bright display and for the room.
            gamma += 0.42 * math.log10(self.peak / 1000)
            gamma -= 0.07623 * math.log10((self.ambient or 5) / 5)
        return {
            "curve": curve,
            "gamma": gamma,
            "levels": [gain, least, float(self.peak), added + reflected],
            "matrix": MATRICES["bt709" if primaries in LIKE_BT709 else primaries],
        }


_PHONE, _UPRIGHT = (2532, 1170), (1170, 2532)
# By the names that ColorVideoVDP's authors gave them.
DISPLAYS = {
    "standard_4k": Display(_UHD, 30, 0.7472, 200, 1000, 250),
    "standard_fhd": Display(_HD, 24, 0.6, 200, 1000, 250),
    "standard_phone": Display((2400, 1080), 6, 0.4, 500, 10_000, 250),
    "standard_hmd": Display((1440, 1600), _HEADSET, 3, 100, 1000, 0),
    "standard_hdr_pq": Display(_UHD, 30, 0.7472, 1500, 1e6, 10, "pq"),
    "standard_hdr_hlg": Display(_UHD, 30, 0.7472, 1500, 1e6, 10, "hlg"),
    "standard_hdr_linear": Display(_UHD, 30, 0.7472, 1500, 1e6, 10, "linear"),
    "standard_hdr_linear_dark": Display(_UHD, 30, 0.7472, 1500, 1e6, 0, "linear"),
    "standard_hdr_linear_zoom": Display(_UHD, 30, 0.25, 10_000, 1e6, 10, "linear"),
    "sdr_4k_30": Display(_UHD, 30, 0.6, 100, 1000, 250),
    "sdr_fhd_24": Display(_HD, 24, 0.6, 100, 1000, 250),
    "htc_vive_pro": Display((1440, 1600), _HEADSET, 3, 133.3, 1333, 0),
    "iphone_12_pro": Display(_PHONE, 6.1, 20 * _INCH, 825, 825 / 0.0004, 250),
    "iphone_14_pro": Display(_PHONE, 6.1, 20 * _INCH, 1025, 1025 / 0.0004, 250),
    "iphone_14_pro_vert": Display(_UPRIGHT, 6.1, 20 * _INCH, 1025, 1025 / 0.0004, 250),
    "iphone_14_pro_hdr": Display(_PHONE, 6.1, 20 * _INCH, 1590, 1590 / 0.0004, 10, "hlg"),
    "iphone_14_pro_hdr_vert": Display(_UPRIGHT, 6.1, 20 * _INCH, 1590, 1590 / 0.0004, 10, "hlg"),
    "ipad_pro_12_9": Display((2732, 2048), 12.9, 20 * _INCH, 600, 600 / 0.37, 250),
    "macbook_pro_16": Display((3072, 1920), 16, 25 * _INCH, 500, 500 / 0.37, 250),
    "lg_oled_2017_sdr": Display(_UHD, 64.5, 101 * _INCH, 272, 272 / 0.014, 100),
    "lg_oled_2017_hdr": Display(_UHD, 64.5, 101 * _INCH, 754, 754 / 0.038, 100),
    "lg_oled_2026_hdr_pq": Display(_UHD, 64.9, 86.62 * _INCH, 3000, 3000 / 0.0005, 5, "pq"),
    "eizo_CG3146": Display((4096, 2160), 31.063, 0.73406, 300, 3000, 0),
    "65inch_hdr_pq_1Knit": Display(_UHD, 65, 1.98, 1000, 1e6, 5, "pq"),
    "65inch_hdr_pq_2Knit": Display(_UHD, 65, 1.98, 2000, 1e6, 5, "pq"),
    "65inch_hdr_pq_4knit": Display(_UHD, 65, 1.98, 4000, 1e6, 5, "pq"),
}


def checked_name(display: object) -> str:
    names = {name.lower(): name for name in ("auto", *DISPLAYS)}
    if not (isinstance(display, str) and display.lower() in names):
        raise ValueError(f"display must be one of {', '.join(names.values())}; got {display!r}")
    return names[display.lower()]


def checked_changes(resolution: object, **numbers: object) -> dict[str, Any]:
    """Those that were given, as plain data."""
    changes: dict[str, Any] = {}
    if resolution is not None:
        text = (
            "x".join(map(str, resolution)) if isinstance(resolution, list | tuple) else resolution
        )
        if not (sides := re.fullmatch(r"([1-9]\d{0,4})[x×]([1-9]\d{0,4})", str(text))):
            raise ValueError(f"resolution must be like 1920x1080, got {resolution!r}")
        changes["resolution"] = [int(side) for side in sides.groups()]
    for name, value in numbers.items():
        least, most, unit = _RANGES[name]
        if isinstance(value, Real) and least <= float(value) <= most:
            changes[name] = float(value)
        elif value is not None:
            raise ValueError(f"{name} must be from {least:g} to {most:g} {unit}, got {value!r}")
    return changes


def chosen_name(name: str, pair: Sequence[ClipFacts]) -> str:
    """The automatic ones all have the same size and distance. The reference decides, if it can."""
    curves = [facts.curve for facts in pair if facts.curve != "sdr"]
    if name != "auto":
        return name
    return f"standard_hdr_{curves[-1]}" if curves else "standard_4k"
