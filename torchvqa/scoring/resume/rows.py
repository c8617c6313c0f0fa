"""Whose a row of a file is, and writing a file's rows again."""

import os
from collections.abc import Iterable
from pathlib import Path

from torchvqa.files import staged
from torchvqa.storage.names import split_member


def rewrite(path: Path, lines: Iterable[str]) -> None:
    with staged(path.resolve()) as temporary, temporary.open("wb") as file:
        file.writelines(line.encode("utf-8", "surrogateescape") for line in lines)


def row_key(path: str, reference: str | None, uses_reference: bool) -> str:
    """A CSV holds a name that is not valid text with escapes, so all are compared in that form."""
    key = _tidy(path)
    key = f"{key}\0{_tidy(reference or '')}" if uses_reference else key
    return path if key == path and key.isascii() else key.encode(errors="backslashreplace").decode()


def _tidy(name: str) -> str:
    """A member's name is only text, and so is a URL."""
    if "://" in name:
        return str(name)
    shard, entry = split_member(name) if "#" in name else (None, None)
    return f"{os.path.normpath(shard)}#{entry}" if shard and entry else os.path.normpath(name)
