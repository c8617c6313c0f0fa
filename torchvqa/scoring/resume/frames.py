"""Which videos have all their per-frame values in the file beside the results."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

from torchvqa.scoring.records import FRAME_COLUMNS, Record
from torchvqa.scoring.result_files import csv_rows, opened, unguarded
from torchvqa.scoring.resume.rows import rewrite, row_key
from torchvqa.storage.names import split_member

_FRAMES_HEADER = ",".join(FRAME_COLUMNS) + "\r\n"


def _frame_rows(path: Path, uses_reference: bool) -> Iterator[tuple[str | None, list[str], str]]:
    """Each row's key, or None if it was cut short; its metric and frame; and its text."""
    with opened(path, "") as file:
        if not _FRAMES_HEADER.startswith(file.read(len(_FRAMES_HEADER))):
            raise ValueError(f"{path} is not a file of per-frame values")
    names, key = ["", ""], ""
    for cells, line in islice(csv_rows(path, path.name), 1, None):
        if not line.endswith("\r\n") or len(cells) != len(FRAME_COLUMNS):
            yield None, ["", ""], line
            continue
        if cells[:2] != names:
            names, key = (
                cells[:2],
                row_key(unguarded(cells[0]), unguarded(cells[1]), uses_reference),
            )
        yield key, [unguarded(cells[2]), cells[3]], line


def whole_in(
    frames: Path, results: Path, settings: Record, uses_reference: bool
) -> dict[str, int | None]:
    """The keys of the videos that have all their frames there. Only the last can lack some.

    If that one is in doubt, its value is the number of frames that its row has to state.
    """
    if not frames.is_file():
        return {}
    found: dict[str, int | None] = {}
    last, is_cut, counts = "", False, dict[str, Counter[str]]()
    for key, (label, frame), _ in _frame_rows(frames, uses_reference):
        if key is not None and key != last:
            found[key], last, counts = None, key, {}
        counts.setdefault(label, Counter())[frame] += 1
        is_cut = key is None
    if is_cut or not counts.keys() >= set(settings["metrics"]):
        found.pop(last, None)
    elif frames.stat().st_mtime_ns > results.stat().st_mtime_ns:
        # Frames are written before their row. So the file was cut short since, or only copied.
        values = [*counts.values()][-1]
        found[last] = len(values) if len(values) > 1 and len(set(values.values())) == 1 else 0
    return found


def drop_frames(path: Path, keys: set[str], whole: set[str], uses_reference: bool) -> None:
    """And any that were cut short, and those of a shard among the keys that are not ``whole``."""

    @lru_cache(maxsize=1)
    def stays(key: str | None) -> bool:
        if not key or key in keys:
            return False
        name, mark, reference = key.partition("\0")
        return key in whole or f"{split_member(name)[0]}{mark}{reference}" not in keys

    def rows() -> Iterator[tuple[bool, str]]:
        return ((stays(key), line) for key, _, line in _frame_rows(path, uses_reference))

    if path.stat().st_size < len(_FRAMES_HEADER) or not all(stays for stays, _ in rows()):
        then = path.stat()
        rewrite(path, chain([_FRAMES_HEADER], (line for stays, line in rows() if stays)))
        os.utime(path, ns=(then.st_atime_ns, then.st_mtime_ns))
