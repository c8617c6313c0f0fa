"""libvmaf's score of a pair of files, read and paired as they are for any other metric."""

from collections.abc import Iterable, Iterator
from itertools import tee
from pathlib import Path
from statistics import fmean

import torch

from torchvqa.errors import VideoError
from torchvqa.metrics import PSNR
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.session import Session
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.options import Reading
from torchvqa.video.reading.source import Frame
from torchvqa.video.writing.pictures import Picture, pictures_of


def measure_vmaf(path: Path, reference: Path, reading: Reading) -> tuple[float, list[str]]:
    """The mean over frames, and the warnings."""
    plan = Plan.of(PSNR(), has_reference=True, device="cpu", reading=reading)
    with Session(plan, path, reference) as session:
        assert session.reference
        if session.reader.is_as_coded:
            ours, theirs = tee(_frames(session))
            streams = [
                pictures_of(session.video, (pair[0] for pair in ours)),
                pictures_of(session.reference, (pair[1] for pair in theirs)),
            ]
        else:
            first, second = tee(_converted(session))
            streams = [(pair[0] for pair in first), (pair[1] for pair in second)]
        try:
            scores = frame_vmaf(*streams, threads=torch.get_num_threads())
        except VideoError:
            raise
        except ValueError as error:
            raise VideoError(f"{reference}: {error}") from error
    return fmean(scores), session.reader.warnings()


def _frames(session: Session) -> Iterator[tuple[Frame, Frame]]:
    return ((each.frame, each.partner[1]) for each in session.reader.pairing if each.partner)


def _converted(session: Session) -> Iterable[list[Picture]]:
    """Luma alone, which is all that VMAF looks at."""
    for chunk in session.reader.chunks(1):
        yield [Picture.from_tensor(codes.to_float()[0]) for codes in chunk.values()]
