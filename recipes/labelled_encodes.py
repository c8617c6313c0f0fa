"""Encodes of source clips, with their features and their proxy labels."""

import json
import multiprocessing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import torch

import torchvqa
from recipes.footage import clips_of, small_clips_of
from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.writing.encoding import Codec
from torchvqa.video.writing.pictures import Picture

Row = dict[str, Any]

_LEVELS: dict[Codec, tuple[int, int]] = {
    "h264": (15, 51),
    "h265": (21, 51),
    "mpeg2": (2, 31),
    "vp9": (39, 63),
    "av1": (39, 63),
}
_MOST_PIXELS = 15_000_000  # Of a clip. Large ones are cut to this, but to no less than ten frames.


@dataclass(frozen=True)
class Design:
    """How a data set is made.

    Attributes:
        frames: The length of a clip, if its source has so many.
        measured: How many of the last frames are measured and labelled.
        encodes: How many to draw with each codec of ``_LEVELS``.
        scales: The sizes of the encodes that are scaled down and up again.
        small: Whether each content also gives a clip from `small_clips_of`.
    """

    frames: int
    measured: int
    encodes: tuple[int, ...]
    scales: tuple[float, ...]
    small: bool


WHOLE = Design(frames=30, measured=30, encodes=(9, 2, 1, 1, 1), scales=(2 / 3, 2 / 5), small=True)
SHORT = Design(10, 3, encodes=(6, 3, 2, 2, 2), scales=(3 / 4, 1 / 2, 1 / 3), small=False)


def labelled_encodes(folders: list[Path], design: Design, store: Path | None) -> list[Row]:
    """One row for each encode, read from ``store`` if it exists and otherwise saved there."""
    if store and store.exists():
        return json.loads(store.read_text())
    paths = sorted(path for folder in folders for path in folder.iterdir())
    with multiprocessing.get_context("spawn").Pool(None, torch.set_num_threads, (1,)) as pool:
        rows = [row for rows in pool.imap(partial(rows_of, design), paths) for row in rows]
    if store:
        store.write_text(json.dumps(rows))
    return rows


def rows_of(design: Design, path: Path) -> list[Row]:
    """The rows of one content."""
    clips = [*clips_of(path, design.frames)]
    clips += small_clips_of(path, design.frames) if design.small else []
    rows = []
    for number, (name, clean) in enumerate(clips):
        width, height = clean[0].size
        clean = clean[: max(10, _MOST_PIXELS // (width * height))]
        damages = _damages(design, Random(f"{name} {clean[0].size}"))
        where = {"source": name, "clip": f"{name} {number}", "height": height}
        rows += [where | row for row in _label(clean, damages, design.measured)]
        print(name, width, height, flush=True)
    return rows


def _damages(design: Design, chance: Random) -> list[Damage]:
    """The source itself, a stratified draw from each codec's levels, and the rescaled encodes."""
    damages = [Damage()]
    for (codec, (low, high)), count in zip(_LEVELS.items(), design.encodes, strict=True):
        for step in range(count):
            level = round(low + (high - low) * (step + chance.random()) / count)
            damages.append(Damage(codec=codec, level=level))
    for scale in design.scales:
        codec = chance.choice(list(_LEVELS))
        damages.append(Damage(codec=codec, level=chance.randint(*_LEVELS[codec]), scale=scale))
    return damages


@torch.no_grad()
def _label(clean: list[Picture], damages: list[Damage], measured: int) -> list[Row]:
    def luma(pictures: list[Picture]) -> torch.Tensor:
        # One more frame gives VMAF's motion feature something to look back on.
        return torch.stack([torch.from_numpy(each.y)[None] for each in pictures[-measured - 1 :]])

    dct, laplacian = torchvqa.DCT(head="none"), torchvqa.Laplacian(head="none")
    bliinds, vmaf = torchvqa.Bliinds(head="none", variances=True), torchvqa.VMAF()
    reference = luma(clean)
    source = laplacian.features(reference[-measured:])
    rows = []
    for damage in damages:
        whole = luma(list(distort_pictures(clean, damage)))
        video = whole[-measured:]
        pyramid, motion = laplacian.features(video), bliinds.frames(video)
        changes = {f"{name}_change": pyramid[name] - source[name] for name in source}
        # Every seventh frame, from the last: that meets each place in a group of B-frames.
        chosen = list(range(-1, 1 - len(video), -7))
        features = {
            "dct": dct.features(video),
            "laplacian": pyramid,
            "aligned": pyramid | {"source_entropy_ratio": source["entropy_ratio"]} | changes,
            "bliinds": bliinds.pool(motion),
            "bliinds_frame": {k: v[chosen] for k, v in bliinds.frame_features(motion).items()},
        }
        similarity = torchvqa.MSSSIM().frames(video[chosen], reference[chosen])["ms_ssim"]
        rows.append(
            {
                "damage": "rescaled" if damage.scale < 1 else damage.codec or "none",
                "vmaf": vmaf.frames(whole, reference)["vmaf"][-measured:].mean().item(),
                "ms_ssim": similarity.tolist(),
            }
            | {key: {k: v.tolist() for k, v in values.items()} for key, values in features.items()}
        )
    return rows
