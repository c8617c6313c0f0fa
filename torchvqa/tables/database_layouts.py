"""Reading the score files of public databases: lists with no header, and MATLAB files."""

import io
import re
from typing import Any

import numpy as np
import scipy

from torchvqa.storage.locations import Place
from torchvqa.tables.text_table import TextTable

_LIST_ROW = re.compile(r"\d+\s+\d+\s+\S+\s+\S+\s+-?[\d.]+(\s+\d+){3}")
_LIST_HEADER = ("source", "distortion", "reference", "video", "score", "width", "height", "frames")
_LIVE_NAME = re.compile(r"([a-z]{2})(\d+)(_\d+fps\.\w+)")
# The last number of each kind of distortion in the LIVE database's file names.
_LIVE_KINDS = ((1, "reference"), (5, "wireless"), (8, "ip"), (12, "h264"), (16, "mpeg2"))


def _lines(text: str) -> list[tuple[str, list[str]]]:
    numbered = enumerate(text.splitlines(), start=1)
    return [(f"line {number}", line.split()) for number, line in numbered if line.strip()]


def parse_list(path: Place, text: str) -> TextTable | None:
    """Rows of source, distortion, reference, video, score, width, height and frames; or None."""
    lines = _lines(text)
    if not lines or not all(_LIST_ROW.fullmatch(" ".join(cells)) for _, cells in lines):
        return None
    header = list(_LIST_HEADER)
    if re.match(r"live[-_ ]", path.name, re.IGNORECASE):
        header[header.index("score")] = "dmos"  # The layout does not say, but LIVE publishes DMOS.
    return TextTable(
        path, header, [cells for _, cells in lines], [place for place, _ in lines], "."
    )


def live_pair(path: Place) -> tuple[Place, Place] | None:
    """The LIVE database's two files, of names and of scores, if this is either."""
    match = re.fullmatch(r"(.*)_(data|seqs)\.txt", path.name)
    if match is None:
        return None
    names, scores = (path.with_name(f"{match[1]}_{part}.txt") for part in ("seqs", "data"))
    if names.is_file() and scores.is_file():
        return names, scores
    if match[1] == "live_video_quality":
        raise ValueError(f"the LIVE layout needs both {names} and {scores}")
    return None


def parse_live(path: Place, names_text: str, scores_text: str) -> TextTable:
    """One file lists the videos and the other their DMOS and its standard deviation."""
    names, scores = _lines(names_text), _lines(scores_text)
    if len(names) != len(scores):
        raise ValueError(f"{path}: there are {len(names)} names but {len(scores)} scores")
    rows = []
    for (place, (name, *_)), (_, (dmos, *rest)) in zip(names, scores, strict=True):
        match = _LIVE_NAME.fullmatch(name)
        if match is None:
            raise ValueError(f"{path}, {place}: {name!r} is not a LIVE name such as pa2_25fps.yuv")
        kind = next((kind for last, kind in _LIVE_KINDS if int(match[2]) <= last), "other")
        rows.append([name, dmos, match[1], f"{match[1]}1{match[3]}", kind, "".join(rest[:1])])
    header = ["video", "dmos", "source", "reference", "distortion", "std"]
    return TextTable(path, header, rows, [place for place, _ in scores], ".")


def read_matlab(path: Place) -> TextTable:
    """Each variable is a column. A matrix ``m`` gives the columns ``m_1``, ``m_2`` and so on."""
    content: Any = io.BytesIO(path.read_bytes())
    try:
        variables = scipy.io.loadmat(content)
    except NotImplementedError as error:
        raise ValueError(f"{path} is a MATLAB 7.3 file; save it with -v7") from error
    except (scipy.io.matlab.MatReadError, ValueError, TypeError, IndexError, OSError) as error:
        raise ValueError(f"{path} is not a readable MATLAB file") from error
    arrays = {
        name: np.atleast_1d(value.squeeze())
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.size > 1 and value.squeeze().ndim <= 2
    }
    if not arrays:
        raise ValueError(f"{path} holds no vector or matrix")
    lengths = [len(array) for array in arrays.values()]
    length = max(lengths, key=lambda n: (lengths.count(n), n))
    columns, notes = {}, []
    for name, array in arrays.items():
        if len(array) != length:
            notes.append(f"{path}: skipped {name}, which has {len(array)} rows, not {length}")
        elif array.ndim == 1:
            columns[name] = array
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(array.T, start=1)}
    rows = [
        [str(np.ravel(cell)[0]).strip() if np.size(cell) else "" for cell in cells]
        for cells in zip(*columns.values(), strict=True)
    ]
    return TextTable(
        path, list(columns), rows, [f"row {i + 1}" for i in range(length)], ".", notes=notes
    )
