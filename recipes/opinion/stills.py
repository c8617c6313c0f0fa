"""Ladders of the codecs for still pictures, whose blocks and ringing no video codec makes."""

from io import BytesIO
from random import Random
from typing import Any

import numpy as np
import torch
from PIL import Image

from recipes.blind.labels import label_frames
from recipes.opinion.ladders import Rung
from torchvqa import MSSSIM
from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.writing.pictures import Picture

STILL_KINDS = ("jpeg", "jpeg2000", "webp", "still blur")
STILL_SIZE = (512, 512)


def drawn_strengths(chance: Random, counts: tuple[int, ...]) -> dict[str, list[float]]:
    """For each kind, that many rising strengths from 0 to 1."""
    return {
        kind: [(step + chance.random()) / count for step in range(count)]
        for kind, count in zip(STILL_KINDS, counts, strict=True)
    }


@torch.no_grad()
def still_rungs(clean: Picture, content: str, strengths: dict[str, list[float]]) -> list[Rung]:
    """The clean picture comes first."""
    steps = [("clean", 0, clean)]
    steps += [
        (kind, step, _damaged(clean, kind, strength))
        for kind, each in strengths.items()
        for step, strength in enumerate(each)
    ]
    lumas = np.stack([picture.y for *_, picture in steps])
    labels = label_frames(lumas, np.broadcast_to(clean.y, lumas.shape).copy())[0].tolist()
    common = {"content": f"still {content}", "size": clean.size[1], "zoom": 1}
    return [
        Rung(
            picture,
            common
            | {"kind": kind, "step": step, "label": label}
            | {"ms_ssim": float(MSSSIM()(picture.luma()[None], clean.luma()[None]))},
        )
        for (kind, step, picture), label in zip(steps, labels, strict=True)
    ]


def _damaged(picture: Picture, kind: str, strength: float) -> Picture:
    if kind == "still blur":
        return next(distort_pictures([picture], Damage(blur=0.5 * 6**strength)))
    options: dict[str, Any] = {
        "jpeg": {"quality": round(60 / 12**strength)},
        "jpeg2000": {"quality_layers": [15 * 14**strength], "irreversible": True, "mct": 1},
        "webp": {"quality": round(50 / 50**strength)},
    }[kind]
    file, rgb = BytesIO(), (picture.rgb() * 255).round().byte().permute(1, 2, 0).numpy()
    Image.fromarray(rgb).save(file, kind, **options)
    decoded = torch.from_numpy(np.array(Image.open(file).convert("RGB")))
    return Picture.from_tensor(decoded.permute(2, 0, 1) / 255)
