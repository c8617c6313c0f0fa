"""From a chunk of the decoder's integers to the tensors that metrics take, on their device."""

from collections.abc import Collection
from dataclasses import replace

import torch
from torch import Tensor

from torchvqa.runtime.scratch import Scratch
from torchvqa.runtime.uploads import start_upload
from torchvqa.scoring.chunks import Chunk, View


def uploading(chunk: Chunk, device: torch.device) -> Chunk:
    """With its copies to a CUDA device under way. The decoding thread calls this."""
    if device.type != "cuda":
        return chunk
    distinct = {id(codes): codes for codes in chunk.values()}
    started = {
        key: replace(codes, upload=start_upload(codes.values, device)) if codes.pinned else codes
        for key, codes in distinct.items()
    }
    return {view: started[id(codes)] for view, codes in chunk.items()}


def to_signals(
    chunk: Chunk, device: torch.device, scratch: Scratch | None = None, coded: Collection[View] = ()
) -> dict[View, Tensor]:
    """Floats on the device, or for the ``coded`` views, the decoder's integers if those will do.

    Views that share their codes share these too.
    """
    scratch, signals = scratch or Scratch(), {}
    for view, codes in chunk.items():
        if (key := (id(codes), view in coded)) not in signals:
            found = codes.as_integers(scratch.empty(view, torch.uint16, device)) if key[1] else None
            if found is None:
                found = codes.to_float(device, out=scratch.empty(view, torch.float32, device))
            signals[key] = found
    return {view: signals[id(codes), view in coded] for view, codes in chunk.items()}
