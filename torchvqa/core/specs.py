"""The three values by which a metric says what it takes, what it reports and how it is fitted."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

from torchvqa.core.checks import check_choice, check_count
from torchvqa.core.sampling import Sampling


class Reach(NamedTuple):
    """How many frames before and after a frame its score depends on.

    Attributes:
        in_video: False if only the reference's neighbours matter.
    """

    before: int = 0
    after: int = 0
    in_video: bool = True

    def covers(self, number: int, chosen: range) -> bool:
        """Whether a frame is one of the chosen ones, or within reach of one.

        Example:
            >>> [n for n in range(12) if Reach(1, 0).covers(n, range(0, 12, 5))]
            [0, 4, 5, 9, 10]
        """
        earliest = max(number - self.after, chosen.start)
        nearest = earliest + (chosen.start - earliest) % chosen.step
        return nearest <= number + self.before and nearest < chosen.stop


@dataclass(frozen=True)
class InputSpec:
    """One input of a metric: which signal, which frames, and at what size.

    Attributes:
        signal: ``"luma"``, ``"chroma"`` (Cb and Cr; a file's keep their resolution) or ``"ycbcr"``,
            all in video range; ``"rgb"``; ``"color"``, which is RGB but leaves a luma tensor as it
            is; or ``"light"``, linear RGB in cd/m² with BT.2020's primaries.
        window: How many consecutive frames make one row of measurements.
        reach: For rows that depend on frames outside their window: how far, or ``"clip"`` for all.
            Such a metric implements ``open_stream``.
        sampling: Which frames to measure, for a metric that skips most.
        side: Shrink frames by the largest whole factor that leaves both sides at least this long.
        shrink: ``"average"`` the pixels, ``"skip"`` all but a regular grid, or ``"stagger"`` that
            grid so that thin lines are seen. The last two convert only the pixels that they keep.
        any_size: Whether frames of different sizes may follow each other. If not, a file's frames
            are all scaled to the size of its first.
        reference: ``"paired"`` has a frame for each of the video's. With ``"still"``, one frame or
            one clip may serve for all. With ``"shared"``, one clip may serve a batch, and encodes
            of one source are scored side by side. ``"stored"`` serves a batch too, but for files
            the metric keeps its work in the store that ``open_stream`` gets.
        checks_finite: Whether to give NaN for frames that hold a NaN or an infinity. Turn it off
            if the measurement does so by itself.
        as_coded: Leave HDR on its own curve, whatever the other video's is and whatever ``hdr``
            says. It is for a metric that reads the curve from its facts.
    """

    signal: Literal["luma", "chroma", "ycbcr", "rgb", "color", "light"] = "luma"
    _: KW_ONLY
    window: int = 1
    reach: Reach | Literal["clip"] | None = None
    sampling: Sampling | None = None
    side: int | None = None
    shrink: Literal["average", "skip", "stagger"] = "average"
    any_size: bool = False
    reference: Literal["paired", "still", "shared", "stored"] = "paired"
    checks_finite: bool = True
    as_coded: bool = False
    _shrinks_tensors: bool = field(default=True, repr=False)  # If not, the metric does that.

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, ("luma", "chroma", "ycbcr", "rgb", "color", "light"))
        check_choice("shrink", self.shrink, ("average", "skip", "stagger"))
        check_choice("reference", self.reference, ("paired", "still", "shared", "stored"))
        check_count("window", self.window, 1)
        check_count("side", 1 if self.side is None else self.side, 1)
        if not (self.reach in (None, "clip") or isinstance(self.reach, Reach)):
            raise ValueError(f"reach must be a Reach, 'clip' or None, got {self.reach!r}")

    @property
    def _is_rendered(self) -> bool:
        return not (self.as_coded or self.signal == "light")


@dataclass(frozen=True, kw_only=True)
class ReportSpec:
    """What a metric adds to a result besides its score.

    Attributes:
        damage: The features, from 0 to 1, that name a kind of damage.
        spans: The measurements, 1 or 0 for each frame, whose spans of time go into results. Each
            is also a fault, if it has any.
        faults: The features whose names are faults of the clip when they reach 0.5.
        heat_map: Which map best shows the damage, and whether its high values are the bad ones.
        hidden: Features that only feed a head, and are too many for results.
    """

    damage: tuple[str, ...] = ()
    spans: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    heat_map: tuple[str, bool] | None = None
    hidden: frozenset[str] = frozenset()
    _columns: tuple[str, ...] = ()  # Features with columns, by what follows the metric's name.
    _details: tuple[str, ...] = ()  # More of those, which the terminal has no room for.
    _shots: tuple[str, ...] = ()  # The measurements that are 1 where a shot starts in that way.
    _harmonic_offset: float = 0.0  # Added to the frames' scores before their harmonic mean.
    # By per-frame value, its name in libvmaf's log, where {} is the metric's label.
    _log_names: Mapping[str, str] = field(default_factory=lambda: {"score": "{}"}, hash=False)


@dataclass(frozen=True, kw_only=True)
class FitSpec:
    """How ``torchvqa fit`` treats a metric.

    Attributes:
        head: The kind of head that it gets by default.
        options: Those that give the metric all its features.
        revision: Raise it whenever the features of a video change; it keys cached features.
    """

    head: str = "mlp"
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    revision: int = 1
