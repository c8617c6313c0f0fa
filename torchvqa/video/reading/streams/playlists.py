"""Playlists, which are followed only if their names say that they are playlists.

FFmpeg's own reader of HLS would open any file, and waits for ever for a live one to go on.
"""

import math
import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

from torchvqa.errors import VideoError
from torchvqa.filenames import suffix_of
from torchvqa.storage.locations import Location, Place
from torchvqa.video.reading.streams.dash import dash_periods
from torchvqa.video.reading.streams.segments import (
    LIMIT,
    MOST_SEGMENTS,
    Segment,
    file_below,
    joined_url,
    limited,
    playlist_text,
)

Periods = list[list[Segment]]


def periods_of(name: str, stream: int, note: Callable[[str], None]) -> Periods | None:
    """Runs of segments that each read as one file. None unless it is a file of DASH or HLS."""
    if suffix_of(name) not in (".mpd", ".m3u8", ".m3u") or not _is_local_file(name):
        return None
    if suffix_of(name) == ".mpd":
        return dash_periods(name, stream)
    try:
        return _hls_periods(name, stream, note)
    except VideoError:
        raise
    except (ValueError, TypeError) as error:
        raise VideoError(f"{name}: not a sound HLS playlist: {error}") from error


def is_concat_list(name: str) -> bool:
    """Whether FFmpeg may follow it as one of its own lists. That is refused if it leads away."""
    if suffix_of(name) not in (".ffconcat", ".concat") or not _is_local_file(name):
        return False
    for words in (line.split(None, 1) for line in _lines(name)):
        if words[0] == "option":
            raise VideoError(f"{name}: a list may not set options")
        if words[0] == "file":
            try:
                (url,) = shlex.split(words[-1])
            except ValueError as error:
                raise VideoError(f"{name}: not a sound list: {words[-1]}") from error
            file = file_below(name, url, is_quoted=False)
            if file.exists() and (not file.is_file() or kind_of_playlist(file)):
                raise VideoError(f"{name}: {url}, which it lists, is not a video file")
    return True


def kind_of_playlist(path: Place) -> str | None:
    """By its content, the suffix that a playlist should have."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    signs = {b"#EXTM3U": ".m3u8", b"ffconcat version": ".ffconcat", b"<MPD": ".mpd"}
    return next((suffix for sign, suffix in signs.items() if sign in start), None)


def lists_sound(name: str) -> bool:
    """Whether a playlist has sound in files of its own."""
    return bool(re.search(rb"""TYPE=AUDIO|(mime|content)Type=["']audio""", playlist_text(name)))


def _is_local_file(name: str) -> bool:
    return not isinstance(name, Location) and Path(name).is_file()


def _lines(name: str | Path) -> list[str]:
    text = playlist_text(name).decode("utf-8-sig", "surrogateescape")
    return [line.strip() for line in re.split("[\r\n\0]", text) if line.strip()]


def _hls_periods(name: str, stream: int, note: Callable[[str], None]) -> Periods:
    lines, base = _lines(name), ""
    if lines[:1] != ["#EXTM3U"]:
        raise ValueError("it does not begin with #EXTM3U")
    variants = [*_variants(lines)]
    if stream >= max(len(variants), 1):
        raise VideoError(
            f"{name}: there is no video stream {stream}; it has 0 to {max(len(variants) - 1, 0)}"
        )
    if variants:
        if not (file := file_below(name, base := variants[stream])).is_file():
            raise VideoError(f"{name}: {base}, which it lists, is missing")
        lines = _lines(file)
    if "#EXT-X-ENDLIST" not in lines and "#EXT-X-PLAYLIST-TYPE:VOD" not in lines:
        note("the playlist has no end marker; the segments that it lists so far were read")
    if sum(not line.startswith("#") for line in lines) > MOST_SEGMENTS:
        raise ValueError(LIMIT)
    periods: Periods = [[]]
    span, end = "", 0.0

    def segment(url: str, span: str) -> Segment:
        length, _, offset = span.partition("@")
        start = int(offset or end) if length else 0
        file = file_below(name, joined_url(base, url))
        return Segment(file, start, start + int(length) if length else math.inf)

    for line in lines:
        tag, _, value = line.partition(":")
        given = {k: v.strip('"') for k, v in re.findall(r'([A-Z-]+)=("[^"]*"|[^,]*)', value)}
        if tag == "#EXT-X-KEY" and given.get("METHOD") != "NONE":
            raise VideoError(f"{name}: its video is encrypted")
        if tag == "#EXT-X-MAP":
            periods.append([segment(given.get("URI", ""), given.get("BYTERANGE", ""))])
        elif tag == "#EXT-X-BYTERANGE":
            span = value
        elif not line.startswith("#"):
            periods[-1].append(found := segment(line, span))
            span, end = "", found.stop if span else 0
    limited(name, (each for period in periods for each in period))
    return [period for period in periods if period]


def _variants(lines: list[str]) -> Iterator[str]:
    is_next = False
    for line in lines:
        if is_next and not line.startswith("#"):
            yield line
        is_next = line.startswith("#EXT-X-STREAM-INF") or (is_next and line.startswith("#"))
