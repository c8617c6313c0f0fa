"""The result of scoring a file, and the record of a file that could not be scored."""

from dataclasses import dataclass, field
from typing import Any, Literal

from torch import Tensor

from torchvqa.scoring.pooling import pool_curve
from torchvqa.storage.shards import Broken, Member


@dataclass(frozen=True)
class Result:
    """The scores of one video.

    Attributes:
        path: The file, as it was named, but without the secrets of a URL.
        reference: The reference, if one was used.
        status: ``"partial"`` if a file was damaged, and scored on what could be decoded.
        frames: How many frames were scored.
        width: As shown by a player, like ``height``.
        scores: By the metric's name. If two metrics share a name, such as two SSIMs with different
            options, their keys are ``ssim`` and ``ssim_2``.
        features: By metric, then by feature; pooled over time.
        per_frame: By metric, then by measurement; 1-D CPU tensors.
        warnings: What to know before trusting the scores.
        settings: What it takes to get the same scores again.
        damage: The kind that ``blind`` names, if it ran and sees any.
        curves: By metric, the score of each row of ``per_frame`` on its own.
        frame_numbers: By metric, the video's frame, counted from 0, that each row is centred on.
        frame_times: By metric, the time of each of those frames, in seconds from the video's first.
        stamps: The size and modification time of both files when they were opened.
        spans: When each fault that ``glitch`` found starts and ends; see docs/formats.md.
        dropped_frames: How many of the reference's frames the video skips. None if there is no
            reference or ``pair`` is not ``"auto"``, like ``repeated_frames``.
        repeated_frames: How many of the video's repeat a picture, frozen ones included.
        slips: Where those are; see docs/formats.md.
        reference_frames: By full-reference metric, the partner of each of ``frame_numbers``.
        bitrate: Of the video stream in bits a second, from its start to the last frame that was
            read. None for images, and for a stream with no frame rate.
        faults: What is wrong with it, as sorted words that docs/faults.md defines.
        coverage: The share of the reference's selected frames that were compared, if there is one.
        compared_size: The ``(width, height)`` at which the two were compared.
        shots: Their frames and times, if ``motion`` or ``opinion`` ran; see docs/formats.md.
        per_shot: A result for each of those, if that was asked for. Its ``shots`` has that one.
        duration: Of the file, in seconds. docs/formats.md defines it, and the file's other facts:
            ``fps``, ``codec``, ``pix_fmt``, ``bit_depth``, ``hdr``, ``rotation``, ``has_audio``.
        shard: The tar file that it is in, if any. ``key`` is then its sample's.
    """

    path: str
    reference: str | None
    status: Literal["ok", "partial"]
    frames: int
    width: int
    height: int
    scores: dict[str, float]
    features: dict[str, dict[str, float]] = field(repr=False)
    per_frame: dict[str, dict[str, Tensor]] = field(repr=False, compare=False)
    warnings: list[str]
    settings: dict[str, Any] = field(repr=False)
    damage: str | None = None
    curves: dict[str, Tensor] = field(default_factory=dict, repr=False, compare=False)
    frame_numbers: dict[str, Tensor] = field(default_factory=dict, repr=False, compare=False)
    stamps: dict[str, int | str | None] = field(default_factory=dict, repr=False, compare=False)
    spans: list[dict[str, Any]] = field(default_factory=list)
    dropped_frames: int | None = None
    repeated_frames: int | None = None
    slips: list[dict[str, Any]] = field(default_factory=list, repr=False)
    reference_frames: dict[str, Tensor] = field(default_factory=dict, repr=False, compare=False)
    bitrate: float | None = None
    frame_times: dict[str, Tensor] = field(default_factory=dict, repr=False, compare=False)
    faults: list[str] = field(default_factory=list)
    coverage: float | None = None
    compared_size: tuple[int, int] | None = field(default=None, repr=False)
    shots: list[dict[str, Any]] = field(default_factory=list, repr=False)
    per_shot: list["Result"] = field(default_factory=list, repr=False, compare=False)
    duration: float | None = field(default=None, repr=False)
    fps: float | None = field(default=None, repr=False)
    codec: str | None = field(default=None, repr=False)
    pix_fmt: str | None = field(default=None, repr=False)
    bit_depth: int | None = field(default=None, repr=False)
    hdr: bool | None = field(default=None, repr=False)
    rotation: int | None = field(default=None, repr=False)
    has_audio: bool | None = field(default=None, repr=False)
    shard: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)
    _in_shard: tuple[int | None, int | None] = field(default=(None, None), repr=False)
    _harmonic_offsets: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def pooled(self, how: str) -> dict[str, float]:
        """By metric, another summary of its curve than its score.

        Args:
            how: ``"min"``, ``"max"``, ``"mean"``, ``"median"``, ``"harmonic"``, or a percentile
                such as ``"p5"``. VMAF's harmonic mean is libvmaf's: ``1 / mean(1 / (x + 1)) - 1``.
        """
        return {
            label: pool_curve(curve, how, self._harmonic_offsets.get(label, 0))
            for label, curve in self.curves.items()
        }


@dataclass(frozen=True)
class Failure:
    """A video that could not be scored. ``error`` names the file and the cause."""

    path: str
    reference: str | None
    error: str
    settings: dict[str, Any] = field(repr=False)
    status: Literal["error"] = "error"
    shard: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)
    _in_shard: tuple[int | None, int | None] = field(default=(None, None), repr=False)


def whereabouts(path: str, reference: str | None) -> dict[str, Any]:
    """The fields of either that name its files. They are plain text, and so hold no secret."""
    names = {"path": str(path), "reference": reference and str(reference)}
    if not isinstance(path, Member):
        return names | {"shard": str(path) if isinstance(path, Broken) else None}
    in_shard = path.offset, path.count_in_shard
    return {**names, "shard": str(path.shard), "key": path.key, "_in_shard": in_shard}
