"""libvmaf's score of a pair of files, read and paired as they are for any other metric."""

from collections.abc import Iterable, Iterator
from itertools import tee
from statistics import fmean

import torch

from torchvqa.errors import VideoError
from torchvqa.metrics import PSNR
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.session import Session
from torchvqa.storage.locations import Place
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.options import Reading
from torchvqa.video.reading.frames import Frame
from torchvqa.video.writing.pictures import Picture, pictures_of


def measure_vmaf(path: Place, reference: Place, reading: Reading) -> tuple[float, list[str]]:
    """The mean over frames, and the warnings."""
    plan = Plan.of(PSNR(), has_reference=True, device="cpu", reading=reading)
    with Session(plan, path, reference) as session:
        assert session.reference
        if is_as_coded(session):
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


def is_as_coded(session: Session) -> bool:
    """Whether the metrics get whole frames, with nothing done to their colours."""
    reader, pair = session.reader, session.reader.pairing.pair
    if (pair and pair.changes_frames) or reader.has_alpha or session.plan.reading.scale:
        return False
    return not any(
        first.is_float
        or coding.rendering.goes_through_light
        or (coding.changes_matrix and first.kind != "grey")
        or (first.kind == "rgb" and coding.facts.matrix != first.facts.matrix)
        for first, coding in (
            reader.coding(v.role) for views in session.views.values() for v in views
        )
    )


def _frames(session: Session) -> Iterator[tuple[Frame, Frame]]:
    return ((each.frame, each.partner[1]) for each in session.reader.pairing if each.partner)


def _converted(session: Session) -> Iterable[list[Picture]]:
    """Luma alone, which is all that VMAF looks at."""
    for chunk in session.reader.chunks(1):
        yield [Picture.from_tensor(codes.to_float()[0]) for codes, _ in chunk.values()]
