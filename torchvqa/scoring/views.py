"""The forms in which metrics want a file's frames, and making each of them on the device."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from torchvqa.core.sampling import Sampling
from torchvqa.core.specs import Reach
from torchvqa.kernels.operators import square_means
from torchvqa.metrics import Metric
from torchvqa.ops.blocks import thinning_step
from torchvqa.ops.color import from_codes
from torchvqa.ops.signals import Signal
from torchvqa.runtime.scratch import Scratch
from torchvqa.runtime.tiling import of_all_planes
from torchvqa.runtime.uploads import start_upload
from torchvqa.video.options import Reading
from torchvqa.video.reading.codes import Codes
from torchvqa.video.reading.formats import Size

# "paired" is the video's frames that have a partner, and "reference" is those partners.
Role = Literal["video", "paired", "reference"]
# Samples of the chosen frames, those and their neighbours, or just the chosen frames.
Selection = Sampling | Reach | None


class View(NamedTuple):
    """One of a metric's inputs, from one of the two files. Metrics share equal views.

    Attributes:
        size: What frames are scaled to. None leaves each at its own size, or at ``least_side``.
        chroma_size: The size of the signal ``"chroma"``, if it has to match another file's.
        side: As in `InputSpec`, like ``shrink``.
        is_rendered: If not, its samples keep their own curve and matrix.
    """

    role: Role
    selection: Selection
    signal: Signal
    size: Size | None
    chroma_size: Size | None = None
    least_side: int = 1
    side: int | None = None
    shrink: str = "average"
    is_rendered: bool = True


class Piece(NamedTuple):
    """Some frames of a view, and their numbers in their file."""

    codes: Codes
    numbers: list[int]


Chunk = dict[View, Piece]


def selection_of(metric: Metric, reading: Reading) -> Selection:
    """With ``every``, a frame keeps the neighbours that it has in a whole run."""
    spec = metric._specs[0]
    if reading.every == 1 or spec.sampling:
        return spec.sampling
    if spec.reach == "clip":
        return Reach(0, reading.every - 1)
    window, lead = spec.window, metric.min_frames - spec.window
    reach = spec.reach or Reach(window // 2 + lead, (window - 1) // 2)
    return reach if reach.before or reach.after else None


def uploading(chunk: Chunk, device: torch.device) -> Chunk:
    """With its copies to a CUDA device under way. The decoding thread calls this."""
    if device.type != "cuda":
        return chunk
    started = {
        id(codes): replace(codes, upload=start_upload(codes.values, device))
        for codes in {id(piece.codes): piece.codes for piece in chunk.values()}.values()
        if codes.pinned
    }
    return {view: Piece(started.get(id(c), c), numbers) for view, (c, numbers) in chunk.items()}


def to_signals(
    chunk: Chunk, device: torch.device, scratch: Scratch | None = None, coded: Collection[View] = ()
) -> dict[View, Tensor]:
    """Floats on the device, or for the ``coded`` views, the decoder's integers if those will do.

    Views that share their codes share the conversion too.
    """
    scratch, made, signals = scratch or Scratch(), dict[object, Tensor](), {}
    for view, (codes, _) in chunk.items():
        side = view.side if view.shrink == "average" else None  # The reader did the other kinds.
        if (key := (id(codes), view in coded or bool(side and device.type == "cpu"))) not in made:
            found = codes.as_integers(scratch.empty(view, torch.uint16, device)) if key[1] else None
            if found is None:
                found = codes.to_float(device, out=scratch.empty(view, torch.float32, device))
            made[key] = found
        step = thinning_step(made[key].shape[2], made[key].shape[3], side) if side else 1
        signals[view] = (
            made[key] if step == 1 else of_all_planes(square_means, made[key], step=step)
        )
        signals[view] = signals[view] if view in coded else from_codes(signals[view])
    return signals
