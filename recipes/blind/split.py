"""Which contents train the network, which tune it, and which only test it."""

import hashlib
from pathlib import Path

from recipes.blind.sources import Content
from recipes.footage import LOSSLESS


def split_contents(folders: list[Path]) -> dict[str, list[Path]]:
    """In the order of their names' hashes: of each folder's every ten, two test and one tunes."""
    parts: dict[str, list[Path]] = {"train": [], "tune": [], "test": []}
    for folder in folders:
        files = sorted(usable_files(folder), key=lambda p: hashlib.sha256(p.name.encode()).digest())
        for index, path in enumerate(files):
            parts[{1: "test", 6: "test", 7: "tune"}.get(index % 10, "train")].append(path)
    return parts


def usable_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if Content.load(path) is not None]


def training_jobs(
    contents: list[Path], extras: list[Path], clips: int, seed: int
) -> list[tuple[Path, int, int]]:
    """Lossless video counts double, as only it shows a camera's own softness and grain."""
    jobs = [(path, clips * (2 if path.suffix in LOSSLESS else 1), seed) for path in contents]
    return jobs + [(path, clips // 3, seed) for path in extras]
