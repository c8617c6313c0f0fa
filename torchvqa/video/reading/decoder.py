"""Decoding a file's frames, and recording any damage that the decoder meets."""

import math
import os
from array import array
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer
from av.format import Flags
from av.video.stream import VideoStream

from torchvqa.errors import VideoError
from torchvqa.filenames import has_gaps, sequence_files
from torchvqa.video.lifetime import drop_locals
from torchvqa.video.options import Box, Reading
from torchvqa.video.reading.container_crop import container_crop
from torchvqa.video.reading.containers import (
    naming_faults,
    open_container,
    undecodable,
    video_stream,
)
from torchvqa.video.reading.filters import cropped
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.hardware import HardwareDecoder, can_stay
from torchvqa.video.reading.pipes import SniffedInput, can_reopen, is_descriptor
from torchvqa.video.reading.raw import RAW_SUFFIXES, RawLayout, raw_layout
from torchvqa.video.reading.scaling import retagged

PathLike = str | os.PathLike[str]
Frames = Generator[Frame, None, None]

_STATES_DURATION = ("matroska", "mov")
_ELEMENTARY = ("h264", "hevc", "obu", "av1")
_PHOTO_BRANDS = ("avif", "heic", "heix", "mif1")
# In a format whose clock may jump, such as MPEG-TS, FFmpeg takes a step of more seconds for a jump.
_MAY_JUMP, _CLOCK_JUMP = cast(int, Flags.ts_discont.value), 10.0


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
        self, path: PathLike, reading: Reading | None = None, *, keeps_frames: bool = False
    ) -> None:
        self.path = os.fspath(path)
        self._reading = reading or Reading()
        self.damaged = self.interlaced = self.is_cropped = False
        self.holds_tags = True
        self._keeps_frames = keeps_frames and (self._reading.hwaccel or "").startswith("cuda")
        self.decoded = self._counted = self._skipped_images = 0
        self._only_counts = False
        self._sizes, self._has_ended = array("q"), False
        self.notes: list[str] = []
        self._opened = ExitStack()
        self._raw: RawLayout | None = None
        self._longest_step = math.inf
        try:
            images = self._images()
            self._is_sequence = bool(images)
            decoded = self._of_images(images) if images else self._of_file()
            self._opened.enter_context(closing(decoded))
            tags = self._reading.range, self._reading.matrix
            self._frames: Iterator[Frame] = (retagged(each, *tags) for each in decoded)
            first = next(self._frames, None)
            if first is None:
                raise undecodable(self.path, f"no frame could be decoded{self._raw_advice()}")
        except BaseException as error:
            self.close()
            drop_locals(error)
            raise
        self.first = first

    @property
    def period(self) -> float:
        """Seconds a frame; that of 25 frames a second if the file does not say."""
        return 1 / float(self.rate or 25)

    def close(self) -> None:
        # Only the generator of frames refers to the codec, so closing it frees that too.
        self._opened.close()

    def _images(self) -> list[Path]:
        try:
            return sequence_files(Path(self.path))
        except OSError as error:
            raise VideoError(f"{self.path}: {str(error.strerror).lower()}") from error
        except ValueError as error:
            raise VideoError(f"{self.path}: no such file") from error

    def _of_images(self, images: list[Path]) -> Frames:
        self.rate = _as_rate(self._reading.fps)
        self.pixel_aspect = 1.0
        self.expected_frames = len(images)
        if has_gaps(images):
            self.notes.append(
                "the images' numbers have gaps; they were taken as consecutive frames"
            )
        each = Reading(strict=self._reading.strict, film_grain=self._reading.film_grain)
        for image in images:
            try:
                with closing(Decoder(image, each)) as source:
                    self.damaged |= source.damaged
            except VideoError as error:
                if self._reading.strict or not self.decoded:
                    raise
                self.damaged = True
                self._skipped_images += 1
                self.notes += [str(error)][: len(self.notes) < 3]
                continue
            source.first.on_host.pts = None
            self.decoded += 1
            yield source.first

    def _open(self) -> InputContainer:
        """A header always wins. With none, a raw suffix or a pipe's size means raw video."""
        name, reading, pipe = self.path, self._reading, None
        with naming_faults(name):
            is_piped = not can_reopen(name) or is_descriptor(name)
            if Path(name).suffix.lower() in RAW_SUFFIXES or (is_piped and reading.size):
                sniffed = self._opened.enter_context(closing(SniffedInput(name)))
                self._raw = raw_layout(name, reading) if sniffed.is_headerless else None
                pipe = sniffed if is_piped else None
        return self._opened.enter_context(
            open_container(name, self._raw, reading.hwaccel, pipe, keeps_frames=self._keeps_frames)
        )

    def _of_file(self) -> Frames:
        reading, container = self._reading, self._open()
        stream = video_stream(container, self.path, reading.stream)
        stated = stream.guessed_rate or stream.average_rate
        self.rate = Fraction(stated.numerator, stated.denominator) if stated else None
        form = container.format.name
        is_photo = container.metadata.get("major_brand") in _PHOTO_BRANDS and stream.frames <= 1
        self._longest_step = _CLOCK_JUMP if container.format.flags & _MAY_JUMP else math.inf
        if self._raw or form.endswith("_pipe") or form == "image2" or is_photo:
            self.rate = _as_rate(self._raw.fps if self._raw else reading.fps)
        elif form in _ELEMENTARY and not stream.codec_context.framerate:
            self.rate = None
        self.pixel_aspect = float(stream.sample_aspect_ratio or 1)
        self.expected_frames = stream.frames or None
        self.holds_tags = not self._raw and form != "yuv4mpegpipe"
        stream.codec_context.thread_type = "AUTO"
        if not reading.film_grain:
            # The decoder then hands over the grain's description, in place of adding it.
            stream.codec_context.options["export_side_data"] = "film_grain"
        frames: Iterator[Frame] = self._decoded(container, stream)
        if box := container_crop(stream):
            self.is_cropped = True
            self.notes.append(f"it was cropped to {box}, as its container asks")
            frames = cropped(frames, box, Box(stream.width, stream.height))
        yield from frames

    def _decoded(self, container: InputContainer, stream: VideoStream) -> Frames:
        request, context = self._reading.hwaccel, stream.codec_context
        decoder = HardwareDecoder(context, request, self.notes.append) if request else context
        turn = None
        for packet in self._packets(container, stream):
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
                frame: Frame = Frame(decoded, turn)
                turn = frame.format.turn
                self.interlaced |= frame.is_interlaced
                self.decoded += 1
                if frame.is_on_device and not (self.decoded > 1 and self._keeps_frames):
                    kept, frame = frame, frame.derived(frame.on_host)
                    self._keeps_frames = self._keeps_frames and can_stay(kept, frame)
                yield frame

    def _packets(
        self, container: InputContainer, stream: VideoStream
    ) -> Iterator["av.Packet[VideoStream] | None"]:
        """The stream's packets, then the ``None`` that drains the decoder."""
        end_time, end_byte = 0.0, 0
        try:
            for packet in container.demux():
                if packet.pts is not None and packet.time_base:
                    end = (packet.pts + (packet.duration or 0)) * float(packet.time_base)
                    end_time = max(end_time, end)
                if packet.stream_index == stream.index and packet.size:
                    end_byte = (packet.pos or 0) + packet.size
                    self._sizes.append(packet.size)
                    if packet.is_corrupt:
                        self._note_damage()
                    yield packet  # type: ignore[misc]
        except (av.FFmpegError, IndexError):  # The latter is a stream that appears midway.
            self._note_damage()
        if self._ends_early(container, end_time, end_byte):
            self._note_damage()
        self._has_ended = True
        yield None

    def _ends_early(self, container: InputContainer, end_time: float, end_byte: int) -> bool:
        """These formats end in silence where they were cut off."""
        if container.format.name == "yuv4mpegpipe":
            return (container.size or 0) > end_byte + len("FRAME\n")
        if not container.format.name.startswith(_STATES_DURATION) or not container.duration:
            return False
        duration = container.duration / av.time_base
        return end_time < 0.98 * duration - 2.5 * self.period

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
