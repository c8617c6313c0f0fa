"""Labelled tiles of damaged frames."""

import gc
import multiprocessing
from pathlib import Path
from random import Random

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from recipes.blind.damages import Plan, draw_plan
from recipes.blind.labels import label_frames
from recipes.blind.sources import Content, as_pictures, draw_clip
from torchvqa.metrics.blind.network import KINDS

TILE = 256

_FRAMES, _PICKED = 7, 3
# Frame sizes, and how often each is drawn. A large frame gives more tiles.
_SIZES = {(288, 288): 900, (360, 640): 62, (540, 960): 24, (720, 1280): 10, (1080, 1920): 4}
_HEAVY = 82  # Above this label, a source's own compression would pass for perfect quality.

Samples = dict[str, Tensor]


@torch.no_grad()
def make_samples(job: tuple[Path, int, int]) -> Samples:
    """Tiles from this many clips of one file, with their labels, kinds and local damage."""
    path, clips, seed = job
    torch.set_num_threads(1)
    gc.freeze()  # Each run of libvmaf ends in a collection; this keeps those short.
    content, chance = Content.load(path), Random(f"{seed} {path.name}")
    if content is None:
        return {}
    pairs, plans, limits = [], [], []
    for _ in range(clips):
        plan, size = draw_plan(chance), chance.choices(list(_SIZES), list(_SIZES.values()))[0]
        frames = _FRAMES if plan.needs_motion else 1
        clean, is_pristine = draw_clip(content, (frames, *size), chance)
        damaged = plan.apply(as_pictures(clean))
        first = 2 if "packet_loss" in plan.kinds else 0
        for time in chance.sample(range(first, frames), min(frames, _PICKED)):
            for _ in range(max(1, size[0] * size[1] // 130_000)):
                # Most video keeps the codec's grid in place, but cropping or turning it moves that.
                step = 16 if chance.random() < 0.65 else 1
                top, left = (chance.randrange(0, side - TILE + 1, step) for side in size)
                area = np.s_[top : top + TILE, left : left + TILE]
                if clean[time][area].std() > 2:
                    pairs.append(np.stack([damaged[time].y[area], clean[time][area]]))
                    plans.append(plan)
                    limits.append(100 if is_pristine else _HEAVY)
    if not pairs:
        return {}
    video, reference = np.stack(pairs, axis=1)
    labels, similarity = label_frames(video, reference)
    errors = (torch.from_numpy(video).float() - torch.from_numpy(reference)).square_()
    samples = {
        "tiles": torch.from_numpy(video),
        "labels": labels,
        "kinds": torch.tensor([_kinds(*pair) for pair in zip(plans, labels.tolist(), strict=True)]),
        "local": torch.stack([avg_pool2d(plane, 4) for plane in (similarity, errors)], 1).half(),
    }
    return {name: values[labels <= torch.tensor(limits)] for name, values in samples.items()}


def gather_samples(jobs: list[tuple[Path, int, int]]) -> Samples:
    with multiprocessing.get_context("spawn").Pool() as pool:
        parts = []
        for (path, *_), part in zip(jobs, pool.imap(_as_arrays, jobs), strict=True):
            print(f"{path.name}: {len(part.get('labels', ()))} tiles", flush=True)
            parts += [part] if part else []
    if not parts:
        raise SystemExit("the folders hold no usable footage")
    return {name: torch.from_numpy(np.concatenate([p[name] for p in parts])) for name in parts[0]}


def _as_arrays(job: tuple[Path, int, int]) -> dict[str, np.ndarray]:
    """Tensors would come back through shared memory, of which containers have little."""
    return {name: values.numpy() for name, values in make_samples(job).items()}


def _kinds(plan: Plan, label: float) -> list[float]:
    """1 for a kind that shows, 0 for one that does not, and NaN where that is not known."""
    # The stream that loses packets is compressed a little, and a tile may have lost none.
    shows = min(1, max(0, ((91 if "packet_loss" in plan.kinds else 96) - label) / 8))
    present = shows if len(plan.kinds) == 1 or not shows else torch.nan
    return [present if kind in plan.kinds else 0.0 for kind in KINDS]
