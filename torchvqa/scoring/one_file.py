"""`score`: scoring one file, alone or against its reference."""

import torch

from torchvqa.core.reference_store import StaleStoreError
from torchvqa.errors import VideoError
from torchvqa.runtime.device_memory import is_out_of_memory
from torchvqa.scoring.loop import Feed, Loop, Progress
from torchvqa.scoring.plan import MetricList, Plan
from torchvqa.scoring.result import Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.storage.names import Input, readable
from torchvqa.video.options import Reading
from torchvqa.video.reading.pipes import can_reopen


def score(
    path: Input,
    metrics: MetricList = None,
    *,
    reference: Input | None = None,
    chunk_frames: int | None = None,
    device: str | torch.device = "auto",
    coded_luma: bool = False,
    reading: Reading | None = None,
    memo: ReferenceMemo | None = None,
    progress: Progress | None = None,
    per_shot: bool = False,
    compile: bool = False,
) -> Result:
    """Stream a video file through metrics, decoding it once, in memory that does not grow with it.

    Args:
        path: A path or a URL, bytes, an open file, a folder or pattern of numbered images, or
            ``-`` for standard input.
        metrics: Names or modules. By default ``opinion``, ``blind``, ``glitch``, ``motion`` and
            ``picture``, or with a reference ``psnr`` and ``ssim``.
        reference: The original, for full-reference metrics.
        chunk_frames: Frames measured at a time. It changes speed and memory, never a score.
        device: ``"auto"`` takes a CUDA device if there is one.
        coded_luma: Leave full-range luma as it is, rather than map it to video range.
        reading: The layout of raw video, which frames to take, and how to pair them.
        memo: Carries work done on the reference over to the next call that is given it.
        progress: Called with the frames done, and their total if the file states it.
        per_shot: Also give `Result.per_shot`, a result for each shot.
        compile: Accepted, and has no effect.

    Raises:
        VideoError: A file is missing, holds no video, or is too small or short for a metric.
    """
    plan = Plan.of(
        metrics,
        has_reference=reference is not None,
        chunk_frames=chunk_frames,
        device=device,
        coded_luma=coded_luma,
        reading=reading,
        per_shot=per_shot,
    )
    plan.check_heads()
    return run(plan, path, reference, memo=memo, progress=progress)


def run(
    plan: Plan,
    path: Input,
    reference: Input | None,
    *,
    scored: bool = True,
    memo: ReferenceMemo | None = None,
    progress: Progress | None = None,
) -> Result:
    """Score a file, starting again with half the frames a chunk whenever memory runs out.

    Args:
        scored: False gives the features alone, so that a metric needs no head.
    """
    length, path, reference = (
        None,
        readable(path),
        None if reference is None else readable(reference),
    )
    rereadable = all(can_reopen(name) for name in (path, reference) if name is not None)
    while True:
        with Session(plan, path, reference) as session:
            length = length or plan.chunk_length(session.pixels)
            try:
                feed = Feed(session, session.reader.chunks(length))
                kept = memo if rereadable else None
                return Loop(plan, {0: feed}, memo=kept).run(scored=scored, progress=progress)[0]
            except StaleStoreError:
                # A video of other frames than the one that the memo was recorded with.
                assert memo is not None
                memo.forget()
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
                length = min(length, max(1, session.frames))
                if length == 1 or not rereadable:
                    raise VideoError(
                        f"{session.video.path}: out of memory on {plan.device}, at {length} "
                        f"frame{'s' * (length > 1)} a chunk"
                    ) from None
                length //= 2
