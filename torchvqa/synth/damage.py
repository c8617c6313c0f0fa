"""The damage that video meets between the lens and the viewer, seeded and in a fixed order."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from torchvqa.synth.autoregressive import NoiseModel, Preset
from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.reading.source import PathLike, VideoSource
from torchvqa.video.writing.encoding import Codec, Encoding, peek, write_pictures
from torchvqa.video.writing.pictures import Picture, pictures_of
from torchvqa.video.writing.round_trip import IS_SLICE, transmit

_MOST = {"blur": 100, "sharpen": 20, "banding": 128, "saturation": 10, "chroma_blur": 100}
_MOST |= {"noise": 255, "packet_loss": 1}
_GRAIN = 2.5  # In 8-bit levels: an area with no more fine detail than this is smooth.


@dataclass(frozen=True, kw_only=True)
class Damage:
    """What to do to a video, in the order of the attributes.

    It is then scaled back up. The work is done on 8-bit 4:2:0 pictures, as a real pipeline's is.

    Attributes:
        blur: A Gaussian's standard deviation, in pixels.
        sharpen: How much of luma's detail an unsharp mask of one pixel adds again.
        banding: Wipe the grain from smooth areas, and round luma to steps of this many 8-bit
            levels. 1 gives the bands that an encoder leaves, and more gives a poster.
        saturation: What chroma is multiplied by. 0 gives grey.
        swap_chroma: Whether Cb and Cr change places.
        chroma_blur: As ``blur``, for chroma alone, so that colours bleed.
        noise: The standard deviation of noise added to luma, in 8-bit levels.
        noise_pattern: A preset's name or a `NoiseModel`.
        scale: The size at which the video travels, as a share of its own.
        codec: None for no compression, or H.264 if a level, keyframes or packet loss is asked for.
        level: The constant rate factor, or MPEG-2's quantiser. Higher is worse.
        keyframe_interval: 1 codes every frame on its own. Lost packets show until a keyframe.
        packet_loss: The share of slices, each a row of macroblocks, that the decoder must conceal.
            H.264 and MPEG-2 only. 0 gives the sliced stream with nothing lost.
        seed: For the noise and the losses.
    """

    blur: float = 0.0
    sharpen: float = 0.0
    banding: float = 0.0
    saturation: float = 1.0
    swap_chroma: bool = False
    chroma_blur: float = 0.0
    noise: float = 0.0
    noise_pattern: Preset | NoiseModel = "white"
    scale: float = 1.0
    codec: Codec | None = None
    level: int | None = None
    keyframe_interval: int | None = None
    packet_loss: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            if not 0 <= (getattr(self, name) or 0) <= most:
                raise ValueError(f"{name} must be from 0 to {most}, got {getattr(self, name)}")
        if not 0 < self.scale <= 1:
            raise ValueError(f"scale must be above 0 and at most 1, got {self.scale}")
        _ = self.noise_model
        encoding = self.encoding
        if encoding and self.packet_loss is not None and encoding.codec not in IS_SLICE:
            raise ValueError(
                f"packet loss needs {' or '.join(IS_SLICE)}, whose decoders conceal lost slices; "
                f"got {encoding.codec}"
            )

    @property
    def encoding(self) -> Encoding | None:
        settings = (self.codec, self.level, self.keyframe_interval, self.packet_loss)
        if all(setting is None for setting in settings):
            return None
        return Encoding(self.codec or "h264", self.level, self.keyframe_interval)

    @property
    def noise_model(self) -> NoiseModel:
        pattern = self.noise_pattern
        model = pattern if isinstance(pattern, NoiseModel) else NoiseModel.preset(pattern)
        return model.with_std(self.noise)


@freeing_codecs()
def distort(video: Tensor, damage: Damage) -> Tensor:
    """Damage a ``(T, C, H, W)`` clip, or each clip of a batch with the next seed.

    The result is float32, of the same shape and on the same device. It has no gradient.

    Example:
        >>> from torchvqa.synth import moving_scene
        >>> clip = moving_scene(3, 45, 64)
        >>> distort(clip, Damage(codec="vp9", level=50, noise=3)).shape
        torch.Size([3, 3, 45, 64])
    """
    if video.ndim not in (4, 5) or video.shape[-3] not in (1, 3):
        raise ValueError(f"the video must be ([B,] T, 1 or 3, H, W), got {tuple(video.shape)}")
    if video.ndim == 5:
        return torch.stack(
            [distort(v, replace(damage, seed=damage.seed + i)) for i, v in enumerate(video)]
        )
    pictures = distort_pictures(map(Picture.from_tensor, video), damage)
    frames = [picture.rgb() if video.shape[1] == 3 else picture.luma() for picture in pictures]
    return torch.stack(frames).to(video.device)


@freeing_codecs()
def distort_file(
    source: PathLike,
    destination: PathLike,
    damage: Damage,
    *,
    scale_back: bool = True,
    progress: Callable[[int, int | None], None] | None = None,
) -> list[str]:
    """Stream a file through the damage into another, without its sound. Returns any warnings.

    When compression is the last step, the file holds that bitstream. Otherwise it holds what a
    viewer would see, as lossless H.264, so that every decoder gives the same pictures.

    Args:
        scale_back: False leaves a scaled video small, as a streaming ladder does.
        progress: Called with the frames done, and their total if the file states it.
    """
    with VideoSource(source) as video:
        rate = video.rate or Fraction(25)

        def counted() -> Iterator[Picture]:
            for done, picture in enumerate(pictures_of(video), start=1):
                yield picture
                if progress is not None:
                    progress(done, video.expected_frames)

        original, pictures = peek(counted())
        first, pictures = peek(_before_encoding(pictures, damage))
        size = original.size if scale_back else first.size
        encoding = damage.encoding
        is_last = damage.packet_loss is None and size == first.size
        if not (encoding and is_last and encoding.takes(size)):
            pictures = _from_encoding(pictures, damage, size, rate)
            encoding = Encoding("lossless")
        write_pictures(destination, pictures, encoding, rate)
    return [f"{source} is damaged; only what could be decoded was used"] if video.damaged else []


def distort_pictures(pictures: Iterable[Picture], damage: Damage) -> Iterator[Picture]:
    first, pictures = peek(pictures)
    return _from_encoding(_before_encoding(pictures, damage), damage, first.size, Fraction(25))


def _before_encoding(pictures: Iterable[Picture], damage: Damage) -> Iterator[Picture]:
    model, generator = damage.noise_model, torch.Generator().manual_seed(damage.seed)
    for picture in pictures:
        if damage.saturation != 1 or damage.swap_chroma or damage.chroma_blur:
            picture = _recolored(picture, damage)
        if damage.blur or damage.sharpen or damage.banding or damage.noise:
            y, u, v = (
                gaussian_filter(plane.astype(np.float32), damage.blur / shrink)
                for plane, shrink in ((picture.y, 1), (picture.u, 2), (picture.v, 2))
            )
            if damage.sharpen:
                y += damage.sharpen * (y - gaussian_filter(y, 1))
            if damage.banding:
                y = _banded(y, damage.banding)
            if damage.noise:
                y += 255 * model.synthesize(y.shape, seed=generator).numpy()
            picture = replace(picture, y=_in_bytes(y), u=_in_bytes(u), v=_in_bytes(v))
        width, height = (2 * math.ceil(side * damage.scale / 2) for side in picture.size)
        yield picture if damage.scale == 1 else picture.resized((width, height))


def _recolored(picture: Picture, damage: Damage) -> Picture:
    u, v = (
        128 + damage.saturation * gaussian_filter(plane - np.float32(128), damage.chroma_blur / 2)
        for plane in ((picture.v, picture.u) if damage.swap_chroma else (picture.u, picture.v))
    )
    return replace(picture, u=_in_bytes(u), v=_in_bytes(v))


def _banded(luma: np.ndarray, step: float) -> np.ndarray:
    smooth = gaussian_filter(luma, 3)
    is_smooth = gaussian_filter(np.square(luma - smooth), 3) < _GRAIN**2
    return np.round(np.where(is_smooth, smooth, luma) / step) * step


def _in_bytes(plane: np.ndarray) -> np.ndarray:
    return plane.round().clip(0, 255).astype(np.uint8)


def _from_encoding(
    pictures: Iterable[Picture], damage: Damage, size: tuple[int, int], rate: Fraction
) -> Iterator[Picture]:
    if encoding := damage.encoding:
        pictures = transmit(
            pictures, encoding, rate=rate, loss=damage.packet_loss, seed=damage.seed
        )
    return (picture.resized(size) for picture in pictures)
