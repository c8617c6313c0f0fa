"""A local DASH manifest, as the pieces of files that hold each period of one of its videos.

PyAV's FFmpeg is built without its own reader of these.
"""

import math
import re
from collections.abc import Callable, Iterator
from itertools import count, pairwise
from xml.etree.ElementTree import Element, ParseError, fromstring

from torchvqa.errors import VideoError
from torchvqa.video.reading.streams.segments import (
    LIMIT,
    MOST_SEGMENTS,
    Segment,
    file_below,
    joined_url,
    limited,
    playlist_text,
)

_DURATION = r"P(?:0Y)?(?:0M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?"


def dash_periods(name: str, stream: int) -> list[list[Segment]]:
    """``stream`` counts a period's representations of video."""
    text = playlist_text(name)
    try:
        if b"<!ENTITY" in text:
            raise ValueError("it declares entities")
        root = fromstring(text)
        found = [
            _segments(name, _lineage(name, root, period, stream))
            for period in root.findall("{*}Period")
        ]
        if not found:
            raise ValueError("it has no period")
        return [limited(name, each) for each in found]
    except VideoError:
        raise
    except (ParseError, ValueError, KeyError, ArithmeticError) as error:
        raise VideoError(f"{name}: not a sound DASH manifest: {error}") from error


def _lineage(name: str, root: Element, period: Element, stream: int) -> list[Element]:
    """From the manifest down to the representation. Each inherits from those above it."""
    videos = [
        [root, period, group, own]
        for group in period.findall("{*}AdaptationSet")
        for own in group.findall("{*}Representation")
        if (kind := group.attrib | own.attrib).get("mimeType", kind.get("contentType", ""))[:5]
        == "video"
    ]
    if stream >= len(videos):
        held = f"stream {stream}; it has 0 to {len(videos) - 1}" if videos else "stream"
        raise VideoError(f"{name}: there is no video {held}")
    if any(each.find("{*}ContentProtection") is not None for each in videos[stream]):
        raise VideoError(f"{name}: its video is encrypted")
    return videos[stream]


def _segments(name: str, lineage: list[Element]) -> Iterator[Segment]:
    base = ""
    for each in lineage:
        base = joined_url(base, each.findtext("{*}BaseURL", "").strip())

    def segment(url: str, span: str | None = None) -> Segment:
        first, _, last = (span or "0").partition("-")
        file = file_below(name, joined_url(base, url))
        return Segment(file, int(first), int(last) + 1 if last else math.inf)

    def inherited(tag: str) -> list[Element]:
        return [found for each in lineage for found in each.findall("{*}" + tag)]

    if templates := inherited("SegmentTemplate"):
        yield from _of_template(templates, lineage, segment)
    elif lists := inherited("SegmentList"):
        for first in [found for each in lists for found in each.findall("{*}Initialization")][-1:]:
            yield segment(first.get("sourceURL", ""), first.get("range"))
        for part in lists[-1].findall("{*}SegmentURL"):
            yield segment(part.get("media", ""), part.get("mediaRange"))
    else:
        yield segment("")


def _of_template(
    templates: list[Element], lineage: list[Element], segment: Callable[[str], Segment]
) -> Iterator[Segment]:
    settings = {key: value for each in templates for key, value in each.items()}
    own = lineage[-1]

    def filled(pattern: str, number: int = 0, time: int = 0) -> Segment:
        values = {"RepresentationID": own.get("id"), "Bandwidth": own.get("bandwidth")}
        values |= {"Number": str(number), "Time": str(time), "": "$"}
        field = r"\$(\w*)(?:%0?(\d\d?)d)?\$"
        return segment(re.sub(field, lambda m: str(values[m[1]]).zfill(int(m[2] or 0)), pattern))

    if "initialization" in settings:
        yield filled(settings["initialization"])
    number, time = int(settings.get("startNumber", 1)), 0
    steps = [step for each in templates for step in each.iterfind("{*}SegmentTimeline/{*}S")]
    for step, following in pairwise([*steps, None] if steps else [Element("S", r="-1"), None]):
        assert step is not None
        time, length = int(step.get("t", time)), int(step.get("d") or settings["duration"])
        due: float = int(step.get("r", 0)) + 1
        is_open = due <= 0
        if is_open and following is not None and following.get("t"):
            due, is_open = math.ceil((int(following.attrib["t"]) - time) / length), False
        elif is_open:  # Packagers round the last one either way.
            due = (_seconds(lineage) * int(settings.get("timescale", 1)) - time) // length
        if due > MOST_SEGMENTS:
            raise ValueError(LIMIT)
        for done in count():
            found = filled(settings["media"], number, time)
            is_new = not done or found != filled(settings["media"], number - 1, time - length)
            if done >= due and not (is_open and is_new and found.file.exists()):
                break
            yield found
            number, time = number + 1, time + length


def _seconds(lineage: list[Element]) -> float:
    """How long the period lasts, or 0 if that is not said."""
    root, period = lineage[:2]
    whole = root.get("mediaPresentationDuration") if len(root.findall("{*}Period")) == 1 else ""
    found = re.fullmatch(_DURATION, period.get("duration") or whole or "P")
    parts = zip(found.groups("0") if found else (), (86400, 3600, 60, 1), strict=False)
    return sum(float(amount) * unit for amount, unit in parts)
