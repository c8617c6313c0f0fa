"""Ladders: one clean picture at one size, and versions of it with more and more of one damage."""

import gc
import json
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
import torch

from recipes.blind.damages import CODECS
from recipes.blind.labels import label_frames
from recipes.footage import clips_of
from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.pictures import Picture

Size = tuple[int, int]

TEST_SIZES = ((640, 360), (1920, 1080))
TEST_LADDERS = {
    "h264": [Damage(level=level) for level in (22, 28, 34, 40, 46)],
    "h265": [Damage(codec="h265", level=level) for level in (28, 37, 46)],
    "mpeg2": [Damage(codec="mpeg2", level=level) for level in (6, 14, 31)],
    "vp9": [Damage(codec="vp9", level=level) for level in (40, 53, 63)],
    "av1": [Damage(codec="av1", level=level) for level in (40, 53, 63)],
    "noise": [Damage(noise=sigma) for sigma in (3, 7, 15)],
    "blur": [Damage(blur=sigma) for sigma in (0.8, 1.6, 3.2)],
    "upscaling": [Damage(scale=1 / factor) for factor in (2, 3, 6)],
}

_FRAMES = 4  # Of a clip, whose last is kept.
# Each content is used once at one size of each group.
_SIZES = (
    ((426, 240), (640, 360), (640, 360)),
    ((512, 512), (960, 540), (1280, 720)),
    TEST_SIZES[1:],
)
_OTHER_KINDS = ("h265", "mpeg2", "vp9", "av1", "intra", "noise", "blur", "upscaling", "packet loss")


class Rung(NamedTuple):
    """``facts`` holds the content, the size, the kind of damage, its label, and VMAF for H.264."""

    picture: Picture
    facts: dict[str, Any]


def rungs_of(path: Path, *, is_test: bool, store: Path | None = None) -> list[Rung]:
    """Read from ``store`` if it exists, and otherwise saved there."""
    if store and store.exists():
        with np.load(store) as saved:
            return [
                Rung(Picture(*(saved[f"arr_{3 * i + j}"] for j in range(3)), each["matrix"]), each)
                for i, each in enumerate(json.loads(str(saved["facts"])))
            ]
    gc.freeze()  # Each run of libvmaf ends in a collection; this keeps those short.
    name, clip = next(clips_of(path, _FRAMES))
    chance, rungs = Random(name), []
    for size in TEST_SIZES if is_test else [chance.choice(group) for group in _SIZES]:
        # Real large video is softer than a mosaic of small video.
        zoom = 1 if is_test or size[1] < 720 or chance.random() < 0.5 else chance.uniform(1.2, 2)
        clean = [filling(picture, size, zoom) for picture in clip]
        ladders = TEST_LADDERS if is_test else _drawn_ladders(chance)
        rungs += _climb(clean, ladders, {"content": name, "size": size[1], "zoom": zoom})
    if store:
        planes = (plane for (p, _) in rungs for plane in (p.y, p.u, p.v))
        np.savez(store, *planes, facts=json.dumps([rung.facts for rung in rungs]))
    return rungs


@torch.no_grad()
def _climb(
    clean: list[Picture], ladders: dict[str, list[Damage]], facts: dict[str, Any]
) -> list[Rung]:
    rungs = []
    for kind, steps in ({"clean": [Damage()]} | ladders).items():
        for number, step in enumerate(steps):
            damaged = list(distort_pictures(clean if step.encoding else clean[-1:], step))
            own = {"kind": kind, "step": number, "matrix": damaged[-1].matrix}
            own["label"] = float(label_frames(damaged[-1].y[None], clean[-1].y[None])[0])
            if kind == "h264":  # The frame before gives VMAF's motion term something to go by.
                own["vmaf"] = frame_vmaf(damaged[-2:], clean[-2:], threads=0)[-1]
            rungs.append(Rung(damaged[-1], facts | own))
    return rungs


def _drawn_ladders(chance: Random) -> dict[str, list[Damage]]:
    def steps(kind: str, count: int) -> list[Damage]:
        strengths = ((step + chance.uniform(0.2, 1)) / count for step in range(count))
        pattern = chance.choice(("white", "white", "low", "medium", "high"))
        return [_damage(kind, strength, pattern) for strength in strengths]

    return {"h264": steps("h264", 3)} | {k: steps(k, 2) for k in chance.sample(_OTHER_KINDS, 4)}


def _damage(kind: str, strength: float, pattern: Any) -> Damage:
    """``strength`` runs from 0 to 1."""
    if kind in CODECS:
        low, high, _ = CODECS[kind]
        return Damage(codec=kind, level=round(low + (high - low) * strength))
    return {
        "intra": Damage(codec="mpeg2", level=round(2 + 29 * strength), keyframe_interval=1),
        "noise": Damage(noise=1.5 * 15**strength, noise_pattern=pattern),
        "blur": Damage(blur=0.5 * 9**strength),
        "upscaling": Damage(scale=1 / (1.2 * 6**strength)),
        "packet loss": Damage(level=18, packet_loss=0.5 * strength),
    }[kind]


def filling(picture: Picture, size: Size, zoom: float) -> Picture:
    """A larger picture is scaled down and cut to the size, and a smaller one is mirrored to it."""
    factor = min(zoom, max(wanted / own for wanted, own in zip(size, picture.size, strict=True)))
    width, height = (2 * round(side * factor / 2) for side in picture.size)
    picture = picture.resized((width, height))

    def fill(plane: np.ndarray, shrink: int) -> np.ndarray:
        rows, columns = size[1] // shrink, size[0] // shrink
        margins = [
            (0, max(0, n - own)) for n, own in zip((rows, columns), plane.shape, strict=True)
        ]
        return np.ascontiguousarray(np.pad(plane, margins, "symmetric")[:rows, :columns])

    return Picture(fill(picture.y, 1), fill(picture.u, 2), fill(picture.v, 2), picture.matrix)


@torch.no_grad()
def subtle_rungs(clean: Rung) -> list[Rung]:
    """Ladders that the labels of `rungs_of` would miss: faint noise, and wrong exposure.

    No metric says what wrong exposure costs, so its labels only rise with the error.
    """
    chance, luma = Random(f"{clean.facts['content']} {clean.facts['size']}"), clean.picture.y
    steps = [Damage(noise=chance.uniform(2.5, 6), seed=chance.getrandbits(31))]
    if chance.random() < 0.5:  # A mild encode leaves a softer grain.
        steps = [replace(steps[0], level=chance.randint(8, 14))]
    steps.append(replace(steps[0], noise_pattern="high"))
    facts = {key: clean.facts[key] for key in ("content", "size", "zoom")}
    rungs = _climb([clean.picture], {"faint noise": steps}, facts)[1:]
    # People mind correlated noise more than white noise of the same power (Chen et al., 2016).
    white, correlated = (rung.facts for rung in rungs)
    correlated["label"] = min(correlated["label"], white["label"] - 5)

    is_dark, strength = chance.random() < 0.65, chance.uniform(0.4, 1)
    gain = 6**-strength if is_dark else 3**strength
    y = 16 + np.minimum((luma - 16.0) * gain, 219)
    u, v = (128 + (plane - 128.0) * min(gain, 1) for plane in (clean.picture.u, clean.picture.v))
    planes = (plane.round().clip(0, 255).astype(np.uint8) for plane in (y, u, v))
    own = {"kind": "exposure", "step": 0, "label": clean.facts["label"] - 45 * strength}
    return [*rungs, Rung(Picture(*planes), clean.facts | own)]
