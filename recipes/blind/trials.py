"""Whole frames of unseen contents, damaged in known ways, and their labels."""

import gc
import json
import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

import torchvqa
from recipes.blind.damages import Plan, draw_plan
from recipes.blind.labels import label_frames
from recipes.footage import clips_of
from torchvqa.synth import Damage
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.pictures import Picture

RIVALS = ("dct", "laplacian", "bliinds")

_FRAMES, _MEASURED, _MIXED = 10, 3, 20
# Each ladder's kind of damage, and its steps.
LADDERS: dict[str, tuple[str | None, list[Damage]]] = {
    "h264": ("compression", [Damage(level=level) for level in range(18, 49, 6)]),
    "h265": ("compression", [Damage(codec="h265", level=n) for n in (24, 32, 40, 48)]),
    "mpeg2": ("compression", [Damage(codec="mpeg2", level=n) for n in (4, 9, 17, 31)]),
    "vp9": ("compression", [Damage(codec="vp9", level=n) for n in (35, 52, 63)]),
    "av1": ("compression", [Damage(codec="av1", level=n) for n in (35, 52, 63)]),
    "white noise": ("noise", [Damage(noise=sigma) for sigma in (2, 4, 8, 16)]),
    "correlated noise": ("noise", [Damage(noise=s, noise_pattern="medium") for s in (2, 4, 8, 16)]),
    "blur": ("blur", [Damage(blur=sigma) for sigma in (0.7, 1.2, 2, 3.5)]),
    "upscaling": ("blur", [Damage(scale=1 / factor) for factor in (1.5, 2.5, 4, 8)]),
    "sharpening": (None, [Damage(sharpen=amount) for amount in (0.7, 1.5, 3)]),
    "packet loss": (
        "packet_loss",
        [Damage(level=20, packet_loss=p) for p in (0.04, 0.1, 0.22, 0.5)],
    ),
}


class Trial(NamedTuple):
    """``facts`` holds the content, the set, the label, VMAF for H.264, and the rivals' results."""

    frames: np.ndarray
    facts: dict[str, Any]


def make_trials(contents: list[Path], store: Path | None) -> list[Trial]:
    """Read from ``store`` if it exists, and otherwise saved there."""
    if store and store.exists():
        with np.load(store) as saved:
            return [
                Trial(saved[f"arr_{i}"], facts)
                for i, facts in enumerate(json.loads(str(saved["facts"])))
            ]
    with multiprocessing.get_context("spawn").Pool() as pool:
        trials = [trial for some in pool.imap(_of_content, contents) for trial in some]
    if store:
        np.savez(store, *(t.frames for t in trials), facts=json.dumps([t.facts for t in trials]))
    return trials


@torch.no_grad()
def _of_content(path: Path) -> list[Trial]:
    torch.set_num_threads(1)
    gc.freeze()
    name, clean = next(clips_of(path, _FRAMES))
    reference, chance = _luma(clean[-_MEASURED:]), Random(name)
    rivals = [torchvqa.create(rival) for rival in RIVALS]
    plans = [
        (ladder, Plan((step,), frozenset()))
        for ladder, (_, steps) in LADDERS.items()
        for step in steps
    ]
    trials = [
        Trial(frames, {"content": name, "set": kind})
        for kind, frames in _clean_looks(reference[-1:])
    ]
    for kind, plan in plans + [("mixed", draw_plan(chance)) for _ in range(_MIXED)]:
        damaged = plan.apply(clean if plan.needs_motion else clean[-_MEASURED:])
        frames = _luma(damaged[-_MEASURED:])
        facts = {
            "content": name,
            "set": kind,
            "label": float(label_frames(frames, reference)[0].mean()),
        }
        for rival in rivals if kind in ("h264", "mixed") else ():
            features = rival.features(torch.from_numpy(frames)[:, None])
            facts[rival.name] = [float(rival.predict(features)), *map(float, features.values())]
        if kind == "h264":
            # One more frame gives VMAF's motion term something to look back on.
            vmaf = frame_vmaf(damaged[-_MEASURED - 1 :], clean[-_MEASURED - 1 :], threads=0)
            facts["vmaf"] = float(np.mean(vmaf[1:]))
        trials.append(Trial(frames, facts))
    return trials


def _luma(pictures: list[Picture]) -> np.ndarray:
    return np.stack([picture.y for picture in pictures])


def _clean_looks(frames: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Undamaged pictures that a careless metric would mark down."""
    yield "as it is", frames
    yield "dark", (16.5 + 0.3 * (frames - 16.0)).astype(np.uint8)
    bar = frames.shape[1] // 4
    yield "letterboxed", np.pad(frames, ((0, 0), (bar, bar), (0, 0)), constant_values=16)
    rows, columns = (np.linspace(-1, 1, side) for side in frames.shape[1:])
    subject = ((0.65 - np.hypot(rows[:, None], columns)) * 10).clip(0, 1)  # A third of the frame.
    soft = gaussian_filter(frames.astype(float), (0, 3, 3))
    yield "soft background", (soft + subject * (frames - soft) + 0.5).astype(np.uint8)
