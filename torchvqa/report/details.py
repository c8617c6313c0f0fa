"""What the report shows of one video: a curve for each metric, and its worst frames."""

import base64
import io
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from torchvqa.core.registry import stored_options
from torchvqa.core.running import mapped
from torchvqa.errors import VideoError
from torchvqa.metrics import Metric, ReportSpec, create
from torchvqa.ops.signals import Rendering, hdr_encoding
from torchvqa.scoring.one_file import run
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.records import Record, result_record
from torchvqa.scoring.session import Session
from torchvqa.scoring.views import to_signals
from torchvqa.storage.names import readable
from torchvqa.storage.shards import Member
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Moment
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.pixels import PixelReader

_WORST = 2  # Frames for each metric.
_SIDE = 480  # The longer one of a picture.


@dataclass
class Frame:
    """The pictures are JPEG files in base64. ``legend`` says what the heat map's colours mean."""

    number: int
    score: float
    time: float | None
    picture: str = ""
    heat: str = ""
    legend: str = ""


@dataclass
class Detail:
    numbers: np.ndarray
    scores: np.ndarray
    times: np.ndarray | None
    higher_is_better: bool
    worst: list[Frame] = field(default_factory=list)
    slips: list[Record] = field(default_factory=list)


class Metrics:
    """Makes metrics again from the settings in records."""

    def __init__(self, known: Iterable[Metric]) -> None:
        self._made: dict[str, Metric | None] = {_key(metric.settings): metric for metric in known}

    def of(self, record: Record) -> dict[str, Metric]:
        """Those of a record that can be made exactly; not one with a head from an unknown file."""
        listed = record["settings"].get("metrics", {})
        found = {label: self._make(settings) for label, settings in listed.items()}
        return {label: metric for label, metric in found.items() if metric is not None}

    def _make(self, settings: Record) -> Metric | None:
        key = _key(settings)
        if key not in self._made:
            try:
                metric = create(settings["name"], **stored_options(settings))
                self._made[key] = metric if _key(metric.settings) == key else None
            except (TypeError, ValueError, KeyError, OSError):
                self._made[key] = None
        return self._made[key]


def _key(settings: Record) -> str:
    return json.dumps(settings, sort_keys=True, default=float)


@torch.no_grad()
def video_details(
    record: Record, metrics: dict[str, Metric], device: str
) -> tuple[dict[str, Detail], list[str]]:
    """By metric, and why any part is missing."""
    notes = [
        f"{label} has no pictures: it was scored with a head or an option that is not at hand"
        for label in record["scores"]
        if label not in metrics
    ]
    details: dict[str, Detail] = {}
    try:
        details = _curves(record, metrics)
        if not metrics:
            return details, notes
        path, reference = (
            name and readable(name) for name in (record["path"], record["reference"])
        )
        if isinstance(path, Member):
            path.offset = record.get("shard_offset")
        if not all(can_reopen(name) for name in (path, reference) if name):
            raise VideoError("it came through a pipe")
        settings = record["settings"]
        plan = Plan.of(
            list(metrics.values()),
            has_reference=record["reference"] is not None,
            device=device,
            coded_luma=settings["coded_luma"],
            reading=Reading(**settings.get("reading", {})),
            per_shot=record.get("shot") is not None,
        )
        labels = dict(zip(metrics, plan.metrics, strict=True))
        if not details:
            result = run(plan, path, reference)
            if plan.per_shot and len(result.per_shot) != record["shot_count"]:
                raise VideoError("it no longer has the same shots")
            result = result.per_shot[record["shot"]] if plan.per_shot else result
            again = result_record(result, per_frame=True)
            for label, own in labels.items():
                then, now = record["scores"][label], again["scores"][own]
                if None not in (then, now) and not math.isclose(
                    then, now, rel_tol=5e-3, abs_tol=1e-3
                ):
                    raise VideoError("it no longer gives the same scores")
            slips = again["slips"]
            frames = {label: again["per_frame"][own] for label, own in labels.items()}
            details = _curves({"per_frame": frames, "slips": slips}, metrics)
        with Session(plan, path, reference) as session:
            _add_pictures(session, plan, {own: details[label] for label, own in labels.items()})
    except (ValueError, TypeError, KeyError) as error:
        notes.append(f"there are no pictures, as the video could not be read again: {error}")
    return details, notes


def _curves(record: Record, metrics: dict[str, Metric]) -> dict[str, Detail]:
    details = {}
    for label, columns in record.get("per_frame", {}).items():
        numbers, scores = np.array(columns["frame"], int), np.array(columns["score"], float)
        times = np.array(columns["time"], float) if "time" in columns else None
        if any(len(column) != len(numbers) for column in columns.values()):
            raise ValueError(f"the per-frame values of {label} differ in length")
        detail = details[label] = Detail(
            numbers, scores, times, label not in metrics or metrics[label].higher_is_better
        )
        detail.slips = record.get("slips", []) if "reference_frame" in columns else []
        badness = np.where(
            np.isfinite(scores), -scores if detail.higher_is_better else scores, -np.inf
        )
        report = metrics[label].report_spec if label in metrics else ReportSpec()
        if report._shots:
            badness[:] = -np.inf  # The amount of motion makes no frame the worst.
        elif report.spans or (report.faults and not detail.higher_is_better):
            badness[scores == metrics[label].best_score] = -np.inf  # Only faults are worth showing.
        while label in metrics and len(detail.worst) < _WORST and np.isfinite(badness).any():
            row = int(badness.argmax())
            time = None if times is None else float(times[row])
            detail.worst.append(Frame(int(numbers[row]), float(scores[row]), time))
            reach = max(1, len(scores) // 10)  # Its neighbours would show the same thing.
            badness[max(0, row - reach) : row + reach + 1] = -np.inf
    return details


def _add_pictures(session: Session, plan: Plan, details: dict[str, Detail]) -> None:
    """One more pass over the file, as far as the last of the worst frames."""
    waiting = [(label, frame) for label, each in details.items() for frame in each.worst]
    facts, pair, recent = session.video.format.facts, session.reader.pairing.pair, list[Moment]()
    shown = Coding(facts, Rendering(encoding=hdr_encoding(facts, "tonemap")))
    reader = PixelReader(session.video.format, "rgb", coding=shown)
    cut_reader = PixelReader(pair.formats[0], "rgb", coding=shown) if pair else reader
    longest = max(metric._specs[0].window for metric in plan.metrics.values())
    for moment in session.reader.pairing:
        recent = [*recent, moment][-longest:]
        for label, frame in list(waiting):
            metric = plan.on_device[label]
            count = metric._specs[0].window
            window = recent[-count:]
            if len(window) < count or (middle := window[count // 2]).number != frame.number:
                continue
            if metric.needs_reference and pair:
                codes = cut_reader.read([pair.cut(middle.frame)])
            else:
                codes = reader.read([middle.frame])
            frame.picture = _jpeg(picture := _shrunk(codes.to_float()[0]))
            chunk = session.reader.read(window, session.views[label])
            batch = session.batch(label, chunk, to_signals(chunk, plan.device))
            if maps := batch and mapped(metric, batch):
                frame.heat, frame.legend = _heat(
                    metric, {k: m[0] for k, m in maps.items()}, picture
                )
            waiting = [entry for entry in waiting if entry[1] is not frame]
        if not waiting:
            return


def _shrunk(picture: Tensor) -> Tensor:
    factor = min(1, _SIDE / max(picture.shape[1:]))
    size = [max(1, round(side * factor)) for side in picture.shape[1:]]
    return interpolate(picture[None], size, mode="bilinear", antialias=True)[0]


def _heat(metric: Metric, maps: dict[str, Tensor], picture: Tensor) -> tuple[str, str]:
    from matplotlib import colormaps

    name, high_is_bad = metric.report_spec.heat_map or (next(iter(maps)), True)
    values = adaptive_avg_pool2d(
        maps[name].float().nan_to_num().cpu(), (picture.shape[1], picture.shape[2])
    )[0].numpy()
    low, high = np.quantile(values, (0.005, 0.995)).tolist()
    share = ((values - low) / max(high - low, 1e-12)).clip(0, 1)
    colours = colormaps["inferno"](share if high_is_bad or high == low else 1 - share)[..., :3]
    blend = 0.8 * torch.from_numpy(colours).permute(2, 0, 1) + 0.2 * picture.mean(0)
    dark, bright = (low, high) if high_is_bad else (high, low)
    return _jpeg(
        blend
    ), f"{name.replace('_', ' ')}, from {dark:.3g} (dark) to {bright:.3g} (bright)"


def _jpeg(picture: Tensor) -> str:
    from PIL import Image

    file = io.BytesIO()
    levels = (picture * 255).round().clamp(0, 255).byte().permute(1, 2, 0).numpy()
    Image.fromarray(levels).save(file, "JPEG", quality=85)
    return base64.b64encode(file.getvalue()).decode()
