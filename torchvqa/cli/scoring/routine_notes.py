"""Saying each routine warning once for a run, so that it does not bury the others."""

import re
from collections import defaultdict

from torchvqa.cli import terminal

# Steps that were asked for, or that every rung of a ladder gets. Any other warning is said at once.
_ROUTINE = [
    re.compile(f"(reference: )?({pattern})")
    for pattern in (
        r"the video was scaled from",
        r"the video was converted from the .* matrix",
        r"the video has bars or padding that the other lacks",
        r"the reference has bars or padding that the other lacks",
        r"the (video|reference)'s format has no colour tags",
        r"it was cropped to .*, as was asked",
        r"it was cropped to .*, as its container asks",
        r"(it was|both were) scaled to",
        r"its bars were cropped",
        r"it was deinterlaced",
        r"it has bars; --crop",
        r"it was upscaled from",
        r"it was decoded in software",
        r"this is HDR",
        r"aligned by",
        r"the reference was not used",
        r"\w+ was left out",
        r"\w+'s model is for",
        r"cvvdp's display is",
        r"full-range luma was mapped",
    )
]


class Warnings:
    """Prints each file's warnings, but holds the routine ones back until `say_routine`."""

    def __init__(self) -> None:
        self._first: dict[object, tuple[str, str]] = {}
        self._counts: dict[object, int] = defaultdict(int)
        self._varied: set[object] = set()

    def add(self, path: str, warnings: list[str]) -> None:
        kinds = set()
        for text in warnings:
            found = next(filter(None, (pattern.match(text) for pattern in _ROUTINE)), None)
            if found is None:
                terminal.say("warning", f"{path}: {text}")
            elif (kind := (found.re, found[1])) not in kinds:
                kinds.add(kind)
                self._counts[kind] += 1
                if self._first.setdefault(kind, (path, text))[1] != text:
                    self._varied.add(kind)

    def say_routine(self) -> None:
        for kind, (path, text) in self._first.items():
            if (count := self._counts[kind]) == 1:
                terminal.say("warning", f"{path}: {text}")
            else:
                example = f", as in {path}" if kind in self._varied else ""
                terminal.say("note", f"{count} videos{example}: {text}")
