"""Metrics as they were written for version 0.2.0, with each of its attributes.

That version gave ``subclasses.json``, by ``python tests/compat/subclasses.py``. Never remake it.
"""

import json
from pathlib import Path

import torchvqa
from torchvqa.core.sampling import Sampling
from torchvqa.metrics import Stream

SAMPLES = Path(__file__).parents[1] / "released/samples"


class Mean(torchvqa.Metric):
    name, feature_names = "mean", ("mean",)

    def measure_frames(self, video, reference=None):
        error = video if reference is None else (video - reference).abs()
        rows = error[..., ::2].square().mean((2, 3, 4)) * video.shape[2]
        return {"mean": rows.unfold(1, self.window, 1).sum(-1)}


class Windowed(Mean):
    window, needs_color, takes_any_size, marks_broken_frames = 3, True, True, True


class Thinned(Mean):
    thins_to, sampling = 40, Sampling(3)


class SetLate(Windowed):
    def __init__(self):
        self.needs_reference = True
        super().__init__()
        self.window, self.needs_color = 2, False


class Computed(Mean):
    def __init__(self, frames=2):
        super().__init__(frames=frames)

    @property
    def window(self):
        return self.options["frames"]


class ColourMixin:
    needs_color = True


class Mixed(ColourMixin, Mean):
    pass


class Still(Mean):
    needs_reference, takes_still_reference = True, True


class Running(Mean):
    needs_whole_clip = True

    def measure_frames(self, video):
        return {"mean": video.mean((2, 3, 4)).cumsum(1)}

    def open_stream(self, store):
        class State:
            total = 0

            def push(self, video):
                rows = self.total + video.mean((2, 3, 4)).cumsum(1)
                self.total = rows[:, -1:]
                return {"mean": rows}

            def finish(self):
                return {}

        return State()


class Reporting(Mean):
    feature_names = ("mean", "murk", "secret")
    damage_kinds, span_kinds, unreported_features = ("murk",), ("murk",), frozenset({"secret"})
    heat_map, head_kind, revision = ("light", False), "ridge", 7
    fitting_options = unstated_options = {"all": True}  # noqa: RUF012

    def measure_frames(self, video):
        rows = super().measure_frames(video)["mean"]
        return {"mean": rows, "murk": (rows > 0).float(), "secret": -rows}


class DoubledSSIM(torchvqa.SSIM):
    def measure_frames(self, video, reference):
        return {name: 2 * row for name, row in super().measure_frames(video, reference).items()}


class HalfNoise(torchvqa.Noise):
    def _score(self, features):
        return super()._score(features) / 2


ATTRIBUTES = (
    *("window", "needs_color", "needs_whole_clip", "marks_broken_frames", "takes_any_size"),
    *("takes_still_reference", "thins_to", "damage_kinds", "span_kinds", "heat_map", "head_kind"),
    *("fitting_options", "unstated_options", "compiled"),
)
KINDS = (
    Windowed,
    Thinned,
    SetLate,
    Computed,
    Mixed,
    Still,
    Running,
    Reporting,
    DoubledSSIM,
    HalfNoise,
)


def observed():
    found, files = {}, [SAMPLES / "video.mp4", SAMPLES / "reference.mp4"]
    for metric in (*(kind() for kind in KINDS), torchvqa.PSNR(channels="yuv")):
        clips = [torchvqa.read_video(f, rgb=True) for f in files[: 1 + metric.needs_reference]]
        if metric.takes_still_reference:
            clips[1] = clips[1][:1]
        stream = Stream(metric)
        stream.push(*clips)
        result = torchvqa.score(files[0], metric, reference=files[1], chunk_frames=3)
        found[type(metric).__name__] = {
            "tensor": float(metric(*clips)),
            "stream": float(metric.predict(metric.pool(stream.frames()))),
            "file": {
                key: getattr(result, key) for key in ("scores", "features", "damage", "spans")
            },
            "attributes": {name: getattr(metric, name) for name in ATTRIBUTES},
        }
    for name in ("aligned", "bliinds", "blind", "glitch", "noise", "pvi", "ssim", "tpr", "vmaf"):
        found[name] = {each: getattr(torchvqa.create(name), each) for each in ATTRIBUTES}
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in observed().items())
    print("{\n" + ",\n".join(lines) + "\n}")
