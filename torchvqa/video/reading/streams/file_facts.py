"""What a result says of the file itself, whatever was then done to its frames."""

from typing import NamedTuple, Self

import av
from av.video.stream import VideoStream

from torchvqa.video.reading.formats import FrameFormat


class FileFacts(NamedTuple):
    """docs/formats.md defines them. Here ``duration`` is the header's, which may be wrong."""

    duration: float | None = None
    fps: float | None = None
    codec: str | None = None
    pix_fmt: str | None = None
    bit_depth: int | None = None
    hdr: bool | None = None
    rotation: int | None = None
    has_audio: bool = False

    def with_stream(self, stream: VideoStream) -> Self:
        container, duration = stream.container, None
        assert isinstance(container, av.container.InputContainer)
        if stream.duration and stream.time_base:
            duration = float(stream.duration * stream.time_base)
        elif container.duration:
            duration = container.duration / av.time_base
        return self._replace(
            duration=duration if duration and duration > 0 else None,
            codec=stream.codec_context.codec.canonical_name,
            pix_fmt=self.pix_fmt or stream.codec_context.pix_fmt,
            has_audio=self.has_audio or bool(container.streams.audio),
        )

    def with_format(self, first: FrameFormat) -> Self:
        """Only the first format that it is given counts. A GPU's decoder has layouts of its own."""
        if self.bit_depth:
            return self
        turn = first.turn
        quarters = (3 if turn.flip_rows else 1) if turn.transpose else 2 * turn.flip_rows
        return self._replace(
            pix_fmt=self.pix_fmt or first.name,
            bit_depth=first.depth,
            hdr=first.facts.is_hdr,
            rotation=90 * quarters,
        )
