"""A simulated camera that pans across the chart, for trying a camera test against known truth."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.color import BLACK, WHITE, srgb_encode
from torchvqa.synth.chart import sheet_around
from torchvqa.synth.leaves import leaves_window
from torchvqa.video.reading.source import PathLike
from torchvqa.video.writing.encoding import Codec, Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture

_FINE = 3  # The scene has this many samples across a pixel.
_WALL = 0.9  # Its reflectance.


@dataclass(frozen=True, kw_only=True)
class SimulatedCamera:
    """Light passes a lens, a shutter, the pixels, the OECF and noise, and is coded as H.264.

    Attributes:
        size: The frame's ``(width, height)``.
        fps: Frames a second. Interlaced video has twice as many fields.
        interlaced: Expose the even rows first, and the odd ones half a frame later.
        blur: The standard deviation of the lens's Gaussian blur, in pixels.
        exposure: How long the shutter stays open, in seconds.
        gain: The sensor's signal for paper white; it clips at 1.
        gamma: The OECF raises the signal to ``1 / gamma``. None is the sRGB curve.
        noise: The standard deviation of white noise added after the OECF, in 8-bit levels.
        bitrate: In megabits a second. None is lossless.
    """

    size: tuple[int, int] = (1920, 1080)
    fps: float = 25
    interlaced: bool = False
    blur: float = 0.5
    exposure: float = 1 / 250
    gain: float = 0.85
    gamma: float | None = None
    noise: float = 1.0
    bitrate: float | None = 17.0

    def __post_init__(self) -> None:
        limits = {
            "fps": (1, 1000),
            "blur": (0, 20),
            "exposure": (0, 1),
            "gain": (0.01, 10),
            "gamma": (0.2, 5),
            "noise": (0, 100),
            "bitrate": (0.01, 1000),
        }
        for name, (least, most) in limits.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise ValueError(f"{name} must be from {least} to {most}, got {value}")
        width, height = self.size
        if not all(32 <= side <= 8192 for side in self.size) or width % 2 or height % 4:
            raise ValueError(
                "the width must be even and the height a multiple of 4, both from 32 to 8192; "
                f"got {width}×{height}"
            )

    def oecf(self, reflectance: Tensor) -> Tensor:
        """The video-range luma, in 8-bit levels, that a reflectance is recorded as."""
        signal = (reflectance * self.gain).clamp(0, 1)
        coded = srgb_encode(signal) if self.gamma is None else signal ** (1 / self.gamma)
        return (BLACK + (WHITE - BLACK) * coded) * 255

    def record(
        self,
        path: PathLike,
        *,
        speed: float = 0.0,
        direction: float = 0.0,
        frames: int = 25,
        side: int | None = None,
        seed: int = 0,
        progress: Callable[[int, int | None], None] | None = None,
    ) -> None:
        """Film the chart on a white wall. It passes the frame's centre halfway through.

        Args:
            speed: The chart's, in pixels a second.
            direction: In degrees, clockwise from rightward.
            side: The texture's, in pixels. By default 5/9 of the frame's height.
            seed: The chart's. It seeds the noise too.
        """
        side = round(min(self.size) * 5 / 9) if side is None else side
        if not (0 <= speed <= 50_000 and math.isfinite(direction)):
            raise ValueError(
                f"need a speed of 0 to 50000 and a direction, got {speed}, {direction}"
            )
        if frames < 1 or not 16 <= side <= 2400:
            raise ValueError(f"need a frame or more and a side of 16 to 2400, got {frames}, {side}")
        if speed * self.exposure > side:
            raise ValueError("the chart would move more than its own side during one exposure")
        angle = math.radians(direction)
        velocity = (speed * math.sin(angle), speed * math.cos(angle))

        def pictures() -> Iterator[Picture]:
            scene = self._scene(side, velocity, seed)
            generator, fields = torch.Generator().manual_seed(seed), 1 + self.interlaced
            for index in range(frames):
                levels = self.oecf(torch.tensor(_WALL)).repeat(self.size[::-1])
                for parity in range(fields):
                    time = (index + parity / fields - (frames - 1) / 2) / self.fps
                    seen = levels.clone()
                    _place(scene, seen, [component * time for component in velocity])
                    levels[parity::fields] = seen[parity::fields]
                levels += self.noise * torch.randn(levels.shape, generator=generator)
                yield Picture.from_tensor(levels[None] / 255)
                if progress is not None:
                    progress(index + 1, frames)

        codec: Codec = "lossless" if self.bitrate is None else "h264"
        encoding = Encoding(codec, bitrate=self.bitrate, interlaced=self.interlaced)
        write_pictures(path, pictures(), encoding, Fraction(self.fps).limit_denominator(1001))

    def _scene(self, side: int, velocity: tuple[float, float], seed: int) -> Tensor:
        """What a pixel would record at each of the fine positions on and around the sheet."""
        fine = side * _FINE
        sheet = sheet_around(
            leaves_window((0, 0), (1 / fine,) * 2, (fine,) * 2, seed=seed, side=side)
        )
        smear = [component * self.exposure for component in velocity]
        rows, columns = (math.ceil(abs(s) / 2 + 4 * self.blur + 2) * _FINE for s in smear)
        light = pad(sheet - _WALL, (columns, columns, rows, rows))
        shape = [-(-length // 128) * 128 for length in light.shape]  # Lengths that suit an FFT.
        down = torch.fft.fftfreq(shape[0], 1 / _FINE)[:, None]
        across = torch.fft.rfftfreq(shape[1], 1 / _FINE)
        response = torch.sinc(down * smear[0] + across * smear[1])
        for f in (down, across):
            # The fine samples are means over their own area already.
            aperture = torch.sinc(f) / torch.sinc(f / _FINE)
            response *= aperture * torch.exp(-2 * (math.pi * self.blur * f).square())
        blurred = torch.fft.irfft2(torch.fft.rfft2(light, shape).mul_(response), shape)
        return self.oecf(blurred[: light.shape[0], : light.shape[1]] + _WALL)


def _place(scene: Tensor, frame: Tensor, shift: list[float]) -> None:
    """Sample the scene into the frame, with its centre this many pixels from the frame's."""
    for axis, moved in enumerate(shift):
        fine, pixels = scene.shape[axis] - 1, frame.shape[axis]
        start = fine / 2 - ((pixels - 1) / 2 + moved) * _FINE  # The place under pixel 0.
        whole = math.floor(start)
        first, last = max(0, -(whole // _FINE)), min(pixels, -((whole - fine) // _FINE))
        if first >= last:
            return
        places = whole + torch.arange(first, last) * _FINE
        below, above = (scene.index_select(axis, places + step) for step in (0, 1))
        scene, frame = below.lerp_(above, start - whole), frame.narrow(axis, first, last - first)
    frame.copy_(scene)
