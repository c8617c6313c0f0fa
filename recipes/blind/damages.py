"""The mix of damage that the network learns from."""

import math
from collections.abc import Iterable
from random import Random
from typing import Any, NamedTuple

from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.writing.encoding import Codec
from torchvqa.video.writing.pictures import Picture

# Each codec's levels from good to the worst, and its share of the encodes.
CODECS: dict[Codec, tuple[int, int, int]] = {
    "h264": (16, 51, 60),
    "h265": (20, 51, 14),
    "mpeg2": (2, 31, 12),
    "vp9": (30, 63, 8),
    "av1": (30, 63, 6),
}
# Of the clips. A coded one gives three frames, and the others one.
_SHARES = {
    "clean": 22,
    "compression": 42,
    "noise": 15,
    "blur": 10,
    "upscaling": 12,
    "sharpening": 6,
    "packet_loss": 13,
    "mixture": 20,
}


class Plan(NamedTuple):
    """Damage done in turn, and the kinds that are in it."""

    stages: tuple[Damage, ...]
    kinds: frozenset[str]

    @property
    def needs_motion(self) -> bool:
        return any(stage.encoding and stage.keyframe_interval != 1 for stage in self.stages)

    def apply(self, pictures: Iterable[Picture]) -> list[Picture]:
        for stage in self.stages:
            pictures = distort_pictures(pictures, stage)
        return list(pictures)


def draw_plan(chance: Random) -> Plan:
    kind = chance.choices(list(_SHARES), list(_SHARES.values()))[0]
    if kind == "clean":
        return Plan((), frozenset())
    if kind != "mixture":
        return Plan((_damage([kind], chance),), _named([kind]))
    before = chance.choices(["noise", "blur", "upscaling", "sharpening"], [4, 2, 5, 1], k=2)
    before = before[: chance.choice((1, 1, 2))]
    coding = chance.choices([["compression"], ["packet_loss"], []], [8, 1, 1])[0]
    # Either all in one pipeline, or one after the other, as when a video is uploaded again.
    if chance.random() < 0.6:
        stages = [before + coding]
    else:
        stages = [before, coding][:: chance.choice((1, 1, -1))]
    mild = [_damage(kinds, chance, most=0.75) for kinds in stages]
    return Plan(tuple(mild), _named(before + coding))


def _named(kinds: list[str]) -> frozenset[str]:
    return frozenset("blur" if kind == "upscaling" else kind for kind in kinds)


def _damage(kinds: list[str], chance: Random, *, most: float = 1) -> Damage:
    def between(low: float, high: float) -> float:
        return low * math.exp(math.log(high / low) * chance.uniform(0, most))

    options: dict[str, Any] = {"seed": chance.getrandbits(31)}
    for kind in kinds:
        if kind == "noise":
            pattern = chance.choice(("white", "white", "low", "medium", "high"))
            options |= {"noise": between(1.2, 30), "noise_pattern": pattern}
        elif kind == "blur":
            options["blur"] = between(0.6, 5)
        elif kind == "upscaling":
            options["scale"] = 1 / between(1.25, 8)
        elif kind == "sharpening":
            options["sharpen"] = between(0.4, 4)
        elif kind == "packet_loss":
            codec = chance.choice(("h264", "h264", "mpeg2"))
            level = chance.randint(14, 24) if codec == "h264" else chance.randint(2, 4)
            options |= {"codec": codec, "level": level, "packet_loss": between(0.03, 0.5)}
        else:
            codec = chance.choices(list(CODECS), [share for *_, share in CODECS.values()])[0]
            low, high, _ = CODECS[codec]
            options |= {
                "codec": codec,
                "level": round(low + (high - low) * chance.uniform(0, most)),
            }
            if chance.random() < 0.15:
                options["keyframe_interval"] = 1
    return Damage(**options)
