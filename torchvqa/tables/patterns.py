"""From the folders and the patterns that a user names to the videos and shards in them."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from torchvqa.errors import FetchError
from torchvqa.filenames import (
    IMAGE_SUFFIXES,
    VIDEO_SUFFIXES,
    natural_key,
    sequence_files,
    series_among,
    suffix_of,
)
from torchvqa.storage.addresses import is_url, is_web, shown, split_query
from torchvqa.storage.names import located, split_member
from torchvqa.storage.remote import Remote
from torchvqa.storage.shards import Shard

_BRACES = re.compile(r"\{(?:(\d{1,18})\.\.(\d{1,18})|([^{},]*(?:,[^{},]*)+))\}")
_MOST_NAMES = 1_000_000


def expand(names: Iterable[str]) -> Iterator[str]:
    """The videos below each folder and the matches of each pattern, in natural order.

    A name that leads nowhere stays, so that scoring it says what is wrong.
    """
    for name in (each for given in names for each in _without_braces(given)):
        found = (video for match in _matches(name) for video in below(match))
        yield from dict.fromkeys(found) or [located(name)]


def each_video(names: Iterable[str]) -> Iterator[str]:
    """With each shard's videos in place of it. That reads its headers."""
    for name in names:
        yield from name.fresh().videos(with_bytes=False) if isinstance(name, Shard) else [name]


def below(name: str) -> Iterator[str]:
    """The videos of a folder, or its shards if it has no video. Any other name stays."""
    if isinstance(name, Remote):
        folders = _remote_folders(name) if is_folder(name) else None
    else:
        folders = _local_folders(name) if is_folder(name) else None
    if folders is None:
        yield name
        return
    shards, has_videos = [], False
    for folder, is_sequence, files in folders:
        wanted = VIDEO_SUFFIXES - IMAGE_SUFFIXES if is_sequence else VIDEO_SUFFIXES
        videos = [folder] * is_sequence + [f for own, f in files if suffix_of(own) in wanted]
        if not (has_videos := has_videos or bool(videos)):
            shards += [Shard(file) for own, file in files if split_member(own) == (own, None)]
        yield from videos
    yield from () if has_videos else shards


def is_folder(name: str) -> bool:
    """No request is made for what is plainly a video, and one that fails is left for its row."""
    if not isinstance(name, Remote):
        return type(name) is str and os.path.isdir(name)  # noqa: PTH112  False if impossible.
    try:
        return (name.endswith("/") or name.suffix.lower() not in VIDEO_SUFFIXES) and name.is_dir()
    except FetchError:
        return False


# A folder, whether it is one series of images, and each visible file's own name and full name.
_Folders = Iterator[tuple[str, bool, list[tuple[str, str]]]]


def _local_folders(name: str) -> _Folders:
    unreadable: list[OSError] = []
    for folder, subfolders, files in os.walk(name, onerror=unreadable.append):
        subfolders[:] = sorted((n for n in subfolders if not n.startswith(".")), key=natural_key)
        start = os.path.join(folder, "")  # noqa: PTH118  Keeps the name as it was given.
        visible = (file for file in sorted(files, key=natural_key) if not file.startswith("."))
        yield folder, bool(sequence_files(Path(folder))), [(f, start + f) for f in visible]
    yield from ((error.filename, True, []) for error in unreadable)


def _remote_folders(name: Remote) -> _Folders:
    top, by_folder = len(split_query(name)[0].rstrip("/")), defaultdict(list)
    for file in name.below():
        if "/." not in (path := split_query(file)[0])[top:]:
            by_folder[path.rpartition("/")[0]].append(file)
    for files in by_folder.values():
        is_sequence = bool(series_among([file.name for file in files], None))
        yield files[0].parent, is_sequence, [(file.name, file) for file in files]


def _matches(name: str) -> list[str]:
    found = located(name)
    if not is_url(name) or name.startswith("file://"):
        if os.path.lexists(found) or not re.search(r"[*?[]", found) or split_member(found)[1]:
            return [found]
        return [*map(located, sorted(glob.glob(found, recursive=True), key=natural_key))]  # noqa: PTH207
    path = split_query(shown(name))[0].partition("://")[2].partition("/")[2]
    if not re.search(r"\*" if is_web(name) else r"[*?[]", path) or split_member(name)[1]:
        return [found]
    pattern = Remote(name)
    matches = [pattern] if "*" not in path and pattern.is_file() else pattern.matches()
    return [Shard(each) if split_member(each) == (each, None) else each for each in matches]


def _without_braces(name: str) -> list[str]:
    """As a shell expands ``{000..127}`` and ``{a,b}``, unless a file has that very name."""
    if "{" not in name or os.path.lexists(name):
        return [name]
    names, end = [""], 0
    for found in _BRACES.finditer(split_query(name)[0] if is_url(name) else name):
        if found[3] is None:
            first, last = int(found[1]), int(found[2])
            is_padded = any(len(each) > 1 and each[0] == "0" for each in found.groups()[:2])
            width, step = max(len(found[1]), len(found[2])) * is_padded, 1 if last >= first else -1
            numbers = range(first, last + step, step)[: _MOST_NAMES + 1]
            choices = [str(number).zfill(width) for number in numbers]
        else:
            choices = found[3].split(",")
        if len(names) * len(choices) > _MOST_NAMES:
            raise ValueError(f"{located(name)} stands for more than {_MOST_NAMES:,} names")
        names = [start + name[end : found.start()] + each for start in names for each in choices]
        end = found.end()
    return [start + name[end:] for start in names]
