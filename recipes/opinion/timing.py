"""Fitting what time costs to orders within one content, and the scale of video to people."""

import tempfile
from fractions import Fraction
from itertools import islice
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares, nnls
from torch import Tensor

import torchvqa
from recipes import spoiling
from recipes.opinion.measuring import Measured, embed, in_parallel
from torchvqa.metrics import Sampling
from torchvqa.metrics.opinion.head import OpinionHead, as_video
from torchvqa.metrics.opinion.metric import SOFTNESS
from torchvqa.metrics.opinion.timing import TERMS, time_terms
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import pictures_of

# The logits that the median copy of each kind loses. Each kind settles the cost of one term.
LOSSES = {
    "shaken": 0.55,
    "stuttering": 0.72,
    "warped": 0.75,
    "flickering": 0.5,
    "frozen": 0.2,
    "held": 1.0,
}

_FRAMES, _LINES = 75, 360
_MOS_DOUBT = 11  # In points.
_PRIOR, _PRIOR_DOUBTS = np.array([0, 1, 0, 0]), np.array([3, 0.5, 0.8, 0.8])


class Video(NamedTuple):
    """For each sample that is not blank: its `OpinionHead.parts`, and what time costs there."""

    parts: Tensor
    costs: Tensor


def measure_videos(paths: list[Path], keep: Path | None) -> Measured:
    """A row for each sample, on a display of the video's own size, as the people saw it."""
    return in_parallel(_of_video, [(p, keep and keep / f"{p.name}.samples.npz") for p in paths])


def measure_orders(paths: list[Path], keep: Path | None) -> Measured:
    """A row for each spoiled copy: its mean terms, less those of the original."""
    return in_parallel(_of_orders, [(p, keep and keep / f"{p.name}.orders.npz") for p in paths])


def fit_costs(orders: Measured) -> Tensor:
    """The head's ``costs``. They learn from no human score, and no fault may raise a score."""
    kinds = np.array([each["kind"] for each in orders.facts])
    medians = np.stack([np.median(orders.vectors[kinds == kind, 1:], axis=0) for kind in LOSSES])
    return torch.from_numpy(nnls(medians, np.array(list(LOSSES.values())))[0]).float()


def videos_of(head: dict[str, Tensor], samples: Measured) -> list[Video]:
    vectors, terms = torch.from_numpy(samples.vectors).tensor_split([-len(TERMS)], dim=1)
    parts, costs = OpinionHead(head).parts(vectors).double(), terms[:, 1:] @ head["costs"]
    names = np.array([each["video"] for each in samples.facts])
    return [Video(parts[names == n], costs[names == n]) for n in dict.fromkeys(names)]


def video_scores(scale: Tensor, videos: list[Video]) -> np.ndarray:
    frames = (100 * (as_video(parts, scale) - costs).sigmoid() for parts, costs in videos)
    return np.array([-SOFTNESS * (-each / SOFTNESS).exp().mean().log() for each in frames])


def fit_scale(videos: list[Video], mos: np.ndarray) -> Tensor:
    """The head's ``video``: four numbers, drawn gently to those that would change nothing."""

    def errors(scale: np.ndarray) -> np.ndarray:
        gaps = video_scores(torch.from_numpy(scale), videos) - mos
        return np.concatenate([gaps / _MOS_DOUBT, (scale - _PRIOR) / _PRIOR_DOUBTS])

    return torch.from_numpy(least_squares(errors, _PRIOR.astype(float)).x).float()


def spoiled_copies(path: Path, folder: Path, kinds: list[str]) -> dict[str, Path]:
    """The opening of a video at 360 lines or fewer, as it is and spoiled, all compressed alike."""
    with VideoSource(path) as source:
        rate, clip = source.rate or Fraction(25), list(islice(pictures_of(source), _FRAMES))
    (width, height), files = clip[0].size, {}
    if height > _LINES:
        clip = [each.resized((2 * round(width * _LINES / height / 2), _LINES)) for each in clip]
    encoding = Encoding("h264", Random(path.name).choice((20, 23, 26)))
    for kind in ("original", *kinds):
        chance, files[kind] = Random(f"{path.name} {kind}"), folder / f"{kind}.mp4"
        spoiled = clip if kind == "original" else getattr(spoiling, kind)(clip, float(rate), chance)
        write_pictures(files[kind], spoiled, encoding, rate)
    return files


def _terms_of(path: Path) -> tuple[range, np.ndarray]:
    result = torchvqa.score(path, ["motion", "glitch"], device="cpu")
    with VideoSource(path) as source:
        places = Sampling().chosen(result.frames, float(source.rate or 25))
    return places, time_terms(*result.per_frame.values(), torch.tensor(places)).numpy()


def _of_video(path: Path) -> Measured:
    (places, terms), rows = _terms_of(path), []
    for place, own in zip(places, terms, strict=True):
        reading = torchvqa.Reading(start=place, frames=1)
        frame = torchvqa.read_video(path, rgb=True, reading=reading)[0]
        if frame.std() > 0.01:
            rows.append(np.concatenate([embed(frame, True, frame.shape[1:]), own]))
    return Measured(np.stack(rows), [{"video": path.name}] * len(rows))


def _of_orders(path: Path) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        files = spoiled_copies(path, Path(folder), list(LOSSES))
        original, *copies = (_terms_of(file)[1].mean(0) for file in files.values())
    return Measured(np.stack(copies) - original, [{"kind": kind} for kind in LOSSES])
