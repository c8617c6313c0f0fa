"""``--fail-under``, ``--fail-over`` and ``--fail-on``: what a pipeline's videos have to keep to."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import typer

from torchvqa.cli import options, terminal
from torchvqa.faults import FAULTS, Finder
from torchvqa.text import listing

if TYPE_CHECKING:
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record

FailUnder = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-under",
        metavar="NAME=VALUE",
        help="Exit with 3 if a video's score, or another number such as psnr_min or coverage, is "
        "lower. With any limit, the faults incomplete and color fail too.",
    ),
]
FailOver = Annotated[
    list[str] | None,
    typer.Option("--fail-over", metavar="NAME=VALUE", help="The same, where lower is better."),
]
FailOn = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-on",
        metavar="WORDS",
        help=f"Exit with 3 if a video has one of these faults: {', '.join(FAULTS)}; or any.",
    ),
]
Allow = Annotated[
    list[str] | None,
    typer.Option("--allow", metavar="WORDS", help="Faults that fail neither a limit nor any."),
]

_ANY = "any"
_NUMBERS = ("frames", "width", "height", "bitrate", "file_size", "duration", "fps", "bit_depth")


class Limit(NamedTuple):
    column: str
    value: float
    is_least: bool


@dataclass(frozen=True)
class GateOptions:
    fail_under: FailUnder = None
    fail_over: FailOver = None
    fail_on: FailOn = None
    allow: Allow = None

    def gate(self) -> "Gate":
        limits = [_limit(entry, is_least=True) for entry in options.split_names(self.fail_under)]
        limits += [_limit(entry, is_least=False) for entry in options.split_names(self.fail_over)]
        gate = Gate(limits, options.split_names(self.fail_on), options.split_names(self.allow))
        if self.fail_on and not gate.refused:
            terminal.stop(f"--fail-on takes any, or some of {', '.join(FAULTS)}")
        if both := [word for word in gate.refused if word in gate.allowed]:
            terminal.stop(f"{both[0]} was given to both --fail-on and --allow")
        return gate


@dataclass(frozen=True)
class Gate:
    """The limits of a run, the faults that fail it, and the faults that never do."""

    limits: Sequence[Limit] = ()
    refused: Sequence[str] = ()
    allowed: Sequence[str] = ()

    def needed_metrics(self, *, follows_pictures: bool) -> list[str]:
        """Those that look for a fault which was named, and which nothing else would look for."""
        finders = [FAULTS[word].finders for word in self.refused if word in FAULTS]
        finders = [each for each in finders if not (follows_pictures and "pictures" in each)]
        metrics = "glitch", "motion", "picture", "cambi"
        return [name for name in metrics if any(name in each for each in finders)]

    def needs_chroma(self) -> bool:
        return any(limit.column in ("psnr_y", "psnr_cb", "psnr_cr") for limit in self.limits)

    def for_run(self, plan: "Plan", columns: Sequence[str]) -> Self:
        """With each feature under its full name. It stops at any check that could never fail."""
        kinds = {
            word
            for m in plan.metrics.values()
            for word in (*m.report_spec.spans, *m.report_spec.faults)
        }
        for word in (*self.refused, *self.allowed):
            if word not in (*FAULTS, *kinds, _ANY):
                terminal.stop(f"there is no fault {word!r}; choose from {', '.join(FAULTS)}, any")
        finders: set[Finder] = {"decoder"}
        if plan.compares:
            finders |= {"pair", "pictures"} if plan.reading.pair == "auto" else {"pair"}
        for word in self.refused:
            if word not in (*kinds, _ANY) and not finders.intersection(FAULTS[word].finders):
                need = "--pair auto" if plan.compares else "a reference, and a metric that takes it"
                terminal.stop(f"--fail-on {word} needs {need}")
        limits = [_resolved(limit, plan, columns) for limit in self.limits]
        return replace(self, limits=limits)

    def can_judge(self, record: "Record") -> bool:
        """Whether a row of an earlier run holds all that the gate asks about."""
        from torchvqa.scoring.records import UNCHECKED, numbers_of

        if not (self.limits or self.refused):
            return True
        numbers = numbers_of(record)
        has_numbers = all(limit.column in numbers for limit in self.limits)
        return has_numbers and (record["reference"] is None or UNCHECKED not in record)

    def breaches(self, record: "Record") -> Iterator[str]:
        """A value that is missing keeps no limit."""
        from torchvqa.scoring.records import numbers_of

        numbers = numbers_of(record)
        for column, limit, is_least in self.limits:
            if (value := numbers.get(column)) is None:
                yield f"{column} has no value, and its limit is {limit:g}"
            elif value < limit if is_least else value > limit:
                side = "under" if is_least else "over"
                yield f"{column} is {value:.6g}, {side} its limit of {limit:g}"
        for word in record["faults"]:
            if word in self.allowed or (_ANY in self.allowed and word not in self.refused):
                continue
            text = f"{word}: {FAULTS[word].meaning}" if word in FAULTS else word
            if word in self.refused or _ANY in self.refused:
                yield text
            elif self.limits and word in FAULTS and FAULTS[word].voids_limits:
                yield f"{text}, which no score shows; --allow {word} lets it pass"


def _limit(entry: str, *, is_least: bool) -> Limit:
    column, _, text = entry.partition("=")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        flag = "--fail-under" if is_least else "--fail-over"
        terminal.stop(f"{flag} takes METRIC=VALUE, such as psnr=35; got {entry!r}")
    return Limit(column.strip(), value, is_least)


def _resolved(limit: Limit, plan: "Plan", columns: Sequence[str]) -> Limit:
    """A feature may be named alone, or after its metric and a dot or an underscore."""
    numeric = [column for column in columns if column not in ("damage", "spans", "shots")]
    numeric += _NUMBERS
    if plan.compares:
        numeric += ["coverage", "dropped_frames", "repeated_frames"]
        if limit.column in numeric[-2:] and plan.reading.pair != "auto":
            terminal.stop(f"{limit.column} is counted only with --pair auto")
    if limit.column in numeric:
        return limit
    features = defaultdict(set)
    for label, metric in plan.metrics.items():
        for name in set(metric.feature_names) - metric.report_spec.hidden:
            for spelling in (name, f"{label}.{name}", f"{label}_{name}"):
                features[spelling].add(f"{label}.{name}")
    if len(found := sorted(features.get(limit.column, ()))) > 1:
        terminal.stop(f"{limit.column} could be {' or '.join(found)}; name one of those")
    if not found:
        named = sorted(set().union(*features.values()) - {f"{k}.{k}" for k in plan.metrics})
        terminal.stop(
            f"there is no {limit.column} to limit; this run has {listing([*numeric, *named], 40)}"
        )
    return limit._replace(column=found[0])
