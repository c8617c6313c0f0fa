"""Encodes of source clips, with their features and their proxy labels."""

import gc
import json
import multiprocessing
from pathlib import Path
from random import Random
from typing import Any

import torch

import torchvqa
from recipes.footage import source_clips
from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.encoding import Codec
from torchvqa.video.writing.pictures import Picture

FRAMES = 10
MEASURED = 3  # The last frames, which are past the keyframe's influence, are scored and labelled.

# For each codec: its levels from good to the worst, and how many encodes to draw.
_LADDERS: dict[Codec, tuple[int, int, int]] = {
    "h264": (15, 51, 6),
    "h265": (21, 51, 3),
    "mpeg2": (2, 31, 2),
    "vp9": (39, 63, 2),
    "av1": (39, 63, 2),
}

Row = dict[str, Any]


def _damages(chance: Random) -> list[Damage]:
    """The source itself, a stratified draw from each ladder, and three rescaled encodes."""
    damages = [Damage()]
    for codec, (low, high, count) in _LADDERS.items():
        for step in range(count):
            level = round(low + (high - low) * (step + chance.random()) / count)
            damages.append(Damage(codec=codec, level=level))
    for scale in (3 / 4, 1 / 2, 1 / 3):
        codec = chance.choice(list(_LADDERS))
        low, high, _ = _LADDERS[codec]
        damages.append(Damage(codec=codec, level=chance.randint(low, high), scale=scale))
    return damages


@torch.no_grad()
def _label(job: tuple[str, list[Picture]]) -> list[Row]:
    name, clean = job
    torch.set_num_threads(1)
    gc.freeze()  # Each run of libvmaf ends in a collection; this keeps those short.
    dct, laplacian, bliinds = (
        torchvqa.create(n, head="none") for n in ("dct", "laplacian", "bliinds")
    )
    reference = torch.stack([picture.luma() for picture in clean[-MEASURED:]])
    source = {"source_entropy_ratio": laplacian.features(reference)["entropy_ratio"]}
    rows = []
    for damage in _damages(Random(f"{name} {clean[0].size}")):
        pictures = list(distort_pictures(clean, damage))
        video = torch.stack([picture.luma() for picture in pictures[-MEASURED:]])
        # One more frame gives VMAF's motion feature something to look back on.
        vmaf = frame_vmaf(pictures[-MEASURED - 1 :], clean[-MEASURED - 1 :], threads=1)[1:]
        pyramid, motion = laplacian.features(video), bliinds.frames(video)
        measured = {
            "dct": dct.features(video),
            "laplacian": pyramid,
            "aligned": pyramid | source,
            "bliinds": bliinds.pool(motion),
            "bliinds_frame": bliinds.frame_features(motion),
        }
        rows.append(
            {
                "source": name,
                "height": clean[0].size[1],
                "damage": "rescaled" if damage.scale < 1 else damage.codec or "none",
                "vmaf": sum(vmaf) / len(vmaf),
                "ms_ssim": torchvqa.MSSSIM().frames(video[2:], reference[2:])["ms_ssim"].tolist(),
            }
            | {key: {k: v.tolist() for k, v in values.items()} for key, values in measured.items()}
        )
    print(name, *clean[0].size, flush=True)
    return rows


def labelled_encodes(folders: list[Path], store: Path | None) -> list[Row]:
    """One row for each encode, read from ``store`` if it exists and otherwise saved there."""
    if store and store.exists():
        return json.loads(store.read_text())
    with multiprocessing.get_context("spawn").Pool() as pool:
        rows = [row for rows in pool.imap(_label, source_clips(folders, FRAMES)) for row in rows]
    if store:
        store.write_text(json.dumps(rows))
    return rows
