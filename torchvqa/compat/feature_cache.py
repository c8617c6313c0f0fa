"""Whether features that an earlier reader cached would come out differently now.

Reader 1 took every file as coded, scaled whole frames, and paired equal frame rates by order.
Reader 2 left all pictures to FFmpeg, knew no profiles or primaries, and searched only openings.
"""

from collections.abc import Sequence

from torchvqa.evaluation import measuring
from torchvqa.evaluation.vmaf_baseline import is_as_coded
from torchvqa.metrics import PSNR, Metric
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.session import Session
from torchvqa.storage.locations import Place
from torchvqa.video.options import Reading
from torchvqa.video.reading.pictures.choice import library_for
from torchvqa.video.reading.source import VideoSource


def is_stale(files: Sequence[Place], metric: Metric | None, reading: Reading, reader: int) -> bool:
    """A pair is decoded to tell, but nothing is measured. No metric stands for libvmaf."""
    metric = metric or PSNR()
    reference = files[1] if metric.needs_reference else None
    plan = Plan.of(metric, has_reference=reference is not None, device="cpu", reading=reading)
    with Session(plan, files[0], reference) as session:
        sources, pairing = (session.video, session.reference), session.reader.pairing
        if any(_is_read_anew(each) for each in sources if each):
            return True
        if reader > 1:
            pair, asked = pairing.pair, reading.matrix or reading.reference_matrix
            is_converted = pair and (
                pair.wrong_tags or any(each.rendering.goes_through_light for each in pair.codings)
            )
            return bool(is_converted or asked or reading.align or reading.deinterlace)
        is_rgb = metric._specs[0].signal != "luma" or metric.options.get("channels") == "yuv"
        if not is_as_coded(session) or any(
            _reads_differently(source, rgb=is_rgb) for source in sources if source
        ):
            return True
        if reference is None or reading.pair != "auto":
            return False
        if pairing.by_time or pairing.offset:
            return True
        return any(each.partner and each.partner[0] != each.number for each in pairing)


def _is_read_anew(source: VideoSource) -> bool:
    first = source.first
    is_recoded = first.tags.is_limited is False or first.format.profile is not None
    is_wide = first.format.facts.is_hdr and first.format.facts.primaries != "bt2020"
    is_picture = library_for(source.path) or source.path.lower().endswith(("avif", "heic", "heif"))
    return bool(is_recoded or is_wide or is_picture or source._holds_fields)


def _reads_differently(source: VideoSource, *, rgb: bool) -> bool:
    first = source.format
    if source.is_cropped or first.kind == "rgb":
        return source.is_cropped or first.depth > 8
    if rgb:
        return first.depth > 8 or not first.stated_matrix
    return not first.has_planes or first.shift > 0


measuring.may_keep.append(lambda *row: not is_stale(*row))
