"""Storing pictures: in the page within its budget, and as PNG files."""

import base64
import hashlib
import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from torchvqa.files import staged
from torchvqa.report.frames import Worst

_FOR_FRAMES = 0.85  # Of the budget. The rest is for strips.
_WEBP_SIDE = 16383


class Album:
    """The page's pictures, each stored once.

    Attributes:
        sources: The ``data:`` address of each.
        is_full: Whether a frame has been turned away, as all later ones then are.
    """

    def __init__(self, megabytes: float) -> None:
        self.sources: list[str] = []
        self.is_full = megabytes <= 0
        self._budget, self._used = megabytes * 1e6, 0
        self._places: dict[bytes, int] = {}

    def add_frames(self, *pictures: np.ndarray | None) -> list[int | None] | None:
        """All of them without loss, or else none. Gives their places among the sources."""
        if self.is_full:
            return None
        keys = [each is not None and _digest(each) for each in pictures]
        new = {
            k: p
            for k, p in zip(keys, pictures, strict=True)
            if k and p is not None and k not in self._places
        }
        sources = {key: _source(picture, is_exact=True) for key, picture in new.items()}
        if self._used + sum(map(len, sources.values())) > _FOR_FRAMES * self._budget:
            self.is_full = True
            return None
        self._places |= {key: self._kept(source) for key, source in sources.items()}
        return [self._places[key] if key else None for key in keys]

    def add_strip(self, pictures: list[np.ndarray]) -> int | None:
        """Side by side, as one JPEG."""
        alike = [each for each in pictures if len(each) == len(pictures[0])]
        source = _source(np.hstack(alike), is_exact=False) if alike else ""
        return self._kept(source) if source and self._used + len(source) <= self._budget else None

    def _kept(self, source: str) -> int:
        self.sources.append(source)
        self._used += len(source)
        return len(self.sources) - 1


def _digest(picture: np.ndarray) -> bytes:
    return hashlib.sha256(picture.tobytes() + str(picture.shape).encode()).digest()


def _source(picture: np.ndarray, *, is_exact: bool) -> str:
    from PIL import Image

    kind = "jpeg" if not is_exact else "webp" if max(picture.shape) <= _WEBP_SIDE else "png"
    file, quality = io.BytesIO(), 20 if is_exact else 80  # Without loss, that is only its effort.
    Image.fromarray(picture).save(file, kind, lossless=True, method=1, quality=quality)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


def save_frames(folder: Path, rank: int, path: str, worst: Iterable[Worst]) -> None:
    """The video's frame, the reference's, and the map laid over the first."""
    from PIL import Image

    def word(text: str) -> str:
        return re.sub(r"[^\w.-]+", "_", text)[:40]

    folder.mkdir(parents=True, exist_ok=True)
    for each in worst:
        pictures = {"video": each.video, "reference": each.reference}
        images = {kind: Image.fromarray(p) for kind, p in pictures.items() if p is not None}
        if each.heat:
            layer = Image.fromarray(each.heat.layer).resize(
                images["video"].size, Image.Resampling.BILINEAR
            )
            images["map"] = Image.alpha_composite(images["video"].convert("RGBA"), layer).convert(
                "RGB"
            )
        for kind, image in images.items():
            name = (
                f"{rank:03}_{word(Path(path).stem)}_{word(each.label)}_{each.number:06}_{kind}.png"
            )
            with staged(folder / name) as temporary:
                image.save(temporary, "png", compress_level=3)
