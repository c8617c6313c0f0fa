"""From a recording of the chart to its three texture metrics (Zhu's thesis, 3.6)."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torchvqa.camera.fields import Box, Field
from torchvqa.camera.oecf import GreyScaleError, Oecf, measure_oecf
from torchvqa.camera.photometry import find_flat_patch, relative_contrast
from torchvqa.camera.recording import Recording, Roi, Scan, Sighting
from torchvqa.camera.registration import Pose, ideal_region, register
from torchvqa.camera.result import CameraResult
from torchvqa.camera.tracking import REGION, Motion, measure_motion
from torchvqa.errors import VideoError
from torchvqa.metrics import TPR, PeTD, PhTD
from torchvqa.ops.color import BLACK, WHITE
from torchvqa.synth.chart import FLAT_PANEL
from torchvqa.video.reading.source import PathLike

_SLIGHT_GAIN = 0.1  # Of phtd.
# The part of the flat panel that blur leaves alone.
_FLAT = FLAT_PANEL._replace(
    left=FLAT_PANEL.left + 0.05, right=FLAT_PANEL.right - 0.05, top=0.35, bottom=0.65
)


@torch.no_grad()
def analyse(
    path: PathLike,
    *,
    seed: int = 0,
    oecf: Oecf | None = None,
    roi: Roi | None = None,
    scan: Scan = "auto",
    subtract_noise: bool = False,
    loss_only: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> CameraResult:
    """Find the chart in a video or a photograph, and measure how much of its texture was kept.

    1. Every fifth frame is searched for a square that is textured all over, inside a plain margin.
    The known chart is laid over it, at any quarter turn.
    2. The square is followed through the fields. Those count where it is whole and within a fifth
    of the frame from the centre, or else all whole ones, with a warning.
    3. The speed is the median over steps of 0.2 s. The response to light is read from the grey
    scale, or else taken for sRGB, with a warning.
    4. The metrics take the middle 80% of the square, linearised, in up to 64 fields. A stand-in's
    contrast is matched at coarse frequencies.

    Args:
        path: A local file.
        seed: The chart's. Any other dead-leaves chart is scored against this one as a stand-in.
        oecf: From `read_oecf` of a still recording. By default it is read from this one.
        roi: The texture square's ``(x, y, width, height)`` in the first frame, if known.
        scan: ``"auto"`` splits frames that are marked as interlaced, or that look it.
        subtract_noise: Take the spectrum of a flat patch off the texture's.
        loss_only: Let ``phtd`` and ``petd`` count lost energy only, and not what sharpening adds.
        progress: Called with the frames done, and their total if the file states it.

    Raises:
        VideoError: The file cannot be read, shows no chart, or shows one too small.
    """
    view = _View(path, seed, roi, scan, progress)
    recording, warnings = view.recording, view.recording.warnings
    settings = {"seed": seed, "roi": roi, "scan": scan, "subtract_noise": subtract_noise}
    settings |= {"oecf_given": oecf is not None, "loss_only": loss_only}
    if view.pose is None:
        warnings.append(
            f"this is not the torchvqa chart of seed {seed}, so a generated stand-in was used, "
            "matched in coarse contrast; compare the scores only with those of the same chart"
        )
    # Another recording's exposure may differ, so only this one's grey scale fixes the contrast.
    is_absolute = oecf is None
    try:
        oecf = oecf or view.oecf()
    except GreyScaleError as error:
        warnings.append(f"{error}, so the sRGB curve was assumed")
        oecf, is_absolute = Oecf(), False
    motion = _motion(recording)

    crops = view.crops(_region(view.best.field, view.texture))
    levels = torch.stack([crop.values for crop in crops])
    if ((levels <= BLACK * 255 + 1) | (levels >= WHITE * 255 - 1)).float().mean() > 0.02:
        warnings.append("part of the texture is clipped to black or white; change the exposure")
    regions = oecf.linearise(levels)
    ideal = ideal_region(crops[0], view.texture, view.pose, seed)
    if view.pose is not None and oecf.levels is not None and not is_absolute:
        ideal = ideal * float(regions.mean() / ideal.mean())
    elif not is_absolute:
        ideal = ideal * relative_contrast(
            regions, ideal, crops[0].spacing, motion.velocity, is_stand_in=view.pose is None
        )

    options: dict[str, Any] = {"spacing": crops[0].spacing}
    if subtract_noise:
        options["noise_patch"] = oecf.linearise(view.flat_patches())[:, None]
    measured = _measure(regions[:, None], ideal[None, None], motion.speed, options, loss_only)
    if not loss_only:
        warnings += _gain_warnings(measured)
    top, left, height, width = view.texture
    return CameraResult(
        path=recording.path,
        status="partial" if recording.damaged else "ok",
        speed=motion.speed,
        frames=recording.frames,
        fields=len(recording.sightings.positions),
        interlaced=recording.interlaced,
        box=(
            round(left / recording.pixel_aspect),
            round(top),
            round(width / recording.pixel_aspect),
            round(height),
        ),
        chart="stand-in" if view.pose is None else "registered",
        oecf=oecf,
        warnings=warnings,
        settings=settings,
        **measured,
    )


@torch.no_grad()
def read_oecf(path: PathLike, *, seed: int = 0, scan: Scan = "auto") -> Oecf:
    """Measure the OECF from the grey scale in a recording, best a still one.

    Raises:
        VideoError: As `analyse` does, or if there is no grey scale to read.
    """
    view = _View(path, seed, None, scan, None)
    try:
        return view.oecf()
    except GreyScaleError as error:
        raise VideoError(f"{view.recording.path}: {error}") from error


class _View:
    """The kept fields of a recording, and how the chart lies in the most central of them."""

    def __init__(
        self,
        path: PathLike,
        seed: int,
        roi: Roi | None,
        scan: Scan,
        progress: Callable[[int, int | None], None] | None,
    ) -> None:
        if scan not in ("auto", "progressive", "interlaced"):
            raise ValueError(f"scan must be auto, progressive or interlaced, got {scan!r}")
        if roi is not None and (len(roi) != 4 or min(roi[2:]) < 1):
            raise ValueError(f"roi must be (x, y, width, height), got {roi!r}")
        self.recording = Recording(path, seed=seed, roi=roi, scan=scan, progress=progress)
        self.best = min(self.recording.sightings.kept, key=lambda s: s.off_centre)
        self.pose: Pose | None = register(self.best.field, self.best.box, seed)
        self.texture = self.best.box if self.pose is None else self.pose.box

    def _shifts(self) -> Iterable[tuple[Sighting, float, float]]:
        for sighting in self.recording.sightings.kept:
            yield (
                sighting,
                sighting.box.top - self.best.box.top,
                sighting.box.left - self.best.box.left,
            )

    def crops(self, box: Box) -> list[Field]:
        """A box of the most central field, in each field that shows the whole of it."""
        moved = (
            (s.field, box._replace(top=box.top + y, left=box.left + x))
            for s, y, x in self._shifts()
        )
        return [field.crop(there) for field, there in moved if there.inside(field.size, slack=2)]

    def oecf(self) -> Oecf:
        if self.pose is None:
            raise GreyScaleError("there is no known grey scale")
        # Farther out, the lens shows the sheet in another shape than the one that was registered.
        near = sorted(self._shifts(), key=lambda shift: abs(complex(*shift[1:])))[:16]
        reach = max(self.best.field.size) / 16
        return measure_oecf(
            [(s.field, self.pose.moved(y, x)) for s, y, x in near if abs(complex(y, x)) < reach]
        )

    def flat_patches(self) -> Tensor:
        crops = self.crops(self.pose.inner_box(_FLAT)) if self.pose else []
        if not crops or min(crops[0].values.shape) < 8:
            box = find_flat_patch(self.best.field, self.texture)
            crops = self.crops(box) if box else []
        if not crops:
            raise VideoError(
                f"{self.recording.path}: there is no flat patch as bright as the texture beside "
                "it, so the noise cannot be subtracted"
            )
        return torch.stack([crop.values for crop in crops])


def _region(field: Field, texture: Box) -> Box:
    """The middle of the texture, cut to lengths that suit an FFT."""
    height, width = (
        round(REGION * length / step / 4) * 4 * step
        for length, step in zip(texture[2:], field.spacing, strict=True)
    )
    return Box(0, 0, height, width).at(texture.centre)


def _motion(recording: Recording) -> Motion:
    motion = measure_motion(recording.sightings.positions)
    if motion is None and recording.frames > 1:
        recording.warnings.append("the chart shows in one frame only, so its speed was taken as 0")
    if motion and motion.unsteadiness > 0.2 * motion.speed + 20:
        recording.warnings.append("the chart's speed is not steady; its median was used")
    return motion or Motion(0.0, (0.0, 0.0), 0.0)


def _gain_warnings(measured: dict[str, Any]) -> list[str]:
    warnings, energies = TPR().cautions(measured["scores"]), measured["energies"]
    gains = torch.tensor(energies["physical"]) - torch.tensor(energies["physical_ideal"])
    gained = float(gains.clamp_min(0).square().sum())
    if gained > max(_SLIGHT_GAIN, measured["scores"]["phtd"] / 4):
        warnings.append(
            f"{gained:.2f} of phtd is energy that the camera added, as sharpening does; "
            "--loss-only leaves that out of phtd and petd"
        )
    return warnings


def _measure(
    regions: Tensor, ideal: Tensor, speed: float, options: dict[str, Any], loss_only: bool
) -> dict[str, Any]:
    tpr = TPR(**options)
    kept = tpr.features(regions, ideal)
    scores, energies = {"tpr": float(kept["tpr"])}, {}
    for kind, moving, still in (
        ("physical", PhTD(loss_only=loss_only, **options), PhTD(spacing=options["spacing"])),
        (
            "perceptual",
            PeTD(speed=speed, loss_only=loss_only, **options),
            PeTD(spacing=options["spacing"]),
        ),
    ):
        features = moving.features(regions, ideal)
        scores[moving.name] = float(features[moving.name])
        for key, values in ((kind, features), (f"{kind}_ideal", still.features(ideal, ideal))):
            energies[key] = torch.stack(list(values.values())[1:]).view(3, 8).tolist()
    frequencies, sfr = tpr.sfr(regions, ideal)
    return {
        "scores": scores | {"acutance": float(kept["acutance"])},
        "energies": energies,
        "frequencies": frequencies.tolist(),
        "sfr": sfr.tolist(),
    }
