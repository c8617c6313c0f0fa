"""What a camera test gives for one recording, and its record. docs/formats.md defines that."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from torchvqa._version import __version__
from torchvqa.camera.oecf import Oecf

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CameraResult:
    """The texture that one recording kept.

    Attributes:
        path: The file, as it was named.
        status: ``"partial"`` if it was damaged.
        scores: ``tpr``, ``phtd``, ``petd`` and ``acutance``.
        speed: The chart's, in pixels a second. 0 for a photograph.
        frames: How many the file has.
        fields: In how many frames or fields the chart was whole and near the centre.
        interlaced: Whether the frames were split.
        box: The texture square's ``(x, y, width, height)`` where it is nearest to the centre.
        chart: ``"stand-in"`` if the picture does not show the chart of the given seed.
        oecf: What linearised the picture.
        frequencies: In cycles a pixel; ``sfr`` holds the response at each.
        energies: Log Gabor energies by scale and orientation, under ``physical``, ``perceptual``,
            ``physical_ideal`` and ``perceptual_ideal``.
        warnings: What to know before trusting the scores.
        settings: What it takes to get the same scores again.
    """

    path: str
    status: Literal["ok", "partial"]
    scores: dict[str, float]
    speed: float
    frames: int
    fields: int
    interlaced: bool
    box: tuple[int, int, int, int]
    chart: Literal["registered", "stand-in"]
    oecf: Oecf = field(repr=False)
    frequencies: list[float] = field(repr=False)
    sfr: list[float] = field(repr=False)
    energies: dict[str, list[list[float]]] = field(repr=False)
    warnings: list[str]
    settings: dict[str, Any] = field(repr=False)


def camera_record(path: str, mode: str, outcome: CameraResult | str) -> dict[str, Any]:
    """A result, or the text of an error, as plain data with the same keys."""
    record: dict[str, Any] = {"path": path, "mode": mode}
    if isinstance(outcome, str):
        empty = {"path": path, "status": "error", "scores": {}, "warnings": [], "error": outcome}
        record |= dict.fromkeys(CameraResult.__dataclass_fields__) | empty
    else:
        record |= asdict(outcome) | {"oecf": outcome.oecf.levels, "error": None}
    return record | {"version": __version__, "format_version": FORMAT_VERSION}
