"""Pairing each frame of a video with a frame of its reference, in the way that was asked for."""

from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import NamedTuple

from torchvqa.errors import VideoError
from torchvqa.video.options import Reading, parse_offset
from torchvqa.video.pairing.coverage import Coverage, CoverageCounter
from torchvqa.video.pairing.follower import Follower, Numbered
from torchvqa.video.pairing.likeness import LikenessCheck
from torchvqa.video.pairing.pair import Pair
from torchvqa.video.pairing.picture_offset import ShiftWatch, offset_of_pictures
from torchvqa.video.pairing.slips import Slips, in_words
from torchvqa.video.pairing.sound_offset import offset_of_sound
from torchvqa.video.pairing.timeline import TICK, rates_differ
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.interlacing import has_rate_of_film
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.source import VideoSource


class Moment(NamedTuple):
    """A frame of the video, and the reference's if it has one. Each is numbered in its file."""

    number: int
    frame: Frame
    partner: Numbered | None


class Pairing:
    """The chosen frames of a video, each with its partner.

    Args:
        wants_all: Go on with the video after the reference has ended.
        repeats_still: Let a reference of one frame serve for all.
        margins: Also give this many frames before and after each chosen one.

    Attributes:
        by_time: Whether partners are found by timestamp, rather than by order.
        offset: The reference's time, in seconds, of the video's first frame.
        pair: How the two are cut and converted, if there are two.
        slips: Where frames were dropped or repeated, if the pictures are followed.
        coverage: How much of the two was compared, once the frames are used up.
    """

    def __init__(
        self,
        video: VideoSource,
        reference: VideoSource | None,
        reading: Reading,
        *,
        wants_all: bool = False,
        repeats_still: bool = False,
        margins: tuple[int, int] = (0, 0),
    ) -> None:
        self._margins, self._stop = margins, reading.stop and reading.stop + margins[1]
        self._video, self._reference, self._reading = video, reference, reading
        self._wants_all, self._repeats_still = wants_all or reference is None, repeats_still
        self._longer: str | None = None
        self._paired = 0
        self.coverage: Coverage | None = None
        self._watch: ShiftWatch | None = None
        self.by_time, self.offset, self._rates_differ = False, 0.0, False
        self.pair = Pair(video, reference, reading) if reference else None
        self.slips = Slips(reading) if reference and reading.pair == "auto" else None
        if reference is None or self.pair is None:
            return
        self._likeness = LikenessCheck(
            self.pair, video.holds_tags and reference.holds_tags, may_move=repeats_still
        )
        self._makers = makers = self.pair.shrinks()
        self._rates_differ = rates_differ(video, reference)
        self.by_time = reading.pair == "time" or (reading.pair == "auto" and self._rates_differ)
        self._period = video.period if video.rate else reference.period
        self._watch = None if self.slips else ShiftWatch(makers)
        if reading.align is not None:
            for source in (video, reference):
                if not can_reopen(source.path):
                    raise VideoError(f"{source.path}: a pipe cannot be aligned; save it to a file")
            if reading.align == "audio":
                self.offset = offset_of_sound(video, reference)
            else:
                period = None if self.by_time else self._period
                self.offset = offset_of_pictures((video, reference), makers, period)
        elif reading.offset is not None:
            amount, is_frames = parse_offset(reading.offset)
            skipped = (reference if amount > 0 else video).period if self.by_time else self._period
            self.offset = amount * (skipped if is_frames else 1)
        if reading.align or not self.by_time:
            step = min(video.period, reference.period) if self.by_time else self._period
            self.offset = round(self.offset / step) * step

    def __iter__(self) -> Iterator[Moment]:
        reading, (before, after) = self._reading, self._margins
        counter = self._reference and CoverageCounter(self._video, self._reference, reading)
        selected, is_whole = range(reading.start, reading._chosen.stop), False
        for moment in islice(self._moments(), max(0, reading.start - before), self._stop):
            number, partner = moment.number, moment.partner
            if counter and number in selected:
                counter.see(partner and partner[0])
                self._check(moment)
                self._paired += partner is not None and number in reading._chosen
                is_whole = number == selected[-1] and (partner is not None or not self._longer)
            offset = (number - reading.start) % reading.every
            is_near = offset <= after or reading.every - offset <= before
            if is_near and (partner is not None or self._wants_all):
                yield moment
        self._longer = None if is_whole else self._longer  # Only the selection matters.
        if counter and self._paired:
            inserted = self.slips.count("inserted") if self.slips else 0
            outlasts = self._longer == "the video"
            self.coverage = counter.total(video_outlasts=outlasts, inserted=inserted)
            if counter.lacks_end and self.coverage.is_incomplete:
                self._longer = self._longer or "the reference"

    def faults(self) -> set[str]:
        """Those of the pair. Complete once the frames are used up."""
        if self.coverage is None:
            return set()
        found = set(self._findings())
        if self.slips and not found & {"mismatch", "cropped"}:  # Then thumbnails show no slip.
            found |= self.slips.faults()
        found |= {"incomplete"} if self.coverage.is_incomplete else set()
        return found | ({"rate"} if self.coverage.changes_rate else set())

    def _findings(self) -> dict[str, str]:
        found = self._likeness.findings()
        if self.slips and self.coverage and 2 * self.slips.count("frozen") > self.coverage.frames:
            found.pop("mismatch", None)  # A picture that is held for long resembles little.
        if self._watch is not None and self._watch.shift():
            found.pop("shifted", None)  # A pan at another time looks so.
        return found

    def _check(self, moment: Moment) -> None:
        if moment.partner is not None:
            self._likeness.see(moment.number, moment.frame, moment.partner[1])
            if self._watch is not None:
                self._watch.see(moment.number, moment.frame, moment.partner[1])

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the frames are used up."""
        if self._reference is None or self.pair is None:
            return []
        findings = self._findings()
        if self.pair.doubts_tags and not self.pair.wrong_tags:
            findings.pop("tags", None)  # Its own note also names the option that overrides the tag.
        messages = [*findings.values(), *self.pair.notes]
        if self._rates_differ:
            how = "by timestamp" if self.by_time else "by their order, as was asked"
            messages.append(
                f"the frame rates differ ({1 / self._video.period:.4g} and "
                f"{1 / self._reference.period:.4g} in the reference); frames were paired {how}"
            )
            if has_rate_of_film(self._video, self._reference) and not self._reading.deinterlace:
                messages[-1] += "; if the reference is telecined film, pass --deinterlace"
        if self.offset:
            messages.append(
                f"aligned by {self._reading.align or 'hand'}: the video starts "
                f"{abs(self.offset):.3f} s "
                f"({in_words(abs(round(self.offset / self._period)))}) "
                f"{'after' if self.offset > 0 else 'before'} the reference"
            )
        messages += self.slips.warnings() if self.slips else []
        if self._longer:
            which = "the first " if self._reading.start == 0 and self._reading.every == 1 else ""
            messages.append(
                f"{self._longer} is longer; only {which}{self._paired} frames were compared"
            )
            if self._may_be_excerpt():
                messages[-1] += "; if the video is an excerpt, --align video finds its place"
        if self._watch is not None and (shift := self._watch.shift()):
            start, lag = shift
            advice = "" if self._reading.is_aligned or start else "; --align video mends that"
            since = f" by frame {start}" if start else ""
            messages.append(
                f"the pair looks shifted in time{since}: the video is "
                f"{in_words(abs(lag))} {'ahead of' if lag > 0 else 'behind'} the reference{advice}"
            )
        return messages

    def _may_be_excerpt(self) -> bool:
        if self.coverage is None or self._reading.is_aligned or self._longer != "the reference":
            return False
        return self.coverage.compared < self.coverage.due / 2

    def _moments(self) -> Iterator[Moment]:
        if self._reference is None:
            return (Moment(number, frame, None) for number, frame in enumerate(self._video))
        if self.slips:
            return self._by_pictures(self._reference, self.slips)
        return (self._by_time if self.by_time else self._by_order)(self._reference)

    def _by_pictures(self, reference: VideoSource, slips: Slips) -> Iterator[Moment]:
        frames = islice(enumerate(self._video.timed()), self._stop)
        for first in frames:
            number, (time, frame) = first
            start = (time if self._video.rate else number * self._period) + self.offset
            if start >= -reference.period / 2 - TICK:
                break
            yield Moment(number, frame, None)
        else:
            return
        start *= 1 if reference.rate else reference.period / self._period
        follower = Follower(self._video, reference, self._makers, start, slips)
        for number, frame, partner in follower.follow(chain([first], frames)):
            if partner is None and self._is_still(reference):
                yield Moment(number, frame, (0, reference.first))
            elif partner is None and self._ends_here():
                return
            else:
                yield Moment(number, frame, partner)
        if follower.leaves_frames():
            self._longer = "the reference"

    def _by_order(self, reference: VideoSource) -> Iterator[Moment]:
        lag = round(self.offset / self._period)
        partners: Iterator[Numbered] = islice(enumerate(reference), max(lag, 0), None)
        for number, frame in enumerate(self._video):
            partner = next(partners, None) if number >= -lag else None
            if partner is None and number >= -lag:
                if self._is_still(reference):
                    partners, self._watch = repeat(partner := (0, reference.first)), None
                elif self._ends_here():
                    return
            yield Moment(number, frame, partner)
        if self._watch is not None and next(partners, None) is not None:
            self._longer = "the reference"

    def _by_time(self, reference: VideoSource) -> Iterator[Moment]:
        """The nearest in time, and of two as near, the earlier."""
        partners = enumerate(reference.timed())
        current, following = next(partners), next(partners, None)
        time = self.offset
        for number, (own_time, frame) in enumerate(self._video.timed()):
            time = own_time + self.offset
            while following and following[1][0] - time < time - current[1][0] - TICK:
                current, following = following, next(partners, None)
            is_past = not following and time > current[1][0] + reference.period - TICK
            is_past = is_past and not self._is_still(reference)
            if is_past and self._ends_here():
                return
            is_outside = is_past or time < -reference.period / 2 - TICK
            yield Moment(number, frame, None if is_outside else (current[0], current[1][1]))
        # Frames within the video's last one, and one more, are the rates' rounding.
        limit = time + self._video.period + reference.period / 2
        while following and following[1][0] < limit:
            following = next(partners, None)
        if following:
            self._longer = "the reference"

    def _is_still(self, reference: VideoSource) -> bool:
        return self._repeats_still and reference.decoded == 1

    def _ends_here(self) -> bool:
        """The reference has run out."""
        self._longer = "the video"
        return not self._wants_all
