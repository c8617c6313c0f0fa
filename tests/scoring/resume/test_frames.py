import os
from pathlib import Path

import pytest


@pytest.mark.parametrize("lost", [0, 1, 2, 3, 4, 5, 10])
def test_frames_that_are_newer_than_their_row_count_only_if_whole(
    run, pair, lost, tmp_path, monkeypatch
):
    """Copying the two files can leave them so."""
    monkeypatch.chdir(tmp_path)
    words = "score", pair[0], "-r", pair[1], "-m", "ssim", "--per-frame", "-o", "s.csv", "--resume"
    run(*words)
    lines = (frames := Path("s.frames.csv")).read_bytes().splitlines(keepends=True)
    frames.write_bytes(b"".join(lines[: len(lines) - lost]))
    os.utime(frames, (0, Path("s.csv").stat().st_mtime + 5))
    assert f"{int(not lost)} of 1 videos" in run(*words).stderr
    assert frames.read_bytes() == b"".join(lines)
