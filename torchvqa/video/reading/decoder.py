"""Decoding a file's frames, and recording any damage that the decoder meets."""

import math
import os
from array import array
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition
from av.video.stream import VideoStream

from torchvqa.errors import FetchError, VideoError
from torchvqa.filenames import has_gaps, sequence_files
from torchvqa.storage.ahead import fetched_ahead
from torchvqa.storage.locations import Held, Location, Place, fresh, path_of, size_of
from torchvqa.storage.names import Input, Readable, readable
from torchvqa.video.lifetime import drop_locals
from torchvqa.video.options import Box, Reading
from torchvqa.video.reading.color.matrices import plainly_coded
from torchvqa.video.reading.color.profiles import unless_srgb
from torchvqa.video.reading.containers import (
    is_heif,
    naming_faults,
    open_container,
    undecodable,
    video_stream,
)
from torchvqa.video.reading.filters import cropped
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.hardware import HardwareDecoder, can_stay
from torchvqa.video.reading.pictures.album import Album, naming_library_faults
from torchvqa.video.reading.pictures.choice import library_for
from torchvqa.video.reading.pictures.tiles import tiled_picture
from torchvqa.video.reading.pipes import SniffedInput, can_reopen, can_stall, is_descriptor
from torchvqa.video.reading.raw import RAW_SUFFIXES, RawLayout, checking_depth, raw_layout
from torchvqa.video.reading.scaling import retagged
from torchvqa.video.reading.streams.container_crop import container_crop
from torchvqa.video.reading.streams.file_facts import FileFacts
from torchvqa.video.reading.streams.foreign import ForeignFile
from torchvqa.video.reading.streams.packets import Tally, packets
from torchvqa.video.reading.streams.playlists import lists_sound, periods_of
from torchvqa.video.reading.streams.segments import JoinedSegments, Segment
from torchvqa.video.reading.streams.transport import CLOCK_JUMP

PathLike = str | os.PathLike[str]
Frames = Generator[Frame, None, None]

_ELEMENTARY = ("h264", "hevc", "obu", "av1")
_MAY_JUMP = cast(int, Flags.ts_discont.value)  # A flag of formats such as MPEG-TS.
_FIELD_SHAPE = 1.9  # A picture that is marked as a field, but is narrower, is a whole frame.


class Decoder:
    """Opens a file, an image sequence or a pipe, and decodes its first frame. See `VideoSource`.

    Args:
        keeps_frames: Leave the frames after the first on a CUDA decoder's device.

    Attributes:
        first: The first frame, which sets the size and the pixel format.
        rate: Frames a second, if the file says.
        pixel_aspect: A stored pixel's width over its height.
        expected_frames: The header's frame count, if it has one. It may be wrong.
        damaged: Whether the decoder has reported an error so far, or the file ended early.
        interlaced: Whether any frame so far was marked so.
        is_cropped: Whether the container asked for a crop, which was made.
        holds_tags: Whether its format can say what the colours are. Raw video and y4m cannot.
        decoded: How many frames the decoder has given so far.
        notes: What else a user should know about it.
    """

    rate: Fraction | None
    expected_frames: int | None

    def __init__(
        self, path: Input, reading: Reading | None = None, *, keeps_frames: bool = False
    ) -> None:
        self.path, self._facts = readable(path), FileFacts()
        self._reading = reading or Reading()
        self.damaged = self.interlaced = self.is_cropped = self._holds_fields = False
        self.holds_tags = True
        self._keeps_frames = keeps_frames and (self._reading.hwaccel or "").startswith("cuda")
        self.decoded = self._counted = self._skipped_images = 0
        self._only_counts = False
        self._read = Tally(array("q"))
        self.notes: list[str] = []
        self._opened = ExitStack()
        self._raw: RawLayout | None = None
        self._longest_step = math.inf
        try:
            images = self._images()
            self._is_sequence = bool(images)
            decoded = self._of_images(images) if images else self._of_file()
            self._opened.enter_context(closing(decoded))
            self._frames: Iterator[Frame] = decoded
            if not images:
                tagged = (retagged(f, self._reading.range, self._reading.matrix) for f in decoded)
                self._frames = plainly_coded(tagged, self.path, self.notes)
            first = next(self._frames, None)
            if first is None:
                raise undecodable(self.path, f"no frame could be decoded{self._raw_advice()}")
        except BaseException as error:
            self.close()
            drop_locals(error)
            raise
        self.first = first
        self._facts = self._facts.with_format(first.format)._replace(
            fps=float(self.rate) if self.rate else None
        )

    @property
    def period(self) -> float:
        """Seconds a frame; that of 25 frames a second if the file does not say."""
        return 1 / float(self.rate or 25)

    def close(self) -> None:
        # Only the generator of frames refers to the codec, so closing it frees that too.
        self._opened.close()

    def _images(self) -> Sequence[Place]:
        if isinstance(self.path, Location):
            return self.path.images()
        try:
            return sequence_files(Path(self.path))
        except OSError as error:
            raise VideoError(f"{self.path}: {str(error.strerror).lower()}") from error
        except ValueError as error:
            raise VideoError(f"{self.path}: no such file") from error

    def _of_images(self, images: Sequence[Place]) -> Frames:
        self.rate = _as_rate(self._reading.fps)
        self.pixel_aspect = 1.0
        self.expected_frames = len(images)
        if has_gaps([Path(image.name) for image in images]):
            self.notes.append(
                "the images' numbers have gaps; they were taken as consecutive frames"
            )
        each = replace(self._reading, stream=0, hwaccel=None)
        for image in fetched_ahead(map(fresh, images), lambda image: [image]):
            try:
                with closing(Decoder(image, each)) as source:
                    self.damaged |= source.damaged
            except VideoError as error:
                if self._reading.strict or not self.decoded or isinstance(error, FetchError):
                    raise
                self.damaged = True
                self._skipped_images += 1
                self.notes += [str(error)][: len(self.notes) < 3]
                continue
            source.first.on_host.pts = None
            self._facts = self._facts if self.decoded else source._facts._replace(duration=None)
            self.decoded += 1
            yield source.first

    def _open(self, pipe: Readable | None) -> InputContainer:
        """A header always wins. With none, a raw suffix or a nameless file's size means raw."""
        name, reading, suffix = self.path, self._reading, path_of(self.path).suffix.lower()
        with naming_faults(name):
            is_piped = not can_reopen(name) or is_descriptor(name)
            is_nameless = is_piped or (isinstance(name, Held) and not suffix)
            may_be_raw = suffix in RAW_SUFFIXES or (is_nameless and reading.size)
            if may_be_raw or can_stall(name):
                sniffed = self._opened.enter_context(closing(SniffedInput(name)))
                self._raw = (
                    raw_layout(name, reading) if may_be_raw and sniffed.is_headerless else None
                )
                pipe = sniffed if is_piped else pipe
        return self._opened.enter_context(
            open_container(name, self._raw, reading.hwaccel, pipe, keeps_frames=self._keeps_frames)
        )

    def _of_file(self) -> Frames:
        with naming_faults(self.path):
            library = library_for(self.path)
            parts = periods_of(self.path, self._reading.stream, self.notes.append)
        if library and (yield from self._of_album(partial(library, self.path))):
            return
        if parts:
            yield from self._of_manifest(parts)
            return
        if isinstance(self.path, Location):
            with ForeignFile(self.path) as file:
                yield from file.until_failure(self._of_container(self._open(file)))
        else:
            yield from self._of_container(self._open(None))

    def _of_container(self, container: InputContainer) -> Frames:
        stream = video_stream(container, self.path, self._reading.stream)
        if is_heif(container) and stream.disposition & Disposition.dependent:
            yield from self._of_album(partial(tiled_picture, self.path, container))
        elif self._raw:
            frames = self._of_stream(container, stream)
            yield from checking_depth(frames, self.path, self._reading, self.notes)
        else:
            yield from self._of_stream(container, stream)

    def _of_album(self, opener: Callable[[], Album | None]) -> Generator[Frame, None, bool]:
        """Returns whether the library took the file."""
        try:
            with naming_library_faults(self.path):
                if (album := opener()) is None:
                    return False
                self.rate = album.rate or _as_rate(self._reading.fps)
                self.pixel_aspect, self.holds_tags = 1.0, album.holds_tags
                self.expected_frames, self._facts = album.length, FileFacts(codec=album.codec)
                for frame in album.frames:
                    self.decoded += 1
                    yield frame
        except VideoError as error:
            if not self.decoded or isinstance(error, FetchError):
                raise
            self._note_damage()
        self._read.sizes.append(size_of(self.path))
        self._read.has_ended = True
        return True

    def _of_manifest(self, parts: list[list[Segment]]) -> Frames:
        self._facts = FileFacts(has_audio=lists_sound(self.path))
        for segments in parts:
            with ExitStack() as opened:
                joined = opened.enter_context(closing(JoinedSegments(segments)))
                if missing := [each.file.name for each in segments if not each.file.is_file()]:
                    if not segments[0].file.is_file():
                        raise VideoError(f"{self.path}: {missing[0]}, which it lists, is missing")
                    self._note_damage()
                    self.notes.append(f"{missing[0]} is the first segment that is missing")
                container = opened.enter_context(open_container(self.path, pipe=joined))
                yield from self._of_stream(container, video_stream(container, self.path, 0))

    def _of_stream(self, container: InputContainer, stream: VideoStream) -> Frames:
        reading = self._reading
        stated = stream.guessed_rate or stream.average_rate
        self.rate = Fraction(stated.numerator, stated.denominator) if stated else None
        form, is_timed = container.format.name, True
        is_photo = is_heif(container) and stream.frames <= 1
        self._longest_step = CLOCK_JUMP if container.format.flags & _MAY_JUMP else math.inf
        if self._raw or form.endswith("_pipe") or form == "image2" or is_photo:
            self.rate = _as_rate(self._raw.fps if self._raw else reading.fps)
        elif form in _ELEMENTARY and not stream.codec_context.framerate:
            self.rate, is_timed = _as_rate(reading.fps), False
        self.pixel_aspect = float(stream.sample_aspect_ratio or 1)
        self.expected_frames, self._facts = stream.frames or None, self._facts.with_stream(stream)
        self.holds_tags = not self._raw and form != "yuv4mpegpipe"
        stream.codec_context.thread_type = "AUTO"
        if not reading.film_grain:
            # The decoder then hands over the grain's description, in place of adding it.
            stream.codec_context.options["export_side_data"] = "film_grain"
        frames: Iterator[Frame] = self._decoded(stream, is_timed=is_timed)
        if box := container_crop(stream):
            self.is_cropped = True
            self.notes.append(f"it was cropped to {box}, as its container asks")
            frames = cropped(frames, box, Box(stream.width, stream.height))
        yield from frames

    def _decoded(self, stream: VideoStream, *, is_timed: bool) -> Frames:
        request, context = self._reading.hwaccel, stream.codec_context
        decoder = HardwareDecoder(context, request, self.notes.append) if request else context
        first = None
        for packet in packets(stream, self.period, self._read, self._note_damage):
            if packet is not None and self._only_counts:
                self._counted += not packet.is_discard
                continue
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                self._note_damage()
                continue
            for decoded in frames:
                if decoded.is_corrupt:
                    self._note_damage()
                decoded.pts = decoded.pts if is_timed else None
                frame: Frame = Frame(decoded, *first) if first else self._first_of(decoded, stream)
                first = first or (frame.format.turn, frame.tags)
                self.interlaced |= frame.is_interlaced
                self.decoded += 1
                if frame.is_on_device and not (self.decoded > 1 and self._keeps_frames):
                    kept, frame = frame, frame.derived(frame.on_host)
                    self._keeps_frames = self._keeps_frames and can_stay(kept, frame)
                yield frame

    def _first_of(self, decoded: av.VideoFrame, stream: VideoStream) -> Frame:
        """Its turn and its profile hold for the rest."""
        frame = Frame(decoded)
        self._facts = self._facts.with_format(frame.format)
        # HEVC has no interlaced frames, so the mark means a field.
        shape = self.pixel_aspect * decoded.width / decoded.height
        is_hevc = stream.codec_context.codec.canonical_name == "hevc"
        self._holds_fields = is_hevc and frame.is_interlaced and shape >= _FIELD_SHAPE
        profile = unless_srgb(frame.stated_profile())
        return frame.tagged(profile=profile) if profile else frame

    def _note_damage(self) -> None:
        if self._raw and not self.damaged:
            self.notes.append(f"its length is not a whole number of frames{self._raw_advice()}")
        self.damaged = True
        if self._reading.strict:
            raise VideoError(
                f"{self.path}: the file is damaged near frame {self.decoded}{self._raw_advice()}"
            )

    def _raw_advice(self) -> str:
        if self._raw is None:
            return ""
        return "; is it {}×{} {}?".format(*self._raw.size, self._raw.pix_fmt)


def _as_rate(fps: float | None) -> Fraction | None:
    return None if fps is None else Fraction(fps).limit_denominator(1001)
