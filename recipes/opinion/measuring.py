"""The embedding of each photograph and of each rung, with the twins that must score the same."""

import json
import multiprocessing
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recipes.blind.invisible import change_invisibly
from recipes.footage import PHOTOS, clips_of
from recipes.opinion.ladders import Rung, filling, rungs_of, subtle_rungs
from recipes.opinion.stills import STILL_SIZE, drawn_strengths, still_rungs
from torchvqa import read_video
from torchvqa.metrics.opinion.embedding import Embedding
from torchvqa.metrics.opinion.metric import DISPLAY
from torchvqa.video.writing.pictures import Picture


class Measured(NamedTuple):
    """A vector for each row of facts. ``twin_of`` is the number of rows back to a twin's rung."""

    vectors: np.ndarray
    facts: list[dict[str, Any]]


def measure_photographs(paths: list[Path], keep: Path | None) -> np.ndarray:
    """``(N, 3, features)``: as the metric sees each; unturned; and mirrored, invisibly changed."""
    jobs = [
        (paths[i : i + 29], keep and keep / f"photographs-{i}.npz")
        for i in range(0, len(paths), 29)
    ]
    return in_parallel(_of_photographs, jobs).vectors.reshape(len(paths), 3, -1)


def measure_ladders(contents: list[Path], keep: Path | None, *, is_test: bool) -> Measured:
    jobs = [((p, is_test, keep), keep and keep / f"{p.name}.vectors.npz") for p in contents]
    return in_parallel(_of_content, jobs)


def measure_stills(contents: list[Path], keep: Path | None, counts: tuple[int, ...]) -> Measured:
    """``counts`` are the rungs of each of `STILL_KINDS`."""
    jobs = [((p, counts), keep and keep / f"{p.name}.stills.npz") for p in contents]
    return in_parallel(_of_still, jobs)


def _of_still(job: tuple[Path, tuple[int, ...]]) -> Measured:
    path, counts = job
    if path.suffix.lower() in (*PHOTOS, ".webp"):
        whole = read_video(path, rgb=True)[0]
        height, width = (side // 2 * 2 for side in whole.shape[1:])
        picture = Picture.from_tensor(whole[:, :height, :width])
    else:
        picture = next(clips_of(path, 1))[1][0]
    rungs = still_rungs(
        filling(picture, STILL_SIZE, 1), path.name, drawn_strengths(Random(path.name), counts)
    )
    return Measured(
        np.stack([embed(rung.picture.rgb(), False) for rung in rungs]),
        [rung.facts | {"twin": "", "twin_of": 0} for rung in rungs],
    )


def _of_photographs(paths: list[Path]) -> Measured:
    vectors = []
    for path in paths:
        picture = read_video(path, rgb=True)[0]
        twin = _invisibly_changed(picture, Random(path.name))
        vectors += [embed(picture, True), embed(picture, False), embed(twin, False)]
    return Measured(np.stack(vectors), [])


def _of_content(job: tuple[Path, bool, Path | None]) -> Measured:
    path, is_test, keep = job
    chance, vectors, facts = Random(path.name), [], []
    for rung in rungs_of(path, is_test=is_test, store=keep and keep / f"{path.name}.npz"):
        versions = {"": rung.picture.rgb()} | ({} if is_test else _twins(rung, chance))
        for back, (twin, picture) in enumerate(versions.items()):
            vectors.append(embed(picture, is_test))
            facts.append(rung.facts | {"twin": twin, "twin_of": back})
        for subtle in subtle_rungs(rung) if rung.facts["kind"] == "clean" and not is_test else ():
            vectors.append(embed(subtle.picture.rgb(), False))
            facts.append(subtle.facts | {"twin": "", "twin_of": 0})
    return Measured(np.stack(vectors), facts)


def _twins(rung: Rung, chance: Random) -> dict[str, Tensor]:
    """Some rungs get an invisible change, and some small ones are enlarged to the display."""
    twins, (width, height) = {}, rung.picture.size
    is_clean = rung.facts["kind"] == "clean"
    if chance.random() < (0.5 if is_clean else 0.06):
        twins["invisible"] = _invisibly_changed(rung.picture.rgb(), chance)
    factor = min(DISPLAY[0] / width, DISPLAY[1] / height)
    if factor > 1 and (is_clean or chance.random() < 0.03):
        size = (2 * round(width * factor / 2), 2 * round(height * factor / 2))
        twins["enlarged"] = rung.picture.resized(size).rgb()
    return twins


def _invisibly_changed(picture: Tensor, chance: Random) -> Tensor:
    """The change is to luma, in the levels of video."""
    torch.manual_seed(chance.getrandbits(31))
    levels = picture.mean(0, keepdim=True) * 219 + 16
    return (picture + (change_invisibly(levels, chance) - levels) / 219).clamp(0, 1).flip(2)


@cache
def _embedding(display: tuple[int, int]) -> Embedding:
    return Embedding(display, None, "video")


@torch.no_grad()
def embed(picture: Tensor, turned: bool, display: Sequence[int] = DISPLAY) -> np.ndarray:
    return _embedding((max(display), min(display)))(picture[None], turned=turned)[0][0].numpy()


def in_parallel(
    work: Callable[[Any], Measured], jobs: Sequence[tuple[Any, Path | None]]
) -> Measured:
    with multiprocessing.get_context("spawn").Pool(
        initializer=torch.set_num_threads, initargs=(1,)
    ) as pool:
        parts = pool.starmap(_kept, [(work, *job) for job in jobs], chunksize=1)
    return joined(parts)


def joined(parts: Sequence[Measured]) -> Measured:
    return Measured(np.concatenate([p.vectors for p in parts]), [f for p in parts for f in p.facts])


def _kept(work: Callable[[Any], Measured], job: Any, store: Path | None) -> Measured:
    if store and store.exists():
        with np.load(store) as saved:
            return Measured(saved["vectors"], json.loads(str(saved["facts"])))
    measured = work(job)
    if store:
        np.savez(store, vectors=measured.vectors, facts=json.dumps(measured.facts))
    return measured
